"""Compile functions with numba, and keep numba's cache of them safe from damage.

numba loads its cache files unchecked, so a damaged one can crash Python. It also writes them
without a lock. So it works here in a temporary folder, which is kept between runs as one zip
file: that has checksums, is replaced in one step, and can be read where nothing can be written.
"""

import hashlib
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from numba import config
from numba.core import event
from numba.extending import is_jitted


def compile_functions(signatures: Mapping[Any, tuple], purpose: str) -> None:
    """Compile `njit` functions for their argument types, or load them from the cache.

    They must be in one file with all that they use, as numba looks for edits in that file only.
    If they must be compiled, one line says so and names their `purpose`.
    """
    if not all(map(is_jitted, signatures)):  # NUMBA_DISABLE_JIT is set
        return
    archives = _archives(inspect.getfile(next(iter(signatures)).py_func))
    notice = _CompilingNotice(purpose)
    with _unpacked(archives) as folder, event.install_listener("numba:run_pass", notice):
        for function, signature in signatures.items():
            if folder:
                _cache_in(folder, function)
            try:
                function.compile(signature)
            except OSError:  # a full disk: numba saves a function after it has compiled it
                if not function.signatures:
                    raise
                archives = []  # the folder is incomplete, so it must not be kept
            function.disable_compile()
        if folder and notice.given:
            _pack(folder, archives)


class _CompilingNotice(event.Listener):
    """Tells the user, once, that numba has begun to compile."""

    def __init__(self, purpose: str) -> None:
        self.purpose, self.given = purpose, False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            self.given = True
            # A job's stderr goes to its log, and a user's script may keep stdout for its results.
            package = getattr(sys.modules.get("__main__"), "__package__", None) or ""
            stream = sys.stdout if package.partition(".")[0] == "gammabar" else sys.stderr
            line = f"Compiling {self.purpose} for this computer. This takes up to half a minute.\n"
            print(line, end="", file=stream, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


def _archives(source: str) -> list[str]:
    """The paths at which this installation's cache of a source file may be kept, best first."""
    if chosen := os.environ.get("GAMMABAR_CACHE"):
        folders = [chosen]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folders = [os.path.join(home, "gammabar")] if os.path.isabs(home) else []
        folders.append(os.path.join(os.path.dirname(source), "__pycache__"))
    with open(source, "rb") as file:
        digest = hashlib.sha256(os.fsencode(sys.prefix + source) + file.read()).hexdigest()
    name = f"{inspect.getmodulename(source)}-{digest[:16]}.zip"
    return [os.path.abspath(os.path.join(folder, name)) for folder in folders]


@contextmanager
def _unpacked(archives: list[str]) -> Iterator[str | None]:
    """A temporary folder with the newest archive's files, if intact; None if none can be made."""
    try:
        folder = tempfile.mkdtemp(prefix="gammabar-")
    except OSError:
        yield None
        return
    try:
        try:
            newest = max(filter(os.path.isfile, archives), key=os.path.getmtime)
            shutil.unpack_archive(newest, folder)
        except Exception:  # there is none, or it is damaged, which can raise almost any error
            shutil.rmtree(folder)
            os.mkdir(folder, 0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _cache_in(folder: str, function: Any) -> None:
    """Set one function's cache folder, and leave that of other packages as it was."""
    usual, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        with suppress(RuntimeError):  # numba can write nowhere
            function.enable_caching()
    finally:
        config.CACHE_DIR = usual


def _pack(folder: str, archives: list[str]) -> None:
    """Save a folder as the first of the archives that can be written, if any can."""
    for archive in archives:
        with suppress(OSError):
            os.makedirs(os.path.dirname(archive), exist_ok=True)
            with tempfile.TemporaryDirectory(dir=os.path.dirname(archive)) as staging:
                os.replace(shutil.make_archive(f"{staging}/cache", "zip", folder), archive)
            return
