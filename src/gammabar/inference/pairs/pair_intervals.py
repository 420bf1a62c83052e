"""Confidence limits for the effect per unit of dose, by inverting a test on matched pairs.

A slope beta is tested on the outcomes less beta x dose (Section 2.1). Many slopes and levels of
bias are tested at once.
"""

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Flags, Floats
from gammabar.inference.pairs.adaptive import max_tails, needs_correlation
from gammabar.inference.pairs.bias import Odds, probability_against
from gammabar.inference.pairs.gaps import Gap
from gammabar.inference.pairs.p_values import (
    ScoredPairs,
    SignScores,
    log_tail,
    rescale,
    score_matrix,
    standardize,
)
from gammabar.inference.search import FLAT, REJECTED, SlopeSearch

_SCANNED_CELLS = 50_000  # pairs times slopes in the first scan
_MOST_CELLS = 200_000  # pairs times slopes scored at once


class PairInversion(SlopeSearch):
    """The search on pairs for `side` times the effect: a scan, and then bisection."""

    def __init__(self, scored: ScoredPairs, side: int, level: float | None) -> None:
        self.pairs = pairs = scored.pairs
        self.scores, self.dose, self.method = scored.test.scores, scored.dose, scored.method
        exposure = pairs._exposure_difference
        moving = exposure != 0
        self.side, self.always_zero = side, ~moving & (pairs._unadjusted[0] == 0)
        # The p-value jumps most in small samples, where a fine scan also costs least.
        fine = _SCANNED_CELLS // len(pairs) if self.method == "normal" else 0
        slopes = side * pairs.difference[moving] / exposure[moving]
        super().__init__(slopes, level, min(max(fine, 41), 2001))

    def _scan(self, grid: Floats, log_bounds: Floats, kinds: list[int]) -> Flags:
        every = np.broadcast_to(log_bounds, (len(grid), *log_bounds.shape))
        return self._too_small(grid, every)[..., kinds]

    def _narrow(self, low: Floats, high: Floats, log_bounds: Floats, kinds: np.ndarray) -> Floats:
        while (rows := np.flatnonzero(high - low > self.tolerance + 1e-15 * np.abs(high))).size:
            middle = (low[rows] + high[rows]) / 2
            answers = self._too_small(middle, log_bounds[rows, None], kinds[rows] == REJECTED)
            small = answers[np.arange(len(rows)), 0, kinds[rows]]
            low[rows[small]], high[rows[~small]] = middle[small], middle[~small]
        return (low + high) / 2

    def _too_small(self, slopes: Floats, log_bounds: Floats, tested: Flags | None = None) -> Flags:
        """Say whether B slopes are too small at G levels of bias, by each criterion: (B, G, 3)."""
        wanted = np.full(len(slopes), self.level is not None) if tested is None else tested
        step = max(_MOST_CELLS // log_bounds[0].size, 1)
        parts = [slice(start, start + step) for start in range(0, len(slopes), step)]
        return np.concatenate(
            [self._too_small_batch(slopes[at], log_bounds[at], wanted[at]) for at in parts]
        )

    def _statistics(self, slopes: Floats) -> SignScores:
        difference, noise = self.pairs._without_slope(self.side * slopes[:, None])
        # An exact zero is read as the limit from the left; a Huber scale then never vanishes.
        size = np.maximum(np.abs(difference), noise + 1e-300)
        size[:, self.always_zero] = 0
        matrix = score_matrix(self.scores, self.dose, Gap(size, noise))
        rescale(matrix)
        return SignScores(matrix, self.side * difference < 0)

    def _too_small_batch(self, slopes: Floats, log_bounds: Floats, tested: Flags) -> Flags:
        """Compute `_too_small` for one batch of slopes."""
        statistics = self._statistics(slopes)
        p_against = probability_against(log_bounds)
        pair_variance = p_against * (1 - p_against)
        deviates = statistics.deviates(p_against, pair_variance)
        # The estimates of an adaptive test span those of its components.
        least, largest = deviates.min(axis=-1), deviates.max(axis=-1)
        rejected = np.zeros(largest.shape, dtype=bool)
        if self.level is not None and self.method == "normal":
            rejected = largest >= -ndtri(self.level)
            close = needs_correlation(largest, self.level, len(self.scores)) & tested[:, None]
            if close.any():
                correlations = statistics.correlation(pair_variance)[close]
                rejected[close] = max_tails(largest[close], correlations) <= self.level
        elif self.level is not None:
            # No method rejects a statistic below its mean, and there exact tails cost the most.
            for row, column in np.argwhere((largest > 0) & tested[:, None]):
                one = SignScores(statistics.scores[row], statistics.against[row])
                log_p = log_tail(one, Odds.of(log_bounds[row, column]), self.method)
                rejected[row, column] = np.exp(log_p) <= self.level
        return np.stack([rejected, least > FLAT, least > -FLAT], axis=-1)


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
