"""From scored pairs to a bound on the p-value, by any method."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from gammabar.aliases import Floats
from gammabar.errors import ApproximationWarning, GammabarWarning, InputError
from gammabar.inference.adaptive import log_max_tail, log_union_tail
from gammabar.inference.arrays import DIRECTIONS
from gammabar.inference.bias import Odds
from gammabar.inference.exact import log_exact_tail, log_exact_union
from gammabar.inference.gaps import Gap
from gammabar.inference.naming import Procedure
from gammabar.inference.normal import SignScores, effective_pairs, standardize
from gammabar.inference.saddlepoint import log_saddlepoint_tail
from gammabar.inference.scores import Score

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
                f"{self.name}: a few pairs dominate the scores (they weigh like {fewest:.1f} "
                f"equal pairs), so the {self.method} p-value is doubtful. Use method {better}.",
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
