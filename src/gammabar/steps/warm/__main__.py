"""Load the libraries, and start each step's server when it is expected or called."""

import gc
import os
import pkgutil
import socket
import sys
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from gammabar import steps
from gammabar.files.tables import read_json
from gammabar.provenance import code
from gammabar.steps.warm.shelf import Shelf
from gammabar.steps.warm.step_server import FORK, serve

# In the order in which a study needs them. One that is missing here is merely loaded later.
_LIBRARIES = (
    "numpy",
    "numpy.random",
    "pydantic.main",
    "llvmlite.binding",
    "scipy.special",
    "scipy.linalg",
    "scipy.spatial",
    "scipy.optimize",
    "scipy.interpolate",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "jinja2",
)
_POLL = 0.02  # seconds


class Servers:
    """Each step has a socket in `folder` from the start, so an early caller simply waits."""

    def __init__(self, folder: Path, lifeline: int) -> None:
        self._lifeline = lifeline
        self._unstarted: dict[str, socket.socket] = {}
        self.importing: list[Connection] = []
        for step in pkgutil.iter_modules(steps.__path__):
            self._unstarted[step.name] = listener = socket.socket(socket.AF_UNIX)
            listener.bind(str(folder / step.name))
            listener.listen(1024)

    def start(self, step: str) -> None:
        if listener := self._unstarted.pop(step, None):
            gc.freeze()  # a collection in the fork would copy every page that it looks at
            is_ready, ready = FORK.Pipe(duplex=False)
            with listener, ready:
                FORK.Process(target=self._serve, args=(step, listener, ready)).start()
            self.importing.append(is_ready)

    def _serve(self, step: str, listener: socket.socket, ready: Connection) -> None:
        for other in self._unstarted.values():
            other.close()
        serve(step, listener, self._lifeline, ready)

    def attend(self, patience: float | None) -> bool:
        """Start the servers that are being called. False once the run is over."""
        events = wait([self._lifeline, *self._unstarted.values(), *self.importing], patience)
        self.importing = [pipe for pipe in self.importing if pipe not in events]
        for step in [step for step, listener in self._unstarted.items() if listener in events]:
            self.start(step)
        return self._lifeline not in events


def main(folder: Path) -> None:
    servers = Servers(folder, lifeline=os.dup(sys.stdin.fileno()))
    shelf = Shelf(code.PACKAGES)
    sys.meta_path.insert(0, shelf)
    code.remember_state()
    for library in _LIBRARIES:
        if not servers.attend(0):
            return
        with suppress(ImportError):
            shelf.load(library)
    while not (folder / "expected.json").exists():
        if not servers.attend(_POLL):
            return
    for step in read_json(folder / "expected.json"):
        # One at a time, so that the job under way keeps its core.
        while servers.importing:
            if not servers.attend(None):
                return
        servers.start(step)
    while servers.attend(None):
        pass


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    for server in FORK.active_children():
        server.join()
    os._exit(0)  # the command is waiting, and unloading the libraries would take a while
