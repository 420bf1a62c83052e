"""Optimal pairs for costs that are a formula in the units' points and doses."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gammabar.errors import InputError
from gammabar.matching.compiled.build import load_kernels
from gammabar.matching.costs import StructuredCosts, TieBreakers
from gammabar.matching.optimal import Matching, check_size, match_costs, unpaired, wanted_size

if TYPE_CHECKING:
    from gammabar.matching.compiled.rounds import WarmStart

_MOST_UNITS = 2**24  # whose ranks single precision holds exactly


def match_structured(
    costs: StructuredCosts,
    n_pairs: int | None = None,
    *,
    at_most: int | None = None,
    seed: int = 0,
    start: WarmStart | None = None,
    time_limit: float | None = None,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> tuple[Matching, WarmStart | None]:
    """Find the cheapest `n_pairs` pairs, or as many as can be formed up to `at_most`.

    Each pair is its lower-dose unit, then its higher-dose one. Ties are broken at random, so
    another `seed` gives another match that is as good. `lower_bound` allows for the tie-breakers.
    Also returns a warm start for the next solve.
    """
    count, most = len(costs.dose), costs.most_pairs()
    if count > _MOST_UNITS:
        raise InputError(f"{count:,} units are too many for one match; match strata one by one.")
    size = wanted_size(n_pairs, most if at_most is None else min(most, at_most), time_limit)
    if size == 0:
        return Matching(np.empty((0, 2), np.intp), np.empty(0), np.arange(count), 0.0, True), None
    tie_breakers = TieBreakers.draw(costs, seed)
    if load_kernels():
        from gammabar.matching.compiled.footing import Deadline
        from gammabar.matching.compiled.rounds import solve_round

        deadline = Deadline.starting_now(time_limit, progress)
        pairs, bound, optimal, start = solve_round(
            costs, tie_breakers, size, start, deadline, threads
        )
    else:
        found = match_costs(
            lambda rows, columns: (
                costs.of(rows[:, None], columns) + tie_breakers.of(rows[:, None], columns)
            ),
            np.arange(count),
            at_most=size,
            time_limit=time_limit,
            progress=progress,
        )
        pairs, bound, optimal, start = found.pairs, found.lower_bound, found.optimal, None
    check_size(n_pairs, len(pairs))
    pairs = np.where(costs.dose[pairs[:, :1]] > costs.dose[pairs[:, 1:]], pairs[:, ::-1], pairs)
    pairs = pairs[np.argsort(pairs.min(axis=1))]
    paid = costs.of(*pairs.T)
    if optimal:  # the same figure whichever solver ran
        bound = math.fsum(paid + tie_breakers.of(*pairs.T))
    bound = min(bound - len(pairs) * tie_breakers.largest, math.fsum(paid))
    return Matching(pairs, paid, unpaired(pairs, count), bound, optimal), start
