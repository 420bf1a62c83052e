"""The worst-case p-value of a test on matched sets.

`SetStatistics` joins the dose and outcome scores, and picks the bound that suits them.
`ScoredSets`, which `sensitivity_test` calls, builds the result.
"""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import ApproximationWarning, GammabarWarning, InputError, some_of
from gammabar.inference.inputs import DIRECTIONS
from gammabar.inference.pairs.adaptive import critical_value
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.pairs.exact_tails import ExactUnavailableError
from gammabar.inference.pairs.gaps import DoseFunction, Gap
from gammabar.inference.pairs.p_values import FEWEST_EFFECTIVE_PAIRS, rescale
from gammabar.inference.pairs.score_names import Procedure
from gammabar.inference.pairs.scores import McNemar, Score
from gammabar.inference.pairs.sensitivity_value import ScoredTest
from gammabar.inference.results import SensitivityTest, bias_fields
from gammabar.inference.sets.binary_bounds import (
    SeparableBound,
    ShortfallDistributions,
    Splits,
    WorstCase,
)
from gammabar.inference.sets.dose_bounds import (
    LARGEST_SET,
    RelaxedDoseBound,
    SharpEventBound,
    Solved,
)
from gammabar.inference.sets.matched_sets import Sets
from gammabar.inference.sets.set_scores import OutcomeScores, dose_scores, positions, rising_doses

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


BOUNDS = ("separable", "safe")
_MOST_SKEW = 0.5  # by Edgeworth's series, a level of 5% is then about 6.5%
_FEWEST_STUDENTIZED = 500
_MOST_SIXES_UNANNOUNCED = 20


class ScoredSets(ScoredTest):
    """A test on matched sets. It picks the bound, and warns where that bound is doubtful."""

    def __init__(self, sets: Sets, test: Procedure, *, bound: str | None, **options: Any) -> None:
        super().__init__(sets, test, **options)
        self._check(sets, bound)
        treated = sets._treated_counts
        if sets._has_two_doses and bound is None:
            bound = "safe" if (np.minimum(treated, sets.sizes - treated) > 1).any() else "separable"
        self.sides = DIRECTIONS[self.alternative]
        self.safe_level = self.alpha / len(self.sides) if bound == "safe" else None
        self.assignment = DoseAssignment(sets, test.scores, self.link, self.kappa)
        self.statistics = SetStatistics(self.assignment, sets._shift(self.effect))
        self._bounds: dict[int, SetBound] = {}
        is_relaxed = isinstance(self._bound(self.sides[0]), RelaxedDoseBound)
        if not sets._has_two_doses:
            bound = (bound or "relaxed") if is_relaxed else "sharp"
        self.settings["bound"] = bound
        self._warn_if_doubtful()
        if is_relaxed and (sixes := (sets.sizes == 6).sum()) > _MOST_SIXES_UNANNOUNCED:
            warnings.warn(
                f"{sixes} sets have six doses, and each takes up to a tenth of a second at every "
                "level of bias and every effect tried. Smaller sets are far quicker.",
                GammabarWarning,
                stacklevel=4,
            )

    def _check(self, sets: Sets, bound: str | None) -> None:
        """Refuse the options that these sets do not support."""
        if self.ties != "ignore":
            raise InputError(
                f"ties={self.ties!r} is for pairs. In sets equal outcomes share a score; leave "
                "ties out."
            )
        if bound == "separable" and not sets._has_two_doses:
            raise InputError(
                "bound='separable' is for a binary treatment, and these sets have doses. Use "
                "bound='safe', or leave bound out."
            )
        if self.method == "saddlepoint":
            raise InputError(
                "method 'saddlepoint' is for pairs. On sets use 'normal', or 'exact' with mcnemar."
            )
        counts_events = all(isinstance(score, McNemar) for score in self.test.scores)
        unweighted = sets.is_binary or not any(score._uses_dose for score in self.test.scores)
        if self.method == "exact" and not (sets._has_two_doses and counts_events and unweighted):
            raise ExactUnavailableError(
                f"{self.test.name} has no exact p-value on these sets: only mcnemar with a binary "
                "treatment has one. Use method 'normal'."
            )

    def _warn_if_doubtful(self) -> None:
        counts, name = self.statistics.effective_sets(), self.test.name
        skew = np.outer(self.sides, self.statistics.skewness()).max()
        if not counts.any():
            message = f"{name}: every set has equal outcomes or equal scores, so p is 1."
            warnings.warn(message, GammabarWarning, stacklevel=5)
        elif (
            self.method == "normal"
            and (fewest := counts[counts > 0].min()) < FEWEST_EFFECTIVE_PAIRS
        ):
            warnings.warn(
                f"{name}: a few sets dominate the scores (as if there were only {fewest:.1f} "
                "pairs), so the normal p-value is doubtful. Ranks spread the weight more evenly, "
                "and mcnemar with a binary treatment has method 'exact'.",
                ApproximationWarning,
                stacklevel=5,
            )
        elif self.method == "normal" and skew > _MOST_SKEW:
            warnings.warn(
                f"{name}: the statistic is skewed ({skew:.2f}), as with rare events or outliers in "
                "large sets, so the normal p-value can be too small. Use ranks, or for a 0/1 "
                "outcome and a binary treatment mcnemar with method 'exact'.",
                ApproximationWarning,
                stacklevel=5,
            )
        elif self.settings["bound"] == "relaxed" and len(self.gaps) < _FEWEST_STUDENTIZED:
            warnings.warn(
                f"{name}: with doses the variance is estimated from the sets, and {len(self.gaps)} "
                "are few: under bias the p-value can be too small. Use bound='safe'.",
                ApproximationWarning,
                stacklevel=5,
            )

    def _bound(self, side: int) -> SetBound:
        if side not in self._bounds:
            self._bounds[side] = self.statistics.bound(side, self.safe_level)
        return self._bounds[side]

    def _combine_sides(self, log_tails: list[float]) -> float:
        """Combine the log tails of the sides under test: twice the smaller, if there are two."""
        return min(min(log_tails) + float(np.log(len(log_tails))), 0.0)

    def _exact_log_p(self, log_bounds: Floats) -> float:
        return self._combine_sides(
            [self.statistics.exact_log_tail(side, log_bounds) for side in self.sides]
        )

    def _normal_log_p(self, cases: list[WorstCase]) -> float:
        return self._combine_sides([case.log_tail(float(case.deviates.max())) for case in cases])

    def _log_p(self, log_bounds: Floats) -> float:
        if self.method == "exact":
            return self._exact_log_p(log_bounds)
        return self._normal_log_p([self._bound(side).worst(log_bounds) for side in self.sides])

    def at(self, bias: Bias) -> SensitivityTest:
        cases = {side: self._bound(side).worst(bias.log_bounds) for side in (1, -1)}
        if self.method == "exact":
            upper, lower = self._exact_log_p(bias.log_bounds), self._exact_log_p(-bias.log_bounds)
        else:
            upper = self._normal_log_p([cases[side] for side in self.sides])
            # The best case for one direction is the worst case for the other.
            others = [cases[-side] for side in self.sides]
            lower = self._combine_sides([case.log_tail(case.best_case_z) for case in others])
        lower = min(lower, upper)
        side = max(self.sides, key=lambda side: cases[side].deviates.max())
        case, best = cases[side], int(cases[side].deviates.argmax())
        scale = float(self.statistics.scales[best])
        statistic = side * self.statistics.observed[best]
        return SensitivityTest(
            p_value=float(np.exp(upper)),
            log_p_value=upper,
            p_value_lower=float(np.exp(lower)),
            log_p_value_lower=lower,
            rejects=bool(np.exp(upper) <= self.alpha),
            statistic=float(statistic),
            expectation=float(statistic - case.excess[best] * scale),
            variance=float(case.variance[best]) * scale * scale,
            deviate=float(case.deviates[best]),
            critical_value=critical_value(self.alpha / len(self.sides), case.correlation),
            deviates=tuple(case.deviates.tolist()),
            correlation=case.correlation,
            margin=None if case.margin is None else float(case.margin[best]) * scale,
            **bias_fields(bias),
            **self._fields,
        )
