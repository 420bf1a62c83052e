"""Roots of increasing functions."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from gammabar.aliases import Floats

Rows = np.ndarray
_MOST_STEPS = 400


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Find a root of a function that is negative at `low` and positive at `high`."""
    if function(low) >= 0:
        return low
    return float(brentq(function, low, high, xtol=1e-14 * (high - low), rtol=1e-13, maxiter=200))


def newton(
    function: Callable[[Floats, Rows], tuple[Floats, Floats]],
    start: Floats,
    *,
    low: float = -np.inf,
    high: float = np.inf,
    tolerance: float = 1e-8,
) -> Floats:
    """Solve a batch of equations by Newton's method, kept inside a shrinking bracket.

    `function(x, rows)` gives the values and slopes of the equations numbered `rows`; each must
    have a root between `low` and `high`. An equation stops after a Newton step below `tolerance`
    (so its error is near the square of that), whatever the others do.
    """
    roots = np.array(start, dtype=float)
    lows, highs = np.full(len(roots), low), np.full(len(roots), high)
    rows = np.arange(len(roots))
    for _ in range(_MOST_STEPS):
        if not rows.size:
            return roots
        here = roots[rows]
        value, slope = function(here, rows)
        lows[rows] = np.where(value < 0, here, lows[rows])
        highs[rows] = np.where(value < 0, highs[rows], here)
        scale = np.maximum(np.abs(here), 1)
        with np.errstate(all="ignore"):
            step = np.where(value == 0, 0, -value / slope)
            middle = (lows[rows] + highs[rows]) / 2
        bracketed = np.isfinite(middle)
        sound = (here + step >= lows[rows]) & (here + step <= highs[rows])
        sound &= (np.abs(step) <= 4 * scale) & ((slope > 0) | (value == 0))
        fallback = np.where(bracketed, middle, here - 2 * np.sign(value) * scale)
        roots[rows] = np.where(sound, here + step, fallback)
        moved = np.abs(roots[rows] - here) / scale
        rows = rows[moved > np.where(sound, tolerance, tolerance**2 + 1e-15)]
    raise ArithmeticError("A root search did not converge. Please report this, with your input.")


def take_rows(array: Floats, rows: Rows) -> Floats:
    """Select the rows that `newton` still works on, without a copy if that is all of them."""
    return array if len(rows) == len(array) else array[rows]
