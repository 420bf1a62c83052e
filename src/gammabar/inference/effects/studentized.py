"""The studentized statistic for an average effect, and the distributions it is referred to.

A set's excess e is its outcome contrast less the null effect. Dividing a gain by its largest
probability and a loss by its smallest gives a term L whose mean is at most twice the mean of e, at
any bias within the bound (Fogarty 2020, rescaled so that the bounds may differ between pairs).

The code works with r = sum(L) / sqrt(sum(L^2)). It rises with the t statistic of the L, and is
finite when they are all equal. Excesses lie on the last axis; a leading axis is a batch.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_expit, ndtr, ndtri, stdtr, stdtrit

from gammabar.aliases import Flags, Floats, Indices
from gammabar.inference.pairs.bias import probability_against
from gammabar.inference.pairs.exact_tails import subsets

MOST_ENUMERATED = 20
_TIE = 1e-9
_ROWS = 16  # of all combinations at once, which keeps them in the processor's cache
_LARGEST_LOG_BOUND = 200.0  # squares stay finite, and a larger bound changes no verdict


@dataclass(frozen=True, eq=False)
class Reweighting:
    """What multiplies each set's gain and its loss, at one level of bias.

    `log_bounds` is the log-odds of a gain that gives a term the mean 0: log(Gamma_i) in a pair.
    """

    log_bounds: Floats
    gain: Floats
    loss: Floats

    @classmethod
    def at(cls, log_bounds: Floats, shares: Floats | None = None) -> "Reweighting":
        """The multipliers where two assignments' chances differ by a factor of exp(`log_bounds`).

        `shares` is one over the number of a set's assignments, and None for pairs. The multipliers
        are twice that share over an assignment's largest and smallest chance (Fogarty 2023).
        """
        capped = np.minimum(log_bounds, _LARGEST_LOG_BOUND)
        if shares is None:
            return cls(capped, np.exp(-log_expit(capped)), np.exp(-log_expit(-capped)))
        gain, loss = (2 * (shares + (1 - shares) * np.exp(power)) for power in (-capped, capped))
        return cls(np.log(loss / gain), gain, loss)

    def terms(self, excess: Floats) -> Floats:
        return excess * np.where(excess > 0, self.gain, self.loss)

    def score(self, excess: Floats) -> Floats:
        """The statistic r."""
        terms = self.terms(excess)
        return _normalized(terms.sum(axis=-1), np.vecdot(terms, terms))

    def deviate(self, excess: Floats) -> float:
        """The t statistic of the terms."""
        score, count = float(self.score(excess)), len(excess)
        remainder = count - score**2
        if remainder <= 1e-14 * count:
            return float(np.copysign(np.inf, score))
        return score * float(np.sqrt((count - 1) / remainder))

    def skewness(self, excess: Floats) -> float:
        """How far from normal the sum of the terms is under the worst bias, in size."""
        sizes = np.abs(excess)
        second = sizes**2 @ (self.gain * self.loss)
        third = sizes**3 @ (self.gain * self.loss * (self.loss - self.gain))
        return float(third / second / np.sqrt(second)) if second > 0 else 0.0


def _normalized(total: Floats, squares: Floats) -> Floats:
    return total / np.sqrt(np.where(squares > 0, squares, 1))


class ReferenceDistribution(Protocol):
    """The distribution of the statistic under the worst bias."""

    def p_value(self, excess: Floats) -> float: ...

    def margins(self, excesses: Floats, level: float) -> Floats:
        """One number for each row of excesses, positive if the test rejects it at this level."""


class NormalReference:
    """The standard normal reference for the t statistic."""

    def __init__(self, weights: Reweighting) -> None:
        self.weights = weights

    def p_value(self, excess: Floats) -> float:
        return float(ndtr(-self.weights.deviate(excess))) if excess.any() else 1.0

    def margins(self, excesses: Floats, level: float) -> Floats:
        z, count = -ndtri(level), excesses.shape[-1]
        return self.weights.score(excesses) - z * np.sqrt(count / (count - 1 + z**2))


@dataclass(frozen=True, eq=False)
class SamplingUnits:
    """Where each set lies in a survey's design.

    `psu` and `stratum` number its primary sampling unit and its stratum. `drawn` counts the
    sampling units of that stratum, including any that hold no set.
    """

    psu: Indices
    stratum: Indices
    drawn: Floats

    def among(self, members: Flags) -> "SamplingUnits":
        return SamplingUnits(self.psu[members], self.stratum[members], self.drawn[members])


class SurveyReference:
    """Student's t as the reference, with a variance from the totals of the sampling units."""

    def __init__(self, weights: Reweighting, design: SamplingUnits) -> None:
        self.weights = weights
        _, first, self._psus = np.unique(design.psu, return_index=True, return_inverse=True)
        _, one, self._strata = np.unique(
            design.stratum[first], return_index=True, return_inverse=True
        )
        self._drawn = design.drawn[first][one]
        self.df = float((self._drawn - 1).sum())

    def _sum_and_error(self, excess: Floats) -> tuple[float, float]:
        totals = np.bincount(self._psus, self.weights.terms(excess))
        sums, squares = (np.bincount(self._strata, each) for each in (totals, totals**2))
        variance = np.sum((self._drawn * squares - sums**2) / (self._drawn - 1))
        return float(sums.sum()), float(np.sqrt(max(variance, 0)))

    def deviate(self, excess: Floats) -> float:
        total, error = self._sum_and_error(excess)
        return total / error if error else float(np.copysign(np.inf, total)) if total else 0.0

    def p_value(self, excess: Floats) -> float:
        return float(stdtr(self.df, -self.deviate(excess))) if excess.any() else 1.0

    def margins(self, excesses: Floats, level: float) -> Floats:
        totals, errors = np.transpose([self._sum_and_error(row) for row in excesses])
        return totals + stdtrit(self.df, level) * errors


class RandomSignFlips:
    """A reference from random signs on the sizes of the excesses. `uniforms` is (sets, draws)."""

    def __init__(self, weights: Reweighting, uniforms: Floats) -> None:
        self.weights = weights
        self.against = (uniforms < probability_against(weights.log_bounds)[:, None]).astype(float)

    def p_value(self, excess: Floats) -> float:
        (scores,) = self._scores(excess[None])
        reached = np.count_nonzero(scores >= self.weights.score(excess) - _TIE)
        return float((1 + reached) / (1 + len(scores)))

    def margins(self, excesses: Floats, level: float) -> Floats:
        # An order statistic moves continuously with the effect, so its root takes few steps.
        rank = int(level * (self.against.shape[1] + 1) + 1e-9)
        if rank < 1:
            return np.full(len(excesses), -1.0)
        critical = np.partition(self._scores(excesses), -rank, axis=-1)[:, -rank]
        return self.weights.score(excesses) - _TIE - critical

    def _scores(self, excesses: Floats) -> Floats:
        best, changes = _flip_effects(self.weights, excesses)
        flipped = changes.reshape(-1, excesses.shape[-1]) @ self.against
        return _normalized(*(best[..., None] + flipped.reshape(*best.shape, -1)))


class AllSignFlips:
    """A reference from every vector of signs, enumerated in two halves of the sets."""

    def __init__(self, weights: Reweighting) -> None:
        self.weights = weights

    def p_value(self, excess: Floats) -> float:
        best, changes = _flip_effects(self.weights, excess)
        (first, first_logs), (second, second_logs) = (
            subsets(changes[:, half::2], self.weights.log_bounds[half::2]) for half in (0, 1)
        )
        first += best[:, None]
        limit = float(self.weights.score(excess)) - _TIE
        rows, columns = _may_reach(first, second, limit), _may_reach(second, first, limit)
        (totals, squares), (others, other_squares) = first[:, rows], second[:, columns]
        probabilities, other_probabilities = np.exp(first_logs[rows]), np.exp(second_logs[columns])
        factor, p_value = limit * abs(limit), 0.0
        for at in (slice(start, start + _ROWS) for start in range(0, len(totals), _ROWS)):
            signed = totals[at, None] + others
            signed *= np.abs(signed)
            signed -= factor * other_squares
            p_value += (
                probabilities[at] @ (signed >= factor * squares[at, None]) @ other_probabilities
            )
        return float(min(p_value, 1.0))

    def margins(self, excesses: Floats, level: float) -> Floats:
        return np.log(level * (1 + _TIE) / np.array([self.p_value(row) for row in excesses]))


def _may_reach(half: Floats, other: Floats, limit: float) -> Flags:
    """Which signs of one half could give a statistic of `limit`, with the best of the other."""
    squares = half[1] + (other[1].min() if limit > 0 else other[1].max())
    return half[0] + other[0].max() >= limit * np.sqrt(np.maximum(squares, 0))


def _flip_effects(weights: Reweighting, excesses: Floats) -> tuple[Floats, Floats]:
    """sum(L) and sum(L^2) if every set gains, and what each set's turning to a loss adds."""
    gains, losses = np.abs(excesses) * weights.gain, np.abs(excesses) * weights.loss
    best = np.stack([gains.sum(axis=-1), np.vecdot(gains, gains)])
    return best, np.stack([-(gains + losses), losses**2 - gains**2])
