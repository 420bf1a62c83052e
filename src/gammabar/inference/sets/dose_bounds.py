"""Bounds for sets with more than two doses.

A set's doses z go to its units with a probability proportional to exp(gamma * sum of z_j u_j), for
some u in [0, 1]^n. The statistic is the sum of dose score times outcome score. Arrays run set by
set, with outcomes rising in each. `links` are the doses on the link's scale, rescaled to run from
0 to 1, so that a set's log bound multiplies them.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

import numpy as np
from scipy.special import expit, ndtri_exp

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import InputError
from gammabar.inference.sets.binary_bounds import WorstCase
from gammabar.inference.sets.segments import Segments

# For each statistic and size of set: the programmes last solved, and their answers.
Solved = dict[tuple[int, int], tuple[Floats, Floats]]
MOST_STEPS = 20_000_000  # units times the rarer outcome's count, summed over the sets


@dataclass(frozen=True, eq=False)
class DoseScores:
    """K statistics: `doses` and `outcomes` are (K, units), and centred in each set."""

    segments: Segments
    links: Floats
    doses: Floats
    outcomes: Floats


@dataclass(frozen=True, eq=False)
class SharpEventBound(DoseScores):
    """The sharp bound for an outcome with two values (Zhang, Small and Heng 2024).

    The worst u is then the event itself.
    """

    events: Flags

    def __post_init__(self) -> None:
        sizes, counts = self.segments.sizes, self.segments.sum(self.events.astype(int))
        if (steps := int(sizes @ np.minimum(counts, sizes - counts))) > MOST_STEPS:
            raise InputError(
                f"These sets are too large: the bound needs {steps:,} steps, and the limit is "
                f"{MOST_STEPS:,} (one set of 6,000 units, half with the event). Split the largest "
                "sets, or cut the dose in two and use mcnemar."
            )

    def worst(self, log_bounds: Floats) -> WorstCase:
        segments, count = self.segments, len(self.doses)
        steps = self.outcomes[:, segments.ends - 1] - self.outcomes[:, segments.starts]
        # Units with an event come last. Where most have one, it is quicker to draw the others.
        flipped = segments.sum(self.events.astype(int)) * 2 > segments.sizes
        signs = segments.repeat(np.where(flipped, -1, 1))
        drawn = self.events ^ segments.repeat(flipped)
        values = self.doses * segments.repeat(steps) * signs
        log_odds = self.links * segments.repeat(np.minimum(log_bounds, 1e12)) * signs
        observed = segments.sum(values * drawn).T
        excess, covariance = np.zeros(count), np.zeros((count, count))
        for sets, places in segments.blocks():
            means, covariances = _subset_sum_moments(
                values.T[places], log_odds[places], drawn[places].sum(axis=1)
            )
            set_excess = observed[sets] - means
            excess += np.where(np.abs(set_excess) > 1e-14 * np.abs(means), set_excess, 0).sum(
                axis=0
            )
            covariance += covariances.sum(axis=0)
        return WorstCase(excess, np.diagonal(covariance), lambda: covariance)


def _subset_sum_moments(
    values: Floats, log_odds: Floats, counts: np.ndarray
) -> tuple[Floats, Floats]:
    """The mean and covariance of a sum of `counts` of each set's `values`, (S, n, K).

    A subset's probability is proportional to the product of its odds. Units join one at a time, and
    entry j describes the subsets of j units so far, so that no subset is ever listed.
    """
    sets, size, count = values.shape
    most = int(counts.max())
    log_total = np.full((sets, most + 1), -np.inf)
    log_total[:, 0] = 0
    mean, covariance = np.zeros((sets, most + 1, count)), np.zeros((sets, most + 1, count, count))
    for unit in range(size):
        reach = min(unit + 1, most)
        fewer, same = np.s_[:, :reach], np.s_[:, 1 : reach + 1]
        taken = log_total[fewer] + log_odds[:, unit, None]
        odds = (taken - log_total[same])[..., None, None]
        share, other = expit(odds), expit(-odds)
        step = mean[fewer] + values[:, unit, None] - mean[same]
        between = other * step[..., :, None] * step[..., None, :]
        covariance[same] = other * covariance[same] + share * (covariance[fewer] + between)
        mean[same] += share[..., 0] * step
        log_total[same] = np.logaddexp(log_total[same], taken)
    return mean[np.arange(sets), counts], covariance[np.arange(sets), counts]


@dataclass(frozen=True, eq=False)
class RelaxedDoseBound(DoseScores):
    """The bound for any outcome (Zhang and Heng 2025): bound each set's mean, then studentize.

    Under bias what is left is skewed, so its sample variance is smallest just when its mean is
    largest. With `safe`, the variance is at least that under the probabilities that bound the mean.
    """

    safe: bool
    solved: Solved

    def worst(self, log_bounds: Floats) -> WorstCase:
        segments = self.segments
        found = np.empty((3, len(self.doses), len(segments)))
        for sets, places in segments.blocks():
            links = self.links[places] * np.minimum(log_bounds[sets, None], 1e12)
            for row, (doses, outcomes) in enumerate(zip(self.doses, self.outcomes, strict=True)):
                given = np.stack([links, doses[places], outcomes[places]])
                found[:, row, sets] = self._solve((row, places.shape[1]), given)
        excesses, variances, log_probabilities = found
        centred = excesses - excesses.mean(axis=1, keepdims=True)
        covariance = centred @ centred.T * len(segments) / max(len(segments) - 1, 1)
        variance = np.maximum(np.diagonal(covariance), self.safe * variances.sum(axis=1))
        # If every set agrees with the effect, a sample variance near 0 would reject at any bias.
        # Yet the p-value is at least the probability that each set does as well again.
        ceiling = -ndtri_exp(np.minimum(log_probabilities.sum(axis=1), 0))
        return WorstCase(excesses.sum(axis=1), variance, lambda: covariance, ceiling=ceiling)

    def _solve(self, key: tuple[int, int], given: Floats) -> Floats:
        """Solve the linear programmes of the sets whose scores have changed since the last call.

        Late in the search for an interval few ranks still move, so most answers can be reused.
        """
        found, changed = np.empty((3, given.shape[1])), np.ones(given.shape[1], dtype=bool)
        if key in self.solved:
            before, found = self.solved[key]
            changed = (given != before).any(axis=(0, 2))
        if changed.any():
            found[:, changed] = worst_means(*given[:, changed])
        self.solved[key] = given, found
        return found


LARGEST_SET = 6
_SWAPS_AT_ONCE = 500_000
_FARTHEST = 40.0  # a log ratio of probabilities that is as good as infinite, yet cannot underflow
_JITTER = 1e-10  # loosens each limit a little, and unequally, so that the simplex cannot cycle


@cache
def _assignments(size: int) -> tuple[Indices, Indices, Indices, Floats]:
    """List the n! assignments of doses to n units, and the swaps that lead between them.

    Returns the dose that each unit gets, (n!, n), the observed assignment first. Then for each swap
    of two units' doses, (n!, swaps): the assignment after it, the two doses, and its jitter.
    """
    orders = list(permutations(range(size)))
    numbers = {order: number for number, order in enumerate(orders)}
    table, units = np.array(orders), np.array(list(combinations(range(size), 2)))
    neighbours = np.empty((len(orders), len(units)), dtype=np.intp)
    for column, pair in enumerate(units):
        swapped = table.copy()
        swapped[:, pair] = table[:, pair[::-1]]
        neighbours[:, column] = [numbers[tuple(order)] for order in swapped.tolist()]
    draws = np.random.default_rng(0).random(neighbours.shape)
    jitter = _JITTER * (1 + draws + draws[neighbours, np.arange(len(units))])
    return table, neighbours, table[:, units], jitter


def worst_means(links: Floats, doses: Floats, outcomes: Floats) -> Floats:
    """Bound the expected statistic of each of S sets of one size, by a linear programme.

    Whatever the hidden covariate, swapping two doses changes an assignment's log probability by at
    most gamma times their distance. The largest mean over all such probabilities bounds the true
    one.

    The arguments are (S, n), with gamma already in `links`. Returns T less its largest mean; and,
    at the probabilities that give that mean, Var(T) and the log probability of T or more.
    """
    orders, neighbours, *_ = _assignments(links.shape[1])
    step, found = _SWAPS_AT_ONCE // neighbours.size, []
    for start in range(0, len(links), step):
        rows = slice(start, start + step)
        totals = np.matvec(doses[rows][:, orders], outcomes[rows])
        spans = np.ptp(totals, axis=1, keepdims=True)
        excesses = totals[:, :1] - totals
        excesses[np.abs(excesses) <= 1e-12 * spans] = 0
        probabilities = _worst_probabilities(links[rows], excesses / np.where(spans > 0, spans, 1))
        mean = np.vecdot(probabilities, excesses)
        variance = np.vecdot(probabilities, (excesses - mean[:, None]) ** 2)
        found.append([mean, variance, np.log(np.vecdot(probabilities, excesses <= 0))])
    return np.concatenate(found, axis=1)


def _worst_probabilities(links: Floats, excesses: Floats) -> Floats:
    """Find the probabilities of the assignments that minimise each set's expected excess."""
    logs = np.zeros(excesses.shape)
    if links.any():
        from gammabar.inference.sets.tree_simplex import least_mean_logs

        _, neighbours, swapped, jitter = _assignments(links.shape[1])
        distances = np.abs(links[:, swapped[..., 0]] - links[:, swapped[..., 1]])
        distances = np.ascontiguousarray(np.minimum(distances, _FARTHEST) + jitter)
        if not least_mean_logs(np.ascontiguousarray(excesses), distances, neighbours, logs):
            raise ArithmeticError(
                "A linear programme did not end. Please report this, with your input."
            )
    probabilities = np.exp(logs - logs.max(axis=1, keepdims=True))
    return probabilities / probabilities.sum(axis=1, keepdims=True)
