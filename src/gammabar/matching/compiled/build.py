"""Compile the kernels, or load them from the cache.

`python -m gammabar.matching.compiled.build` fills the cache, so that the first match need not wait.
"""

import sys
import threading
import warnings
from functools import cache

from gammabar.errors import GammabarWarning

_LOCK = threading.Lock()


def load_kernels() -> bool:
    """Make the kernels ready to call. If numba fails, warn once and return False.

    The other modules of this folder import numba, so import them only after this returns True.
    """
    with _LOCK:
        return _load_once()


@cache
def _load_once() -> bool:
    try:
        from numba import config

        from gammabar.jit import compile_functions
        from gammabar.matching.compiled.kernels import SIGNATURES

        if config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        compile_functions(SIGNATURES, "the matching solver")
    except Exception as error:  # a broken numba or LLVM can raise any kind
        cause = str(error).strip().partition("\n")[0] or repr(error)
        warnings.warn(
            f"The matching kernels could not be compiled ({cause}). The solver in Python finds "
            "the same pairs, more slowly. Reinstall numba to mend this.",
            GammabarWarning,
            stacklevel=3,
        )
        return False
    return True


if __name__ == "__main__":
    sys.exit(0 if load_kernels() else 1)
