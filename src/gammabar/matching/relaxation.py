"""A head start for the blossom algorithm, from the assignment relaxation.

Assigning every unit to another allows odd cycles, but otherwise solves the matching problem, and
compiled code solves it fast. A unit assigned to itself, at twice the cap, is left out. Nothing
here bears on correctness: the blossom algorithm repairs and proves whatever it is given.
"""

from dataclasses import dataclass
from time import monotonic

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.matching.edges import CostBlocks, Edges, edge_keys
from gammabar.matching.pricing import PricedEdges, Prices
from gammabar.matching.transport import TransportPlan, transport, transport_leaving_out
from gammabar.matching.twins import Twins

_FIRST, _ADDED, _KEPT, _MOST_ROUNDS = 6, 4, 8, 200


@dataclass(frozen=True)
class Relaxation:
    """The solved relaxation: disjoint `pairs`, a graph of `edges`, and a `pool` of more edges."""

    pairs: Edges
    dual: Floats
    cap: float
    edges: Edges
    pool: Edges


def relax(
    unit_costs: CostBlocks, twins: Twins, size: int, floor: float, deadline: float
) -> Relaxation | None:
    """Solve the relaxation for about `size` pairs, unless no pair is allowed at all.

    `floor` is half the least cost.
    """

    def costs(rows: Indices, columns: Indices) -> Floats:
        return unit_costs(twins.leaders[rows], twins.leaders[columns])

    count, units = len(twins.sizes), len(twins.classes)
    plan = TransportPlan.empty(np.full(count, floor))
    prices = Prices(plan.dual)
    priced = prices.price_edges(prices.blocks(costs))
    if not len(priced.pool):
        return None
    edges = priced.best(_FIRST).distinct()
    search = _CapSearch(_first_height(priced, floor, 2 * size / units), units - 2 * size)
    priced_at, last_violations = search.height / 2, np.inf
    for _ in range(_MOST_ROUNDS):
        cap = floor + search.height
        plan = transport(edges, twins.sizes, cap, plan)
        near = search.is_near(plan.left_out)
        if near and count < units / 2:
            # Among many twins the blossom algorithm is slow to add a pair and slower to remove
            # one, so hit the count here, with room for the pairs that odd cycles may add.
            odd = (units - plan.left_out) // 2 - len(twins.pairs(plan, edges))
            target, ceiling = min(search.wanted + 2 * min(odd, 10), units), cap + search.height
            plan, cap = transport_leaving_out(target, edges, twins.sizes, cap, ceiling, plan)
            search.height, near = max(cap - floor, search.height / 4), plan.left_out == target
        prices = Prices(plan.dual)
        edges, priced = _pruned(prices.reprice(edges), plan), priced.at(prices)
        settled = near or search.is_settled(plan.left_out, edges.cost.max() - floor)
        tolerance = -1e-9 * search.height
        violated = priced.best(_ADDED, tolerance)
        few = count / 8
        done = settled and last_violations <= few and not len(violated)
        stale = priced_at < search.height / 10 and plan.left_out > search.wanted + units / 200
        due = (settled and last_violations > few) or stale
        if due and len(violated) < 2 * few:
            priced, priced_at = prices.price_edges(prices.blocks(costs)), search.height
            violated = priced.best(_ADDED, tolerance)
            last_violations = len(violated) if settled else np.inf
        if done or monotonic() > deadline:
            break
        edges = Edges.join(edges, violated).distinct()
        if not settled:
            search.move(plan.left_out)
    pairs = twins.pairs(plan, edges)
    graph = Edges.join(pairs, twins.rings(pairs), twins.copies(edges))
    return Relaxation(pairs, plan.dual[twins.classes], cap, graph, twins.copies(priced.pool))


def _first_height(priced: PricedEdges, floor: float, share: float) -> float:
    nearest = priced.pool.tightest(1).cost - 2 * floor
    usable = nearest[nearest > 0]
    return float(np.quantile(usable, min(share, 0.9))) if usable.size else 1.0


def _pruned(edges: Edges, plan: TransportPlan) -> Edges:
    used = np.isin(edges.keys, edge_keys(plan.rows, plan.columns))
    return Edges.join(edges.where(used), edges.both_ways().tightest(_KEPT)).distinct()


class _CapSearch:
    """Looks for the cap, as a height above the floor, that leaves out the wanted number."""

    def __init__(self, height: float, wanted: int) -> None:
        self.height, self.wanted, self.spare = height, wanted, wanted // 40
        self._factor, self._direction, self._free = 4.0 if wanted < 2 else 2.0, 0, -1

    def is_near(self, free: int) -> bool:
        """Whether the number left out is as close as guessing gets. Ties can make it jump."""
        return self.wanted > 1 and (abs(free - self.wanted) <= self.spare or self._factor < 1.02)

    def is_settled(self, free: int, highest: float) -> bool:
        # Forbidden pairs can keep the count from falling at all.
        return self.wanted - 1 <= free <= self.wanted + self.spare or (
            self.wanted < free == self._free and self.height > 4 * highest
        )

    def move(self, free: int) -> None:
        direction = 1 if free > self.wanted else -1
        if direction == -self._direction and free != self._free:
            # The count at the last two caps brackets the wanted one: interpolate.
            share = (self.wanted - free) / (self._free - free)
            self._factor **= min(max(share, 0.1), 0.8)
        elif direction == self._direction:
            self._factor = min(self._factor**1.2, 16 if free == self._free else 4)
        self.height *= self._factor**direction
        self._direction, self._free = direction, free
