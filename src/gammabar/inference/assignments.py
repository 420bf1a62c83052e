"""The linear programme that bounds one set's expected statistic over its dose assignments."""

from functools import cache
from itertools import combinations, permutations

import numpy as np

from gammabar.inference.arrays import Floats
from gammabar.inference.layout import Integers

LARGEST_SET = 6
_CHANCES_AT_ONCE = 600


@cache
def _assignments(size: int) -> tuple[Integers, Integers]:
    """The dose that each unit gets, (n!, n), the observed first; and all swaps of two doses.

    A swap is a column of (assignment, the assignment after it, one dose, the other dose).
    """
    orders = list(permutations(range(size)))
    numbers = {order: number for number, order in enumerate(orders)}
    swaps = []
    for number, order in enumerate(orders):
        for one, other in combinations(range(size), 2):
            swapped = list(order)
            swapped[one], swapped[other] = order[other], order[one]
            swaps.append((number, numbers[tuple(swapped)], order[one], order[other]))
    return np.array(orders), np.array(swaps).T


def worst_means(links: Floats, doses: Floats, outcomes: Floats) -> Floats:
    """(3, S) for S sets of one size: T less its largest mean; and at the chances that give it,
    the variance of T and the log chance of T or more.

    Swapping two doses changes an assignment's log chance by at most the distance of their `links`.
    """
    orders, _ = _assignments(links.shape[1])
    step = max(_CHANCES_AT_ONCE // len(orders), 1) if links.any() and len(orders) > 2 else 2000
    found = []
    for start in range(0, len(links), step):
        rows = slice(start, start + step)
        totals = np.matvec(doses[rows][:, orders], outcomes[rows])
        spans = np.ptp(totals, axis=1, keepdims=True)
        leads = totals[:, :1] - totals
        leads[np.abs(leads) <= 1e-12 * spans] = 0
        chances = _worst_chances(links[rows], leads / np.where(spans > 0, spans, 1))
        mean = np.vecdot(chances, leads)
        variance = np.vecdot(chances, (leads - mean[:, None]) ** 2)
        found.append([mean, variance, np.log(np.maximum(np.vecdot(chances, leads <= 0), 1e-300))])
    return np.concatenate(found, axis=1)


def _worst_chances(links: Floats, leads: Floats) -> Floats:
    """The chances that minimise each set's expected lead. One programme holds all the sets."""
    if not links.any():
        return np.full(leads.shape, 1 / leads.shape[1])
    if links.shape[1] == 2:
        odds = np.exp(-np.ptp(links, axis=1, keepdims=True) * (leads > leads.min(axis=1)[:, None]))
        return odds / odds.sum(axis=1, keepdims=True)
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    sets, count = leads.shape
    _, (before, after, one, other) = _assignments(links.shape[1])
    # Written with ratios up to 1, a ratio too small for the solver only loosens the bound.
    ratios = np.exp(-np.abs(links[:, one] - links[:, other]))
    entries = np.stack([ratios, -np.ones_like(ratios)], axis=-1).ravel()
    columns = (count * np.arange(sets)[:, None, None] + np.stack([before, after], axis=-1)).ravel()
    limits = csr_array((entries, columns, np.arange(0, len(entries) + 1, 2)))
    totals = csr_array((np.ones(leads.size), np.arange(leads.size), count * np.arange(sets + 1)))
    solved = linprog(
        leads.ravel(),
        A_ub=limits,
        b_ub=np.zeros(ratios.size),
        A_eq=totals,
        b_eq=np.full(sets, count),
        options={"presolve": False},
    )
    if not solved.success:
        raise ArithmeticError(f"A linear programme failed ({solved.message}). Please report this.")
    return np.maximum(solved.x.reshape(sets, count), 0) / count
