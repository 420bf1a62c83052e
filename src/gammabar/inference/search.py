"""The search for the effects per unit of dose at which a test changes its mind."""

from abc import ABC, abstractmethod

import numpy as np

from gammabar.aliases import Flags, Floats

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
