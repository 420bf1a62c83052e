"""The worst-case p-value of a sign-score test on matched pairs (equation 5).

T is the sum of the scores q_i over the pairs that favour the effect. In the worst case pair i does
so with probability p_i = Gamma_i / (1 + Gamma_i), and the p-value is about 1 - Phi(z), where

    z = (T - sum q_i p_i) / sqrt(sum q_i^2 p_i (1 - p_i)).

`SignScores` computes z, also for a batch of simulated studies on leading axes. `log_tail` turns it
into a one-sided p-value, and `PairStatistics` joins the sides. `ScoredPairs`, which
`sensitivity_test` calls, builds the result.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from gammabar.aliases import Flags, Floats
from gammabar.errors import ApproximationWarning, GammabarWarning, InputError
from gammabar.inference.inputs import DIRECTIONS
from gammabar.inference.pairs.adaptive import critical_value, log_max_tail, log_union_tail
from gammabar.inference.pairs.bias import Bias, Odds
from gammabar.inference.pairs.exact_tails import (
    log_exact_tail,
    log_exact_union,
    log_saddlepoint_tail,
)
from gammabar.inference.pairs.gaps import Gap
from gammabar.inference.pairs.matched_pairs import Pairs
from gammabar.inference.pairs.score_names import Procedure
from gammabar.inference.pairs.scores import Score
from gammabar.inference.pairs.sensitivity_value import ScoredTest
from gammabar.inference.results import SensitivityTest, bias_fields


@dataclass(frozen=True, eq=False)
class SignScores:
    """K sign-score statistics T = sum of q_i over the pairs that favour the effect.

    `scores` holds the q_i, (..., K, I), and `against`, (..., I), marks the pairs that do not favour
    the effect. Methods take two arrays of shape (..., G, I), for G levels of bias: `p_against` is
    1 - p_i, and `pair_variance` is p_i (1 - p_i).
    """

    scores: Floats
    against: Flags

    @cached_property
    def shortfall(self) -> Floats:
        """How far each statistic lies below its maximum, (..., K).

        Working from the maximum avoids the cancellation in T - E(T) when bias is large.
        """
        return np.vecdot(self.scores, self.against[..., None, :].astype(float))

    @cached_property
    def squares(self) -> Floats:
        return self.scores * self.scores

    def moments(self, p_against: Floats, pair_variance: Floats) -> tuple[Floats, Floats]:
        """Compute T - sum q_i p_i and sum q_i^2 p_i (1 - p_i) of equation 5, each (..., G, K)."""
        expected = np.matvec(self.scores[..., None, :, :], p_against)
        variance = np.matvec(self.squares[..., None, :, :], pair_variance)
        return expected - self.shortfall[..., None, :], variance

    def correlation(self, pair_variance: Floats) -> Floats:
        """Compute rho* of Section 4.1 and Appendix D.5 for each two statistics, (..., G, K, K)."""
        weighted = self.scores[..., None, :, :] * pair_variance[..., None, :]
        covariance = np.matvec(self.scores[..., None, None, :, :], weighted)
        return correlation_of(covariance)

    def deviates(self, p_against: Floats, pair_variance: Floats) -> Floats:
        """Compute the standardized statistics z of equations 5 and 7, (..., G, K)."""
        return standardize(*self.moments(p_against, pair_variance))


def correlation_of(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
    product = deviation[..., :, None] * deviation[..., None, :]
    # A constant statistic never rejects; correlation 1 leaves the critical value as it is.
    ratio = np.divide(covariance, product, out=np.ones_like(product), where=product > 0)
    return np.clip(ratio, -1, 1)


def standardize(excess: Floats, variance: Floats) -> Floats:
    """Divide T - E(T) by its standard deviation.

    With no variance the result is infinite, so that the p-value is 0 or 1.
    """
    certain = np.where(excess > 0, np.inf, -np.inf)
    return np.divide(excess, np.sqrt(variance), out=certain, where=variance > 0)


def effective_pairs(scores: Floats) -> Floats:
    """Count the effective number of pairs, (sum q^2)^2 / sum q^4."""
    squares = scores * scores
    fourth = np.vecdot(squares, squares)
    return squares.sum(axis=-1) ** 2 / np.where(fourth > 0, fourth, 1)


FEWEST_EFFECTIVE_PAIRS = 10  # below this the normal approximation gets a warning


def score_matrix(scores: Sequence[Score], dose: Gap, outcome: Gap, ties: str = "ignore") -> Floats:
    """Compute the q_i of K statistics, (..., K, I). Equal outcomes score 0 (Section 2.2).

    With ties="against" they keep their scores.
    """
    matrix = np.empty((*outcome.size.shape[:-1], len(scores), outcome.size.shape[-1]))
    for index, score in enumerate(scores):
        matrix[..., index, :] = score._values(dose, outcome)
    if ties == "ignore" and outcome.size.min() == 0:
        matrix *= (outcome.size > 0)[..., None, :]
    return matrix


def rescale(matrix: Floats, *, signed: bool = False) -> Floats:
    """Divide each statistic's scores by their largest, in place, and return the divisors.

    Squares then cannot overflow.
    """
    largest = (np.abs(matrix) if signed else matrix).max(axis=-1, keepdims=True)
    if not np.isfinite(largest).all():
        raise InputError("Some scores overflow. Divide the outcome or the dose by a constant.")
    largest[largest == 0] = 1
    matrix /= largest
    return largest[..., 0]


@dataclass(frozen=True, eq=False)
class PairStatistics:
    """The statistics of one test on one sample of pairs, with a side for each direction."""

    name: str
    sides: tuple[SignScores, ...]
    scales: Floats  # what the scores were divided by
    method: str

    @classmethod
    def of(
        cls,
        test: Procedure,
        dose: Gap,
        signs: Floats,
        outcome: Gap,
        *,
        alternative: str,
        method: str,
        ties: str = "ignore",
    ) -> "PairStatistics":
        """Score the pairs, from their dose gaps and the signs and sizes of their differences."""
        shape = (len(test.scores), len(signs))
        matrix = score_matrix(test.scores, dose, outcome, ties) if signs.any() else np.zeros(shape)
        scales = rescale(matrix)
        sides = tuple(SignScores(matrix, signs != side) for side in DIRECTIONS[alternative])
        return cls(test.name, sides, scales, method)

    def warn_if_doubtful(self) -> None:
        """Warn if no pair has a score, or if a few pairs dominate an approximate p-value."""
        counts = effective_pairs(self.sides[0].scores)
        if not counts.any():
            message = f"{self.name}: every pair has equal outcomes or a zero score, so p is 1."
            warnings.warn(message, GammabarWarning, stacklevel=5)
        elif self.method != "exact" and (fewest := counts[counts > 0].min()) < (
            FEWEST_EFFECTIVE_PAIRS if self.method == "normal" else FEWEST_EFFECTIVE_PAIRS / 4
        ):
            better = "'exact' or 'saddlepoint'" if self.method == "normal" else "'exact'"
            warnings.warn(
                f"{self.name}: a few pairs dominate the scores (as if there were only "
                f"{fewest:.1f} pairs), so the {self.method} p-value is doubtful. Use method "
                f"{better}.",
                ApproximationWarning,
                stacklevel=5,
            )

    def log_p(self, odds: Odds) -> float:
        """Return the log p-value at these odds. A two-sided one is twice the smaller side."""
        smaller = min(log_tail(side, odds, self.method) for side in self.sides)
        return min(smaller + float(np.log(len(self.sides))), 0.0)


def log_tail(statistics: SignScores, odds: Odds, method: str) -> float:
    """Compute the one-sided log p-value when each pair favours the effect at these odds.

    By the normal method it is log(1 - Phi(z)) for one statistic (equation 5), and the tail of the
    largest z for several (equation 7). The other two methods replace that approximation.
    """
    if method != "normal" and statistics.scores.min() < 0:
        # Exact U scores dip just below 0 at low midranks. The normal method keeps them, as R does.
        statistics = SignScores(np.maximum(statistics.scores, 0), statistics.against)
    log_bounds, pair_variance = odds.log_bounds, odds.pair_variance[None]
    (excess,), (variance,) = statistics.moments(odds.p_against[None], pair_variance)
    deviates = standardize(excess, variance)
    best = int(deviates.argmax())
    z = float(deviates[best])
    if method == "normal":
        if len(deviates) == 1 or not np.isfinite(z):
            return float(log_ndtr(-z))
        return log_max_tail(z, statistics.correlation(pair_variance)[0])

    tail = log_exact_tail if method == "exact" else log_saddlepoint_tail

    def marginal(index: int, shortfall: float) -> float:
        scored = statistics.scores[index] > 0
        return tail(statistics.scores[index, scored], log_bounds[scored], shortfall)

    varying = np.flatnonzero(variance > 0)
    if len(varying) < 2:
        return marginal(best, statistics.shortfall[best])
    # The shortfall at which each statistic's deviate would equal the largest one observed.
    limits = statistics.shortfall[varying] + (deviates[varying] - z) * np.sqrt(variance[varying])
    if method == "exact":
        scored = statistics.scores.any(axis=0)
        return log_exact_union(statistics.scores[varying][:, scored], log_bounds[scored], limits)
    # Saddlepoint margins, joined with the normal correlation.
    z_values = -ndtri_exp([marginal(*case) for case in zip(varying.tolist(), limits, strict=True)])
    return log_union_tail(
        z_values, statistics.correlation(pair_variance)[0][np.ix_(varying, varying)]
    )


class ScoredPairs(ScoredTest):
    """A sign-score test on matched pairs (equation 5), or an adaptive one (equation 7)."""

    def __init__(self, pairs: Pairs, test: Procedure, **options: Any) -> None:
        super().__init__(pairs, test, **options)
        self.pairs = pairs
        self.statistics = PairStatistics.of(
            test,
            self.dose,
            *pairs._adjusted(self.effect),
            alternative=self.alternative,
            method=self.method,
            ties=self.ties,
        )
        self.statistics.warn_if_doubtful()

    def _log_p(self, log_bounds: Floats) -> float:
        return self.statistics.log_p(Odds.of(log_bounds))

    def at(self, bias: Bias) -> SensitivityTest:
        sides = self.statistics.sides
        upper = self.statistics.log_p(bias.odds)
        lower = min(self.statistics.log_p(bias.odds.reversed()), upper)
        p_against, pair_variance = bias.odds.p_against[None], bias.odds.pair_variance[None]
        excess, variance = np.concatenate(
            [side.moments(p_against, pair_variance) for side in sides], axis=1
        )
        deviates = standardize(excess, variance)
        side, best = np.unravel_index(deviates.argmax(), deviates.shape)
        scale = float(self.statistics.scales[best])
        statistic = float(sides[side].scores[best].sum() - sides[side].shortfall[best])
        correlation = (
            sides[0].correlation(pair_variance)[0] if deviates.shape[1] > 1 else np.ones((1, 1))
        )
        return SensitivityTest(
            p_value=float(np.exp(upper)),
            log_p_value=upper,
            p_value_lower=float(np.exp(lower)),
            log_p_value_lower=lower,
            rejects=bool(np.exp(upper) <= self.alpha),
            statistic=statistic * scale,
            expectation=(statistic - float(excess[side, best])) * scale,
            variance=float(variance[side, best]) * scale * scale,
            deviate=float(deviates[side, best]),
            critical_value=critical_value(self.alpha / len(sides), correlation),
            deviates=tuple(deviates[side].tolist()),
            correlation=correlation,
            **bias_fields(bias),
            **self._fields,
        )
