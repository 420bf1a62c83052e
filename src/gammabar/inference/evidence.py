"""From scored pairs to a bound on the p-value, by any method."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from gammabar.errors import ApproximationWarning, GammabarWarning, InputError, check_choice
from gammabar.inference.adaptive import log_max_tail, log_union_tail
from gammabar.inference.arrays import Floats
from gammabar.inference.bias import Odds
from gammabar.inference.exact import log_exact_tail, log_exact_union
from gammabar.inference.gaps import Gap
from gammabar.inference.naming import Procedure
from gammabar.inference.normal import Statistics, effective_pairs, standardize
from gammabar.inference.saddlepoint import log_saddlepoint_tail
from gammabar.inference.scores import Score

DIRECTIONS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
METHODS = ("normal", "exact", "saddlepoint")
TIE_RULES = ("ignore", "against")
FEWEST_EFFECTIVE_PAIRS = 10


def check_options(alternative: str, method: str = "normal", ties: str = "ignore") -> None:
    check_choice("alternative", alternative, DIRECTIONS)
    check_choice("method", method, METHODS)
    check_choice("ties", ties, TIE_RULES)


def score_matrix(scores: Sequence[Score], dose: Gap, outcome: Gap, ties: str = "ignore") -> Floats:
    """Scores of K statistics, (..., K, I). Equal outcomes score 0 (Section 2.2) by default."""
    matrix = np.empty((*outcome.size.shape[:-1], len(scores), outcome.size.shape[-1]))
    for index, score in enumerate(scores):
        matrix[..., index, :] = score._values(dose, outcome)
    if ties == "ignore" and outcome.size.min() == 0:
        matrix *= (outcome.size > 0)[..., None, :]
    return matrix


def rescale(matrix: Floats, *, signed: bool = False) -> Floats:
    """Divide each statistic by its largest score, in place, so that squares cannot overflow."""
    largest = (np.abs(matrix) if signed else matrix).max(axis=-1, keepdims=True)
    if not np.isfinite(largest).all():
        raise InputError("Some scores overflow. Divide the outcome or the dose by a constant.")
    largest[largest == 0] = 1
    matrix /= largest
    return largest[..., 0]


@dataclass(frozen=True, eq=False)
class Evidence:
    """One test on one sample: `sides` has an entry for each direction under test."""

    name: str
    sides: tuple[Statistics, ...]
    units: Floats  # what the scores were divided by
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
    ) -> "Evidence":
        check_options(alternative, method, ties)
        shape = (len(test.scores), len(signs))
        matrix = score_matrix(test.scores, dose, outcome, ties) if signs.any() else np.zeros(shape)
        units = rescale(matrix)
        sides = tuple(Statistics(matrix, signs != side) for side in DIRECTIONS[alternative])
        return cls(test.name, sides, units, method)

    def warn_if_doubtful(self) -> None:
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
        smaller = min(log_tail(side, odds, self.method) for side in self.sides)
        return min(smaller + float(np.log(len(self.sides))), 0.0)


def log_tail(statistics: Statistics, odds: Odds, method: str) -> float:
    """The one-sided log p-value when each pair favours the effect at these odds."""
    if method != "normal" and statistics.scores.min() < 0:
        # Exact U scores dip just below 0 at low midranks. The normal method keeps them, as R does.
        statistics = Statistics(np.maximum(statistics.scores, 0), statistics.against)
    log_bounds, spread = odds.log_bounds, odds.spread[None]
    (excess,), (variance,) = statistics.moments(odds.chance[None], spread)
    deviates = standardize(excess, variance)
    best = int(deviates.argmax())
    height = float(deviates[best])
    if method == "normal":
        if len(deviates) == 1 or not np.isfinite(height):
            return float(log_ndtr(-height))
        return log_max_tail(height, statistics.correlation(spread)[0])

    tail = log_exact_tail if method == "exact" else log_saddlepoint_tail

    def marginal(index: int, shortfall: float) -> float:
        scored = statistics.scores[index] > 0
        return tail(statistics.scores[index, scored], log_bounds[scored], shortfall)

    varying = np.flatnonzero(variance > 0)
    if len(varying) < 2:
        return marginal(best, statistics.shortfall[best])
    # The shortfall at which each statistic's deviate would equal the largest one observed.
    limits = statistics.shortfall[varying] + (deviates[varying] - height) * np.sqrt(
        variance[varying]
    )
    if method == "exact":
        scored = statistics.scores.any(axis=0)
        return log_exact_union(statistics.scores[varying][:, scored], log_bounds[scored], limits)
    # Saddlepoint margins, joined with the normal correlation.
    heights = -ndtri_exp([marginal(*case) for case in zip(varying.tolist(), limits, strict=True)])
    return log_union_tail(heights, statistics.correlation(spread)[0][np.ix_(varying, varying)])
