"""The null distribution of the adaptive test: the largest of K correlated normal deviates."""

from functools import cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp, owens_t

from gammabar.inference.arrays import Flags, Floats
from gammabar.inference.roots import crossing

_SAME = 1 - 1e-13  # correlations above this mark one statistic listed twice
_OWEN_LIMIT = 30.0  # Owen's T underflows soon after


def log_max_tail(height: float, correlation: Floats) -> float:
    """log P(the largest deviate >= height).

    >>> round(float(np.exp(log_max_tail(0.0, np.eye(2)))), 12)
    0.75
    """
    return log_union_tail(np.full(len(correlation), height), correlation)


def log_union_tail(heights: Floats, correlation: Floats) -> float:
    """log P(some deviate reaches its height). It is deterministic, and relative in its error."""
    order = np.argsort(heights, kind="stable")
    kept: list[int] = []
    for index in order:
        distinct = (correlation[index, kept] < _SAME).all()
        if not kept or (distinct and heights[index] < np.inf):
            kept.append(index)
    heights, correlation = heights[kept], correlation[np.ix_(kept, kept)]
    if len(kept) == 1 or abs(heights[0]) > 1e6:
        return float(log_ndtr(-heights[0]))
    if len(kept) == 2 and heights[0] == heights[1] < _OWEN_LIMIT:
        return min(float(np.log(_two_tail(heights[0], correlation[0, 1]))), 0.0)
    # Split the union by the first deviate that reaches its height.
    terms = [
        log_ndtr(-heights[last]) + _log_others_below(last, heights, correlation)
        for last in range(len(kept))
    ]
    return min(float(logsumexp(terms)), 0.0)


def _two_tail(height: Floats, rho: Floats) -> Floats:
    return ndtr(-height) + 2 * owens_t(height, np.sqrt((1 - rho) / (1 + rho)))


def _log_others_below(last: int, heights: Floats, correlation: Floats) -> float:
    """log P(deviates before `last` stay below their heights, given that `last` reaches its own).

    Genz's separation of variables, on a fixed low-discrepancy point set.
    """
    if last == 0:
        return 0.0
    order = [last, *range(last)]
    factor = _cholesky(correlation[np.ix_(order, order)])
    points = _points(last)
    normals = np.zeros((last + 1, points.shape[1]))
    normals[0] = -ndtri_exp(np.log(points[0]) + log_ndtr(-heights[last]))
    weight = np.ones(points.shape[1])
    for row in range(1, last + 1):
        room = heights[order[row]] - factor[row, :row] @ normals[:row]
        inside = ndtr(room / factor[row, row]) if factor[row, row] else (room > 0).astype(float)
        weight *= inside
        if row < last:
            normals[row] = ndtri(np.maximum(points[row] * inside, 1e-300))
    return float(np.log(max(weight.mean(), 1e-300)))


def _cholesky(matrix: Floats) -> Floats:
    """Unlike NumPy's, this accepts a statistic that is a combination of the others."""
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - factor[column:, :column] @ factor[column, :column]
        if rest[0] > 1e-14:
            factor[column:, column] = rest / np.sqrt(rest[0])
    return factor


@cache
def _points(dimensions: int) -> Floats:
    from scipy.stats import qmc

    exponent = 15
    # Unscrambled points moved to the middle of their cells involve no random numbers.
    cells = qmc.Sobol(dimensions, scramble=False).random_base2(exponent)
    return np.ascontiguousarray(cells.T) + 0.5 ** (exponent + 1)


def critical_value(alpha: float, correlation: Floats) -> float:
    """The height that the largest deviate reaches with probability `alpha` (equation 7)."""
    single = float(-ndtri(alpha))
    if (correlation >= _SAME).all():
        return single
    bonferroni = float(-ndtri(alpha / len(correlation)))
    return crossing(
        lambda height: np.log(alpha) - log_max_tail(height, correlation), single, bonferroni + 0.01
    )


def undecided(heights: Floats, alpha: float, count: int) -> Flags:
    """Largest deviates between the single and the Bonferroni critical values."""
    return (heights >= -ndtri(alpha)) & (heights < -ndtri(alpha / count))


def max_tails(heights: Floats, correlations: Floats) -> Floats:
    """P-values for a flat batch of largest deviates and their correlation matrices."""
    if correlations.shape[-1] == 2:
        return _two_tail(heights, correlations[:, 0, 1])
    return np.exp([log_max_tail(*case) for case in zip(heights, correlations, strict=True)])
