"""Minimum-cost matching over all pairs, solved on a few of them and proved on the rest.

Each round solves a sparse graph exactly and prices every other edge with its duals. Edges that
cost less than their duals join the graph. When none is left, the duals prove optimality.
"""

from dataclasses import dataclass
from itertools import chain
from time import monotonic

import numpy as np

from gammabar.matching.edges import CostBlocks, Edges, Floats, Indices, Scale, row_blocks
from gammabar.matching.forest import Forest
from gammabar.matching.pricing import POOLED, ForestPrices, Prices
from gammabar.matching.relaxation import Relaxation, relax

_ADDED = 4  # edges for each unit in one round
_MOST_EXACT_CHECKS = 2_000_000


@dataclass(frozen=True)
class Solution:
    """`complete` is false only if the time limit ended the search."""

    pairs: Indices
    costs: Floats
    lower_bound: float
    complete: bool


class Solver:
    """The cheapest matching with `size` pairs or, if there is none, with as many as can be had."""

    def __init__(self, costs: CostBlocks, count: int, size: int) -> None:
        self.costs, self.count, self.size = costs, count, size
        self.cheapest = Prices(np.zeros(count)).survey(costs)[0]
        self.scale = Scale.holding(self._finest_cost())
        self.floor = min(self.scale.whole(self.cheapest.tightest(1).cost), default=0) // 2
        self.forest = Forest(count, self.floor)
        self.graph = Edges.join()

    def solve(self, time_limit: float | None = None) -> Solution:
        deadline = np.inf if time_limit is None else monotonic() + time_limit
        forest = self.forest
        if not len(self.cheapest):
            return Solution(np.empty((0, 2), dtype=np.intp), np.empty(0), 0.0, complete=True)
        start = relax(self.costs, self.cheapest, self.count, self.size, deadline)
        self._adopt(start)
        pool, rise = start.pool, (forest.cap - self.floor) // 16 + 2
        while True:
            self._repair()
            stuck = None
            if forest.size < self.size:
                stuck = forest.enlarge(self.size, rise)
                rise *= 4
            prices = ForestPrices(forest, self.scale)
            pool = prices.reprice(pool)
            fresh = self._violated(pool)
            late = monotonic() > deadline
            if late or not len(fresh):
                pool, least = prices.survey(self.costs)
                fresh = self._violated(pool)
                openings = Edges.join() if stuck is None else self._openings(prices, stuck)
                sized = forest.size == self.size or (stuck is not None and not len(openings))
                if sized and not len(fresh):
                    fresh, least = self._within_rounding(prices, pool, least)
                if sized and (late or not len(fresh)):
                    return self._solution(prices, least, complete=not len(fresh))
                fresh = Edges.join(fresh, openings)
            self._admit(prices, fresh)

    def _finest_cost(self) -> float:
        """The least magnitude of any cost that is not 0."""
        everyone = np.arange(self.count)
        unseen = self._filling_pool(self.cheapest.where(self.cheapest.cost <= 0))
        blocks = (self.costs(rows, everyone) for rows in row_blocks(unseen, self.count))
        finest = min(
            np.abs(block[block != 0]).min(initial=np.inf)
            for block in chain([self.cheapest.cost], blocks)
        )
        return finest if finest < np.inf else 1.0

    def _filling_pool(self, edges: Edges) -> Indices:
        """Units whose whole pool is among these edges, so that they may have more of the kind."""
        return np.flatnonzero(np.bincount(edges.first, minlength=self.count) >= POOLED)

    def _adopt(self, start: Relaxation) -> None:
        """Match every other edge of the relaxation's cycles, with duals made exactly tight."""
        forest, assigned = self.forest, start.assigned.tolist()
        forest.cap = max(self.scale.whole(np.array([start.cap]))[0], self.floor)
        forest.dual[:] = [min(dual, forest.cap) for dual in self.scale.whole(start.dual)]
        moved = np.flatnonzero(start.assigned != np.arange(self.count))
        costs = self.scale.whole(start.edges.cost_of(moved, start.assigned[moved]))
        cost_from = dict(zip(moved.tolist(), costs, strict=True))
        for vertex in range(self.count):
            if assigned[vertex] == vertex:
                forest.dual[vertex] = forest.cap
            while vertex in cost_from and assigned[vertex] in cost_from:
                partner = assigned[vertex]
                forest.match(vertex, partner, cost_from.pop(vertex))
                del cost_from[partner]
                vertex = assigned[partner]
        self._admit(ForestPrices(forest, self.scale), start.edges)

    def _violated(self, pool: Edges) -> Edges:
        return pool.where(pool.slack < 0).tightest(_ADDED)

    def _openings(self, prices: ForestPrices, stuck: list[int]) -> Edges:
        """Edges that would let a stuck forest grow. With none, no matching is larger."""
        rates, parts = np.array(stuck)[prices.order], []
        bases = np.array([group.blossom.base for group in self.forest.top])[prices.order]
        for at, cost, slack in prices.blocks(self.costs, np.flatnonzero(rates > 0)):
            slack[(rates < 0) | (bases == bases[at, None])] = np.inf
            parts.append(prices.tightest(at, cost, slack))
        return Edges.join(*parts).tightest(_ADDED)

    def _within_rounding(
        self, prices: ForestPrices, pool: Edges, least: Floats
    ) -> tuple[Edges, Floats]:
        """Recheck in integers the edges that floating point cannot judge.

        Mass ties can make them too many; their rounding error then counts against the bound.
        """
        widest = 2 * (prices.rounding + prices.rounding.max())
        parts, checks = [pool.where(pool.slack < widest[prices.position[pool.first]])], 0
        crowded = np.sort(prices.position[self._filling_pool(parts[0])])
        for at, cost, slack in prices.blocks(self.costs, crowded):
            rows, columns = np.divmod(np.flatnonzero(slack < widest[at, None]), self.count)
            doubt = 2 * (prices.rounding[at[rows]] + prices.rounding[columns])
            unsure = (slack[rows, columns] < doubt) & (at[rows] < columns)
            checks += int(unsure.sum())
            if checks > _MOST_EXACT_CHECKS:
                return Edges.join(), least - widest
            parts.append(prices.edges(at, cost, slack, rows[unsure], columns[unsure]))
        edges = Edges.join(*parts)
        slack = prices.exact_slack(edges, self.scale.whole(edges.cost))
        violated = edges.where(slack < 0).with_slack(self.scale.reals(list(slack[slack < 0])))
        return violated.tightest(_ADDED), least - widest if len(violated) else np.abs(least)

    def _admit(self, prices: ForestPrices, edges: Edges) -> None:
        """Add edges to the graph, lowering duals until every one of them is satisfied."""
        forest, edges = self.forest, edges.distinct()
        self.graph = Edges.join(self.graph, edges).distinct()
        edges = edges.where(np.argsort(edges.slack, kind="stable"))
        costs = self.scale.whole(edges.cost)
        triples = list(zip(edges.first.tolist(), edges.second.tolist(), costs, strict=True))
        forest.add(triples)

        def disruption(vertex: int) -> tuple[int, int]:
            return forest.top[vertex].blossom.size, -forest.dual[vertex]

        broken = [
            (*sorted(triples[index][:2], key=disruption), triples[index][2])
            for index in np.flatnonzero(prices.exact_slack(edges, costs) < 0)
        ]
        forest.release(vertex for vertex, _, _ in broken)
        for vertex, other, cost in broken:
            if forest.dual[vertex] > cost - forest.dual[other]:
                forest.lower(vertex, cost - forest.dual[other])

    def _repair(self) -> None:
        """Restore optimality on the graph, with no more than `size` pairs."""
        forest, share = self.forest, 64
        forest.settle()
        while forest.size > self.size:
            # The cap is the price of leaving a unit out. Too many pairs mean it is too high.
            forest.cap -= (forest.cap - self.floor) // share + 1
            share = max(share // 2, 1)
            above = [vertex for vertex, dual in enumerate(forest.dual) if dual > forest.cap]
            forest.release(above)
            for vertex in above:
                forest.lower(vertex, min(forest.dual[vertex], forest.cap))
            forest.settle()

    def _solution(self, prices: ForestPrices, least: Floats, *, complete: bool) -> Solution:
        mates = np.array(self.forest.mate)
        first = np.flatnonzero(np.arange(self.count) < mates)
        # Lowering each dual by half its worst violation satisfies every edge.
        bound = self.scale.reals([prices.objective])[0] + np.minimum(least, 0).sum() / 2
        costs = self.graph.cost_of(first, mates[first])
        return Solution(np.column_stack([first, mates[first]]), costs, float(bound), complete)
