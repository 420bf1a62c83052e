"""The ways to combine the tests of several outcomes."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.arrays import DIRECTIONS, finite_array
from gammabar.inference.bias import Bias
from gammabar.inference.multiple.joint import joint_deviate
from gammabar.inference.multiple.results import OutcomesTest
from gammabar.inference.normal import SignScores, standardize
from gammabar.inference.results import bias_fields
from gammabar.inference.scored import ScoredTest
from gammabar.inference.scored_pairs import ScoredPairs
from gammabar.inference.separable import separable_moments
from gammabar.inference.set_scores import unit_scores
from gammabar.inference.sets import Sample, Sets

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
