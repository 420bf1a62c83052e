"""How often each warning about a verdict is raised: where it is due, and in sound studies."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import gammabar as gb
from benchmarks import worlds
from benchmarks.measure import header, percent, row, simulate

# The words that tell each warning, by the world in which it is due.
WARNINGS = {
    "spread": "The spread of",
    "dropout": "The loss of outcomes depends",
    "imputed": "Imputing leaves",
    "valley": "is not a straight line",
    "no_overlap": "extrapolates a regression",
    "few_controls": "The effective number of controls",
    "unlike_controls": "are a poor comparison",
    "reseeded": "depends on the seed",
}
HARD = [*list(WARNINGS)[:-2], "bent_twin", "binary_twin", "event_twin"]
HARMLESS = ["lost_by_covariate", "imputed_bystander", "saturating", "sound_full"]
OWN = [*HARD, *HARMLESS, "unlike_controls"]  # a world's place here seeds its draws
SOUND = [*worlds.FIRST, *worlds.LATER]


def draw(world: str, seed: int, units: int = 600) -> tuple[pd.DataFrame, dict]:
    """A table and the keywords for its match. In a twin, a confounder acts just as x0 does."""
    rng = np.random.default_rng([23, OWN.index(world), seed])
    x = rng.normal(size=(units, 6))
    (dose_noise, noise, hidden), chance = rng.normal(size=(3, units)), rng.random(units)
    pull, risk = x @ [0, 0.6, 0.3, 0.3, 0, 0.2], x @ [0, 0.6, 0.2, 0, 0.4, 0.3]
    dose, outcome, options = pull + dose_noise, risk + noise, {}
    if world == "spread":
        dose = 4 * expit(dose)
        scale = 1.5 - 0.25 * dose
        outcome = np.exp(0.4 * risk + scale * noise - scale**2 / 2)
    elif world in ("dropout", "lost_by_covariate"):
        logit = dose - 1.2 * noise if world == "dropout" else x[:, 1]
        outcome[chance < expit(logit - 1.6)] = np.nan
    elif world in ("imputed", "imputed_bystander"):
        x[chance < 1 / 3, 1 if world == "imputed" else 4] = np.nan
        options = {"missing_covariates": "impute"}
    elif world in ("valley", "saturating"):
        outcome += 0.7 * np.abs(dose) if world == "valley" else np.tanh(dose)
    elif world == "no_overlap":
        dose = 1.0 * ((chance < expit(pull - 1)) | (x[:, 1] > 1))
    elif world in ("few_controls", "sound_full"):
        steepness = 6 if world == "few_controls" else 1
        dose, options = 1.0 * (chance < expit(steepness * pull - 0.7)), {"controls": "full"}
    elif world == "unlike_controls":  # only those with a count above 0 are ever treated
        x[:, 0] = rng.negative_binomial(0.3, 0.1, units)
        dose = 1.0 * (chance < expit(pull - 0.5)) * (x[:, 0] > 0)
    elif world == "bent_twin":
        shared = np.abs(x[:, 0]) + np.abs(hidden)
        dose, outcome = dose + shared, outcome + 1.5 * shared
    else:
        x[:, 0], hidden = x[:, 0] > 0.5, hidden > 0.5
        dose = 1.0 * (chance < expit(pull + 1.8 * (x[:, 0] + hidden) - 2))
        outcome += 1.5 * (x[:, 0] + hidden)
        outcome = 1.0 * (outcome > 2.2) if world == "event_twin" else outcome
    table = pd.DataFrame(x.round(4)).add_prefix("x")
    options["covariates"] = list(table)
    return table.assign(id=range(units), dose=dose.round(4), outcome=outcome.round(4)), options


def analyze(world: str, seed: int) -> gb.Analysis:
    """Sound worlds have an effect for odd seeds."""
    if world in SOUND:
        study = worlds.draw(world, 5000 + seed)
        table, options = study.table(0.3 * (seed % 2)), {"covariates": list(study.covariates)}
    else:
        table, options = draw(world, seed)
    match = gb.match(table, dose="dose", outcome="outcome", id="id", **options)
    return match.analyze(gamma_bar=[1], intervals=False)


def one_draw(world: str, seed: int) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        analysis = analyze(world, seed)
        text, verdict = " ".join(analysis.warnings), analysis.verdict
    found = {name: float(words in text) for name, words in WARNINGS.items()}
    ruled_out = "would have to be stronger" in verdict.text
    return found | {
        "supported": float(verdict.status == "supported"),
        "twin": float(ruled_out) if world.endswith("twin") else np.nan,
    }


def run(draws: int = 400, processes: int | None = None, save: Path | None = None) -> None:
    results = simulate(one_draw, [*OWN, *SOUND], draws, processes, save)
    rates = results.groupby("world").mean()
    sound = rates.loc[[*HARMLESS, *SOUND]]
    header("Warning", "In its world", "In sound worlds", "In the worst of them")
    for name in WARNINGS:
        worst = f"{percent(sound[name].max())} (`{sound[name].idxmax()}`)"
        due = rates[name].get(name, np.nan)
        row(
            f"`{name}`",
            percent(due),
            percent(sound[name].mean()),
            worst if sound[name].any() else "",
        )
    print()
    header("World", "Supported", "The verdict asks for a stronger confounder than there is")
    for world, own in rates.dropna(subset="twin").iterrows():
        row(f"`{world}`", percent(own["supported"]), percent(own["twin"]))
