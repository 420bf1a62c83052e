"""Checking duals against all pairs, one block of rows at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices
from gammabar.matching.python_solver.edges import CostBlocks, Edges, Scale, row_blocks
from gammabar.matching.python_solver.forest import Blossom, Forest

POOLED = 24  # edges kept for each unit after a pass over all pairs
_ROUNDING = 8 * np.finfo(float).eps
Block = tuple[Indices, Floats, Floats]


@dataclass(frozen=True)
class PricedEdges:
    """The edges of least slack that a pass over all pairs finds.

    `pool` has each unit's tightest edges and `least` the least slack at each position. Where
    thousands of units want the same few partners the pool is nearly useless, so `spread` has each
    unit's tightest edge to a partner that no earlier unit took.
    """

    pool: Edges
    spread: Edges
    least: Floats

    def best(self, most: int, below: float = np.inf) -> Edges:
        """A few edges for each unit, of those with slack `below` the limit."""
        pool, spread = (edges.where(edges.slack < below) for edges in (self.pool, self.spread))
        return Edges.join(pool.tightest(most), spread)

    def at(self, prices: "Prices") -> "PricedEdges":
        """The same edges with their slack under other duals; `least` is then out of date."""
        return PricedEdges(prices.reprice(self.pool), prices.reprice(self.spread), self.least)


class Prices:
    """Duals, with the vertices ordered so that each blossom is one stretch.

    `between[i]` sums the duals of the blossoms that hold both the i-th vertex and the next, so
    the sum that any two vertices share is the least `between` on the way from one to the other.
    Slack is overstated by a bound on its rounding error, so that a negative slack is real.
    """

    def __init__(
        self, dual: Floats, order: Indices | None = None, between: Floats | None = None
    ) -> None:
        self.order = np.arange(len(dual)) if order is None else order
        self.between = np.zeros(len(dual)) if between is None else between
        self.position = np.argsort(self.order)
        deepest = np.maximum(self.between, np.roll(self.between, 1))
        self.rounding = _ROUNDING * (np.abs(dual[self.order]) + deepest)
        self._safe = dual[self.order] - self.rounding
        self._stretch = np.concatenate([[0], np.cumsum(self.between[:-1] == 0)])
        self._starts = np.searchsorted(self._stretch, self._stretch)
        self._ends = np.searchsorted(self._stretch, self._stretch, side="right")

    def price_edges(self, blocks: Iterable[Block]) -> PricedEdges:
        pools, spreads, least = [], [], np.full(len(self.order), np.inf)
        closed = np.zeros(len(self.order))
        for at, cost, slack in blocks:
            least[at] = slack.min(axis=1)
            pools.append(self._tightest(at, cost, slack))
            rows, columns = [], []
            for row, line in enumerate(slack):
                column = (line + closed).argmin()
                if line[column] + closed[column] < np.inf:
                    rows.append(row)
                    columns.append(column)
                    closed[column] = np.inf
            spreads.append(
                self.edges(at, cost, slack, np.array(rows, np.intp), np.array(columns, np.intp))
            )
        return PricedEdges(Edges.join(*pools), Edges.join(*spreads), least)

    def blocks(self, costs: CostBlocks, rows: Indices | None = None) -> Iterator[Block]:
        """The positions, costs and slacks of these rows (or all), a few at a time."""
        rows = np.arange(len(self.order)) if rows is None else rows
        for at in row_blocks(rows, len(self.order)):
            cost = costs(self.order[at], self.order)
            slack = cost - self._safe
            slack -= self._safe[at, None]
            for line in np.flatnonzero(self._ends[at] - self._starts[at] > 1):
                row = at[line]
                start, end = self._starts[row], self._ends[row]
                slack[line, row + 1 : end] += np.minimum.accumulate(self.between[row : end - 1])
                slack[line, start:row] += np.minimum.accumulate(self.between[start:row][::-1])[::-1]
            yield at, cost, slack

    def _tightest(self, at: Indices, cost: Floats, slack: Floats) -> Edges:
        """The edges of least slack in each row of a block."""
        width = slack.shape[1]
        if width <= POOLED:
            return self.edges(at, cost, slack, *np.nonzero(np.isfinite(slack)))
        limit = np.partition(slack, POOLED, axis=1)[:, POOLED, None]
        rows, columns = np.divmod(np.flatnonzero(slack <= np.minimum(limit, 1e308)), width)
        # Identical units would all pick the same partners: spread their ties by a hash.
        scatter = ((at[rows] + 1) * (columns + 1) * 2654435761 >> 8) % 65521
        order = np.lexsort((scatter, slack[rows, columns], rows))
        rows, columns = rows[order], columns[order]
        kept = np.arange(len(rows)) - np.searchsorted(rows, rows) < POOLED
        return self.edges(at, cost, slack, rows[kept], columns[kept])

    def edges(
        self, at: Indices, cost: Floats, slack: Floats, rows: Indices, columns: Indices
    ) -> Edges:
        ends = self.order[at[rows]], self.order[columns]
        return Edges(*ends, cost[rows, columns], slack[rows, columns])

    def reprice(self, edges: Edges) -> Edges:
        safe = self._safe[self.position]
        shared = self.shared(edges, self.between)
        return edges.with_slack(edges.cost - safe[edges.first] - safe[edges.second] + shared)

    def shared(self, edges: Edges, between: NDArray) -> NDArray:
        """The blossom duals that each edge's ends share, by a sparse table of range minima."""
        ends = self.position[edges.first], self.position[edges.second]
        low, high = np.minimum(*ends), np.maximum(*ends)
        shared = np.zeros(len(low), dtype=between.dtype)
        waiting, width = np.flatnonzero(self._stretch[low] == self._stretch[high]), 1
        while waiting.size:
            fits = high[waiting] - low[waiting] < 2 * width
            done, waiting = waiting[fits], waiting[~fits]
            shared[done] = np.minimum(between[low[done]], between[high[done] - width])
            between, width = np.minimum(between[:-width], between[width:]), 2 * width
        return shared


class ForestPrices(Prices):
    """The duals of a forest, which are also known exactly."""

    def __init__(self, forest: Forest, scale: Scale) -> None:
        order: list[int] = []
        between: list[int] = []
        self.objective = sum(forest.dual) - (len(forest.dual) - 2 * forest.size) * forest.cap
        pending: list[tuple[Blossom, int, int]] = [
            (group.blossom, 0, 0) for group in dict.fromkeys(forest.top)
        ]
        while pending:
            blossom, above, with_previous = pending.pop()
            if blossom.children:
                self.objective -= blossom.dual * (blossom.size // 2)
                inside = above + blossom.dual
                pending += [(child, inside, inside) for child in blossom.children[1:]]
                pending.append((blossom.children[0], inside, with_previous))
            else:
                order.append(blossom.base)
                between.append(with_previous)
        between = [*between[1:], 0]
        super().__init__(scale.reals(forest.dual), np.array(order), scale.reals(between))
        self._exact_dual = np.array(forest.dual, dtype=object)
        self._exact_between = np.array(between, dtype=object)

    def exact_slack(self, edges: Edges, costs: list[int]) -> NDArray:
        ends = self._exact_dual[edges.first] + self._exact_dual[edges.second]
        return np.array(costs, dtype=object) - ends + self.shared(edges, self._exact_between)
