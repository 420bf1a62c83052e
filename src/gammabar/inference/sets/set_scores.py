"""The scores of the units in matched sets: one for the outcome, and one for the dose.

A statistic is the sum of their products. On sets of two it is the test of that name for pairs, up
to a shift and a scale.
"""

from dataclasses import replace

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.errors import InputError
from gammabar.inference.pairs.gaps import DoseFunction, Gap, midranks
from gammabar.inference.pairs.matched_pairs import Effect
from gammabar.inference.pairs.score_names import OneTest, procedure
from gammabar.inference.pairs.scores import (
    AlignedRanks,
    Huber,
    McNemar,
    PermutationT,
    Ranks,
    Score,
    U,
)
from gammabar.inference.sets.matched_sets import Sets, SortedOutcomes
from gammabar.inference.sets.segments import Segments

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


# These score a unit by its outcome. All other tests weight its rank in the set by the set's range.
_ANY_SIZES = (Huber, PermutationT, McNemar, AlignedRanks, Ranks)


class OutcomeScores:
    """The outcomes under one null effect. Scores follow `ordered`, so they rise in each set.

    With `searching`, a scale of 0 is read as its limit, as an interval's search needs.
    """

    def __init__(self, sets: Sets, shift: Floats, dose: Gap, *, searching: bool = False) -> None:
        self.sets, self.dose, self.searching = sets, dose, searching
        self.ordered = sets._ordered(shift)
        self.dropped = [sets._ordered(shift, dropped=True)] if len(sets._dropped[0]) else []

    def of(self, score: Score) -> Floats:
        """Compute each unit's outcome score for one statistic."""
        ordered, segments = self.ordered, self.ordered.segments
        if not isinstance(score, _ANY_SIZES):
            return self._weighted_ranks(score)
        if score.dose == "product" and not self.sets.is_binary:
            ranges = segments.repeat(self.dose.size)
            ordered = replace(ordered, values=ordered.values * ranges, noise=ordered.noise * ranges)
        if isinstance(score, Huber):
            values = self._m_scores(score, ordered)
        elif isinstance(score, AlignedRanks | Ranks):
            values = self._pooled_ranks(score, ordered)
        elif isinstance(score, McNemar):
            values = self._events(score)
        else:
            values = segments.centred(ordered.values) if self.sets.is_binary else ordered.values
        if score.dose == "weighted" and not isinstance(score, PermutationT | Ranks):
            return values * segments.repeat(self.dose.weight)
        return values

    def _m_scores(self, huber: Huber, ordered: SortedOutcomes) -> Floats:
        segments, sizes = ordered.segments, ordered.segments.sizes
        if huber.per_treated and not self.sets.is_binary:
            raise InputError(f"{huber.name}: per_treated needs a binary treatment. Leave it out.")
        if (huber.inner, huber.trim) == (0, np.inf):
            sums = segments.centred(ordered.values) * segments.repeat(sizes)
        elif not ordered.range.size.any():
            return np.zeros(segments.total)
        else:
            pooled = differences = WithinSetDifferences(segments, ordered.values)
            if huber.strata and self.dropped:
                every = Segments(np.append(sizes, self.dropped[0].segments.sizes))
                pooled = WithinSetDifferences(
                    every, np.append(ordered.values, self.dropped[0].values)
                )
            scale = pooled.quantile(huber.quantile, huber._copies)
            if scale == 0 and not self.searching:
                raise InputError(
                    f"The scale of the Huber scores, the {huber.quantile:g} quantile of the "
                    "absolute differences within sets, is 0: too many outcomes are equal. Use "
                    "aligned_ranks or t, or a higher quantile, as in huber(quantile=0.9)."
                )
            sums = differences.sums(huber, scale or float(ordered.noise.max()))
        if huber.per_treated:
            treated = self.sets._treated_counts
            return sums / segments.repeat((sizes - treated) * treated.sum())
        if huber.strata:
            return sums / segments.repeat(sizes - 1) * (huber.trim if huber.trim < np.inf else 1)
        return sums / segments.repeat(sizes)

    def _pooled_ranks(self, score: AlignedRanks | Ranks, ordered: SortedOutcomes) -> Floats:
        parts = [ordered, *self.dropped]
        if isinstance(score, Ranks):
            values, noise = [part.values for part in parts], [part.noise for part in parts]
        else:
            values = [_aligned(part, score.median) for part in parts]
            noise = [part.segments.repeat(2 * part.segments.max(part.noise)) for part in parts]
        ranks = midranks(np.concatenate(values), np.concatenate(noise))
        return ranks[: ordered.segments.total] / (len(ranks) if isinstance(score, Ranks) else 1)

    def _events(self, score: Score) -> Floats:
        values = self.ordered.values
        if len(np.unique(values)) > 2:
            raise InputError(
                f"On sets {score.name} is the Mantel-Haenszel test, which needs an outcome with "
                "two values and a null effect of 0. Use t, which extends it to any outcome."
            )
        return (values > values.min()).astype(float)

    def _weighted_ranks(self, score: Score) -> Floats:
        segments = self.ordered.segments
        if not segments.equal_sizes:
            raise InputError(
                f"{score.name} weights ranks within sets, which needs sets of one size; these have "
                f"{segments.sizes.min()} to {segments.sizes.max()} units. "
                "Use aligned_ranks or huber."
            )
        # Exact U scores dip just below 0 at low midranks, which would reverse a set's order.
        weights = np.maximum(score._values(self.dose, self.ordered.range), 0)
        if isinstance(score, U) and weights.any():
            weights = weights / weights.max()
        return segments.midranks(self.ordered.ties) * segments.repeat(weights / len(segments))


def _aligned(ordered: SortedOutcomes, median: bool) -> Floats:
    segments, values = ordered.segments, ordered.values
    if not median:
        return segments.centred(values)
    upper, lower = (values[segments.starts + (segments.sizes - step) // 2] for step in (0, 1))
    return values - segments.repeat((upper + lower) / 2)


def dose_scores(sets: Sets, score: Score, kappa: DoseFunction) -> Floats:
    """Each unit's dose score, in the constructor's order. It never falls as the dose rises."""
    segments, scores = sets._segments, np.zeros_like(sets.dose)
    units = sets._by_dose
    if score.dose == "ignored":
        values = segments.midranks(segments.ties(sets.dose[units]))
    elif isinstance(score, Ranks) and score.dose == "weighted":
        return midranks(sets.dose) / len(sets.dose)
    else:
        values = rising_doses(sets, "kappa", kappa)[units]
    plain = isinstance(score, PermutationT) and score.dose == "weighted"
    scores[units] = values if plain else positions(segments, values)
    return scores


def positions(segments: Segments, values: Floats) -> Floats:
    """Values rescaled to run from 0 to 1 in each set; 0 where a set has only one."""
    above = values - segments.repeat(segments.min(values))
    ranges = segments.max(above)
    return above / segments.repeat(np.where(ranges > 0, ranges, 1))


def rising_doses(sets: Sets, role: str, function: DoseFunction) -> Floats:
    """Doses after a link or kappa, negated in the sets where it falls: only distances count."""
    segments, doses = sets._segments, sets._doses(role, function)
    units = sets._by_dose
    steps = np.diff(doses[units], prepend=0)
    steps[segments.starts] = 0
    falls = segments.min(steps) < 0
    if (turns := falls & (segments.max(steps) > 0)).any():
        raise InputError(
            f"The {role} both rises and falls over the doses of set {sets.labels[turns][0]}. "
            f"Sets with more than two doses need a {role} that keeps their order."
        )
    doses[units[segments.repeat(falls)]] *= -1
    return doses


def unit_scores(sets: Sets, test: OneTest, effect: Effect = 0.0) -> Floats:
    """One statistic's score for each unit's outcome, in the constructor's order.

    >>> unit_scores(Sets([1, 0, 0], [9, 3, 6], [1, 1, 1]), "t")
    array([ 3., -3.,  0.])
    """
    resolved = procedure(test)
    if len(resolved.scores) > 1:
        raise InputError(f"{resolved.name} combines several statistics; name one, such as huber.")
    scored = OutcomeScores(sets, sets._shift(effect), sets._gap("kappa", "identity"))
    scores = np.zeros_like(sets.outcome)
    scores[scored.ordered.units] = scored.of(resolved.scores[0])
    return scores
