"""Timing functions and commands, and printing rows."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import TypeVar

Result = TypeVar("Result")


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return median(seconds), result


def run_module(folder: Path, *words: str) -> tuple[float, float]:
    """Seconds, and the peak gigabytes of the largest single process."""
    # A child starts with its parent's peak, so a small process stands between us and the work.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
        "stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, "-m", *words]
    seconds, peak = timed(lambda: subprocess.check_output(command, cwd=folder))
    return seconds, int(peak) / (1e9 if sys.platform == "darwin" else 1e6)


def mirror() -> Path:
    if not os.environ.get("GAMMABAR_MIRROR"):
        sys.exit("Set GAMMABAR_MIRROR, such as to data/raw, so that no download is timed.")
    os.environ["GAMMABAR_MIRROR"] = os.path.abspath(os.environ["GAMMABAR_MIRROR"])
    return Path(os.environ["GAMMABAR_MIRROR"])


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
