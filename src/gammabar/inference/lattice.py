"""Finding the common step of scores, such as the half ranks behind Wilcoxon's."""

from fractions import Fraction

import numpy as np

from gammabar.aliases import Floats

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
