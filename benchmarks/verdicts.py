"""How often the default study's verdict is wrong, from the raw table to the status."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import gammabar as gb
from benchmarks.measure import header, percent, row, simulate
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
        "units": len(table),
        "pairs": len(low),
        "null": float(null.status == "supported"),
        "unadjusted": float(unadjusted["p_value"].iloc[0] <= 0.05),
        "hidden": float(hidden.status == "supported" and hidden.gamma > gamma),
        "effect": float(status == "supported"),
        "interval": np.nan if interval is None else float(interval.low <= EFFECT <= interval.high),
        "average": float(average.low <= study.average_effect(EFFECT, low, high) <= average.high),
    }


def run(draws: int = 400, processes: int | None = None, save: Path | None = None) -> None:
    table(simulate(one_draw, [*FIRST, *LATER], draws, processes, save))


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
    shares = [percent(means[name]) for name in _COLUMNS]
    row(title, f"{len(chosen):,}", *sizes, *shares)
