"""Simulated studies in which every cause of both the dose and the outcome is a column."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Draw:
    """`base` is each unit's outcome at dose 0. With a `cut`, only passing it is observed."""

    covariates: dict[str, np.ndarray]
    dose: np.ndarray
    base: np.ndarray
    cut: float | None = None

    def outcome(self, effect: float = 0.0, hidden: np.ndarray | float = 0.0) -> np.ndarray:
        return self._observed(self.base + effect * self.dose + hidden)

    def _observed(self, latent: np.ndarray) -> np.ndarray:
        return (latent if self.cut is None else 1.0 * (latent > self.cut)).round(4)

    def hidden_cause(self, gamma: float, rng: np.random.Generator) -> np.ndarray:
        """A 0/1 cause whose log odds rise by gamma with each unit of dose: the bias model."""
        return 1.0 * (rng.random(len(self.dose)) < expit(gamma * (self.dose - self.dose.mean())))

    def average_effect(self, effect: float, low: np.ndarray, high: np.ndarray) -> float:
        """Per unit of dose, of moving the units of these pairs from the low dose to the high."""
        if self.cut is None:
            return effect
        doses, bases = self.dose[[low, high]], self.base[[low, high]]
        outcomes = self._observed(bases + effect * doses[:, None])
        return (outcomes[1] - outcomes[0]).mean(axis=0).sum() / (doses[1] - doses[0]).sum()

    def table(self, effect: float = 0.0) -> pd.DataFrame:
        others = {"id": range(len(self.dose)), "dose": self.dose, "outcome": self.outcome(effect)}
        return pd.DataFrame(self.covariates | others)


def _numbered(columns: np.ndarray) -> dict[str, np.ndarray]:
    return {f"x{number}": column for number, column in enumerate(columns.T.round(4))}


def _plain(world: str, rng: np.random.Generator, units: int = 600) -> Draw:
    """Eight normal and two 0/1 covariates; the world's name says what else there is."""
    x = rng.normal(size=(units, 10))
    x[:, 8:] = x[:, 8:] > 0.3
    dose_noise, noise = rng.normal(size=(2, units))
    pull = x @ [0.5, 0.4, 0.3, 0.3, 0.2, 0, 0, 0.1, 0.4, 0]
    risk = x @ [0.3, 0.5, 0.3, 0, 0.2, 0.4, 0.2, 0, 0.4, 0.3]
    shared = {
        "curved": 0.7 * x[:, 0] ** 2,
        "interaction": 0.9 * x[:, 0] * x[:, 1],
        "threshold": 1.6 * (x[:, 2] > 0.8),
    }.get(world, 0)
    dose, base = pull + shared + dose_noise, risk + shared + noise
    if world == "prognostic":
        base = 3 * risk + noise
    if world == "skewed":
        x[:, :3] = np.exp(0.8 * x[:, :3])
        dose, base = np.exp(0.6 * dose), risk + 0.3 * x[:, 0] + noise
    if world == "binary":
        dose = 1.0 * (1.5 * pull + rng.logistic(size=units) > 1.2)
    return Draw(_numbered(x), dose.round(4), base, 0.5 if world == "yes_no" else None)


FIRST = ("linear", "prognostic", "curved", "interaction", "threshold", "skewed", "binary", "yes_no")
WORLDS: dict[str, Callable[..., Draw]] = {name: partial(_plain, name) for name in FIRST}


def draw(world: str, seed: int, **size: int) -> Draw:
    """One study. `units=` changes the world's usual size."""
    return WORLDS[world](np.random.default_rng([list(WORLDS).index(world), seed]), **size)
