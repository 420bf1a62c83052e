"""Inverting a test on pairs, for many slopes and levels of bias at once."""

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Flags, Floats
from gammabar.inference.adaptive import max_tails, needs_correlation
from gammabar.inference.bias import Odds, probability_against
from gammabar.inference.evidence import log_tail, rescale, score_matrix
from gammabar.inference.gaps import Gap
from gammabar.inference.normal import SignScores
from gammabar.inference.scored_pairs import ScoredPairs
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
