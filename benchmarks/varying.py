"""How well average effects are estimated when effects vary between units, from the raw table."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import gammabar as gb
from benchmarks.measure import header, percent, row, simulate

COHORTS = os.environ.get("GAMMABAR_COHORTS", "")  # a folder with card.csv and training.csv
Generator = np.random.Generator


@dataclass(frozen=True)
class Study:
    """`base` is each unit's outcome at dose 0, and `gain` what one unit of dose adds to it.

    With `uptake`, the dose is an instrument: the rows hold what units take without it and with it.
    """

    covariates: pd.DataFrame
    dose: np.ndarray
    base: np.ndarray
    gain: np.ndarray
    design: dict[str, Any] = field(default_factory=dict)
    target: str = "treated"
    uptake: np.ndarray | None = None

    def analyze(self) -> tuple[gb.Match, gb.Analysis]:
        taken, roles = self.dose, {"dose": "dose"}
        if self.uptake is not None:
            taken = np.choose(self.dose.astype(int), self.uptake)
            roles = {"instrument": "dose", "dose": "taken"}
        outcome = self.base + self.gain * taken
        table = self.covariates.assign(id=range(len(taken)), dose=self.dose, taken=taken, y=outcome)
        match = gb.match(table, covariates=list(self.covariates), id="id", **roles, **self.design)
        return match, match.analyze("y", gamma_bar=[1], effects={"target": self.target})

    def matched_effect(self, sets: pd.DataFrame) -> float:
        """The true effect in the units of these sets that the estimate is about."""
        units, weights = sets["id"].to_numpy(int), sets["dose"].to_numpy() * 1.0
        if len(np.unique(self.dose)) > 2:
            weights = sets.groupby("set")["dose"].transform(np.ptp).to_numpy()
        elif self.target == "all":
            weights[:] = 1
        if self.uptake is not None:
            weights *= np.diff(self.uptake, axis=0)[0, units]
        return float(np.average(self.gain[units], weights=weights))


def _frame(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x.round(4)).add_prefix("x")


def _treated(rng: Generator, logit: np.ndarray) -> np.ndarray:
    return 1.0 * (rng.random(len(logit)) < expit(logit))


def _scaled(values: Any) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _surface(rng: Generator, x: np.ndarray, count: int) -> np.ndarray:
    """A random sum of lines, curves, steps and products of the columns, with variance 1."""

    def shape() -> np.ndarray:
        v, knot = x[:, rng.integers(x.shape[1])], rng.uniform(-1, 1)
        shapes = (v, v**2, v > knot, np.maximum(v - knot, 0), np.clip(v, -2, 2) ** 3)
        return 1.0 * shapes[rng.integers(5)]

    parts = [shape() * (shape() if rng.random() < 0.35 else 1) for _ in range(count)]
    scaled = [np.clip((part - part.mean()) / (part.std() or 1), -5, 5) for part in parts]
    return _scaled(rng.normal(size=count) @ np.array(scaled))


def _cohort(name: str, rng: Generator, units: int) -> pd.DataFrame:
    if name == "nhefs":
        table = gb.example_data().loc[:, "cigarettes":"activity"]
        table = table.drop(columns=["weight_change", "systolic", "died"])
    else:
        table = pd.read_csv(Path(COHORTS, f"{name}.csv")).drop(
            columns=["nearc4", "lwage", "re78"], errors="ignore"
        )
    return table.iloc[rng.permutation(len(table))[:units]].reset_index(drop=True)


def _uneven(rng: Generator) -> Study:
    """The gain is skewed, and rises with a covariate that predicts treatment."""
    x = rng.normal(size=(600, 6))
    dose = _treated(rng, 2 * x @ [0, 0.6, 0.3, 0.3, 0, 0.2] - 1.5)
    base = x @ [0, 0.6, 0.2, 0, 0.4, 0.3] + rng.normal(size=600)
    return Study(_frame(x), dose, base, 2 * np.exp(x[:, 1]) * (x[:, 2] > 0))


def _small(rng: Generator) -> Study:
    x = rng.normal(size=(150, 5))
    dose = _treated(rng, x @ [0.9, 0.6, -0.4, 0, 0] - 0.6)
    base = x @ [0.8, 0.3, 0, 0.5, 0] + 0.3 * x[:, 0] ** 2 + rng.normal(size=150)
    return Study(_frame(x), dose, base, 1 + x[:, :2] @ [1.2, 0.6] + rng.normal(0, 0.5, 150))


def _register(rng: Generator) -> Study:
    """Thirty mixed covariates, random surfaces in eight, and little noise."""
    z = 0.45 * rng.normal(size=(3000, 1)) + 0.9 * rng.normal(size=(3000, 30))
    z[:, 10:18] = rng.poisson(np.exp(0.6 * z[:, 10:18]))
    z[:, 18:] = z[:, 18:] > rng.uniform(0, 1.5, 12)
    x = _scaled(z)[:, rng.permutation(30)[:8]]
    pull = _surface(rng, x, 8)
    dose = _treated(rng, 1.8 * pull - 1.2) * (z[:, 0] < 1.2)
    base = 2 * pull + 3.5 * _surface(rng, x, 12) + rng.standard_t(10, 3000)
    return Study(_frame(z), dose, base, 4 + pull + 2.5 * _surface(rng, x, 6))


def _events(rng: Generator) -> Study:
    """A 0/1 outcome, whose odds ratio varies."""
    x = rng.normal(size=(1000, 6))
    dose = _treated(rng, x @ [0.9, 0.5, 0, 0.3, 0, 0] - 1)
    logit, frailty = x @ [0.8, 0, 0.6, 0.3, 0, 0] - 1.8, rng.random(1000)
    base = 1.0 * (frailty < expit(logit))
    return Study(_frame(x), dose, base, (frailty < expit(logit + 0.5 + x[:, 0])) - base)


def _training(rng: Generator) -> Study:
    """The real trainees: few treated, and few controls like them."""
    table = _cohort("training", rng, 600)
    past, age, school = ((table.re74 + table.re75) / 2000, table.age, table.educ)
    base = 1.5 * past**0.5 + 0.3 * past + 0.25 * school - 0.003 * (age - 38) ** 2 - table.black
    gain = 1 + 2 * (past < 1) + 0.3 * (school - 10)
    dose, noise = 1.0 * table.pop("treat").to_numpy(), rng.normal(0, 3, 600)
    return Study(table, dose, base.to_numpy() + noise, gain.to_numpy())


def _on_cohort(name: str, units: int, shift: float, rng: Generator, **design: Any) -> Study:
    """Random surfaces in real covariates. A larger `shift` treats more units."""
    table = _cohort(name, rng, units)
    x = _scaled(pd.get_dummies(table, drop_first=True))
    pull = _surface(rng, x, 6)
    base = 0.7 * pull + _surface(rng, x, 8) + rng.normal(size=units)
    gain = 1 + 0.7 * pull + _surface(rng, x, 4)
    return Study(table, _treated(rng, 1.3 * pull + shift), base, gain, design)


def _costs(rng: Generator) -> Study:
    """Treatment multiplies a skewed cost."""
    x = np.column_stack([rng.gamma(2, 0.5, 5000), rng.normal(size=(5000, 4))])
    dose = _treated(rng, x @ [1, 0.6, 0.4, 0, 0] - 2.8)
    base = np.exp(x @ [0.5, 0.3, 0, 0.3, 0] + rng.normal(0, 0.7, 5000))
    return Study(_frame(x), dose, base, base * (0.1 + 0.3 * x[:, 0]))


def _everyone(rng: Generator) -> Study:
    """Full matching, for the effect in all units."""
    x = rng.uniform(-1.7, 1.7, (400, 5))
    dose = _treated(rng, x @ [0.8, 0.5, 0, -0.4, 0] - 0.3)
    base = np.abs(x[:, 0]) + x @ [0.5, 0.5, 0.5, 0, 0] + rng.laplace(0, 0.7, 400)
    gain = 1 + 1.5 * x[:, 0] + 2 * (x[:, 1] > 0.5)
    return Study(_frame(x), dose, base, gain, {"controls": "full"}, "all")


def _slopes(rng: Generator, *, skewed: bool) -> Study:
    """A continuous dose, whose slope varies with what predicts its mean and its spread."""
    x = rng.normal(size=(800, 6))
    pull = x @ [0.9, 0.6, 0.4, 0, 0, 0]
    dose = pull + np.exp(0.4 * x[:, 0]) * rng.normal(size=800)
    dose = np.exp(0.4 * pull + rng.normal(0, 0.5, 800)) if skewed else dose
    base = x @ [0.5, 0, 0.5, 0.4, 0, 0] + rng.normal(size=800)
    return Study(_frame(x), dose.round(4), base, np.exp(0.8 * x[:, 0]) * (x[:, 1] > -0.5))


def _instrument(rng: Generator) -> Study:
    """Both who complies and what they gain vary with what predicts the instrument."""
    x, taste = rng.normal(size=(1200, 5)), rng.logistic(size=1200)
    uptake = 1.0 * (taste < np.array([0.5 * x[:, 1] - 1.5, 1 + x[:, 0] + 0.5 * x[:, 1]]))
    uptake[1] = uptake.max(axis=0)
    base = x @ [0.5, 0.5, 0.3, 0, 0] - 0.4 * taste + rng.normal(size=1200)
    dose, gain = _treated(rng, x @ [1.1, 0.6, 0, 0, 0] - 1), 1 + 2 * np.maximum(x[:, 0], 0)
    return Study(_frame(x), dose, base, gain, uptake=uptake)


def _subgroup(rng: Generator) -> Study:
    """The effect in one of two subgroups."""
    study = _uneven(rng)
    covariates = study.covariates.assign(group=1 * (study.covariates["x2"] > 0))
    return replace(study, covariates=covariates, design={"subgroups": "group"})


# The method was chosen with the first six in view. The others came later.
WORLDS: dict[str, Callable[[Generator], Study]] = {
    "uneven": _uneven,
    "small": _small,
    "register": _register,
    "events": _events,
    "training": _training,
    "card": partial(_on_cohort, "card", 1500, 0.7),
    "nhefs": partial(_on_cohort, "nhefs", 800, -1.5, controls=2),
    "costs": _costs,
    "everyone": _everyone,
    "subgroup": _subgroup,
    "instrument": _instrument,
    "slopes": partial(_slopes, skewed=False),
    "skewed_slopes": partial(_slopes, skewed=True),
}


def draw(world: str, seed: int) -> Study:
    return WORLDS[world](np.random.default_rng([19, list(WORLDS).index(world), seed]))


def one_draw(world: str, seed: int) -> dict[str, float]:
    study = draw(world, seed)
    with warnings.catch_warnings(action="ignore"):
        match, analysis = study.analyze()
        effects, sets = analysis.effects, match.sets
        average = effects.iloc[0]
        if "subgroups" in study.design:
            average = analysis.subgroups.iloc[-1]
            sets = sets[study.covariates["group"].to_numpy()[sets["id"].to_numpy(int)] == 1]
    compared = {"average": (average, study.matched_effect(sets))}
    for cohort in effects[effects["estimand"].isin(["att", "ate"])].itertuples():
        compared["att"] = cohort, study.gain[(study.dose == 1) | (study.target == "all")].mean()
    found, scale = {"units": len(study.dose)}, (study.base + study.gain * study.dose).std()
    for name, (effect, truth) in compared.items():
        found[f"{name} covers"] = float(effect.low <= truth <= effect.high)
        found[f"{name} error"] = (effect.estimate - truth) / scale
    return found


def run(draws: int = 400, processes: int | None = None, save: Path | None = None) -> None:
    worlds = [world for world in WORLDS if COHORTS or world not in ("training", "card")]
    results = simulate(one_draw, worlds, draws, processes, save)
    header("World", "Draws", "Units", "Average covers", "Error", "ATT covers", "Error")
    groups = [(f"`{world}`", results[results["world"] == world]) for world in worlds]
    for title, own in (*groups, ("**All**", results)):
        cells = []
        for name in ("average", "att"):
            error = (own[f"{name} error"] ** 2).mean() ** 0.5
            cells += [percent(own[f"{name} covers"].mean()), f"{error:.3f}" * bool(error >= 0)]
        row(title, f"{len(own):,}", f"{own['units'].iloc[0]:,}" * (own is not results), *cells)


def acic() -> None:
    """The ten instances of the ACIC 2016 competition that the package causallib holds."""
    from causallib.datasets import load_acic16

    header("Instance", "Treated", "True ATT", "Estimate", "Interval", "Error, in outcome SDs")
    errors, covered = [], 0
    for instance in range(1, 11):
        covariates, truths = load_acic16(instance, raw=True)
        treated = truths["z"].to_numpy() == 1
        table = covariates.assign(treated=treated, outcome=np.where(treated, truths.y1, truths.y0))
        truth = (truths.mu1 - truths.mu0)[treated].mean()
        with warnings.catch_warnings(action="ignore"):
            match = gb.match(table, dose="treated", covariates=list(covariates))
            att = match.analyze("outcome", gamma_bar=[1]).effects.set_index("estimand").loc["att"]
        errors.append((att.estimate - truth) / table["outcome"].std())
        covered += att.low <= truth <= att.high
        found = f"{att.estimate:.3f}", f"{att.low:.3f} to {att.high:.3f}", f"{errors[-1]:.3f}"
        row(instance, treated.sum(), f"{truth:.3f}", *found)
    print(f"\nRoot mean square error {np.sqrt(np.mean(np.square(errors))):.4f}; {covered} covered")
