"""Numerical searches: roots of increasing functions, and the effects at which a test rejects."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy

from gammabar.aliases import Flags, Floats

Rows = np.ndarray
_MOST_STEPS = 400


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Find a root of a function that is negative at `low` and positive at `high`."""
    if function(low) >= 0:
        return low
    return float(
        scipy.optimize.brentq(
            function, low, high, xtol=1e-14 * (high - low), rtol=1e-13, maxiter=200
        )
    )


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


_DIGITS = 9  # of the spread of the sample's own slopes; the tolerance for ties blurs the next
FLAT = 1e-9  # deviates this small are zero, up to rounding
# What makes a slope too small: the test rejects it, or the statistic exceeds or reaches its mean.
REJECTED, ABOVE, NOT_BELOW = range(3)


class SlopeSearch(ABC):
    """A search for the lower confidence limit and the estimate of a slope, by inverting a test.

    The upper ones are the lower ones of the negated slope.

    `slopes` are the sample's own, and place the `scanned` points of a first scan. Without a
    `level` there is no test, and only the estimate is wanted.
    """

    def __init__(self, slopes: Floats, level: float | None, scanned: int) -> None:
        self.slopes, self.level, self.scanned = slopes, level, scanned
        centre = np.median(slopes) if slopes.size else 0.0
        distances = np.abs(slopes - centre)
        distances = distances[distances > 1e-9 * abs(centre)]
        self.scale = float(np.median(distances)) if distances.size else abs(centre) or 1.0
        self.tolerance = self.scale * 10.0 ** -(_DIGITS + 1)

    def lower_ends(self, log_bounds: Floats) -> Floats:
        """(G, 2): the confidence limit and the estimate at each of G levels of bias."""
        if not self.slopes.size:  # no slope changes any difference, so the data cannot choose one
            return np.full((len(log_bounds), 2), -np.inf)
        kinds = [ABOVE, NOT_BELOW] + ([] if self.level is None else [REJECTED])
        grid = self._grid()
        # The p-value need not be monotone in the effect, so a scan finds the outermost crossing.
        scan = self._scan(grid, log_bounds, kinds).reshape(len(grid), -1)
        first = scan.argmin(axis=0)
        ends = np.where(scan.all(axis=0), np.inf, -np.inf)
        rows = np.flatnonzero(first > 0)
        ends[rows] = self._narrow(
            grid[first[rows] - 1],
            grid[first[rows]],
            log_bounds[rows // len(kinds)],
            np.array(kinds)[rows % len(kinds)],
        )
        ends = ends.reshape(len(log_bounds), -1)
        limit = np.full(len(ends), -np.inf) if self.level is None else ends[:, 2]
        with np.errstate(invalid="ignore"):
            estimate = (ends[:, 0] + ends[:, 1]) / 2  # the middle of a flat stretch
        estimate[np.isnan(estimate)] = -np.inf
        digits = _DIGITS - int(np.ceil(np.log10(self.scale)))
        return np.array(
            [
                [round(float(end), digits) for end in row]
                for row in zip(limit, estimate, strict=True)
            ]
        )

    def _grid(self) -> Floats:
        """Choose the slopes to scan: quantiles of the sample's own, and some far beyond them."""
        count = self.scanned
        inner = np.quantile(self.slopes, np.linspace(0, 1, count))
        steps = np.append(np.geomspace(0.01, 10, count // 10), [1e3, 1e6])
        outward = (self.scale + inner[-1] - inner[0]) * steps
        points = np.concatenate([inner[0] - outward, inner, inner[-1] + outward])
        return np.unique(points) + self.scale * np.pi * 1e-7  # off the sample's own slopes

    @abstractmethod
    def _scan(self, grid: Floats, log_bounds: Floats, kinds: list[int]) -> Flags:
        """(B, G, kinds): whether each of B slopes is too small. Only the first False matters."""

    @abstractmethod
    def _narrow(self, low: Floats, high: Floats, log_bounds: Floats, kinds: np.ndarray) -> Floats:
        """For each row, the slope between `low`, which is too small, and `high`, which is not."""
