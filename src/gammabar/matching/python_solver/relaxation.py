"""Solve the assignment relaxation, as a start for the blossom algorithm.

Assigning every unit to another allows odd cycles, but otherwise solves the matching problem. A unit
assigned to itself, at twice the cap, is left out. Identical units form one node with a supply, so
this is a transport problem. SciPy's assignment solvers give no duals and take quadratic time on
these graphs, so SciPy's Dijkstra is used: each phase augments one path in every shortest-path tree.

The blossom algorithm repairs and proves whatever it is given, but the start decides among tied
optima. So a change here can change a study's pairs.
"""

from dataclasses import dataclass
from time import monotonic

import numpy as np
import scipy

from gammabar.aliases import Floats, Indices
from gammabar.matching.python_solver.edges import CostBlocks, Edges, edge_keys
from gammabar.matching.python_solver.pricing import PricedEdges, Prices


@dataclass(frozen=True)
class TransportPlan:
    """Amounts sent from rows to columns, and duals with cost(u, v) >= dual[u] + dual[v]."""

    rows: Indices
    columns: Indices
    amounts: Indices
    dual: Floats

    @classmethod
    def empty(cls, dual: Floats) -> "TransportPlan":
        return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0, np.intp), dual)

    @property
    def left_out(self) -> int:
        return int(self.amounts[self.rows == self.columns].sum())


class _Network:
    """A graph in which each node sends and receives its supply. A loop costs twice the cap."""

    def __init__(self, edges: Edges, count: int, cap: float | Floats) -> None:
        everyone, both = np.arange(count), edges.both_ways()
        keys = np.append(both.first, everyone) << 32 | np.append(both.second, everyone)
        order = np.argsort(keys)
        self.keys = keys[order]
        self.rows, self.columns = self.keys >> 32, (self.keys & 2**32 - 1).astype(np.int32)
        self.cost = np.append(both.cost, np.full(count, 2 * cap))[order]
        self.starts = np.searchsorted(self.rows, np.arange(count + 1)).astype(np.int32)
        self.mirror = np.argsort(self.columns, kind="stable")  # of each arc, the reverse one

    def arcs(self, rows: Indices, columns: Indices) -> Indices:
        return np.searchsorted(self.keys, rows.astype(np.intp) << 32 | columns)


def transport(
    edges: Edges, supply: Indices, cap: float | Floats, start: TransportPlan
) -> TransportPlan:
    """Improve a plan to optimality. `edges` must include those that the plan uses."""
    count = len(supply)
    network = _Network(edges, count, cap)
    rows, columns, cost = network.rows, network.columns, network.cost
    column_dual = np.minimum(start.dual, cap)
    net_costs = cost - column_dual[columns]
    row_dual = np.minimum.reduceat(net_costs, network.starts[:-1])
    flow = np.zeros(len(cost), dtype=np.intp)
    flow[network.arcs(start.rows, start.columns)] = start.amounts
    flow[net_costs - row_dual[rows] > 1e-13 * (np.abs(cost) + np.abs(column_dual[columns]))] = 0
    # A plan from `transport_leaving_out` may overfill a column by its loop.
    flow[(np.add.reduceat(flow[network.mirror], network.starts[:-1]) > supply)[columns]] = 0
    unsent = supply - np.add.reduceat(flow, network.starts[:-1])
    unfilled = supply - np.add.reduceat(flow[network.mirror], network.starts[:-1])
    while unsent.any():
        reduced = np.maximum(cost - row_dual[rows] - column_dual[columns], 0)
        mirrored = flow[network.mirror]
        distance, before, source = _shortest_paths(network, reduced, mirrored, unsent)
        wanting = count + np.flatnonzero(unfilled)
        wanting = wanting[np.argsort(distance[wanting], kind="stable")]
        ends = wanting[np.unique(source[wanting], return_index=True)[1]]
        reach = distance[ends].max()
        moved = reach - np.minimum(distance, reach)
        row_dual += moved[:count]
        column_dual -= moved[count:]
        sent = _augment(
            network, flow, before, ends, np.minimum(unsent[source[ends]], unfilled[ends - count])
        )
        unsent[source[ends]] -= sent
        unfilled[ends - count] -= sent
        # The graph is symmetric, so rows and columns can trade places. Searching from each side
        # in turn stops one tree from claiming all the unfilled columns.
        flow, unsent, unfilled = flow[network.mirror], unfilled, unsent
        row_dual, column_dual = column_dual, row_dual
    used = np.flatnonzero(flow)
    return TransportPlan(
        rows[used], columns[used].astype(np.intp), flow[used], (row_dual + column_dual) / 2
    )


def transport_leaving_out(
    wanted: int, edges: Edges, supply: Indices, cap: float, ceiling: float, start: TransportPlan
) -> tuple[TransportPlan, float]:
    """The plan that leaves out exactly `wanted`, if a cap up to `ceiling` can, and that cap.

    One more node takes those left out. Every phase can send only one path through it, so `start`
    should be optimal at `cap` and leave out nearly the right number.
    """
    sink, everyone = len(supply), np.arange(len(supply))
    to_sink = Edges(everyone, np.full(sink, sink), np.full(sink, cap), np.zeros(sink))
    loops = start.rows == start.columns
    amounts = np.diff(np.minimum(np.cumsum(start.amounts[loops]), wanted), prepend=0)
    begun = TransportPlan(
        np.concatenate([start.rows[~loops], start.rows[loops], np.full(len(amounts), sink)]),
        np.concatenate([start.columns[~loops], np.full(len(amounts), sink), start.rows[loops]]),
        np.concatenate([start.amounts[~loops], amounts, amounts]),
        np.append(start.dual, 0),
    )
    # The sink's own loop costs more than any way of filling it.
    caps = np.append(
        np.full(sink, ceiling), 4 * (abs(cap) + np.abs(start.dual).max() + abs(ceiling))
    )
    plan = transport(Edges.join(edges, to_sink), np.append(supply, wanted), caps, begun)
    rows, columns = plan.rows, np.where(plan.columns == sink, plan.rows, plan.columns)
    keys, where = np.unique((rows << 32 | columns)[rows != sink], return_inverse=True)
    amounts = np.bincount(where, plan.amounts[rows != sink]).astype(np.intp)
    return TransportPlan(keys >> 32, keys & 2**32 - 1, amounts, plan.dual[:-1]), cap - plan.dual[-1]


def _shortest_paths(
    network: _Network, reduced: Floats, mirrored: Indices, unsent: Indices
) -> tuple[Floats, Indices, Indices]:
    """Shortest paths from the rows with supply left. Nodes are the rows, then the columns."""
    count, back = len(unsent), np.flatnonzero(mirrored)
    pointers = len(reduced) + np.searchsorted(back, network.starts[1:])
    graph = scipy.sparse.csr_array(
        (
            np.append(reduced, np.zeros(len(back))),
            np.append(network.columns + count, network.columns[back]),
            np.append(network.starts, pointers.astype(np.int32)),
        ),
        shape=(2 * count, 2 * count),
    )
    return scipy.sparse.csgraph.dijkstra(
        graph, indices=np.flatnonzero(unsent), min_only=True, return_predecessors=True
    )


def _augment(
    network: _Network, flow: Indices, before: Indices, ends: Indices, most: Indices
) -> Indices:
    """Send as much as each path can carry. The paths share no node."""
    count, path, steps = len(before) // 2, np.arange(len(ends)), []
    column = ends
    while path.size:
        row = before[column]
        steps.append((path, row, column, before[row]))
        going_on = before[row] >= 0
        path, column = path[going_on], before[row][going_on]
    path, row, column, previous = map(np.concatenate, zip(*steps, strict=True))
    inner = previous >= 0
    undone = network.arcs(row[inner], previous[inner] - count)
    np.minimum.at(most, path[inner], flow[undone])
    flow[network.arcs(row, column - count)] += most[path]
    flow[undone] -= most[path[inner]]
    return most


_COPIES = 3  # of each edge between two classes


class Twins:
    """Classes of units with identical costs, each of which is one node of the relaxation.

    `classes` gives each unit's class, from 0. Two units of one class may not be paired.
    """

    def __init__(self, classes: Indices) -> None:
        self.classes, self.sizes = classes, np.bincount(classes)
        self._members = np.argsort(classes, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.leaders = self._members[self._starts]

    def _member(self, classes: Indices, places: Indices) -> Indices:
        return self._members[self._starts[classes] + places % self.sizes[classes]]

    def copies(self, edges: Edges) -> Edges:
        """Edges between classes as a few disjoint edges between their units."""
        counts = np.minimum(np.minimum(self.sizes[edges.first], self.sizes[edges.second]), _COPIES)
        edges = edges.where(np.repeat(np.arange(len(edges)), counts))
        places = np.arange(len(edges))
        first, second = (self._member(ends, places) for ends in (edges.first, edges.second))
        return Edges(first, second, edges.cost, edges.slack)

    def pairs(self, plan: TransportPlan, edges: Edges) -> Edges:
        """Disjoint pairs of units that carry out as much of a plan as its odd cycles allow."""
        moving = plan.rows != plan.columns
        keys, where = np.unique(edge_keys(plan.rows, plan.columns)[moving], return_inverse=True)
        used = edges.where(np.searchsorted(edges.keys, keys))
        counts, halves = np.divmod(np.bincount(where, plan.amounts[moving]).astype(np.intp), 2)
        spare = self.sizes.copy()
        np.subtract.at(spare, np.append(used.first, used.second), np.tile(counts, 2))
        spare[plan.rows[~moving]] -= plan.amounts[~moving]
        for edge in np.flatnonzero(halves):
            ends = [used.first[edge], used.second[edge]]
            if spare[ends].all():
                counts[edge] += 1
                spare[ends] -= 1
        used = used.where(np.repeat(np.arange(len(used)), counts))
        classes = np.append(used.first, used.second)
        order = np.argsort(classes, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
        first, second = self._member(classes, places).reshape(2, -1)
        return Edges(first, second, used.cost, used.slack)

    def rings(self, pairs: Edges) -> Edges:
        """Edges from each unit's partner to the unit's twins, a few of them.

        An alternating path can then pass from any twin to any other at no cost, as it can in the
        full graph, so the duals of twins move together.
        """
        both = pairs.both_ways()
        both = both.where(np.argsort(self.classes[both.second], kind="stable"))
        classes = self.classes[both.second]
        matched = np.bincount(classes, minlength=len(self.sizes))
        starts = np.cumsum(matched) - matched
        following = (
            starts[classes] + (np.arange(len(both)) - starts[classes] + 1) % matched[classes]
        )
        ring = Edges(both.first, both.second[following], both.cost, both.slack)
        free = np.setdiff1d(np.flatnonzero(matched[self.classes]), both.second)
        hosts = both.where(
            starts[self.classes[free]] + np.arange(len(free)) % matched[self.classes[free]]
        )
        return Edges.join(
            ring.where(matched[classes] > 1), Edges(hosts.first, free, hosts.cost, hosts.slack)
        )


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
