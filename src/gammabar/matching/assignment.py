"""The cheapest assignment on a sparse symmetric graph, with its duals, from a warm start.

SciPy's assignment solvers give no duals and take quadratic time on these graphs, so this one
drives SciPy's Dijkstra instead: each phase augments one path in every shortest-path tree.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gammabar.matching.edges import Edges, Floats, Indices

UNASSIGNED = -1


def assign(edges: Edges, cap: float, assigned: Indices, dual: Floats) -> tuple[Indices, Floats]:
    """Improve an assignment and its duals to optimality. Assigning a unit to itself costs 2 cap.

    Returns a permutation and symmetric duals: cost(u, v) >= dual[u] + dual[v], with equality
    along the permutation.
    """
    count = len(dual)
    everyone, both = np.arange(count), edges.both_ways()
    rows, columns = np.append(both.first, everyone), np.append(both.second, everyone)
    order = np.argsort(rows << 32 | columns)
    rows, columns = rows[order], columns[order]
    cost = np.append(both.cost, np.full(count, 2 * cap))[order]
    starts = np.searchsorted(rows, np.arange(count + 1))

    column_dual = np.minimum(dual, cap)
    offers = cost - column_dual[columns]
    row_dual = np.minimum.reduceat(offers, starts[:-1])
    noise = 1e-13 * (np.abs(cost) + np.abs(column_dual[columns]))
    still_tight = (columns == assigned[rows]) & (offers - row_dual[rows] <= noise)
    assigned = np.full(count, UNASSIGNED)
    assigned[rows[still_tight]] = columns[still_tight]

    pointers = starts.astype(np.int32)
    while (free_rows := np.flatnonzero(assigned == UNASSIGNED)).size:
        owner = _inverse(assigned)
        free_columns = np.flatnonzero(owner == UNASSIGNED)
        # Nodes are rows. An edge leads to the owner of its column, or to a sink for a free one.
        node = owner.astype(np.int32)
        node[free_columns] = count + np.arange(len(free_columns))
        reduced = np.maximum(cost - row_dual[rows] - column_dual[columns], 0)
        sinks = np.full(len(free_columns), pointers[-1])
        graph = csr_array(
            (reduced, node[columns], np.append(pointers, sinks)), shape=(count + len(sinks),) * 2
        )
        distance, before, source = dijkstra(
            graph, indices=free_rows, min_only=True, return_predecessors=True
        )

        nearest_first = count + np.argsort(distance[count:], kind="stable")
        ends = nearest_first[np.unique(source[nearest_first], return_index=True)[1]]
        distance = np.minimum(distance, distance[ends].max())
        row_dual += distance[ends].max() - distance[:count]
        column_dual -= distance[ends].max() - distance[node]

        taken, path = free_columns[ends - count], before[ends]
        while path.size:
            assigned[path], taken = taken, assigned[path]
            path, taken = before[path][taken != UNASSIGNED], taken[taken != UNASSIGNED]
        # The graph is symmetric, so rows and columns can trade places. Searching from each side
        # in turn stops one tree from claiming all the free columns.
        assigned, row_dual, column_dual = _inverse(assigned), column_dual, row_dual
    return assigned, (row_dual + column_dual) / 2


def _inverse(assigned: Indices) -> Indices:
    inverse = np.full(len(assigned), UNASSIGNED)
    rows = np.flatnonzero(assigned != UNASSIGNED)
    inverse[assigned[rows]] = rows
    return inverse
