"""The adaptive test (equation 7; Appendix D.5 for more than two statistics).

It rejects if the largest of K correlated deviates reaches the critical value Q. This file has the
normal distribution of that maximum. Theorem 4.1 gives the test's level.
"""

from functools import cache

import numpy as np
import scipy
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp, owens_t

from gammabar.aliases import Flags, Floats
from gammabar.inference.search import find_root

_SAME = 1 - 1e-13  # correlations above this mark one statistic listed twice
_OWEN_LIMIT = 30.0  # Owen's T underflows soon after


def log_max_tail(z: float, correlation: Floats) -> float:
    """Compute log P(the largest deviate >= z): the adaptive test's log p-value.

    >>> round(float(np.exp(log_max_tail(0.0, np.eye(2)))), 12)
    0.75
    """
    return log_union_tail(np.full(len(correlation), z), correlation)


def log_union_tail(z_values: Floats, correlation: Floats) -> float:
    """Compute log P(some deviate reaches its own z), with a small relative error."""
    order = np.argsort(z_values, kind="stable")
    kept: list[int] = []
    for index in order:
        distinct = (correlation[index, kept] < _SAME).all()
        if not kept or (distinct and z_values[index] < np.inf):
            kept.append(index)
    z_values, correlation = z_values[kept], correlation[np.ix_(kept, kept)]
    if len(kept) == 1 or abs(z_values[0]) > 1e6:
        return float(log_ndtr(-z_values[0]))
    if len(kept) == 2 and z_values[0] == z_values[1] < _OWEN_LIMIT:
        return min(float(np.log(_max_of_two_tail(z_values[0], correlation[0, 1]))), 0.0)
    # Split the union by the first deviate that reaches its z.
    terms = [
        log_ndtr(-z_values[last]) + _log_others_below(last, z_values, correlation)
        for last in range(len(kept))
    ]
    return min(float(logsumexp(terms)), 0.0)


def _max_of_two_tail(z: Floats, rho: Floats) -> Floats:
    """P(the larger of two normal deviates with correlation rho >= z), by Owen's T."""
    return ndtr(-z) + 2 * owens_t(z, np.sqrt((1 - rho) / (1 + rho)))


def _log_others_below(last: int, z_values: Floats, correlation: Floats) -> float:
    """log P(deviates before `last` stay below their z, given that `last` reaches its own).

    Genz's separation of variables, on a fixed low-discrepancy point set.
    """
    if last == 0:
        return 0.0
    order = [last, *range(last)]
    factor = _cholesky(correlation[np.ix_(order, order)])
    points = _points(last)
    normals = np.zeros((last + 1, points.shape[1]))
    normals[0] = -ndtri_exp(np.log(points[0]) + log_ndtr(-z_values[last]))
    weight = np.ones(points.shape[1])
    for row in range(1, last + 1):
        slack = z_values[order[row]] - factor[row, :row] @ normals[:row]
        inside = ndtr(slack / factor[row, row]) if factor[row, row] else (slack > 0).astype(float)
        weight *= inside
        if row < last:
            normals[row] = ndtri(np.maximum(points[row] * inside, 1e-300))
    return float(np.log(max(weight.mean(), 1e-300)))


def _cholesky(matrix: Floats) -> Floats:
    """Factor a correlation matrix. Unlike NumPy's Cholesky, this accepts a singular one."""
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - factor[column:, :column] @ factor[column, :column]
        if rest[0] > 1e-14:
            factor[column:, column] = rest / np.sqrt(rest[0])
    return factor


@cache
def _points(dimensions: int) -> Floats:
    exponent = 15
    # Unscrambled points moved to the middle of their cells involve no random numbers.
    cells = scipy.stats.qmc.Sobol(dimensions, scramble=False).random_base2(exponent)
    return np.ascontiguousarray(cells.T) + 0.5 ** (exponent + 1)


def critical_value(alpha: float, correlation: Floats) -> float:
    """Find Q of equation 7: the z that the largest deviate reaches with probability `alpha`."""
    single = float(-ndtri(alpha))
    if (correlation >= _SAME).all():
        return single
    bonferroni = float(-ndtri(alpha / len(correlation)))
    return find_root(
        lambda z: np.log(alpha) - log_max_tail(z, correlation), single, bonferroni + 0.01
    )


def needs_correlation(z_values: Floats, alpha: float, count: int) -> Flags:
    """Mark the largest deviates between the single and the Bonferroni critical values.

    Only for these does the decision depend on the correlation.
    """
    return (z_values >= -ndtri(alpha)) & (z_values < -ndtri(alpha / count))


def max_tails(z_values: Floats, correlations: Floats) -> Floats:
    """P-values for a flat batch of largest deviates and their correlation matrices."""
    if correlations.shape[-1] == 2:
        return _max_of_two_tail(z_values, correlations[:, 0, 1])
    return np.exp([log_max_tail(*case) for case in zip(z_values, correlations, strict=True)])
