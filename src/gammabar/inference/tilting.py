"""The cumulant generating function K of a shortfall: the summed scores of contrary pairs.

Saddlepoint p-values, exact far tails and Bahadur slopes all rest on it.
"""

import numpy as np

from gammabar.aliases import Floats
from gammabar.inference.bias import probability_against
from gammabar.inference.roots import Rows, newton, take_rows


def solve_tilt(
    direction: Floats,
    log_bounds: Floats,
    scores: Floats,
    shortfall: Floats,
    *,
    start: Floats,
    tolerance: float = 1e-8,
) -> Floats:
    """Solve for the t at which log odds `log_bounds + t * direction` expect `shortfall`.

    Arrays are (rows, I), and `shortfall` must be attainable.
    """
    moments = scores * direction

    def equation(tilt: Floats, rows: Rows) -> tuple[Floats, Floats]:
        log_odds = tilt[:, None] * take_rows(direction, rows)
        log_odds += take_rows(log_bounds, rows)
        p_against = probability_against(log_odds)
        expected = np.vecdot(p_against, take_rows(scores, rows))
        p_against -= p_against * p_against
        # On the log scale the equation is nearly linear, even far out in the tail.
        with np.errstate(all="ignore"):
            slope = np.vecdot(p_against, take_rows(moments, rows)) / expected
            return np.log(shortfall[rows] / expected), slope

    return newton(equation, start, tolerance=tolerance)


def saddlepoint(scores: Floats, log_bounds: Floats, shortfall: float) -> float:
    """Solve for the tilt at which one sample's expected shortfall is the observed one."""
    rows, start = scores[None], np.zeros(1)
    return float(solve_tilt(rows, log_bounds[None], rows, np.array([shortfall]), start=start)[0])


def rate_and_derivatives(
    tilt: Floats, scores: Floats, p_against: Floats, shortfall: Floats
) -> tuple[Floats, Floats, Floats]:
    """The rate -t * shortfall - K(-t), with its first derivative and minus its second.

    At its maximum, the saddlepoint, it is the exponent of the tail probability. This fast form
    needs t >= 0 and probabilities up to 1/2, and has an absolute error near 1e-16 a pair.
    """
    tilted = -tilt[..., None] * scores
    np.exp(tilted, out=tilted)
    tilted *= p_against
    factors = tilted - p_against
    factors += 1
    tilted /= factors
    # Factors lie in [1/2, 1], so products of 64 cannot underflow, and they save 63 logarithms.
    even = factors.shape[-1] - factors.shape[-1] % 64
    products = factors[..., :even].reshape(*factors.shape[:-1], 64, even // 64).prod(axis=-2)
    logs = np.log(products).sum(axis=-1) + np.log(factors[..., even:]).sum(axis=-1)
    expected = np.vecdot(tilted, scores)
    tilted *= scores
    variance = np.vecdot(tilted, scores) - np.vecdot(tilted, tilted)
    return -tilt * shortfall - logs, expected - shortfall, variance


def robust_rate(tilt: float, scores: Floats, log_bounds: Floats, shortfall: float) -> float:
    """Compute the rate for one sample, at any tilt and odds; precise as the tilt goes to 0."""
    if abs(tilt) * scores.max() < 1:
        logs = np.log1p(probability_against(log_bounds) * np.expm1(-tilt * scores))
    else:
        logs = np.logaddexp(0, -tilt * scores - log_bounds) - np.logaddexp(0, -log_bounds)
    return float(-tilt * shortfall - logs.sum())
