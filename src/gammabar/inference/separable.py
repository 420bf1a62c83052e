"""Bounds for sets with a binary treatment (Gastwirth, Krieger and Rosenbaum 2000; Rosenbaum 2018).

The statistic is the sum of the treated units' scores. In each set the worst hidden covariate
favours the k units with the highest scores, for some k: a split of the set.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import InputError
from gammabar.inference.adaptive import critical_value
from gammabar.inference.hypergeometric import ShortfallDistributions
from gammabar.inference.layout import Segments
from gammabar.inference.normal import standardize
from gammabar.inference.sets import Sets
from gammabar.inference.worst_case import WorstCase

_TIE = 1e-10  # of a set's range: expectations this close are equal, as for ranks 1 to 4 at Gamma 3
_ROUNDING = 1e-13


class Splits:
    """The splits to try in each set, whatever the scores: every one, or else the one `favoured`."""

    def __init__(
        self, segments: Segments, treated: Indices, favoured: Indices | None = None
    ) -> None:
        self.sets = segments
        self.segments = Segments(segments.sizes - 1 if favoured is None else np.ones_like(treated))
        self.favoured = self.segments.place + 1 if favoured is None else favoured
        self.size = self.segments.repeat(segments.sizes)
        self.treated = self.segments.repeat(treated)
        self.most = np.minimum(self.favoured, self.treated)
        # Sets of one shape under one bound share their distributions.
        self._shapes = segments.sizes * (segments.sizes.max() + 1) + treated
        if favoured is not None:
            self._shapes = _codes(self._shapes) * segments.sizes.max() + favoured
        self._shared = self._distributions(self._shapes)

    def _distributions(self, keys: np.ndarray) -> tuple[ShortfallDistributions, Indices, Indices]:
        """The distinct distributions, the set that each is from, and which one each split has."""
        _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)
        distinct = Segments(self.segments.sizes[examples])
        rows = distinct.repeat(self.segments.starts[examples]) + distinct.place
        distributions = ShortfallDistributions(
            self.size[rows], self.treated[rows], self.favoured[rows]
        )
        which = self.segments.repeat(distinct.starts[kinds]) + self.segments.place
        return distributions, distinct.repeat(examples), which

    def weights(self, log_bounds: Floats) -> Floats:
        """(4, splits): the shortfall's mean and variance, and the weights of each part's variance.

        Given the number treated in each part they are a simple random sample of it, and a draw
        of b among N scores with variance s^2 has the variance b (N - b) s^2 / N.
        """
        distributions, examples, which = self._shared
        if log_bounds.min() < log_bounds.max():
            keys = _codes(self._shapes) * len(log_bounds) + _codes(log_bounds)
            distributions, examples, which = self._distributions(keys)
        mean, variance = (moment[which] for moment in distributions.moments(log_bounds[examples]))
        top, rest = self.favoured, self.size - self.favoured
        others = self.treated - self.most
        high = ((self.most - mean) * (top - self.most + mean) - variance) / top
        low = ((others + mean) * (rest - others - mean) - variance) / rest
        return np.stack([mean, variance, np.maximum(high, 0), np.maximum(low, 0)])


def _codes(values: np.ndarray) -> Indices:
    return np.unique(values, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class SeparableBound:
    """The separable or safe bound of K statistics.

    `scores` is (K, units), centred and rising in each set.
    """

    splits: Splits
    scores: Floats
    treated: Flags
    safe_level: float | None = None  # the level of the safe bound; None for the separable one

    @cached_property
    def _ranges(self) -> Floats:
        sets = self.splits.sets
        return self.splits.segments.repeat(sets.max(self.scores) - sets.min(self.scores))

    def _part_means(self, values: Floats) -> Floats:
        """(2, ..., splits): the means over the favoured units, and over the rest."""
        splits = self.splits
        totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        np.cumsum(values, axis=-1, out=totals[..., 1:])
        end = splits.segments.repeat(splits.sets.ends)
        cut = totals[..., end - splits.favoured]
        top, rest = totals[..., end] - cut, cut - totals[..., end - splits.size]
        return np.stack([top / splits.favoured, rest / (splits.size - splits.favoured)])

    @cached_property
    def _means(self) -> Floats:
        return self._part_means(self.scores)

    def _covariance_terms(self, partner: int | slice) -> Floats:
        """(3, K, splits): what the last three weights multiply in a covariance with `partner`."""
        top, rest = self._means
        step = top - rest
        counts = np.stack([self.splits.favoured, self.splits.size - self.splits.favoured])[:, None]
        within = self._part_means(self.scores * self.scores[partner])
        within -= np.stack([top * top[partner], rest * rest[partner]])
        within *= np.where(counts > 1, counts / np.maximum(counts - 1, 1), 0)
        return np.concatenate([(step * step[partner])[None], within])

    @cached_property
    def _variances(self) -> Floats:
        return np.maximum(self._covariance_terms(slice(None)), 0)

    @cached_property
    def _covariances(self) -> Floats:
        """The covariance terms of each two statistics, (K, K, 3 x splits)."""
        count = len(self.scores)
        terms = np.array([self._covariance_terms(partner) for partner in range(count)])
        return terms.swapaxes(1, 2).reshape(count, count, -1)

    @cached_property
    def _limiting_excess(self) -> Floats:
        """The observed sum, less its expectation under an infinite bias."""
        splits, (top, rest) = self.splits, self._means
        observed = splits.segments.repeat(splits.sets.sum(self.scores * self.treated))
        excess = observed - splits.most * top - (splits.treated - splits.most) * rest
        return np.where(np.abs(excess) > _ROUNDING * self._ranges, excess, 0)

    def _moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """T - E(T) and Var(T) under each split, (K, splits)."""
        excess = self._limiting_excess + weights[0] * (self._means[0] - self._means[1])
        return excess, np.einsum("pks,ps->ks", self._variances, weights[1:])

    def _separable(self, excess: Floats, variance: Floats) -> Indices:
        """(K, sets): the split with the largest expectation, and then the largest variance."""
        segments = self.splits.segments
        tied = excess <= segments.repeat(segments.min(excess)) + _TIE * self._ranges
        return np.array([segments.argmax(row) for row in np.where(tied, variance, -1)])

    def by_set(self, log_bounds: Floats) -> tuple[Floats, Floats]:
        """Each set's T - E(T) and Var(T) under the separable bound, (K, sets)."""
        excess, variance = self._moments(self.splits.weights(log_bounds))
        chosen = self._separable(excess, variance)
        return np.take_along_axis(excess, chosen, 1), np.take_along_axis(variance, chosen, 1)

    def worst(self, log_bounds: Floats) -> WorstCase:
        """Sum the moments of each set's worst split, by the separable or the safe bound."""
        weights = self.splits.weights(log_bounds)
        excess, variance = self._moments(weights)
        chosen = self._separable(excess, variance)

        def totals(rows: Indices) -> list[Floats]:
            return [np.take_along_axis(each, rows, 1).sum(axis=1) for each in (excess, variance)]

        def covariance() -> Floats:
            # Only a bias that is worst for the leading statistic can bring it near rejection.
            used = np.zeros(excess.shape[1])
            used[chosen[largest]] = 1
            return np.vecdot(self._covariances, (weights[1:] * used).ravel())

        total_excess, total_variance = totals(chosen)
        # `covariance` must not refer to `found`: that cycle would keep every array in memory.
        largest = standardize(total_excess, total_variance).argmax()
        found = WorstCase(total_excess, total_variance, covariance)
        if self.safe_level is None:
            return found
        # The tangent to the square root lies above it, and splits into a term for each set.
        critical = critical_value(self.safe_level, found.correlation)
        root = np.sqrt(np.where(total_variance > 0, total_variance, 1))
        objective = variance * (critical / (2 * root))[:, None] - excess
        safe_excess, safe_variance = totals(
            np.array([self.splits.segments.argmax(row) for row in objective])
        )
        tangent = (total_variance + safe_variance) / (2 * root)
        margin = critical * tangent - safe_excess
        # senstrat's deviate can just exceed the critical value where the margin does not.
        safe = WorstCase(safe_excess, safe_variance, covariance).deviates
        unsure = (margin > 0) & (safe >= critical)
        safe_variance = np.where(unsure, tangent**2, safe_variance)
        milder = ~unsure & (safe > found.deviates)
        total_excess = np.where(milder, total_excess, safe_excess)
        total_variance = np.where(milder, total_variance, safe_variance)
        return WorstCase(total_excess, total_variance, covariance, margin, found)


def separable_moments(
    sets: Sets, scores: Floats, log_bounds: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each set's sum of treated scores, its largest expectation, and the variance with that.

    `scores` has any number for each unit, in the constructor's order, and `log_bounds` has
    log(Gamma) for each set. Negate the scores for the other direction.

    >>> sets = Sets([1, 0, 0], [9, 3, 6], [1, 1, 1])
    >>> np.concatenate(separable_moments(sets, np.array([3.0, 1, 2]), np.log([2]))).round(4)
    array([3.    , 2.25  , 0.6875])
    """
    if not sets._has_two_doses:
        raise InputError("The separable bound needs a binary treatment, or two doses in each set.")
    segments = sets._segments
    units = sets._units[segments.order(scores[sets._units])]
    splits, treated = Splits(segments, sets._treated_counts), sets.treated[units]
    bound = SeparableBound(splits, segments.centred(scores[units])[None], treated)
    (excess,), (variance,) = bound.by_set(log_bounds)
    statistic = segments.sum(scores[units] * treated)
    return statistic, statistic - excess, variance
