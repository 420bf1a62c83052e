"""The two groups that a table of balance compares, before and after matching."""

import numpy as np

from gammabar.aliases import Floats
from gammabar.matching.sets import MatchedSets

NO_SPREAD = 1e-12  # a variance that is only rounding, as a share of the mean square


def is_two_valued(column: Floats) -> bool:
    return bool(((column == column.min()) | (column == column.max())).all())


class Sides:
    """The low and the high side of the cohort, and of its matched sets."""

    def __init__(self, dose: Floats, sets: MatchedSets) -> None:
        middle = np.median(dose)
        self.higher = dose > middle if (dose > middle).any() else dose >= middle
        self.binary = is_two_valued(dose)
        self.paired = sets.pairs is not None
        high, weights = sets.high(dose), sets.weights(dose)
        self.units = [sets.units[side] for side in (~high, high)]
        self.labels = [sets.labels[side] for side in (~high, high)]
        self.weights = [weights[side] for side in (~high, high)]
        self.counts = [np.bincount(labels) for labels in self.labels]
        # Each contrast has an entry for every unit, and sums to 1 on the low side, -1 on the high.
        self.before = np.where(self.higher, -1 / self.higher.sum(), 1 / (~self.higher).sum())
        self.after = self._contrast(np.ones(len(sets)))
        self.by_gap = self._contrast(sets.gaps(dose))

    def _contrast(self, set_weights: Floats) -> Floats:
        contrast = np.zeros(len(self.higher))
        for side, sign in enumerate((1, -1)):
            weights = self.weights[side] * set_weights[self.labels[side]]
            contrast[self.units[side]] = sign * weights / weights.sum()
        return contrast

    def denominator(self, low: Floats, high: Floats, overall: Floats) -> Floats:
        """The standard deviation before matching: that of the treated, or else the pooled one.

        Each falls back on the next where it is 0, so that no imbalance is hidden or infinite.
        """
        variance = overall
        for choice in ((low + high) / 2, high)[: 1 + self.binary]:
            variance = np.where(choice > NO_SPREAD * overall, choice, variance)
        return np.sqrt(variance)
