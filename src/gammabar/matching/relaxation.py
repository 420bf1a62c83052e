"""A head start for the blossom algorithm, from the assignment relaxation.

Assigning every unit to another allows odd cycles, but otherwise solves the matching problem, and
compiled code solves it fast. A unit assigned to itself, at twice the cap, is left out. Nothing
here bears on correctness: the blossom algorithm repairs and proves whatever it is given.
"""

from dataclasses import dataclass
from time import monotonic

import numpy as np

from gammabar.matching.assignment import assign
from gammabar.matching.edges import CostBlocks, Edges, Floats, Indices
from gammabar.matching.pricing import Prices

_FIRST, _ADDED, _KEPT, _MOST_ROUNDS = 6, 4, 8, 80


@dataclass(frozen=True)
class Relaxation:
    """`assigned` is a permutation along `edges`; `pool` holds further promising edges."""

    assigned: Indices
    dual: Floats
    cap: float
    edges: Edges
    pool: Edges


def relax(costs: CostBlocks, pool: Edges, count: int, size: int, deadline: float) -> Relaxation:
    """Solve the relaxation for about `size` pairs, starting from each unit's cheapest edges."""
    floor = pool.cost.min() / 2
    everyone = np.arange(count)
    assigned, dual = everyone, np.full(count, floor)
    edges = pool.tightest(_FIRST).distinct()
    search = _CapSearch(pool.tightest(1).cost - 2 * floor, count, count - 2 * size)
    surveyed_at, last_survey = search.height / 2, np.inf
    for _ in range(_MOST_ROUNDS):
        cap = floor + search.height
        assigned, dual = assign(edges, cap, assigned, dual)
        prices = Prices(dual)
        edges, pool = _pruned(prices.reprice(edges), assigned), prices.reprice(pool)
        free = int((assigned == everyone).sum())
        settled = search.is_settled(free, edges.cost.max() - floor)
        tolerance = -1e-9 * search.height
        violated = pool.where(pool.slack < tolerance)
        done = settled and last_survey <= count / 4 and not len(violated)
        near = len(violated) < count / 4
        if near and ((settled and last_survey > count / 4) or surveyed_at < search.height / 10):
            pool, surveyed_at = prices.survey(costs)[0], search.height
            violated = pool.where(pool.slack < tolerance)
            last_survey = len(violated) if settled else np.inf
        if done or monotonic() > deadline:
            break
        edges = Edges.join(edges, violated.tightest(_ADDED)).distinct()
        if not settled:
            search.move(free)
    return Relaxation(assigned, dual, cap, edges, pool)


def _pruned(edges: Edges, assigned: Indices) -> Edges:
    used = (assigned[edges.first] == edges.second) | (assigned[edges.second] == edges.first)
    return Edges.join(edges.where(used), edges.both_ways().tightest(_KEPT)).distinct()


class _CapSearch:
    """Looks for the cap, as a height above the floor, that leaves out the wanted number."""

    def __init__(self, nearest: Floats, count: int, wanted: int) -> None:
        self.wanted, self.spare = wanted, wanted // 50
        usable = nearest[nearest > 0]
        share = min(1 - wanted / count, 0.9)
        self.height = float(np.quantile(usable, share)) if usable.size else 1.0
        self._factor, self._direction, self._free = 4.0 if wanted < 2 else 2.0, 0, -1

    def is_settled(self, free: int, dearest: float) -> bool:
        # Mass ties make the count jump, and forbidden pairs can keep it from falling at all.
        if self._factor < 1.005 or self.wanted - 1 <= free <= self.wanted + self.spare:
            return True
        return self.wanted < free == self._free and self.height > 4 * dearest

    def move(self, free: int) -> None:
        direction = 1 if free > self.wanted else -1
        if direction == -self._direction:
            # The count at the last two caps brackets the wanted one: interpolate.
            share = (self.wanted + self.spare / 2 - free) / (self._free - free)
            self._factor **= min(max(share, 0.1), 0.8)
        elif direction == self._direction:
            self._factor = min(self._factor**1.2, 16 if free == self._free else 4)
        self.height *= self._factor**direction
        self._direction, self._free = direction, free
