"""The cheapest transport plan on a sparse symmetric graph, with its duals, from a warm start.

SciPy's assignment solvers give no duals and take quadratic time on these graphs, so this one
drives SciPy's Dijkstra instead: each phase augments one path in every shortest-path tree.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gammabar.aliases import Floats, Indices
from gammabar.matching.edges import Edges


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
    graph = csr_array(
        (
            np.append(reduced, np.zeros(len(back))),
            np.append(network.columns + count, network.columns[back]),
            np.append(network.starts, pointers.astype(np.int32)),
        ),
        shape=(2 * count, 2 * count),
    )
    return dijkstra(graph, indices=np.flatnonzero(unsent), min_only=True, return_predecessors=True)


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
