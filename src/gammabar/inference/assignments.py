"""The linear programme that bounds one set's expected statistic over its dose assignments.

Whatever the hidden covariate, swapping two doses changes an assignment's log probability by at most
gamma times their distance. The largest mean over all such probabilities bounds the true one.
"""

from functools import cache
from itertools import combinations, permutations

import numpy as np

from gammabar.aliases import Floats, Indices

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
        from gammabar.inference.tree_simplex import least_mean_logs  # numba is slow to import

        _, neighbours, swapped, jitter = _assignments(links.shape[1])
        distances = np.abs(links[:, swapped[..., 0]] - links[:, swapped[..., 1]])
        distances = np.ascontiguousarray(np.minimum(distances, _FARTHEST) + jitter)
        if not least_mean_logs(np.ascontiguousarray(excesses), distances, neighbours, logs):
            raise ArithmeticError(
                "A linear programme did not end. Please report this, with your input."
            )
    probabilities = np.exp(logs - logs.max(axis=1, keepdims=True))
    return probabilities / probabilities.sum(axis=1, keepdims=True)
