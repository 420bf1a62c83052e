"""`python -I -S call.py STEP ARGUMENTS` does what `python -m gammabar.steps.STEP ARGUMENTS` does.

If the step has a server, this process stands in for the job: it lends its output streams, and
exits with the job's status. Otherwise it becomes the plain command.
"""

import json
import os
import socket
import sys
from contextlib import suppress

_KILLED = 128 + 9


def call(address: str, arguments: list[str]) -> int:
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], [1, 2])
        server.sendall(json.dumps(arguments).encode() + b"\n")
        status = server.recv(1)
    return status[0] if status else _KILLED


def main(step: str, arguments: list[str]) -> None:
    if folder := os.environ.get("GAMMABAR_WARM"):
        with suppress(OSError):  # refused, or never accepted
            sys.exit(call(os.path.join(folder, step), arguments))
    os.execv(sys.executable, [sys.executable, "-m", f"gammabar.steps.{step}", *arguments])


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
