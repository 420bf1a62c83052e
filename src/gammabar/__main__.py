"""`python -m gammabar` is the `gammabar` command."""

import sys

from gammabar.cli import main

if __name__ == "__main__":
    sys.exit(main())
