"""From the scores of matched sets to the bound that suits them."""

from functools import cached_property

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError, some_of
from gammabar.inference.assignments import LARGEST_SET
from gammabar.inference.dose_sets import RelaxedDoseBound, SharpEventBound, Solved
from gammabar.inference.evidence import rescale
from gammabar.inference.gaps import DoseFunction, Gap
from gammabar.inference.hypergeometric import ShortfallDistributions
from gammabar.inference.scores import Score
from gammabar.inference.separable import SeparableBound, Splits
from gammabar.inference.set_scores import OutcomeScores, dose_scores, positions, rising_doses
from gammabar.inference.sets import Sets

SetBound = SeparableBound | SharpEventBound | RelaxedDoseBound


class DoseAssignment:
    """The dose scores of K statistics, which are the same under every null effect."""

    def __init__(
        self, sets: Sets, scores: tuple[Score, ...], link: DoseFunction, kappa: DoseFunction
    ) -> None:
        self.sets, self.scores = sets, scores
        self.dose: Gap = sets._gap("kappa", kappa)
        self.solved: Solved = {}
        self.links = sets.treated.astype(float)
        self.doses = np.broadcast_to(self.links, (len(scores), len(self.links)))
        if not sets.is_binary:
            links = rising_doses(sets, "link", link)[sets._units]
            self.links[sets._units] = positions(sets._segments, links)
            self.doses = np.array([dose_scores(sets, score, kappa) for score in scores])

    @cached_property
    def splits(self) -> Splits:
        return Splits(self.sets._segments, self.sets._treated_counts)


class SetStatistics:
    """K statistics under one null effect. Scores are centred in each set, and at most 1 in size."""

    def __init__(
        self, assignment: DoseAssignment, shift: Floats, *, searching: bool = False
    ) -> None:
        self.assignment, self.sets = assignment, assignment.sets
        scored = OutcomeScores(self.sets, shift, assignment.dose, searching=searching)
        self.ordered, self.segments = scored.ordered, self.sets._segments
        outcomes = np.array([scored.of(score) for score in assignment.scores])
        doses = assignment.doses[:, self.ordered.units]
        self.observed = np.vecdot(doses, outcomes)
        self.outcomes, self.doses = self.segments.centred(outcomes), self.segments.centred(doses)
        self.scales = rescale(self.outcomes, signed=True)
        if not self.sets.is_binary:
            self.scales *= rescale(self.doses, signed=True)

    def bound(self, side: int, safe_level: float | None) -> SetBound:
        """Build the bound for effects of this sign. Side -1 negates the outcomes."""
        segments, sets, two_valued = self.segments, self.sets, self.ordered.is_two_valued
        places = segments.mirror if side < 0 else slice(None)
        units, outcomes = self.ordered.units[places], side * self.outcomes[:, places]
        if sets._has_two_doses:
            if not sets.is_binary:
                outcomes *= segments.repeat(segments.max(self.doses) - segments.min(self.doses))
            splits = self._event_splits(side) if two_valued else self.assignment.splits
            return SeparableBound(splits, outcomes, sets.treated[units], safe_level)
        shared = segments, self.assignment.links[units], self.doses[:, places], outcomes
        if two_valued:
            return SharpEventBound(*shared, self._events(side)[places])
        if (large := sets.sizes > LARGEST_SET).any():
            raise InputError(
                f"Sets with doses may have at most {LARGEST_SET} units, unless the outcome is 0/1. "
                f"These have more, up to {sets.sizes.max()}: {some_of(sets.labels[large])}. "
                "Split them, or cut the outcome in two and use dose_t, or cut the dose in two and "
                "use aligned_ranks; those have no such limit."
            )
        return RelaxedDoseBound(*shared, safe_level is not None, self.assignment.solved)

    def _events(self, side: int) -> np.ndarray:
        """The units with the higher of their set's two values, or for side -1 the lower."""
        values = side * self.ordered.values
        return values > self.segments.repeat(self.segments.min(values))

    def _event_splits(self, side: int) -> Splits:
        """Split each set at its events: with two outcome values, that is the worst covariate."""
        events = self.segments.sum(self._events(side).astype(int))
        return Splits(self.segments, self.sets._treated_counts, np.maximum(events, 1))

    def exact_log_tail(self, side: int, log_bounds: Floats) -> float:
        """The exact Mantel-Haenszel test: the probability of so many treated events, or more."""
        events, treated = self._events(side), self.sets._treated_counts
        counts = self.segments.sum(events.astype(int))
        observed = (
            np.minimum(counts, treated).sum() - self.sets.treated[self.ordered.units][events].sum()
        )
        return ShortfallDistributions(self.segments.sizes, treated, counts).log_tail(
            log_bounds, int(observed)
        )

    def skewness(self) -> Floats:
        """Each statistic's skewness without bias. Rare events and large sets make it large."""
        sizes = self.segments.sizes
        outcomes, doses = (
            self.segments.sum(each**2 * each) for each in (self.outcomes, self.doses)
        )
        third = (outcomes * doses) @ (sizes / ((sizes - 1) * np.maximum(sizes - 2, 1)))
        variance = self._variances.sum(axis=1)
        return third / np.where(variance > 0, variance, 1) ** 1.5

    @cached_property
    def _variances(self) -> Floats:
        squares = self.segments.sum(self.outcomes**2) * self.segments.sum(self.doses**2)
        return squares / (self.segments.sizes - 1)

    def effective_sets(self) -> Floats:
        """For each statistic, how many equal pairs would spread its variance as evenly."""
        segments, sizes, variances = self.segments, self.segments.sizes, self._variances
        # A set is itself a sum over its rarer kind of unit, by dose and by outcome.
        values = self.ordered.values
        counts = [self.sets._treated_counts] if self.sets._has_two_doses else []
        if self.ordered.is_two_valued:
            counts.append(
                segments.sum((values > segments.repeat(values[segments.starts])).astype(int))
            )
        terms = np.min([np.minimum(n, sizes - n) for n in counts], axis=0) if counts else 1
        fourth = np.vecdot(variances, variances / np.maximum(terms, 1))
        return variances.sum(axis=1) ** 2 / np.where(fourth > 0, fourth, 1)
