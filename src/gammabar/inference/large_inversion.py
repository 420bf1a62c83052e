"""Inverting a test on many pairs, whose deviate is nearly a smooth function of the slope.

Scoring the pairs at one slope costs a sort, and serves every level of bias. So each slope tried is
kept, the next is interpolated from those, and a search stops near its critical value.
"""

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Flags, Floats
from gammabar.inference.adaptive import max_tails, needs_correlation
from gammabar.inference.bias import probability_against
from gammabar.inference.inversion import PairInversion
from gammabar.inference.normal import standardize
from gammabar.inference.scored_pairs import ScoredPairs
from gammabar.inference.search import FLAT, REJECTED

MANY_PAIRS = 5_000
_SCANNED = 11
_STEP = 2e-6  # of the spread of the slopes: a thousandth of a standard error in 500,000 pairs
_NEAR = 0.01  # once a deviate is this near its critical value, interpolation does the rest


class LargePairInversion(PairInversion):
    """The search on many pairs, by interpolation. It needs the normal method.

    The deviate is then nearly smooth in the slope. Scoring one slope costs a sort and serves every
    level of bias, so each slope tried is kept, and the next is interpolated from those. A margin is
    positive where a slope is too small.
    """

    def __init__(self, scored: ScoredPairs, side: int, level: float | None) -> None:
        super().__init__(scored, side, level)
        self.scanned = _SCANNED
        # Tied slopes make flat stretches, on which a near miss says nothing of the distance.
        ordered = np.sort(self.slopes)
        self._smooth = (np.diff(ordered) > 10 * self.tolerance).sum() > 0.9 * len(self.pairs)
        self._step = _STEP * self.scale if self._smooth else self.tolerance
        self._tried: dict[float, Floats] = {}

    def _grid(self) -> Floats:
        return np.unique(_snapped(super()._grid(), self._step))

    def _scan(self, grid: Floats, log_bounds: Floats, kinds: list[int]) -> Flags:
        self._log_bounds = log_bounds
        self._p_against = probability_against(log_bounds)
        self._pair_variance = self._p_against * (1 - self._p_against)
        small = np.zeros((len(grid), len(log_bounds), len(kinds)), dtype=bool)
        for row, slope in enumerate(grid.tolist()):
            small[row] = self._margins(slope)[:, kinds] > 0
            if not small[: row + 1].all(axis=0).any():
                break
        return small

    def _narrow(self, low: Floats, high: Floats, log_bounds: Floats, kinds: np.ndarray) -> Floats:
        levels = [
            next(at for at, known in enumerate(self._log_bounds) if _same(known, bounds))
            for bounds in log_bounds
        ]
        searches = zip(low.tolist(), high.tolist(), levels, kinds.tolist(), strict=True)
        return np.array([self._root(*search) for search in searches])

    def _root(self, low: float, high: float, level: int, kind: int) -> float:
        # Without bias the two sides share an estimate, and must find the same digits: so they try
        # the same evenly spaced slopes.
        roughly = self._smooth and (kind == REJECTED or self._log_bounds[level].any())
        distances = [np.inf, np.inf]
        while True:
            slopes = np.array(sorted(slope for slope in self._tried if low <= slope <= high))
            margins = np.array([self._tried[slope][level, kind] for slope in slopes.tolist()])
            after = int((margins > 0).argmin())
            left, right = slopes[after - 1 : after + 1].tolist()
            step = max(self._step, 4e-15 * max(abs(left), abs(right)))
            if right - left < 1.9 * step:
                return (left + right) / 2
            guess = _interpolated(slopes, margins, after)
            distance = float(np.abs(margins[after - 1 : after + 1]).min())
            # A margin of exactly 0 may lie on a flat stretch, whose ends are wanted.
            if roughly and 10 * FLAT < distance < _NEAR:
                return guess
            if distance > distances[-2] / 2:  # at a jump, only halving makes progress
                guess = (left + right) / 2
            distances.append(distance)
            guess = min(max(guess, left + 0.9 * step), right - 0.9 * step)
            self._margins(float(_snapped(np.array(guess), step)))

    def _margins(self, slope: float) -> Floats:
        """Compute and keep a slope's margins, by level of bias and criterion: (G, 3)."""
        statistics = self._statistics(np.array([slope]))
        scores, squares = statistics.scores[0], statistics.squares[0]
        excess = self._p_against @ scores.T - statistics.shortfall
        deviates = np.clip(standardize(excess, self._pair_variance @ squares.T), -1e9, 1e9)
        least, largest = deviates.min(axis=-1), deviates.max(axis=-1)
        if self.level is not None:
            if (close := needs_correlation(largest, self.level, len(scores))).any():
                correlations = statistics.correlation(self._pair_variance[None, close])[0]
                largest[close] = -ndtri(max_tails(largest[close], correlations))
            largest += ndtri(self.level)
        self._tried[slope] = np.stack([largest, least - FLAT, least + FLAT], axis=-1)
        return self._tried[slope]


def _snapped(slopes: Floats, step: float) -> Floats:
    return step * (np.floor(slopes / step) + 0.5)


def _same(first: Floats, second: Floats) -> bool:
    return np.array_equal(first[:100], second[:100]) and np.array_equal(first, second)


def _interpolated(slopes: Floats, margins: Floats, after: int) -> float:
    """The slope at margin 0, by a parabola through the nearest margins, or else a line."""
    bracket = np.array([after - 1, after])
    for points in (np.argsort(np.abs(margins), kind="stable")[:3], bracket):
        values = margins[points]
        if len(set(values.tolist())) == len(values):
            others = [np.delete(values, at) for at in range(len(values))]
            weights = [
                np.prod(rest / (rest - own)) for own, rest in zip(values, others, strict=True)
            ]
            guess = float(slopes[after] + (slopes[points] - slopes[after]) @ np.array(weights))
            if slopes[after - 1] < guess < slopes[after]:
                return guess
    return float(slopes[bracket].mean())
