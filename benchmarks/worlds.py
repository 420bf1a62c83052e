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


def _labels(prefix: str, codes: np.ndarray) -> np.ndarray:
    return np.array([f"{prefix}{code}" for code in codes], dtype=object)


def _counts(rng: np.random.Generator, units: int = 400) -> Draw:
    """A Poisson dose. Age acts differently in each of five regions."""
    age = rng.integers(18, 80, units).astype(float)
    region = rng.choice(5, units, p=[0.35, 0.25, 0.2, 0.12, 0.08])
    female, schooling = 1.0 * (rng.random(units) < 0.5), 1.0 * rng.integers(1, 6, units)
    shared = np.array([0.8, -0.5, 0.2, 1.0, -0.8])[region] * (age - 50) / 18
    dose = rng.poisson(np.exp(1 + 0.4 * shared - 0.3 * female - 0.1 * (schooling - 3)))
    base = shared + 0.02 * age - 0.2 * schooling + 1.5 * rng.normal(size=units)
    covariates = {"age": age, "region": _labels("r", region), "female": female}
    return Draw(covariates | {"schooling": schooling}, 1.0 * dose, base)


def _zeros(rng: np.random.Generator, units: int = 500) -> Draw:
    """Two doses in five are 0. Income acts by its logarithm, and errors have heavy tails."""
    z = rng.normal(size=(units, 5))
    income, debts = np.exp(10 + 1.2 * z[:, 0]), np.maximum(z[:, 1], 0) ** 2
    shared = 0.7 * z[:, 0] + 0.8 * (debts > 0) + 0.4 * np.tanh(2 * z[:, 2])
    dose = (rng.random(units) < expit(shared)) * rng.gamma(2, np.exp(0.3 * shared))
    base = shared + 0.3 * z[:, 3] + rng.standard_t(3, units)
    return Draw(_numbered(np.column_stack([income, debts, z[:, 2:]])), dose.round(2), base)


def _ratio(rng: np.random.Generator, units: int = 300) -> Draw:
    """Five grades of dose. The cause is J-shaped in weight over height squared."""
    male = 1.0 * (rng.random(units) < 0.5)
    height = 1.62 + 0.13 * male + 0.07 * rng.normal(size=units)
    index, age = np.exp(3.25 + 0.17 * rng.normal(size=units)), rng.uniform(30, 75, units)
    shared = np.abs(index - 23) / 4 + (age - 50) / 25
    dose = np.digitize(shared + rng.logistic(size=units), [-0.5, 0.6, 1.6, 2.8])
    base = shared + 0.4 * male + rng.normal(size=units)
    return Draw(
        _numbered(np.column_stack([male, height, index * height**2, age])), 1.0 * dose, base
    )


def _small(rng: np.random.Generator, units: int = 100) -> Draw:
    """Six uniform covariates. The cause is the larger of two of them."""
    x = rng.uniform(-1.7, 1.7, (units, 6))
    shared = 0.8 * np.maximum(x[:, 0], x[:, 1]) + 0.4 * x[:, 2]
    dose = shared + 0.3 * x[:, 3] + rng.uniform(-2, 2, units)
    return Draw(_numbered(x), dose.round(4), shared + 0.4 * x[:, 4] + rng.laplace(0, 0.7, units))


def _crowded(rng: np.random.Generator, units: int = 150) -> Draw:
    """Fifty correlated covariates, half of them 0/1, that all matter a little."""
    x = 0.5 * rng.normal(size=(units, 1)) + 0.87 * rng.normal(size=(units, 50))
    x[:, 25:] = x[:, 25:] > 0.4
    shared = x @ (0.5 * (-1.0) ** (np.arange(50) // 3) / np.sqrt(np.arange(1, 51)))
    shared += 0.4 * np.exp(0.7 * x[:, 0])
    dose, base = shared + rng.normal(size=(2, units))
    return Draw(_numbered(x), dose.round(4), base)


def _clinics(rng: np.random.Generator, units: int = 500) -> Draw:
    """A binary treatment in 30 unequal clinics. Errors are skewed, and grow with severity."""
    clinic = (30 * rng.random(units) ** 1.5).astype(int)
    severity, age = rng.gamma(2, 0.7, units), rng.normal(60, 12, units)
    shared = 0.6 * rng.normal(size=30)[clinic] + np.sqrt(severity) + 0.02 * np.maximum(age - 65, 0)
    dose = 1.0 * (rng.random(units) < expit(shared - 2))
    base = shared + (0.5 + 0.3 * severity) * (rng.exponential(size=units) - 1)
    covariates = {"clinic": _labels("c", clinic), "severity": severity.round(2), "age": age.round()}
    return Draw(covariates, dose, base)


def _seasons(rng: np.random.Generator, units: int = 1500) -> Draw:
    """A yearly wave that grows with latitude, under an outcome that is a count."""
    day, latitude = 1.0 * rng.integers(365, size=units), rng.uniform(10, 60, units)
    age, urban = rng.normal(size=units), 1.0 * (rng.random(units) < 0.7)
    shared = np.sin(2 * np.pi * day / 365 + 1) * latitude / 40
    dose = 10 * expit(shared - 0.5 * urban + rng.normal(size=units))
    base = 1.0 * rng.poisson(np.exp(1.2 + 0.4 * shared + 0.2 * age))
    return Draw(_numbered(np.column_stack([day, latitude, age, urban])), dose.round(1), base)


def _events(rng: np.random.Generator, units: int = 1000) -> Draw:
    """A fifth are treated, and a sixth have the event. Two 0/1 causes cancel each other."""
    x = rng.normal(size=(units, 8))
    x[:, :5] = x[:, :5] > [0, 0.2, 0.5, 1, 1.5]
    shared = 0.9 * (x[:, 0] != x[:, 1]) + 0.6 * x[:, 3] + 0.4 * x[:, 5] * (1 + x[:, 2])
    dose = 1.0 * (rng.random(units) < expit(shared - 2.1))
    return Draw(_numbered(x), dose, shared + 0.3 * x[:, 6] + rng.normal(size=units), cut=1.8)


FIRST = ("linear", "prognostic", "curved", "interaction", "threshold", "skewed", "binary", "yes_no")
# No constant of the method was fitted to these.
_LATER = (_counts, _zeros, _ratio, _small, _crowded, _clinics, _seasons, _events)
LATER = tuple(world.__name__.strip("_") for world in _LATER)
WORLDS: dict[str, Callable[..., Draw]] = {name: partial(_plain, name) for name in FIRST}
WORLDS |= zip(LATER, _LATER, strict=True)


def draw(world: str, seed: int, **size: int) -> Draw:
    """One study. `units=` changes the world's usual size."""
    return WORLDS[world](np.random.default_rng([list(WORLDS).index(world), seed]), **size)
