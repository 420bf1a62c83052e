"""False findings and coverage for censored times, ratios, clusters, surveys and curves.

Every draw runs from the raw table to the verdict, once with no effect and once with one. Set
GAMMABAR_WORLDS to a Python file with further `WORLDS` and their `draw`, to run those instead.
"""

import os
import runpy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import gammabar as gb
from benchmarks.measure import header, percent, row, simulate
from benchmarks.studies import run_study
from benchmarks.units import simulated_units

Generator = np.random.Generator
EFFECT, HORIZON = 0.35, 2.0
ESTIMANDS = {
    "average": "Average",
    "risk_difference": "Risk difference",
    "restricted_mean": "Mean time",
    "risk_ratio": "Risk ratio",
    "hazard_ratio": "Hazard ratio",
    "odds_ratio": "Odds ratio",
    "curve": "Band",
}


@dataclass(frozen=True)
class Study:
    """`known` has the effects that no match changes. `means` give the units' means at any doses."""

    table: pd.DataFrame
    match: dict[str, Any]
    analyze: dict[str, Any]
    known: dict[str, float] = field(default_factory=dict)
    means: dict[str, Callable[[Any], np.ndarray]] = field(default_factory=dict)
    curve: Callable[[Any], np.ndarray] | None = None

    def truth(self, estimand: str, sets: pd.DataFrame) -> float:
        """The true value in these pairs or, for a yes/no treatment, in their treated units."""
        if estimand in self.known:
            return self.known[estimand]
        mean, table = self.means[estimand.replace("_ratio", "_difference")], self.table
        key = "id" if sets["id"].dtype.kind == "i" else self.match["cluster"]
        units = table[[key]].merge(sets.rename(columns={"id": key}), how="left")
        low, high = (
            units.groupby("set")["dose"].transform(end).to_numpy() for end in ("min", "max")
        )
        weights = table.get("wt", 1) / units.groupby(key)[key].transform("size")
        counted = units["dose"] == 1 if table["dose"].nunique() == 2 else units["dose"].notna()
        upper, lower, gap = (
            (weights * values)[counted].sum() for values in (mean(high), mean(low), high - low)
        )
        return upper / lower if estimand == "risk_ratio" else (upper - lower) / gap


def _people(rng: Generator, count: int, width: int = 5) -> tuple[pd.DataFrame, Any, Any]:
    """Skewed and yes/no covariates, their pull on the dose, and their curved part in the risk."""
    x = rng.normal(size=(count, width))
    x[:, 1], x[:, 2] = rng.gamma(4, 0.5, count) - 2, x[:, 2] + 0.5 * x[:, 0] > 0.3
    risk = x[:, :5] @ [0.5, 0.3, 0.4, 0, -0.3] + 0.15 * (x[:, 0] ** 2 - 1)
    table = pd.DataFrame(x.round(4)).add_prefix("x").assign(id=range(count))
    return table, x[:, :5] @ [0.5, 0.3, 0.5, -0.3, 0], risk


def _dose(rng: Generator, pull: np.ndarray, binary: bool) -> np.ndarray:
    if binary:
        return 1.0 * (rng.random(len(pull)) < expit(pull - 1.1))
    return (pull + rng.normal(size=len(pull))).round(4)


def _keys(table: pd.DataFrame, **design: Any) -> dict[str, Any]:
    return {"id": "id", "dose": "dose", "covariates": list(table.filter(regex="^x")), **design}


def _timed(
    rng: Generator, table: pd.DataFrame, risk: Any, slope: Any, lost: Any, **design: Any
) -> Study:
    """Exponential times, whose log hazard rises with the dose by each unit's own `slope`."""

    def rate(dose: Any) -> np.ndarray:
        return 0.2 * np.exp(risk + slope * dose)

    time, end = rng.exponential(1 / rate(table["dose"].to_numpy())), np.minimum(lost, 4)
    means = {
        "risk_difference": lambda dose: -np.expm1(-HORIZON * rate(dose)),
        "restricted_mean": lambda dose: -np.expm1(-HORIZON * rate(dose)) / rate(dose),
    }
    table = table.assign(time=np.minimum(time, end).round(4), died=1 * (time < end))
    analyze = {"outcome": "time", "event": "died", "horizon": HORIZON}
    known = {"hazard_ratio": np.exp(slope)} if np.ndim(slope) == 0 else {}
    return Study(table, _keys(table, **design), analyze, known, means)


def _both_lost(rng: Generator, effect: float) -> Study:
    """The dose and a covariate both shorten follow-up. Effects vary."""
    table, pull, risk = _people(rng, 600)
    dose = _dose(rng, pull, False)
    lost = rng.exponential(6 * np.exp(-0.4 * dose - 0.4 * table["x1"].to_numpy()))
    return _timed(rng, table.assign(dose=dose), risk, effect * (1 + table["x0"].to_numpy()), lost)


def _full(rng: Generator, effect: float) -> Study:
    """Full matching on 25 covariates, with more controls lost."""
    table, pull, risk = _people(rng, 500, 25)
    dose = _dose(rng, pull, True)
    lost = rng.exponential(4 + 6 * dose)
    return _timed(rng, table.assign(dose=dose), risk, effect, lost, controls="full")


def _hospitals(rng: Generator, effect: float) -> Study:
    """Hospitals differ in habit, in risk and in follow-up. Subgroups are tested too."""
    table, pull, risk = _people(rng, 700)
    hospital = rng.integers(12, size=700)
    habit, care, diligence = rng.normal(size=(3, 12))[:, hospital]
    table = table.assign(hospital=hospital, dose=_dose(rng, pull + 0.6 * habit, True))
    lost = rng.exponential(7 * np.exp(0.5 * diligence))
    risk = risk + 0.3 * habit + 0.3 * care
    return _timed(rng, table, risk, effect, lost, cluster="hospital", subgroups="x2")


def _villages(rng: Generator, effect: float, *, timed: bool) -> Study:
    """Seventy villages, each treated whole, with times or with a yes/no outcome and subgroups."""
    village = np.repeat(np.arange(70), rng.integers(6, 25, 70))
    table, _, risk = _people(rng, len(village))
    remote, shared, response = rng.normal(size=(3, 70))
    dose, slope = _dose(rng, 0.7 * remote + 0.7, True)[village], effect * (1 + response)[village]
    table = table.assign(village=[f"v{k}" for k in village], x_remote=remote[village], dose=dose)
    risk = risk + (0.3 * remote + 0.4 * shared)[village]
    if timed:
        return _timed(rng, table, risk, slope, rng.exponential(8, len(dose)), cluster="village")
    means = {"risk_difference": lambda dose: expit(risk - 1 + slope * dose)}
    table["y"], table["north"] = rng.binomial(1, means["risk_difference"](dose)), village % 2
    keys = _keys(table, cluster="village", subgroups="north")
    return Study(table, keys, {"outcome": "y"}, means=means)


def _survey(rng: Generator, effect: float, *, timed: bool) -> Study:
    """Ten strata of three sampling units. Those with small weights gain more."""
    table, pull, risk = _people(rng, 900)
    psu, size = rng.integers(30, size=900), rng.normal(0, 0.5, 900)
    habit, shared = rng.normal(0, 0.3, (2, 30))[:, psu]
    dose = _dose(rng, pull - 0.6 * size + habit, not timed)
    table = table.assign(stratum=psu // 3, psu=psu % 3, wt=(900 * np.exp(size)).round(), dose=dose)
    risk, slope = risk - 0.5 * size + shared, effect * (1 - 1.5 * size)
    design = {"weights": "wt", "cluster": "psu", "strata": "stratum"}
    if timed:
        return _timed(rng, table, risk, slope, rng.exponential(8 * np.exp(size / 2)), **design)
    table["y"] = risk + slope * dose + rng.standard_t(5, 900)
    keys, means = _keys(table, controls=[1, 3], **design), {"average": lambda dose: slope * dose}
    return Study(table, keys, {"outcome": "y"}, means=means)


def _poll(rng: Generator, effect: float) -> Study:
    """Weights alone, with a yes/no outcome and subgroups."""
    table, pull, risk = _people(rng, 700)
    size = rng.normal(0, 0.6, 700)
    table = table.assign(wt=np.exp(size), dose=_dose(rng, pull + 0.5 * size, True))
    means = {
        "risk_difference": lambda x: expit(risk + 0.4 * size - 1 + 2 * effect * (1 + size) * x)
    }
    table["y"] = rng.binomial(1, means["risk_difference"](table["dose"]))
    return Study(table, _keys(table, weights="wt", subgroups="x2"), {"outcome": "y"}, means=means)


def _odds(rng: Generator, effect: float, *, binary: bool) -> Study:
    """A constant odds ratio, in pairs of doses or in 1:2 sets, with a sound negative control."""
    table, pull, risk = _people(rng, 700, 12)
    table["dose"] = _dose(rng, pull - 0.5 * binary, binary)
    means = {"risk_difference": lambda dose: expit(1.3 * risk - 1.2 + (1 + binary) * effect * dose)}
    table["y"] = rng.binomial(1, means["risk_difference"](table["dose"]))
    table["control"] = risk + rng.normal(size=700)
    analyze = {"outcome": "y", "negative_controls": ["control"] * binary}
    known = {"odds_ratio": np.exp((1 + binary) * effect)}
    return Study(table, _keys(table, controls=1 + binary), analyze, known, means)


def _valley(rng: Generator, effect: float) -> Study:
    """A U around a dose that is named in advance."""
    table, pull, risk = _people(rng, 500)
    table["dose"] = _dose(rng, pull, False)
    table["y"] = risk + effect * np.abs(table["dose"] - 0.2) + rng.normal(size=500)
    keys = _keys(table, transform={"method": "distance", "from": 0.2})
    return Study(table, keys, {"outcome": "y"}, {"average": effect}, curve=lambda x: effect * x)


def _plateau(rng: Generator, effect: float) -> Study:
    """A skewed dose whose effect levels off, by an amount that varies between people."""
    table, pull, risk = _people(rng, 600)
    table["dose"] = np.exp(0.4 * _dose(rng, pull, False)).round(4)

    def curve(dose: Any) -> np.ndarray:
        return 4 * effect * np.tanh(dose / 1.5)

    table["y"] = risk + curve(table["dose"]) * rng.uniform(0, 2, 600) + rng.normal(size=600)
    return Study(table, _keys(table), {"outcome": "y"}, curve=curve)


WORLDS: dict[str, Callable[[Generator, float], Study]] = {
    "both_lost": _both_lost,
    "timed_full": _full,
    "hospitals": _hospitals,
    "timed_villages": partial(_villages, timed=True),
    "villages": partial(_villages, timed=False),
    "timed_survey": partial(_survey, timed=True),
    "survey_sets": partial(_survey, timed=False),
    "poll": _poll,
    "dose_odds": partial(_odds, binary=False),
    "set_odds": partial(_odds, binary=True),
    "valley": _valley,
    "plateau": _plateau,
}


def draw(world: str, seed: int, effect: float) -> Study:
    return WORLDS[world](np.random.default_rng([20, list(WORLDS).index(world), seed]), effect)


@cache
def _worlds() -> dict[str, Any]:
    return runpy.run_path(path) if (path := os.environ.get("GAMMABAR_WORLDS")) else globals()


def one_draw(world: str, seed: int) -> dict[str, float]:
    """Even seeds ask for higher outcomes and odd seeds for lower ones."""
    null, real = (_worlds()["draw"](world, seed, effect) for effect in (0.0, EFFECT))
    changed = [name for name in real.table if not real.table[name].equals(null.table[name])]
    renamed = {
        key: f"real_{name}" if isinstance(name, str) and name in changed else name
        for key, name in real.analyze.items()
    }
    table = null.table.join(real.table[changed].add_prefix("real_"))
    with warnings.catch_warnings(action="ignore"):
        # With a time limit no other seeds are tried. They are slow, and change no status.
        match = gb.match(table, **null.match, time_limit=1e4)
        quick = {"gamma_bar": [1], "benchmarks": False}
        side = ("greater", "less")[seed % 2]
        analysis = match.analyze(**null.analyze, **quick, alternative=side, effects=False)
        found = {"false": float(analysis.verdict.status == "supported")}
        if "subgroups" in null.match:
            found["false subgroup"] = float(analysis.subgroups["overall_p_value"][0] <= 0.05)
        analysis = match.analyze(**renamed, **quick)
        for effect in analysis.effects.itertuples():
            try:
                truth = real.truth(effect.estimand, match.sets)
            except KeyError:
                continue
            found[effect.estimand] = float(effect.low <= truth <= effect.high)
        if real.curve:
            band = analysis.dose_response.dropna()
            truth = real.curve(band["dose"]) - real.curve(band["reference_dose"])
            found["curve"] = float(truth.between(band["low"] - 1e-9, band["high"] + 1e-9).all())
    return found


def run(draws: int = 400, processes: int | None = None, save: Path | None = None) -> None:
    worlds = list(_worlds()["WORLDS"])
    results = simulate(one_draw, worlds, draws, processes, save)
    columns = {"false": "False findings", "false subgroup": "In subgroups", **ESTIMANDS}
    columns = {key: title for key, title in columns.items() if key in results}
    header("World", *columns.values())
    groups = [(f"`{world}`", results[results["world"] == world]) for world in worlds]
    for title, own in (*groups, ("**All**", results)):
        row(title, *(percent(own[key].mean()) for key in columns))


_GAMMA, _SETS = 0.7, 300
BIASED = ("hazard", "dose_hazard", "set_hazard", "odds", "dose_odds", "set_odds", "survey")


def biased_draw(world: str, seed: int) -> dict[str, float]:
    """Whether each lower limit at the true bias wrongly excludes no effect.

    There is no effect. The worst units get the higher dose as often as the bias allows.
    """
    rng = np.random.default_rng([21, BIASED.index(world), seed])
    size = 3 if world.startswith("set") else 2
    frailty = rng.normal(size=(_SETS, 1)) + rng.normal(size=(_SETS, size))
    time = rng.exponential(4 * np.exp(-0.5 * frailty))
    outcome = frailty if world == "survey" else -time
    gap = rng.uniform(0.3, 1.5, (_SETS, 1)) if world.startswith("dose") else 1.0
    hidden = outcome == outcome.max(axis=1, keepdims=True) if size == 2 else time < HORIZON
    draws = _GAMMA * gap * hidden + rng.gumbel(size=(_SETS, size))
    columns = {"dose": gap * (draws == draws.max(axis=1, keepdims=True)), "y": time < HORIZON}
    columns |= {"time": np.minimum(time, 5), "died": time < 5, "level": frailty}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table["set"] = np.repeat(np.arange(_SETS), size)
    design, analyze = {}, {"outcome": "y"}
    if world == "survey":
        table = table.assign(psu=table["set"] % 30, wt=np.exp(rng.normal(0, 0.4, len(table))))
        design, analyze = {"weights": "wt", "cluster": "psu"}, {"outcome": "level"}
    elif world.endswith("hazard"):
        analyze = {"outcome": "time", "event": "died", "horizon": HORIZON}
    with warnings.catch_warnings(action="ignore"):
        match = gb.match(table, dose="dose", set="set", **design)
        effects = match.analyze(**analyze, gamma=[_GAMMA], alpha=0.1).effects.query("gamma > 0")
    return {
        each.estimand: float(
            each.high < 0
            if each.estimand == "restricted_mean"
            else each.low > ("ratio" in each.estimand)
        )
        for each in effects.itertuples()
    }


def bias(draws: int = 400, processes: int | None = None, save: Path | None = None) -> None:
    rates = simulate(biased_draw, BIASED, draws, processes, save).groupby("world").mean()
    columns = {key: title for key, title in ESTIMANDS.items() if key in rates}
    header("Design", *columns.values())
    for world in BIASED:
        row(f"`{world}`", *(percent(rates[key][world]) for key in columns))


def speed() -> None:
    """From file to report, with 100,000 units."""
    units, rng = simulated_units(100_000, 10), np.random.default_rng(0)
    time, end = rng.exponential(np.exp(-0.3 * units["outcome"])), rng.exponential(2, len(units))
    units = units.assign(time=np.minimum(time, end), died=1 * (time < end))
    units["wt"] = np.exp(rng.normal(7, 0.5, len(units))).round()
    plain = {"dose": "dose", "outcome": "outcome", "covariates": [f"x{k}" for k in range(1, 11)]}
    kinds = {
        "A plain outcome": {},
        "A censored time, with a horizon": {"outcome": "time", "event": "died", "horizon": 1},
        "Survey weights": {"weights": "wt"},
    }
    seconds = {title: run_study(units, plain | keys)[0] for title, keys in kinds.items()}
    header("Study", "Time", "Ratio")
    for title, own in seconds.items():
        row(title, f"{own:.0f} s", f"{own / seconds['A plain outcome']:.2f}")
