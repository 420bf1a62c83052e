"""Inverting a test on sets. Each slope must be scored afresh, so the search tries few."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri, ndtri_exp

from gammabar.errors import InputError
from gammabar.inference.adaptive import undecided
from gammabar.inference.arrays import Flags, Floats
from gammabar.inference.normal import standardize
from gammabar.inference.scored_sets import ScoredSets
from gammabar.inference.search import ABOVE, FLAT, NOT_BELOW, REJECTED, SlopeSearch
from gammabar.inference.set_evidence import SetBound, SetEvidence
from gammabar.inference.sets import Sets
from gammabar.inference.worst_case import WorstCase

_SCANNED_UNITS = 40_000  # units times slopes in the first scan
_FEWEST_SCANNED, _MOST_SCANNED = 11, 101


class SetInversion(SlopeSearch):
    """Lower ends for `side` times the effect."""

    def __init__(self, scored: ScoredSets, side: int, level: float | None) -> None:
        if scored.method != "normal":
            raise InputError("An interval on sets needs method 'normal'.")
        self.scored, self.side, self.sets = scored, side, scored.assignment.sets
        fine = _SCANNED_UNITS // len(self.sets.dose) if self.sets._is_two_dosed else 0
        scanned = min(max(fine, _FEWEST_SCANNED), _MOST_SCANNED)
        super().__init__(side * _own_slopes(self.sets), level, scanned)
        self._bound = lru_cache(maxsize=2)(self._scored_at)
        self._cases: dict[tuple[float, int], tuple[float, float]] = {}

    def _scored_at(self, slope: float) -> SetBound:
        shift = self.sets._shift(self.side * slope)
        evidence = SetEvidence(self.scored.assignment, shift, searching=True)
        return evidence.bound(self.side, self.scored.safe_level)

    def _excess(self, slope: float, log_bounds: Floats, kind: int) -> float:
        """Positive if the slope is too small, and nearly straight in the slope."""
        key = slope, hash(log_bounds.tobytes())
        if key not in self._cases:
            case = self._bound(slope).worst(log_bounds)
            # The estimates of an adaptive test span those of its components.
            plain = standardize((case.separable or case).excess, case.variance).min()
            self._cases[key] = self._rejection(case), float(plain)
        rejection, least = np.clip(self._cases[key], -1e6, 1e6).tolist()
        return {REJECTED: rejection, ABOVE: least - FLAT, NOT_BELOW: least + FLAT}[kind]

    def _rejection(self, case: WorstCase) -> float:
        if self.level is None:
            return 0.0
        height = case.deviates.max()
        if undecided(height, self.level, len(case.deviates)):
            height = -ndtri_exp(case.log_tail(float(height)))
        return float(height + ndtri(self.level))

    def _scan(self, grid: Floats, log_bounds: Floats, kinds: list[int]) -> Flags:
        small = np.zeros((len(grid), len(log_bounds), len(kinds)), dtype=bool)
        for row, slope in enumerate(grid.tolist()):
            for level, column in np.argwhere(small[row - 1] | (row == 0)):
                small[row, level, column] = (
                    self._excess(slope, log_bounds[level], kinds[column]) > 0
                )
        return small

    def _narrow(self, low: Floats, high: Floats, log_bounds: Floats, kinds: np.ndarray) -> Floats:
        from scipy.optimize import brentq

        ends = np.empty(len(kinds))
        for row, (bounds, kind) in enumerate(zip(log_bounds, kinds.tolist(), strict=True)):
            # The two estimates of a level are one, unless the statistic is flat between them.
            follows = row and (kinds[row - 1], kind) == (ABOVE, NOT_BELOW)
            if follows and np.array_equal(bounds, log_bounds[row - 1]):
                ends[row] = ends[row - 1]
                if self._excess(ends[row] + 100 * self.tolerance, bounds, kind) <= 0:
                    continue
            options = {"args": (bounds, kind), "xtol": self.tolerance, "maxiter": 500}
            ends[row] = brentq(self._excess, low[row], high[row], **options)
        return ends


def _own_slopes(sets: Sets) -> Floats:
    """Each unit against the rest of its set, for the units whose exposure stands out."""
    layout, units = sets._layout, sets._units
    exposure, outcome = (
        layout.centred(sets._exposures()[units]),
        layout.centred(sets.outcome[units]),
    )
    size = np.abs(exposure)
    far = size > np.maximum(layout.each(layout.max(size)) / 2, 1e-9 * size.max())
    return outcome[far] / exposure[far]
