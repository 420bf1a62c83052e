"""The sensitivity model (equations 1 and 3), and the scales on which hidden bias is given.

Pair i has the bound Gamma_i = exp(gamma |phi(high dose) - phi(low dose)|), where phi is the link.
The odds that a given one of its units gets the higher dose lie between 1 / Gamma_i and Gamma_i.
Gamma-bar is the mean of the Gamma_i, and determines gamma (Proposition 3.2).
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import InputError, ValidityWarning
from gammabar.inference.inputs import finite_array
from gammabar.inference.pairs.gaps import Gap

_LARGEST_SHARE = 0.25  # of all the bias, in one pair


def gamma_bar_of(gamma: ArrayLike, gaps: Floats) -> Floats:
    """Compute Gamma-bar, the mean Gamma_i (Section 3.2). `gamma` has the batch shape of `gaps`."""
    log_bounds = np.asarray(gamma)[..., None] * gaps
    largest = log_bounds.max(axis=-1)
    with np.errstate(over="ignore"):
        return np.exp(largest + np.log(np.exp(log_bounds - largest[..., None]).mean(axis=-1)))


def warn_if_one_pair_dominates(gamma: float, gaps: Floats) -> None:
    """Warn if one pair makes up much of Gamma-bar, which then overstates the others' bias."""
    # Each Gamma_i - 1, over the largest Gamma_i.
    excess = np.exp(gamma * (gaps - gaps.max())) - np.exp(-gamma * gaps.max())
    if excess.max() > max(_LARGEST_SHARE, 5 / len(gaps)) * excess.sum():
        warnings.warn(
            "Gamma-bar overstates the bias in a typical pair, since one dose gap"
            f" ({gaps.max():.4g}; the median is {np.median(gaps):.4g}) dominates that mean. Check"
            " that dose. If it is right, report gamma, or use a log or rank scale for the dose.",
            ValidityWarning,
            stacklevel=4,
        )


class GammaBarSolver:
    """Solves mean(Gamma_i) = Gamma-bar for gamma (Proposition 3.2), in each row of `gaps`.

    >>> gamma, bounds = GammaBarSolver(np.array([[1.0, 2.0]])).solve(3.0)
    >>> bounds.round(12)
    array([[2., 4.]])
    """

    def __init__(self, gaps: Floats, precision: float = 1e-12) -> None:
        self.last_step = (6 * precision) ** (1 / 3)  # the remaining error is a step's cube over 6
        self.widest = gaps.max(axis=-1)
        # In [-1, 0], so that no exponential overflows.
        self.below = gaps / np.where(self.widest > 0, self.widest, 1)[:, None]
        self.below -= 1
        self.squares = self.below * self.below
        factors = (self.below, self.below), (self.squares, self.below), (self.squares, self.squares)
        second, third, fourth = (np.vecdot(*pair) / gaps.shape[-1] for pair in factors)
        mean = self.below.sum(axis=-1) / gaps.shape[-1]
        variance = np.maximum(second - mean**2, 0)
        skew = third - mean * (3 * variance + mean**2)
        kurtosis = fourth - 4 * mean * skew - 3 * variance**2 - mean**2 * (6 * variance + mean**2)
        self.cumulants = mean + 1, variance, skew, kurtosis

    def solve(self, gamma_bar: float) -> tuple[Floats, Floats]:
        """Return each row's gamma, and its Gamma_i."""
        if gamma_bar == 1:
            return np.zeros(len(self.below)), np.ones_like(self.below)
        if (self.widest == 0).any():
            raise InputError(
                "The link gives both units of every pair one value, so no bias can act."
            )
        target = np.log(gamma_bar)
        # The first four terms of the series for log(mean Gamma_i) give the start.
        mean, variance, skew, kurtosis = self.cumulants
        scaled = 2 * target / (mean + np.sqrt(mean**2 + 2 * variance * target))
        shift = scaled**3 * (skew + kurtosis * scaled / 4) / 6 / (mean + variance * scaled)
        scaled -= np.minimum(np.maximum(shift, -scaled / 2), scaled / 2)
        weights, step = self._step(scaled, target, slice(None))
        # Each row stops by itself, which keeps its answer free of its neighbours in the batch.
        while (rows := np.flatnonzero(np.abs(step) > self.last_step)).size:
            scaled[rows] += step[rows]
            weights[rows], step[rows] = self._step(scaled[rows], target, rows)
        # The last step is so short that three terms of exp(step * below) are exact enough.
        change = step[:, None] * self.below
        change += (step**2 / 2)[:, None] * self.squares
        change += 1
        weights *= change
        with np.errstate(over="ignore"):
            weights *= np.exp(scaled + step)[:, None]
        return (scaled + step) / self.widest, weights

    def _step(
        self, scaled: Floats, target: float, rows: slice | np.ndarray
    ) -> tuple[Floats, Floats]:
        """Newton's step on log(mean Gamma_i), which is convex; Halley's once it is short."""
        below = self.below[rows]
        weights = scaled[:, None] * below
        total = np.exp(weights, out=weights).sum(axis=-1)
        mean = np.vecdot(weights, below) / total
        variance = np.vecdot(weights, self.squares[rows]) / total - mean**2
        step = (target - scaled - np.log(total / below.shape[-1])) / (1 + mean)
        short = np.where(np.abs(step) < 0.1, step, 0)
        return weights, step / (1 + short * variance / (2 + 2 * mean))


def probability_against(log_bounds: Floats) -> Floats:
    """Compute 1 / (1 + Gamma_i), the lower bound in equation 3.

    It is the least probability that a pair goes against the effect.
    """
    with np.errstate(over="ignore"):
        p_against = np.exp(log_bounds)
    p_against += 1
    return np.reciprocal(p_against, out=p_against)


@dataclass(frozen=True, eq=False)
class Odds:
    """Each pair's log odds of favouring the effect, with 1 - p_i and p_i (1 - p_i)."""

    log_bounds: Floats
    p_against: Floats
    pair_variance: Floats

    @classmethod
    def of(cls, log_bounds: Floats) -> "Odds":
        p_against = probability_against(log_bounds)
        return cls(log_bounds, p_against, p_against * (1 - p_against))

    def reversed(self) -> "Odds":
        """Invert the odds, which turns the worst case into the best."""
        return Odds(-self.log_bounds, 1 - self.p_against, self.pair_variance)


@dataclass(frozen=True, eq=False)
class Bias:
    """One level of hidden bias. `gamma` is NaN when the bounds were given pair by pair."""

    gamma: float
    gamma_bar: float
    log_bounds: Floats

    @classmethod
    def at(cls, gamma: float, gaps: Floats) -> "Bias":
        with np.errstate(over="ignore"):
            log_bounds = np.minimum(gamma * gaps, 1e290)  # sums of them stay finite
        return cls(gamma, float(gamma_bar_of(1.0, log_bounds)), log_bounds)

    @cached_property
    def odds(self) -> Odds:
        return Odds.of(self.log_bounds)

    def quantile(self, level: float) -> float:
        """The smallest Gamma_i that at least the share `level` of the pairs do not exceed."""
        with np.errstate(over="ignore"):
            return float(np.exp(_quantile(self.log_bounds, level)))


def _quantile(values: Floats, level: float) -> float:
    if not 0 <= level <= 1:
        raise InputError(f"The quantile's level is {level}; use a share between 0 and 1.")
    return float(values.max() if level == 1 else np.quantile(values, level, method="inverted_cdf"))


def checked_bound(name: str, value: float, least: int = 1) -> float:
    """Return the value as a float, or refuse it unless it is finite and at least `least`."""
    if np.ndim(value) or isinstance(value, str) or not least <= value < np.inf:
        raise InputError(
            f"{name} is {value!r}; use one finite number, {least} (no hidden bias) or more."
        )
    return float(value)


def resolve_bias(
    gap: Gap,
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
) -> Bias:
    """Turn the bias, given on at most one scale, into the Gamma_i (Appendices D.2 and D.9)."""
    gaps = gap.size
    scales = {
        "gamma_bar": gamma_bar,
        "gamma": gamma,
        "gamma_max": gamma_max,
        "gamma_quantile": gamma_quantile,
        "bounds": bounds,
    }
    given = [name for name, value in scales.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"Give the bias on one scale only, not {' and '.join(given)}.")
    if gamma_bar is not None:
        return gap.cached_call(_at_mean, checked_bound("gamma_bar", gamma_bar))
    if gamma_max is not None:
        return _at_quantile(1.0, checked_bound("gamma_max", gamma_max), gaps)
    if gamma_quantile is not None:
        if np.shape(gamma_quantile) != (2,):
            raise InputError("gamma_quantile takes (level, Gamma), such as (0.5, 2.0).")
        level, value = gamma_quantile
        return _at_quantile(level, checked_bound("gamma_quantile's Gamma", value), gaps)
    if bounds is not None:
        values = finite_array("bounds", bounds)
        if values.shape != gaps.shape or (values < 1).any():
            raise InputError(
                f"bounds must hold {len(gaps)} numbers, one a pair or set, each 1 or more."
            )
        return Bias(np.nan, float(np.sum(values / len(values))), np.log(values))
    return Bias.at(checked_bound("gamma", 0.0 if gamma is None else gamma, least=0), gaps)


def _at_mean(gaps: Floats, gamma_bar: float) -> Bias:
    gamma = GammaBarSolver(gaps[None]).solve(gamma_bar)[0].item()
    return Bias(gamma, gamma_bar, gamma * gaps)


def _at_quantile(level: float, value: float, gaps: Floats) -> Bias:
    gap = _quantile(gaps, level)
    if value > 1 and gap == 0:
        raise InputError(f"The {level:g} quantile of the link gaps is 0, so its Gamma is always 1.")
    return Bias.at(float(np.log(value) / gap) if value > 1 else 0.0, gaps)
