"""The saddlepoint approximation to the tail of the bounding statistic."""

import numpy as np
from scipy.special import log_expit, log_ndtr

from gammabar.aliases import Floats
from gammabar.inference.bias import probability_against
from gammabar.inference.lattice import lattice_step
from gammabar.inference.tilting import robust_rate, saddlepoint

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
