"""Timing functions and commands, running simulations, and printing rows."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import pandas as pd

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


def _run_task(
    one_draw: Callable[[str, int], dict[str, Any]], task: tuple[str, int]
) -> dict[str, Any]:
    return {"world": task[0], "seed": task[1]} | one_draw(*task)


def simulate(
    one_draw: Callable[[str, int], dict[str, Any]],
    worlds: Iterable[str],
    draws: int,
    processes: int | None = None,
    save: Path | None = None,
) -> pd.DataFrame:
    """A row for each world and seed. Rows are added to the file `save`, and not made twice."""
    done = list(map(json.loads, save.read_text().splitlines())) if save and save.exists() else []
    known, names = {(found["world"], found["seed"]) for found in done}, list(worlds)
    tasks = [
        (world, seed) for seed in range(draws) for world in names if (world, seed) not in known
    ]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with (
        multiprocessing.get_context("spawn").Pool(processes) as pool,
        open(save or os.devnull, "a") as file,
    ):
        for found in pool.imap_unordered(partial(_run_task, one_draw), tasks):
            done.append(found)
            print(json.dumps(found), file=file, flush=True)
    results = pd.DataFrame(done)
    return results[(results["seed"] < draws) & results["world"].isin(names)]


def percent(share: float) -> str:
    return "" if share != share else f"{100 * share:.1f}"


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
