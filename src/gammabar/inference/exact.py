"""Exact tails of the bounding statistic, as logarithms with small relative error.

T >= t is the event that the shortfall, the summed scores of the contrary pairs, is no larger
than the one observed. All terms of that sum are positive, so nothing cancels.
"""

import numpy as np
from scipy.special import log_expit, logsumexp

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.bias import probability_against
from gammabar.inference.lattice import lattice_step
from gammabar.inference.tilting import robust_rate, saddlepoint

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
