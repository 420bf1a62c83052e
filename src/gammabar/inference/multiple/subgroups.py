"""A test for an effect in any of several overlapping groups (Lee, Small and Rosenbaum 2018)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from gammabar.aliases import Flags, Floats
from gammabar.errors import ApproximationWarning, InputError, some_of
from gammabar.inference.inputs import DIRECTIONS, coded, named_columns
from gammabar.inference.multiple.family_results import SubgroupTest
from gammabar.inference.pairs.adaptive import log_max_tail
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.gaps import DoseFunction
from gammabar.inference.pairs.matched_pairs import Effect
from gammabar.inference.pairs.p_values import (
    FEWEST_EFFECTIVE_PAIRS,
    ScoredPairs,
    correlation_of,
    standardize,
)
from gammabar.inference.pairs.score_names import TestLike
from gammabar.inference.pairs.sensitivity_value import ScoredTest
from gammabar.inference.results import bias_fields, state_hypothesis
from gammabar.inference.sensitivity import link_gaps, scored_test
from gammabar.inference.sets.binary_bounds import separable_moments
from gammabar.inference.sets.matched_sets import Sample, Sets
from gammabar.inference.sets.set_scores import unit_scores

# Beyond these numbers of deviates, the first test and the later steps use Bonferroni's bound.
_MOST_INTEGRATED, _MOST_STEPPED = 30, 12


def subgroup_test(
    pairs: Sample,
    groups: Any,
    test: TestLike = "huber",
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str = "greater",
    alpha: float = 0.05,
    effect: Effect = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
) -> SubgroupTest:
    """Test for an effect in the whole sample or in any subgroup, allowing for having tried each.

    The null is that the dose changes each outcome by exactly `effect` per unit. The largest of the
    groups' deviates is referred to its normal distribution (submax; Lee, Small and Rosenbaum 2018).
    Rejection shows an effect somewhere, not that the groups differ. Choose the groups before seeing
    the outcomes.

    Parameters
    ----------
    pairs : Pairs or Sets
        Sets larger than pairs need a binary treatment.
    groups : data frame, dict or array
        A column for each covariate; each of its labels makes a group. A column has a label for
        each set, or for each unit: like the outcome given to `Sets`, or (I, 2) in a dict for
        `Pairs`. A set whose label is missing, or whose units differ, joins no group of that column.
    test : str, Score or list
        As for `sensitivity_test`. All sets are scored together. An adaptive test needs pairs.
    gamma_bar, gamma, gamma_max, gamma_quantile, bounds
        The hidden bias over all sets, as for `sensitivity_test`. The default is none.
    alternative : {"greater", "less", "two-sided"}
        The direction of the effect.
    alpha : float
        The family-wise error rate.
    effect : float, array or function
        The null effect, as for `sensitivity_test`.
    link, kappa : str or function
        Transformations of the dose in the bias model, and in the scores.

    Returns
    -------
    SubgroupTest
        With `p_value`, and `deviates` and `adjusted_p_values` for the groups.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences([5, -1, 4, 1, 6, -2, 3, 2] * 8)
    >>> found = gb.subgroup_test(pairs, {"sex": ["f", "m"] * 32}, gamma_bar=4)
    >>> found.to_frame().round(3)
         group  deviate  p_value  adjusted_p_value  n_sets
    0      all    1.299    0.097             0.172      64
    1  sex = f    2.745    0.003             0.007      32
    2  sex = m   -4.025    1.000             1.000      32
    """
    bias = resolve_bias(
        link_gaps(pairs, link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    options: dict[str, Any] = {"alpha": alpha, "effect": effect, "link": link, "kappa": kappa}
    scored = scored_test(pairs, test, alternative=alternative, **options)
    return GroupFamily(pairs, groups_of(pairs, groups), scored).at(bias)


class GroupFamily:
    """Groups of sets that are scored once, and then tested at any level of bias."""

    def __init__(self, sample: Sample, groups: Mapping[str, Flags], scored: ScoredTest) -> None:
        self.sample, self.names, self.scored = sample, tuple(groups), scored
        if isinstance(sample, Sets) and sample._pairs is None and not sample.is_binary:
            raise InputError(
                "Subgroups need pairs or a binary treatment. For sets with doses test each group "
                "by itself, and divide alpha by the number of groups."
            )
        self.sides = DIRECTIONS[self.scored.alternative]
        if isinstance(sample, Sets) and not isinstance(self.scored, ScoredPairs):
            scores = unit_scores(sample, self.scored.test, self.scored.effect)
            self.unit_scores = scores / (np.abs(scores).max() or 1)
        # Sets that belong to the same groups form a cell, whose terms are summed just once.
        members = np.array(list(groups.values()))
        self.cell = np.zeros(len(sample), dtype=np.intp)
        for flags in members:
            halves = 2 * self.cell + flags
            self.cell = (np.cumsum(np.bincount(halves) > 0) - 1)[halves]
        first = np.unique(self.cell, return_index=True)[1]
        self.cells, self.sizes = members[:, first].astype(float), members.sum(axis=1)
        if small := [name for name in groups if groups[name].sum() < FEWEST_EFFECTIVE_PAIRS]:
            warnings.warn(
                f"Subgroups with fewer than {FEWEST_EFFECTIVE_PAIRS} sets have doubtful normal "
                f"p-values: {some_of(small)}. Merge them with others.",
                ApproximationWarning,
                stacklevel=3,
            )

    def p_value(self, bias: Bias) -> float:
        """The p-value for no effect in any group."""
        by_side = [self._deviates(side, bias) for side in self.sides]
        return min(self._tail(*normal, np.ones(normal[0].shape, dtype=bool)) for normal in by_side)

    def at(self, bias: Bias) -> SubgroupTest:
        by_side = [self._deviates(side, bias) for side in self.sides]
        own = np.min([self._own_p_values(*normal) for normal in by_side], axis=0)
        adjusted = np.min([self._step_down(*normal) for normal in by_side], axis=0)
        deviates = np.max([deviates.max(axis=1) for deviates, _ in by_side], axis=0)
        settings, p_value = self.scored.settings, float(adjusted.min())
        hypothesis = state_hypothesis(self.scored.effect, self.scored.alternative)
        return SubgroupTest(
            p_value=p_value,
            deviate=float(deviates.max()),
            rejects=p_value <= settings["alpha"],
            n_sets=len(self.sample),
            hypothesis=hypothesis.removesuffix(".") + ", in some group.",
            names=self.names,
            sizes=tuple(self.sizes.tolist()),
            deviates=tuple(deviates.tolist()),
            p_values=tuple(own.tolist()),
            adjusted_p_values=tuple(adjusted.tolist()),
            correlation=max(by_side, key=lambda normal: normal[0].max())[1],
            **{key: settings[key] for key in ("test", "alpha", "alternative", "link", "kappa")},
            **bias_fields(bias),
        )

    def _terms(self, side: int, bias: Bias) -> tuple[Floats, Floats]:
        """(statistics, sets): each set's T - E(T), and a signed root of its variance."""
        if isinstance(self.scored, ScoredPairs):
            statistics = self.scored.statistics.sides[self.sides.index(side)]
            excess = statistics.scores * (bias.odds.p_against - statistics.against)
            return excess, statistics.scores * np.sqrt(bias.odds.pair_variance)
        assert isinstance(self.sample, Sets)
        moments = separable_moments(self.sample, side * self.unit_scores, bias.log_bounds)
        return (moments[0] - moments[1])[None], np.sqrt(moments[2])[None]

    def _deviates(self, side: int, bias: Bias) -> tuple[Floats, Floats]:
        """The deviates, (groups, statistics), and their correlation in that order."""
        excess, roots = self._terms(side, bias)
        totals = self.cells @ np.array([np.bincount(self.cell, row) for row in excess]).T
        products = np.array([[np.bincount(self.cell, a * b) for a in roots] for b in roots])
        covariance = np.einsum("gc,hc,klc->gkhl", self.cells, self.cells, products)
        covariance = covariance.reshape(totals.size, -1)
        variance = covariance.diagonal().reshape(totals.shape)
        # A group in which nothing can vary has nothing to say, whatever rounding leaves of it.
        deviates = standardize(np.where(variance > 0, totals, 0), variance)
        return deviates, correlation_of(covariance)

    def _tail(
        self, deviates: Floats, correlation: Floats, among: Flags, most: int = _MOST_INTEGRATED
    ) -> float:
        """The p-value of the largest of the marked deviates."""
        rows = np.flatnonzero(among & (deviates > -np.inf))
        if not rows.size:
            return 1.0
        z = float(deviates[among].max())
        if len(rows) > most:
            tail = len(rows) * ndtr(-z)
        else:
            tail = np.exp(log_max_tail(z, correlation[np.ix_(rows, rows)]))
        return min(len(self.sides) * float(tail), 1.0)

    def _own_p_values(self, deviates: Floats, correlation: Floats) -> list[float]:
        marks = np.repeat(np.eye(len(deviates), dtype=bool)[..., None], deviates.shape[1], axis=2)
        return [self._tail(deviates, correlation, among) for among in marks]

    def _step_down(self, deviates: Floats, correlation: Floats) -> Floats:
        """Adjust by closed testing: refer each deviate to the largest of the groups still left."""
        adjusted, so_far = np.ones(len(deviates)), 0.0
        left = np.ones(deviates.shape, dtype=bool)
        for step, group in enumerate(np.argsort(-deviates.max(axis=1), kind="stable")):
            most = _MOST_STEPPED if step else _MOST_INTEGRATED
            adjusted[group] = so_far = max(so_far, self._tail(deviates, correlation, left, most))
            if so_far == 1:
                break
            left[group] = False
        return adjusted


EVERYONE = "all"
MOST_GROUPS = 100


def groups_of(sample: Sample, groups: Any) -> dict[str, Flags]:
    """Mark the sets in each group: all sets, then those with each label of each column.

    A set whose label is missing, or whose units differ in it, joins no group of that column.
    """
    found = {EVERYONE: np.ones(len(sample), dtype=bool)}
    for name, column in named_columns("groups", groups, "group").items():
        codes, labels = coded(column)
        shared = _shared_codes(sample, name, codes)
        present = np.unique(shared[shared >= 0]).tolist()
        if not present:
            raise InputError(
                f"No set has one value of {name!r} in all its units. Match exactly on it, or give "
                "a label for each set."
            )
        if len(found) + len(present) > MOST_GROUPS:
            raise InputError(
                f"{name!r} has {len(present)} values, which makes more than {MOST_GROUPS} groups. "
                "Cut a number into a few classes, or name fewer columns."
            )
        found |= {f"{name} = {labels[code]}": shared == code for code in present}
    return found


def _shared_codes(sample: Sample, name: str, codes: np.ndarray) -> np.ndarray:
    if codes.shape == (len(sample),):
        return codes
    if isinstance(sample, Sets) and codes.shape == sample.dose.shape:
        low, high = (
            end(codes[sample._units]) for end in (sample._segments.min, sample._segments.max)
        )
    elif not isinstance(sample, Sets) and codes.shape == (len(sample), 2):
        low, high = codes.T
    else:
        other = f"one for each of the {len(sample.dose)} units" if isinstance(sample, Sets) else ""
        raise InputError(
            f"The group column {name!r} has shape {codes.shape}; give a label for each of the "
            f"{len(sample)} sets, or {other or 'two for each pair'}."
        )
    return np.where(low == high, low, -1)
