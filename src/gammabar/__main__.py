"""`python -m gammabar` is the `gammabar` command."""

import sys

from gammabar.cli import command

if __name__ == "__main__":
    sys.exit(command())
