"""Tests of several outcomes on the same matched sets, and the ways to combine them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import DIRECTIONS, finite_array
from gammabar.inference.multiple.family_results import OutcomesTest
from gammabar.inference.multiple.joint import joint_deviate
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.gaps import DoseFunction
from gammabar.inference.pairs.matched_pairs import Effect, Pairs
from gammabar.inference.pairs.p_values import ScoredPairs, SignScores, standardize
from gammabar.inference.pairs.score_names import TestLike
from gammabar.inference.pairs.sensitivity_value import ScoredTest
from gammabar.inference.results import bias_fields
from gammabar.inference.sensitivity import link_gaps, scored_test
from gammabar.inference.sets.binary_bounds import separable_moments
from gammabar.inference.sets.matched_sets import Sample, Sets, as_pairs
from gammabar.inference.sets.set_scores import unit_scores


def outcomes_test(
    outcomes: Sequence[Sample] | Mapping[str, Sample],
    test: TestLike = "huber",
    *,
    combine: str = "holm",
    weights: ArrayLike | None = None,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str | Sequence[str] = "greater",
    method: str = "normal",
    alpha: float = 0.05,
    effect: Effect | Sequence[Effect] = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
) -> OutcomesTest:
    """Test several outcomes of the same matched sets, allowing for having looked at them all.

    The null is that the dose changes every outcome by exactly `effect` per unit. Each outcome also
    gets its own p-value, adjusted for the others.

    Parameters
    ----------
    outcomes : list or dict of Pairs or Sets
        One for each outcome, with the same doses in the same order. A dict names them.
    test : str, Score or list
        The test of each outcome, as for `sensitivity_test`.
    combine : {"holm", "scheffe", "planned", "joint"}
        "holm" adjusts the separate p-values, and takes any test and any sets. "scheffe" tests the
        weighted sum of the outcomes' scores, and holds even if the data chose the weights
        (Rosenbaum 2016); "planned" is that test for weights fixed in advance. "joint" makes one
        hidden covariate serve all outcomes (Fogarty and Small 2016), and needs pairs.
    weights : array, optional
        For "scheffe" and "planned": one for each outcome's scores. The default is equal weights.
    gamma_bar, gamma, gamma_max, gamma_quantile, bounds
        The hidden bias, on one scale, as for `sensitivity_test`. The default is none.
    alternative : {"greater", "less", "two-sided"}, or a list with one for each outcome
        "less" reverses an outcome before it is weighted.
    method : {"normal", "exact", "saddlepoint"}
        Only "holm" takes the last two.
    alpha : float
        The family-wise error rate.
    effect : float or function, or a list with one for each outcome
        The null effect, as for `sensitivity_test`.
    link, kappa : str or function
        Transformations of the dose in the bias model, and in the scores.

    Returns
    -------
    OutcomesTest
        With `p_value`, and `p_values` and `adjusted_p_values` for the outcomes.

    Examples
    --------
    >>> import gammabar as gb
    >>> pain = gb.Pairs.from_differences([3, -1, 4, 1, 5, -2, 2, 6] * 5)
    >>> sleep = gb.Pairs.from_differences([-2, 7, 1, 8, -2, 8, 1, -3] * 5)
    >>> for combine in ("holm", "joint"):
    ...     found = gb.outcomes_test([pain, sleep], combine=combine, gamma_bar=3)
    ...     print(combine, round(found.p_value, 3))
    holm 0.114
    joint 0.033
    """
    names, samples = _named_samples(outcomes)
    if combine != "holm" and method != "normal":
        raise InputError(f"combine {combine!r} has the normal form only. Leave out method.")
    options: dict[str, Any] = {"method": method, "alpha": alpha, "link": link, "kappa": kappa}
    alternatives = _for_each("alternative", alternative, len(names))
    effects = _for_each("effect", effect, len(names))
    scored = [
        scored_test(sample, test, alternative=side, effect=null, **options)
        for sample, side, null in zip(samples, alternatives, effects, strict=True)
    ]
    bias = resolve_bias(
        link_gaps(samples[0], link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    return OutcomeFamily(names, samples, scored).at(bias, combine, weights)


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries; give one, or {count}: one an outcome.")
    return list(value)


def _named_samples(outcomes: Any) -> tuple[tuple[str, ...], list[Sample]]:
    """Return the outcomes' names and samples, after checking that they share one design."""
    if isinstance(outcomes, list | tuple):
        outcomes = {f"outcome {number}": each for number, each in enumerate(outcomes, start=1)}
    samples = list(outcomes.values()) if isinstance(outcomes, Mapping) else []
    if not samples or not all(isinstance(sample, Pairs | Sets) for sample in samples):
        raise InputError("outcomes must be a list or a dict of Pairs or Sets, one an outcome.")
    names = tuple(map(str, outcomes))
    for name, sample in zip(names[1:], samples[1:], strict=True):
        if not np.array_equal(_design(sample), _design(samples[0])):
            raise InputError(
                f"{name} and {names[0]} differ in their doses or sets. Give every outcome for the "
                "same units, in the same order."
            )
    return names, samples


def _design(sample: Sample) -> Floats:
    if (pairs := as_pairs(sample)) is not None:
        return np.append(pairs.dose_low, pairs.dose_high)
    assert isinstance(sample, Sets)
    return np.append(sample.dose, sample.index)


COMBINATIONS = ("holm", "scheffe", "planned", "joint")
_MOST_CLOSED = 6  # outcomes; closed testing solves a problem for each subset


def holm(p_values: ArrayLike) -> Floats:
    """Holm's adjusted p-values, which are valid under any dependence.

    >>> holm([0.03, 0.01, 0.04])
    array([0.06, 0.03, 0.06])
    """
    values = np.asarray(p_values, dtype=float)
    order, adjusted = np.argsort(values), np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return np.minimum(adjusted, 1)


class OutcomeFamily:
    """Outcomes that are scored once, and then combined at any level of bias."""

    def __init__(
        self, names: Sequence[str], samples: Sequence[Sample], scored: Sequence[ScoredTest]
    ) -> None:
        self.names, self.samples, self.scored = tuple(names), samples, scored
        self.sides = [DIRECTIONS[each.alternative] for each in scored]

    def at(self, bias: Bias, combine: str, weights: ArrayLike | None = None) -> OutcomesTest:
        p_value, deviate = self.overall(bias, combine, weights)
        separate = [scored.at(bias) for scored in self.scored]
        p_values = [found.p_value for found in separate]
        deviates = np.array([found.deviate for found in separate])
        adjusted = holm(p_values)
        if combine == "scheffe":
            adjusted = _scheffe_tail(deviates, len(deviates))
        elif combine == "joint":
            adjusted = self._closed(bias, p_value, adjusted)
        settings = self.scored[0].settings
        return OutcomesTest(
            combine=combine,
            p_value=p_value,
            deviate=deviate,
            rejects=p_value <= settings["alpha"],
            n_sets=len(self.samples[0]),
            hypothesis=f"H0: the null effect holds for every outcome ({combine}).",
            names=self.names,
            deviates=tuple(deviates.tolist()),
            p_values=tuple(p_values),
            adjusted_p_values=tuple(adjusted.tolist()),
            **{key: settings[key] for key in ("test", "alpha", "link", "kappa")},
            **bias_fields(bias),
        )

    def overall(
        self, bias: Bias, combine: str, weights: ArrayLike | None = None
    ) -> tuple[float, float]:
        """The p-value and the deviate for the null of no effect on any outcome."""
        check_choice("combine", combine, COMBINATIONS)
        if weights is not None and combine not in ("scheffe", "planned"):
            raise InputError(f"weights are for combine 'scheffe' or 'planned', not {combine!r}.")
        if combine == "holm":
            separate = [scored.at(bias) for scored in self.scored]
            smallest = holm([found.p_value for found in separate]).min()
            return float(smallest), max(found.deviate for found in separate)
        if combine == "joint":
            return self._joint(range(len(self.names)), bias)
        if len(set(map(len, self.sides))) > 1:
            raise InputError(f"For combine {combine!r} make all outcomes two-sided, or none.")
        side_indexes = range(len(self.sides[0]))
        deviate = max(
            self._deviate(self._weighted_scores(weights, side_index), bias)
            for side_index in side_indexes
        )
        if combine == "scheffe":  # which covers every choice of weights, and so both signs
            return float(_scheffe_tail(np.array(deviate), len(self.names))), deviate
        return min(len(side_indexes) * float(ndtr(-deviate)), 1.0), deviate

    @cached_property
    def _pair_scores(self) -> list[Floats] | None:
        """For each outcome, (sides, statistics, pairs): scores signed as they favour the effect."""
        found = []
        for scored in self.scored:
            if not isinstance(scored, ScoredPairs):
                return None
            statistics = scored.statistics
            signed = [
                np.where(side.against, -side.scores, side.scores) for side in statistics.sides
            ]
            found.append(np.array(signed) * statistics.scales[:, None])
        return found

    def _weighted_scores(self, weights: ArrayLike | None, side_index: int) -> Floats:
        """The weighted sum of the outcomes' scores, for the first or the second direction."""
        count, first = len(self.names), self.samples[0]
        values = np.ones(count) if weights is None else finite_array("weights", weights)
        if values.shape != (count,) or not values.any():
            raise InputError(f"weights must hold {count} numbers, one an outcome, not all zero.")
        if adaptive := [each.test.name for each in self.scored if len(each.test.scores) > 1]:
            raise InputError(
                f"{adaptive[0]} has several statistics, and a weighted sum of outcomes needs "
                "one, such as huber."
            )
        if self._pair_scores is not None:
            scores = [each[side_index, 0] for each in self._pair_scores]
        elif isinstance(first, Sets) and first.is_binary:
            scores = [
                sides[side_index] * unit_scores(sample, scored.test, scored.effect)  # type: ignore[arg-type]
                for sample, scored, sides in zip(self.samples, self.scored, self.sides, strict=True)
            ]
        else:
            raise InputError(
                "A weighted sum of outcomes needs pairs or a binary treatment. For sets with doses "
                "use combine 'holm'."
            )
        total = values @ np.array(scores)
        # Outcomes that cancel leave rounding noise, which must not be tested as if it were data.
        total[np.abs(total) <= 1e-12 * (np.abs(values) @ np.abs(scores))] = 0
        return total / (np.abs(total).max() or 1)

    def _deviate(self, scores: Floats, bias: Bias) -> float:
        if self._pair_scores is not None:
            return _separate_deviate(scores[None], bias)
        assert isinstance(self.samples[0], Sets)
        total, mean, variance = separable_moments(self.samples[0], scores, bias.log_bounds)
        return float(standardize(np.array([np.sum(total - mean)]), variance.sum(keepdims=True))[0])

    def _joint(self, members: Sequence[int], bias: Bias) -> tuple[float, float]:
        """Compute the joint test's p-value and deviate for the outcomes `members`."""
        if self._pair_scores is None:
            raise InputError("The joint test needs pairs. For larger sets use combine 'holm'.")
        count = len(self.samples[0])
        scores = np.concatenate([self._pair_scores[at].reshape(-1, count) for at in members])
        # A statistic's own worst case bounds its exact tail, so it needs no help from the others.
        deviate = _separate_deviate(scores, bias)
        if len(scores) > 1 and (joint := joint_deviate(scores, bias.log_bounds)):
            deviate = max(deviate, joint)
        return min(len(scores) * float(ndtr(-deviate)), 1.0), deviate

    def _closed(self, bias: Bias, p_value: float, by_holm: Floats) -> Floats:
        """Adjust by closed testing: the joint test must reject every subset with the outcome."""
        count = len(self.names)
        if count > _MOST_CLOSED:
            return np.maximum(by_holm, p_value)
        adjusted = np.full(count, p_value)
        for size in range(1, count):
            for members in map(list, combinations(range(count), size)):
                if adjusted[members].min() < 1:
                    adjusted[members] = np.maximum(adjusted[members], self._joint(members, bias)[0])
        return adjusted


def _separate_deviate(scores: Floats, bias: Bias) -> float:
    """The largest of the worst-case deviates of (K, I) signed scores."""
    p_against, pair_variance = bias.odds.p_against[None], bias.odds.pair_variance[None]
    rows = (row / (np.abs(row).max() or 1) for row in scores)
    return max(
        SignScores(np.abs(row)[None], row < 0).deviates(p_against, pair_variance).item()
        for row in rows
    )


def _scheffe_tail(deviates: Floats, count: int) -> Floats:
    return chdtrc(count, np.maximum(deviates, 0) ** 2)
