"""How often the default study's verdict is wrong, from the raw table to the status."""

import json
import multiprocessing
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import gammabar as gb
from benchmarks.measure import header, row
from benchmarks.worlds import FIRST, LATER, draw

EFFECT = 0.5
_GAMMA = 0.5  # for each standard deviation of the dose
_HIDDEN = 3.0  # what the hidden cause adds to the outcome, in the outcome's standard deviations
_COLUMNS = {
    "null": "No effect",
    "unadjusted": "Unadjusted",
    "hidden": "Hidden bias",
    "effect": f"Effect {EFFECT}",
    "interval": "Interval covers",
    "average": "Average covers",
}


def one_draw(world: str, seed: int) -> dict[str, float | str]:
    """One match serves every outcome, since the design sees none of them."""
    study = draw(world, seed)
    gamma = _GAMMA / study.dose.std()
    cause = study.hidden_cause(gamma, np.random.default_rng([1, seed])) - 0.5
    table = study.table(EFFECT).assign(
        null=study.outcome(), hidden=study.outcome(hidden=_HIDDEN * study.base.std() * cause)
    )
    with warnings.catch_warnings(action="ignore"):
        match = gb.match(table, dose="dose", covariates=list(study.covariates), id="id")
        without = match.analyze(["null", "hidden"])
        null, hidden = without.verdicts.itertuples()
        unadjusted = without.adjustment.query("outcome == 'null' and adjust == 'none'")
        # Naming the usual headline test spares the intervals of the other five.
        only = {"tests": null.test, "intervals": {"alternative": "two-sided"}}
        analysis = match.analyze("outcome", gamma_bar=[1], **({} if study.cut else only))
        interval = None if study.cut else analysis.intervals.iloc[0]
        average, status = analysis.effects.iloc[0], analysis.verdict.status
    low, high = match.data.sort_values(["set", "dose"])["id"].to_numpy(int).reshape(-1, 2).T
    return {
        "world": world,
        "seed": seed,
        "units": len(table),
        "pairs": len(low),
        "null": float(null.status == "supported"),
        "unadjusted": float(unadjusted["p_value"].iloc[0] <= 0.05),
        "hidden": float(hidden.status == "supported" and hidden.gamma > gamma),
        "effect": float(status == "supported"),
        "interval": np.nan if interval is None else float(interval.low <= EFFECT <= interval.high),
        "average": float(average.low <= study.average_effect(EFFECT, low, high) <= average.high),
    }


def _one_draw(task: tuple[str, int]) -> dict[str, float | str]:
    return one_draw(*task)


def run(draws: int = 400, processes: int | None = None, save: Path | None = None) -> None:
    """Draws are added to the file `save` as they finish, and those in it are not made again."""
    done = list(map(json.loads, save.read_text().splitlines())) if save and save.exists() else []
    known = {(found["world"], found["seed"]) for found in done}
    tasks = [
        (world, seed) for worlds in (FIRST, LATER) for seed in range(draws) for world in worlds
    ]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with (
        multiprocessing.get_context("spawn").Pool(processes) as pool,
        open(save or os.devnull, "a") as file,
    ):
        for found in pool.imap_unordered(_one_draw, [task for task in tasks if task not in known]):
            done.append(found)
            print(json.dumps(found), file=file, flush=True)
    table(pd.DataFrame(done).query("seed < @draws"))


def table(results: pd.DataFrame) -> None:
    """The rates, in percent."""
    header("World", "Draws", "Units", "Pairs", *_COLUMNS.values())
    for worlds, title in ((FIRST, "First eight"), (LATER, "Later eight")):
        for world in worlds:
            _row(f"`{world}`", results, [world])
        _row(f"**{title}**", results, worlds)


def _row(title: str, results: pd.DataFrame, worlds: Sequence[str]) -> None:
    chosen = results[results["world"].isin(worlds)]
    means = chosen.mean(numeric_only=True)
    sizes = [f"{means[name]:.0f}" if len(worlds) == 1 else "" for name in ("units", "pairs")]
    shares = ["" if np.isnan(means[name]) else f"{100 * means[name]:.1f}" for name in _COLUMNS]
    row(title, f"{len(chosen):,}", *sizes, *shares)
