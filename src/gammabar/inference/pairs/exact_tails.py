"""Exact and saddlepoint tails of the bounding statistic T+ of Section 2.2, as logarithms.

T >= t is the event that the shortfall, the summed scores of the contrary pairs, is no larger than
the one observed. All terms of that sum are positive, so nothing cancels and errors are relative.

Both methods tilt the shortfall's distribution through its cumulant generating function K. So does
the Bahadur slope of Theorem 3.5, whose mu t - omega_0(t) is the "rate" here. Both also look for a
lattice: a common step of the scores, such as the half ranks behind Wilcoxon's.
"""

from fractions import Fraction

import numpy as np
from scipy.special import log_expit, log_ndtr, logsumexp

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.pairs.bias import probability_against
from gammabar.inference.search import Rows, newton, take_rows

MOST_ENUMERATED = 40
MOST_ENUMERATED_JOINTLY = 20
_MOST_CELLS, _MOST_UPDATES = 2e7, 4e9
_TIE = 1 + 1e-11  # sums this close to the observed one equal it


class ExactUnavailableError(InputError):
    """An exact p-value would take too long."""


def log_exact_tail(scores: Floats, log_bounds: Floats, shortfall: float) -> float:
    """log P(shortfall <= the observed one), for positive scores."""
    # A pair whose score alone exceeds the shortfall must favour the effect.
    free = scores <= shortfall * _TIE
    forced = float(log_expit(log_bounds[~free]).sum())
    scores, log_bounds = scores[free], log_bounds[free]
    if scores.sum() <= shortfall * _TIE:
        return forced
    step = lattice_step(scores)
    cells = shortfall / step if step else np.inf
    small = len(scores) <= MOST_ENUMERATED
    budget = 2 ** (len(scores) / 2 + 7) if small else _MOST_UPDATES
    if step and cells <= _MOST_CELLS and cells * len(scores) <= budget:
        whole = np.round(scores / step)
        convolve = _by_convolution if np.abs(log_bounds).max() < 50 else _by_convolution_of_logs
        return forced + convolve(whole, log_bounds, int(cells * _TIE + 1e-6))
    if small:
        return forced + _by_enumeration(scores, log_bounds, shortfall * _TIE)
    raise ExactUnavailableError(
        f"An exact p-value needs at most {MOST_ENUMERATED} informative pairs, or scores on a "
        f"coarse enough lattice; these {len(free)} pairs have neither. Use method 'saddlepoint'."
    )


def _by_convolution(scores: Floats, log_bounds: Floats, shortfall: int) -> float:
    """Compute the log tail for whole-number scores, by adding one pair at a time."""
    # Tilting centres the distribution on the observed value, so that nothing underflows.
    tilt = 0.0
    if shortfall < scores @ probability_against(log_bounds):
        tilt = saddlepoint(scores / scores.max(), log_bounds, shortfall / scores.max())
        tilt /= scores.max()
    tilted = log_bounds + tilt * scores
    against, favouring = probability_against(tilted), probability_against(-tilted)
    mass = np.zeros(shortfall + 1)
    mass[0], reach = 1.0, 1
    for pair in np.argsort(scores, kind="stable"):
        score = int(scores[pair])
        moved = mass[: min(reach, len(mass) - score)] * against[pair]
        mass[:reach] *= favouring[pair]
        mass[score : score + len(moved)] += moved
        reach = min(reach + score, len(mass))
    tail = mass @ np.exp(tilt * np.arange(-shortfall, 1))
    return float(np.log(tail) - robust_rate(tilt, scores, log_bounds, shortfall))


def _by_convolution_of_logs(scores: Floats, log_bounds: Floats, shortfall: int) -> float:
    """Convolve on the log scale: much slower, but safe at odds too extreme for tilting."""
    mass = np.append(0.0, np.full(shortfall, -np.inf))
    for score, log_bound in zip(scores.astype(int), log_bounds, strict=True):
        moved = mass[: len(mass) - score] + log_expit(-log_bound)
        mass += log_expit(log_bound)
        mass[score:] = np.logaddexp(mass[score:], moved)
    return float(logsumexp(mass))


def subsets(scores: Floats, log_bounds: Floats) -> tuple[Floats, Floats]:
    """List the shortfall and the log probability of every set of contrary pairs."""
    sums, logs = np.zeros((*scores.shape[:-1], 1)), np.zeros(1)
    for pair, log_bound in enumerate(log_bounds):
        sums = np.concatenate([sums, sums + scores[..., pair, None]], axis=-1)
        logs = np.concatenate([logs + log_expit(log_bound), logs + log_expit(-log_bound)])
    return sums, logs


def _by_enumeration(scores: Floats, log_bounds: Floats, shortfall: float) -> float:
    """Enumerate each half of the pairs, and meet in the middle."""
    first, first_logs = subsets(scores[::2], log_bounds[::2])
    second, second_logs = subsets(scores[1::2], log_bounds[1::2])
    order = np.argsort(second, kind="stable")
    cumulative = np.concatenate([[-np.inf], np.logaddexp.accumulate(second_logs[order])])
    fitting = np.searchsorted(second[order], shortfall - first, side="right")
    return float(logsumexp(first_logs + cumulative[fitting]))


def log_exact_union(scores: Floats, log_bounds: Floats, shortfalls: Floats) -> float:
    """log P(some one of K shortfalls is within its limit): the exact adaptive test."""
    if scores.shape[-1] > MOST_ENUMERATED_JOINTLY:
        raise ExactUnavailableError(
            f"An exact adaptive test needs at most {MOST_ENUMERATED_JOINTLY} informative pairs, "
            f"not {scores.shape[-1]}. Use method 'saddlepoint'."
        )
    sums, logs = subsets(scores, log_bounds)
    return float(logsumexp(logs[(sums <= shortfalls[:, None] * _TIE).any(axis=0)]))


_NEAR_MEAN = 1e-3  # closer than this, r* is 0/0 and its limit takes over


def log_saddlepoint_tail(scores: Floats, log_bounds: Floats, shortfall: float) -> float:
    """log P(shortfall <= the observed one), for positive scores.

    Barndorff-Nielsen's r*, with Daniels' continuity correction for scores on a lattice.
    """
    if shortfall < 0:
        return -np.inf
    # Pairs that alone exceed the shortfall must favour the effect; they factor out exactly.
    free = scores <= shortfall * (1 + 1e-11)
    forced = float(log_expit(log_bounds[~free]).sum())
    scores, log_bounds = scores[free], log_bounds[free]
    if scores.sum() <= shortfall * (1 + 1e-11):
        return forced
    scores, shortfall = scores / scores.max(), shortfall / scores.max()
    # Beyond these odds a pair's direction is certain in floating point.
    log_bounds = np.clip(log_bounds, -1e6, 1e6)
    step = lattice_step(scores) or 0.0
    if step:
        shortfall = (np.floor(shortfall / step + 1e-6) + 0.5) * step
        if shortfall > scores.sum():
            return forced
    tilt = saddlepoint(scores, log_bounds, shortfall)
    exponent = max(robust_rate(tilt, scores, log_bounds, shortfall), 0.0)
    p_against = probability_against(log_bounds + tilt * scores)
    pair_variance = p_against * (1 - p_against)
    variance = max(float(scores**2 @ pair_variance), 1e-200)
    root = np.sign(tilt) * np.sqrt(2 * exponent)
    if abs(root) < _NEAR_MEAN:
        correction = (scores**3 @ (pair_variance * (2 * p_against - 1))) / (6 * variance**1.5)
    else:
        half = abs(tilt) * step / 2
        log_tilt = half + np.log(-np.expm1(-2 * half) / step) if step else np.log(abs(tilt))
        correction = (log_tilt + np.log(variance) / 2 - np.log(abs(root))) / root
    # The truth lies between the probability of no contrary pair and Chernoff's bound.
    floor = float(log_expit(log_bounds).sum())
    ceiling = -exponent if tilt > 0 else 0.0
    if tilt < 0 < exponent:
        floor = max(floor, float(np.log(-np.expm1(-exponent))))
    return forced + min(max(float(log_ndtr(-root - correction)), floor), ceiling)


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


_MOST_STEPS = 10**7  # in the largest score
_NOISE = 1e-11


def lattice_step(scores: Floats) -> float | None:
    """The largest step of which all these positive scores are multiples, if there is a usable one.

    >>> lattice_step(np.array([1.5, 1.5, 3.0, 4.0]))
    0.5
    """
    largest = float(scores.max())
    shares, steps = np.unique(scores)[::-1] / largest, 1
    while True:
        multiples = shares * steps
        off = np.flatnonzero(np.abs(multiples - np.round(multiples)) > _NOISE * multiples)
        if not off.size:
            return largest / steps
        finer = _denominator(float(multiples[off[0]]), _MOST_STEPS // steps)
        if finer is None:
            return None
        steps *= finer


def _denominator(value: float, most: int) -> int | None:
    limit = 1
    while limit < most:
        limit = min(limit * 4, most)
        fraction = Fraction(value).limit_denominator(limit)
        if fraction.denominator > 1 and abs(fraction - value) <= _NOISE * value:
            return fraction.denominator
    return None
