"""Minimum-cost matching over all pairs, solved on a few of them and proved on the rest.

Each round solves a sparse graph exactly and prices every other edge with its duals. Edges that
cost less than their duals join the graph. When none is left, the duals prove optimality.

This solver is frozen: mend faults only. Where several matchings tie, the compiled solver would
pick another one, and so would almost any change to the order of the steps here or in the
relaxation. Published studies would then get other pairs and other numbers. For NHEFS with
`distance: combined` on four covariates, 552 of 814 pairs would differ; a test pins that case.
It also handles costs of any scale, and runs when numba fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.matching.python_solver.edges import CostBlocks, Edges, Scale, row_blocks
from gammabar.matching.python_solver.forest import Forest
from gammabar.matching.python_solver.pricing import POOLED, ForestPrices, PricedEdges
from gammabar.matching.python_solver.relaxation import Relaxation, Twins, relax

_ADDED = 4  # edges for each unit in one round
# Chasing rounding errors through thousands of ties would take far longer than the solving. Past
# this many, costs within `_TIE` of the duals' size count as tied, and the bound shows the gap.
_MOST_EXACT_TIES, _TIE = 3000, 1e-12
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

    def __init__(self, costs: CostBlocks, twins: Twins, size: int) -> None:
        self.costs, self.twins, self.count, self.size = costs, twins, len(twins.classes), size
        self.lowest, finest = _extremes(costs, twins.leaders)
        self.scale = Scale.holding(finest)
        self.floor = self.scale.integers(np.array([self.lowest]))[0] // 2
        self.forest = Forest(self.count, self.floor)
        self.graph = Edges.join()
        self.tolerance = 0.0

    def solve(
        self, time_limit: float | None = None, progress: Callable[[str], None] | None = None
    ) -> Solution:
        deadline = np.inf if time_limit is None else monotonic() + time_limit
        forest = self.forest
        start = relax(self.costs, self.twins, self.size, self.lowest / 2, deadline)
        if start is None:
            return Solution(np.empty((0, 2), dtype=np.intp), np.empty(0), 0.0, complete=True)
        self._adopt(start)
        priced = PricedEdges(start.pool, Edges.join(), np.empty(0))
        rise = (forest.cap - self.floor) // 16 + 2
        while True:
            self._repair()
            stuck = None
            if forest.size < self.size:
                stuck = forest.enlarge(self.size, rise)
                rise *= 4
            prices = ForestPrices(forest, self.scale)
            fresh = priced.at(prices).best(_ADDED, below=-self.tolerance)
            late = monotonic() > deadline
            if late or not len(fresh):
                priced = prices.price_edges(prices.blocks(self.costs))
                fresh, least = priced.best(_ADDED, below=-self.tolerance), priced.least
                if progress:
                    progress(
                        f"{forest.size:,} pairs formed; {len(fresh):,} other pairs may be better"
                    )
                growth_edges = Edges.join() if stuck is None else self._growth_edges(prices, stuck)
                sized = forest.size == self.size or (stuck is not None and not len(growth_edges))
                if sized and not len(fresh) and not self.tolerance:
                    fresh, least = self._within_rounding(prices, priced.pool, least)
                if sized and (late or not len(fresh)):
                    return self._solution(prices, least, complete=not len(fresh))
                fresh = Edges.join(fresh, growth_edges)
            self._admit(prices, fresh)

    def _adopt(self, start: Relaxation) -> None:
        """Take over the relaxation's pairs, with duals made exactly tight."""
        forest, pairs = self.forest, start.pairs
        forest.cap = max(self.scale.integers(np.array([start.cap]))[0], self.floor)
        noise = _TIE * np.abs(start.dual).mean()
        dual = np.where(start.dual > start.cap - noise, start.cap, start.dual)
        forest.dual[:] = [min(value, forest.cap) for value in self.scale.integers(dual)]
        for pair in zip(
            pairs.first.tolist(),
            pairs.second.tolist(),
            self.scale.integers(pairs.cost),
            strict=True,
        ):
            forest.match(*pair)
        prices = ForestPrices(forest, self.scale)
        if (prices.reprice(start.edges).slack < noise).sum() - 2 * len(pairs) > _MOST_EXACT_TIES:
            self.tolerance = noise
        self._admit(prices, start.edges)

    def _growth_edges(self, prices: ForestPrices, stuck: list[int]) -> Edges:
        """Edges that would let a stuck forest grow. With none, no matching is larger."""
        rates = np.array(stuck)[prices.order]
        bases = np.array([group.blossom.base for group in self.forest.top])[prices.order]
        blocks = (
            (at, cost, np.where((rates < 0) | (bases == bases[at, None]), np.inf, slack))
            for at, cost, slack in prices.blocks(self.costs, np.flatnonzero(rates > 0))
        )
        return prices.price_edges(blocks).best(_ADDED)

    def _within_rounding(
        self, prices: ForestPrices, pool: Edges, least: Floats
    ) -> tuple[Edges, Floats]:
        """Recheck in integers the edges that floating point cannot judge.

        Mass ties can make them too many; their rounding error then counts against the bound.
        """
        widest = 2 * (prices.rounding + prices.rounding.max())
        parts, checks = [pool.where(pool.slack < widest[prices.position[pool.first]])], 0
        # A unit whose whole pool is in doubt may have more such edges.
        crowded = np.flatnonzero(np.bincount(prices.position[parts[0].first]) >= POOLED)
        for at, cost, slack in prices.blocks(self.costs, crowded):
            rows, columns = np.divmod(np.flatnonzero(slack < widest[at, None]), self.count)
            doubt = 2 * (prices.rounding[at[rows]] + prices.rounding[columns])
            unsure = (slack[rows, columns] < doubt) & (at[rows] < columns)
            checks += int(unsure.sum())
            if checks > _MOST_EXACT_CHECKS:
                return Edges.join(), least - widest
            parts.append(prices.edges(at, cost, slack, rows[unsure], columns[unsure]))
        edges = Edges.join(*parts)
        slack = prices.exact_slack(edges, self.scale.integers(edges.cost))
        violated = edges.where(slack < 0).with_slack(self.scale.reals(list(slack[slack < 0])))
        return violated.tightest(_ADDED), least - widest if len(violated) else np.abs(least)

    def _admit(self, prices: ForestPrices, edges: Edges) -> None:
        """Add edges to the graph, lowering duals until every one of them is satisfied."""
        forest, edges = self.forest, edges.distinct()
        self.graph = Edges.join(self.graph, edges).distinct()
        edges = edges.where(np.argsort(edges.slack, kind="stable"))
        costs = self.scale.integers(edges.cost)
        slack = prices.exact_slack(edges, costs)
        allowed = self.scale.integers(np.array([self.tolerance]))[0]
        for index in np.flatnonzero((-allowed <= slack) & (slack < 0)):
            costs[index] -= slack[index] // 2 * 2  # a tie after all; the final bound answers for it
        triples = list(zip(edges.first.tolist(), edges.second.tolist(), costs, strict=True))
        forest.add(triples)

        def disruption(vertex: int) -> tuple[int, int]:
            return forest.top[vertex].blossom.size, -forest.dual[vertex]

        broken = [
            (*sorted(triples[index][:2], key=disruption), triples[index][2])
            for index in np.flatnonzero(slack < -allowed)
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


def _extremes(costs: CostBlocks, units: Indices) -> tuple[float, float]:
    """The least cost, and the least magnitude of a cost that is not 0."""
    lowest, finest = np.inf, np.inf
    for rows in row_blocks(np.arange(len(units)), len(units)):
        block = costs(units[rows], units[rows[0] :])
        least = block.min()
        lowest = min(lowest, least)
        finest = min(finest, least if least > 0 else np.abs(block[block != 0]).min())
    return (lowest if lowest < np.inf else 0.0), (finest if finest < np.inf else 1.0)
