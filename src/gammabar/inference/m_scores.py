"""Huber's M scores in matched sets (Rosenbaum 2007, 2013).

They sum over every two units of a set. Small sets list those differences. Large ones would have
millions, so there the sorted outcomes are searched instead.
"""

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.inference.layout import Segments
from gammabar.inference.scores import Huber

_LISTED_FOR_A_UNIT, _LISTED_BESIDES = 8, 20_000
_PIVOT_SAMPLE = 8192


class WithinSetDifferences:
    """The differences within sets, for Huber's M scores (Rosenbaum 2007, 2013).

    Outcomes must rise within each set. Small sets list their differences. Large ones would have
    millions, so there the sorted outcomes are searched instead.
    """

    def __init__(self, segments: Segments, values: Floats) -> None:
        self.segments, self.values = segments, values
        # The partners of each position are those from `first` up to `last`.
        self.first, self.last = np.arange(1, len(values) + 1), segments.repeat(segments.ends)
        self.count = int((self.last - self.first).sum())
        self.most_listed = _LISTED_FOR_A_UNIT * len(values) + _LISTED_BESIDES
        self.listed = _partners(self.first, self.last) if self.count <= self.most_listed else None

    def quantile(self, level: float, copies: int) -> float:
        """The interpolated quantile of the absolute differences, each counted `copies` times."""
        position = level * (copies * self.count - 1)
        below, above = int(np.floor(position)) // copies, int(np.ceil(position)) // copies
        low, high = self._order_statistics(below, above)
        return low + (high - low) * (position % 1)

    def sums(self, huber: Huber, scale: float) -> Floats:
        """For each unit j, the sum over its set of psi((y_j - y_l) / scale)."""
        if self.listed is None:
            return self._searched_sums(huber, scale)
        low, high = self.listed
        psi = huber._psi(self.values[high] - self.values[low], scale)
        gains, losses = (np.bincount(end, psi, len(self.values)) for end in (high, low))
        return np.subtract(gains, losses, dtype=float)

    def _order_statistics(self, below: int, above: int) -> tuple[float, float]:
        """Two neighbouring differences, by their rank from 0."""
        first, last, values = self.first, self.last, self.values
        while (left := int((last - first).sum())) > self.most_listed:
            # Narrow the partners to those between two pivots that should enclose both ranks.
            ends = np.cumsum(last - first)
            picks = (np.arange(_PIVOT_SAMPLE) * (5**0.5 - 1) / 2 % 1 * left).astype(np.intp)
            rows = np.searchsorted(ends, picks, side="right")
            sample = np.sort(values[last[rows] - (ends[rows] - picks)] - values[rows])
            share = (below - (first - self.first).sum()) / left
            places = share * _PIVOT_SAMPLE + np.array([-2, 2]) * _PIVOT_SAMPLE**0.5
            for pivot in sample[np.clip(places.astype(int), 0, _PIVOT_SAMPLE - 1)].tolist():
                noise = 4 * np.finfo(float).eps * (np.abs(values) + pivot)
                smaller = np.clip(self._search(values, pivot - noise, "left"), first, last)
                reached = np.clip(self._search(values, pivot + noise, "right"), first, last)
                fewer, upto = (smaller - self.first).sum(), (reached - self.first).sum()
                if above < fewer:
                    last = smaller
                elif below >= upto:
                    first = reached
                else:
                    under, over = np.flatnonzero(smaller > first), np.flatnonzero(reached < last)
                    lower = values[smaller[under] - 1] - values[under]
                    higher = values[reached[over]] - values[over]
                    return (
                        float(lower.max()) if below < fewer else pivot,
                        float(higher.min()) if above >= upto else pivot,
                    )
        low, high = self.listed or _partners(first, last)
        ranks = np.array([below, above]) - (first - self.first).sum()
        found = np.partition(values[high] - values[low], ranks)[ranks]
        return float(found[0]), float(found[1])

    def _search(self, values: Floats, step: Floats | float, side: str) -> Indices:
        """Where each value plus `step` falls in its own set."""
        keys = self.segments.index + 1j * values  # complex numbers sort by their real part first
        return np.searchsorted(keys, keys + 1j * step, side="left" if side == "left" else "right")

    def _searched_sums(self, huber: Huber, scale: float) -> Floats:
        segments = self.segments
        # Shortening a step beyond the trim changes no psi, and outliers then cost no precision.
        steps = np.minimum(np.diff(self.values, prepend=0), huber.trim * scale)
        steps[segments.starts] = 0
        scaled = segments.centred(np.cumsum(steps / scale))
        totals = np.append(0, np.cumsum(scaled))
        start, end = segments.repeat(segments.starts), segments.repeat(segments.ends)

        def beyond(corner: float) -> Floats:
            """The sum of sign(x) max(|x| - corner, 0) over the differences x."""
            if corner == 0:
                return (end - start) * scaled
            low, high = (self._search(scaled, step, "left") for step in (-corner, corner))
            lower = (low - start) * (scaled - corner) - (totals[low] - totals[start])
            return lower + (end - high) * (scaled + corner) - (totals[end] - totals[high])

        if huber.trim == np.inf:
            return beyond(huber.inner)
        return (beyond(huber.inner) - beyond(huber.trim)) / (huber.trim - huber.inner)


def _partners(first: Indices, last: Indices) -> tuple[Indices, Indices]:
    """List each position with each of its partners, as two arrays of indices."""
    counts = last - first
    low = np.repeat(np.arange(len(first)), counts)
    return low, np.arange(len(low)) + np.repeat(last - np.cumsum(counts), counts)
