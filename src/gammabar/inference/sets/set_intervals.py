"""Confidence limits for the effect per unit of dose, by inverting a test on matched sets.

Each slope must be scored afresh, so the search tries few.
"""

from functools import lru_cache

import numpy as np
import scipy
from scipy.special import ndtri, ndtri_exp

from gammabar.aliases import Flags, Floats
from gammabar.errors import InputError
from gammabar.inference.pairs.adaptive import needs_correlation
from gammabar.inference.pairs.p_values import standardize
from gammabar.inference.search import ABOVE, FLAT, NOT_BELOW, REJECTED, SlopeSearch
from gammabar.inference.sets.binary_bounds import WorstCase
from gammabar.inference.sets.matched_sets import Sets
from gammabar.inference.sets.set_p_values import ScoredSets, SetBound, SetStatistics

_SCANNED_UNITS = 40_000  # units times slopes in the first scan
_FEWEST_SCANNED, _MOST_SCANNED = 11, 101


class SetInversion(SlopeSearch):
    """The search on sets for `side` times the effect: a scan, and then Brent's method."""

    def __init__(self, scored: ScoredSets, side: int, level: float | None) -> None:
        if scored.method != "normal":
            raise InputError("An interval on sets needs method 'normal'.")
        self.scored, self.side, self.sets = scored, side, scored.assignment.sets
        fine = _SCANNED_UNITS // len(self.sets.dose) if self.sets._has_two_doses else 0
        scanned = min(max(fine, _FEWEST_SCANNED), _MOST_SCANNED)
        super().__init__(side * _sample_slopes(self.sets), level, scanned)
        self._bound = lru_cache(maxsize=2)(self._scored_at)
        self._cases: dict[tuple[float, int], tuple[float, float]] = {}

    def _scored_at(self, slope: float) -> SetBound:
        shift = self.sets._shift(self.side * slope)
        statistics = SetStatistics(self.scored.assignment, shift, searching=True)
        return statistics.bound(self.side, self.scored.safe_level)

    def _margin(self, slope: float, log_bounds: Floats, kind: int) -> float:
        """Return a margin that is positive if the slope is too small, and nearly linear in it."""
        key = slope, hash(log_bounds.tobytes())
        if key not in self._cases:
            case = self._bound(slope).worst(log_bounds)
            # The estimates of an adaptive test span those of its components.
            plain = standardize((case.separable or case).excess, case.variance).min()
            self._cases[key] = self._rejection(case), float(plain)
        rejection, least = np.clip(self._cases[key], -1e6, 1e6).tolist()
        return {REJECTED: rejection, ABOVE: least - FLAT, NOT_BELOW: least + FLAT}[kind]

    def _rejection(self, case: WorstCase) -> float:
        """Return how far the deviate exceeds the critical value, on the normal scale."""
        if self.level is None:
            return 0.0
        z = case.deviates.max()
        if needs_correlation(z, self.level, len(case.deviates)):
            z = -ndtri_exp(case.log_tail(float(z)))
        return float(z + ndtri(self.level))

    def _scan(self, grid: Floats, log_bounds: Floats, kinds: list[int]) -> Flags:
        small = np.zeros((len(grid), len(log_bounds), len(kinds)), dtype=bool)
        for row, slope in enumerate(grid.tolist()):
            for level, column in np.argwhere(small[row - 1] | (row == 0)):
                small[row, level, column] = (
                    self._margin(slope, log_bounds[level], kinds[column]) > 0
                )
        return small

    def _narrow(self, low: Floats, high: Floats, log_bounds: Floats, kinds: np.ndarray) -> Floats:
        ends = np.empty(len(kinds))
        for row, (bounds, kind) in enumerate(zip(log_bounds, kinds.tolist(), strict=True)):
            # The two estimates of a level are one, unless the statistic is flat between them.
            follows = row and (kinds[row - 1], kind) == (ABOVE, NOT_BELOW)
            if follows and np.array_equal(bounds, log_bounds[row - 1]):
                ends[row] = ends[row - 1]
                if self._margin(ends[row] + 100 * self.tolerance, bounds, kind) <= 0:
                    continue
            options = {"args": (bounds, kind), "xtol": self.tolerance, "maxiter": 500}
            ends[row] = scipy.optimize.brentq(self._margin, low[row], high[row], **options)
        return ends


def _sample_slopes(sets: Sets) -> Floats:
    """Compute the slope of each unit against its set's mean, if its exposure is far from that."""
    segments, units = sets._segments, sets._units
    exposure = segments.centred(sets._exposures()[units])
    outcome = segments.centred(sets.outcome[units])
    size = np.abs(exposure)
    far = size > np.maximum(segments.repeat(segments.max(size)) / 2, 1e-9 * size.max())
    return outcome[far] / exposure[far]
