"""The kernels' machine code: compiled once in a process of its own, kept in a file, and called.

Loading that file takes a tenth of the time that numba's own cache would, as numba is not imported.
"""

import contextlib
import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.errors import GammabarWarning
from gammabar.matching.compiled.kernels.records import ARRAYS

PREFIX = "gammabar_"
_HERE = os.path.dirname(os.path.abspath(__file__))
_STALE_SECONDS = 300  # after which a claim to be compiling is taken for abandoned
_PLACES = {name: place for place, name in enumerate(ARRAYS)}


def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    features = ""
    with contextlib.suppress(RuntimeError):  # not known on every platform
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


@cache
def _file_name() -> str:
    """It changes with whatever the machine code depends on."""
    import llvmlite

    digest = hashlib.sha256(repr((llvmlite.__version__, _processor())).encode())
    kernels = sorted(name for name in os.listdir(f"{_HERE}/kernels") if name.endswith(".py"))
    for name in ("build.py", *(f"kernels/{name}" for name in kernels)):
        with open(f"{_HERE}/{name}", "rb") as file:
            digest.update(file.read())
    return f"solver-{digest.hexdigest()[:24]}.bin"


def _paths() -> list[str]:
    """Where the file may be kept, best first."""
    if chosen := os.environ.get("GAMMABAR_CACHE"):
        folders = [chosen]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folders = [os.path.join(home, "gammabar")] if os.path.isabs(home) else []
        folders.append(os.path.join(_HERE, "__pycache__"))
    return [os.path.abspath(os.path.join(folder, _file_name())) for folder in folders]


def stored() -> bytes | None:
    for path in _paths():
        with contextlib.suppress(OSError), open(path, "rb") as file:
            digest, code = file.read(32), file.read()
            if digest == hashlib.sha256(code).digest():
                return code
    return None


def store(code: bytes) -> None:
    """Keep the code in the first folder that allows it. No reader sees half a file."""
    for path in _paths():
        with contextlib.suppress(OSError):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=os.path.dirname(path), delete=False) as file:
                file.write(hashlib.sha256(code).digest() + code)
            os.chmod(file.name, 0o644)
            os.replace(file.name, path)
            with contextlib.suppress(OSError):
                os.remove(f"{path}.claim")
            return


def _claim() -> bool:
    """Whether the code could be kept, and no other process has set out to compile it."""
    for path in _paths():
        claim = f"{path}.claim"
        with contextlib.suppress(OSError):
            if time.time() - os.path.getmtime(claim) < _STALE_SECONDS:
                return False
            os.remove(claim)
        with contextlib.suppress(OSError):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            open(claim, "x").close()
            return True
    return False


def _start_compiler(*words: str, output: int) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "gammabar.matching.compiled.build", *words],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        start_new_session=output == subprocess.DEVNULL,
    )


class Library:
    """The kernels of this process."""

    def __init__(self) -> None:
        self._engine: Any = None
        self._failed = False
        self._background: subprocess.Popen[bytes] | None = None
        self._functions: dict[str, Callable[[int], None]] = {}
        self._lock = threading.Lock()

    def ready(self, *, wait: bool) -> bool:
        """Load the kernels. If they are not compiled yet, wait, or compile in the background."""
        with self._lock:
            if self._engine is None and not self._failed:
                try:
                    self._load(wait)
                except (ImportError, OSError, RuntimeError) as error:
                    self._failed = True
                    warnings.warn(
                        f"The matching kernels could not be compiled ({error}). The solver in "
                        "Python finds the same pairs, more slowly. Reinstall numba to mend this.",
                        GammabarWarning,
                        stacklevel=2,
                    )
        return self._engine is not None

    def _load(self, wait: bool) -> None:
        import llvmlite.binding as llvm

        if wait and self._background:
            self._background.wait()
        code = stored()
        if code is None and wait:
            compiler = _start_compiler("--print", output=subprocess.PIPE)
            printed, complaint = compiler.communicate()
            if compiler.returncode:
                raise RuntimeError(complaint.decode(errors="replace").strip().rpartition("\n")[2])
            code = bytes.fromhex(printed.split()[-1].decode())
        if code is not None:
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            self._engine = engine
        elif self._background is None and _claim():
            self._background = _start_compiler(output=subprocess.DEVNULL)

    def function(self, name: str) -> Callable[[int], None]:
        """A kernel, which lets other threads run while it works."""
        if name not in self._functions:
            address = self._engine.get_function_address(PREFIX + name)
            self._functions[name] = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)
        return self._functions[name]


LIBRARY = Library()


class Memory:
    """The arrays that kernels work on, under the names in `ARRAYS`."""

    def __init__(self, shared: "Memory | None" = None) -> None:
        self._arrays: dict[str, NDArray] = {}  # keeps them alive
        self._table = np.zeros(len(ARRAYS), np.int64)
        self._address = self._table.ctypes.data
        if shared:
            self._arrays, self._table[:] = dict(shared._arrays), shared._table

    def bind(self, **arrays: NDArray) -> None:
        for name, array in arrays.items():
            if array.dtype != ARRAYS[name] or not array.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {ARRAYS[name]}.")
            self._arrays[name], self._table[_PLACES[name]] = array, array.ctypes.data

    def run(self, kernel: str, **arrays: NDArray) -> None:
        self.bind(**arrays)
        LIBRARY.function(kernel)(self._address)
