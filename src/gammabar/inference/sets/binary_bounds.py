"""Bounds for sets with a binary treatment (Gastwirth, Krieger and Rosenbaum 2000; Rosenbaum 2018).

The statistic is the sum of the treated units' scores. In each set the worst hidden covariate
favours the k units with the highest scores, for some k: a split of the set. The number treated
among them has a noncentral hypergeometric distribution, which also gives the exact test.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, log_ndtr

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import InputError
from gammabar.inference.pairs.adaptive import critical_value, log_max_tail
from gammabar.inference.pairs.exact_tails import ExactUnavailableError
from gammabar.inference.pairs.p_values import correlation_of, standardize
from gammabar.inference.search import find_root
from gammabar.inference.sets.matched_sets import Sets
from gammabar.inference.sets.segments import Segments


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The moments of K statistics under their worst bias: what every bound for sets returns."""

    excess: Floats  # T - E(T)
    variance: Floats
    covariance: Callable[[], Floats]  # computed only if an adaptive test asks
    margin: Floats | None = None  # of the safe bound
    separable: "WorstCase | None" = None  # that the safe bound started from
    ceiling: Floats | float = np.inf  # that no deviate may exceed

    @cached_property
    def deviates(self) -> Floats:
        return np.minimum(standardize(self.excess, self.variance), self.ceiling)

    @property
    def best_case_z(self) -> float:
        """The largest deviate in the other direction, for which this bias is the best case."""
        return float(standardize(-self.excess, self.variance).max())

    @cached_property
    def correlation(self) -> Floats:
        if len(self.excess) == 1:
            return np.ones((1, 1))
        # All scores rise with the outcome, so a negative value is rounding or sampling noise.
        return np.maximum(correlation_of(self.covariance()), 0)

    def log_tail(self, z: float) -> float:
        """log P(the largest deviate >= z), by the normal approximation."""
        if not np.isfinite(z):
            return float(log_ndtr(-z))
        return log_max_tail(z, self.correlation)


MOST_TERMS = 10_000_000
_MOST_CONVOLVED = 200_000  # possible totals; the work grows with their square


class ShortfallDistributions:
    """Distributions of the number treated among the units that a hidden covariate favours.

    In a set of n units with m treated, k units have their odds of treatment multiplied by Gamma.
    The number treated among them has P(A = a) proportional to C(k, a) C(n - k, m - a) Gamma^a. As
    for pairs, the work is in the shortfall min(k, m) - A, which keeps its precision under a large
    bias. There is one distribution for each entry of `size`, `treated` and `favoured`.
    """

    def __init__(self, size: Indices, treated: Indices, favoured: Indices) -> None:
        most = np.minimum(favoured, treated)
        self.segments = segments = Segments(most - np.maximum(favoured + treated - size, 0) + 1)
        if segments.total > MOST_TERMS:
            raise InputError(
                f"These sets are too large: the bound needs {segments.total:,} terms, and the "
                f"limit is {MOST_TERMS:,} (one set of 6,000 units, half of them treated). Split "
                "the largest sets by full matching, or test a 0/1 outcome with mcnemar."
            )
        log_factorial = gammaln(np.arange(size.max() + 1) + 1)
        count = segments.repeat(most) - segments.place
        others = segments.repeat(treated) - count
        cells = (
            count,
            segments.repeat(favoured) - count,
            others,
            segments.repeat(size - favoured) - others,
        )
        self.log_ways = -sum(log_factorial[cell] for cell in cells)

    def log_probabilities(self, log_bounds: Floats) -> Floats:
        """The log probability of each shortfall, one distribution after another."""
        segments = self.segments
        logs = self.log_ways - segments.repeat(log_bounds) * segments.place
        logs -= segments.repeat(segments.max(logs))
        return logs - segments.repeat(np.log(segments.sum(np.exp(logs))))

    def moments(self, log_bounds: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each distribution."""
        segments, probabilities = self.segments, np.exp(self.log_probabilities(log_bounds))
        mean = segments.sum(probabilities * segments.place)
        return mean, segments.sum(probabilities * (segments.place - segments.repeat(mean)) ** 2)

    def log_tail(self, log_bounds: Floats, observed: int) -> float:
        """log P(the shortfalls add up to `observed` or less), with a small relative error."""
        segments, logs = self.segments, self.log_probabilities(log_bounds)
        if observed >= segments.total - len(segments):
            return 0.0
        if observed > _MOST_CONVOLVED:
            raise ExactUnavailableError(
                f"An exact p-value on sets allows {_MOST_CONVOLVED:,} events to fall the other "
                f"way, and here {observed:,} do. Use method 'normal', which is accurate there."
            )
        if observed == 0:
            return float(logs[segments.starts].sum())

        # Tilting centres the total on the observed value, so that nothing underflows.
        def equation(tilt: float) -> float:
            return observed - float(self.moments(log_bounds + tilt)[0].sum())

        largest_tilt = 2 * np.log(segments.total) + np.abs(np.diff(logs)).clip(max=1e3).max()
        tilt = find_root(equation, 0.0, largest_tilt)
        tilted = self.log_probabilities(log_bounds + tilt)
        masses = np.split(np.exp(tilted), segments.ends[:-1])
        while len(masses) > 1:  # pairwise, and directly: an FFT would lose the tail
            merged = map(np.convolve, masses[::2], masses[1::2])
            masses = [part[: observed + 1] for part in merged] + masses[len(masses) // 2 * 2 :]
        mass = masses[0][: observed + 1]
        tail = mass @ np.exp(tilt * (np.arange(len(mass)) - observed))
        untilting = (logs - tilted)[segments.starts].sum() + tilt * observed
        return min(float(np.log(tail) + untilting), 0.0)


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
