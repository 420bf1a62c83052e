"""The simplex method for one linear programme: the least mean of `leads` over chances P whose
logarithms differ, between neighbours, by at most a given distance.

A corner of that region is a spanning tree of neighbours at their full distance, so a step costs
no algebra: cut an edge, and slide the freed branch until another edge is tight. An interval
solves hundreds of programmes for each set, and a general solver is too slow for that.
"""

import numpy as np
from numba import njit, types

from gammabar.aliases import Floats, Indices
from gammabar.jit import compile_functions

_GAIN = 1e-12  # a branch whose mean lead is this near the whole's is left where it is
_STEPS_FOR_A_NODE = 1000


@njit(error_model="numpy")
def _hang(parent: Indices, node: int, hook: int, head: int) -> None:
    """Hang the branch that `head` leads from `hook` instead, by its member `node`."""
    while hook != head:
        above = parent[node]
        parent[node], hook, node = hook, node, above


@njit(error_model="numpy")
def least_mean_logs(leads: Floats, distances: Floats, neighbours: Indices, logs: Floats) -> bool:
    """Fill `logs`, (S, N), with each programme's best log chances; False if one did not end.

    `leads` is (S, N) and spans at most 1. `neighbours` is (N, D), and `distances` (S, N, D) is
    positive and the same in both directions.
    """
    count, degree = neighbours.shape
    parent, order = np.empty(count, np.intp), np.empty(count, np.intp)
    children, inside = np.empty(count, np.intp), np.empty(count, np.bool_)
    chance, mass, pull = np.empty(count), np.empty(count), np.empty(count)
    for row in range(len(leads)):
        lead, distance, log = leads[row], distances[row], logs[row]
        # Start with every node as far below the best one as it can be: Dijkstra's tree.
        root = 0
        for node in range(count):
            log[node], inside[node] = -np.inf, False
            if lead[node] < lead[root]:
                root = node
        log[root], parent[root] = 0.0, -1
        for _ in range(count):
            top = -1
            for node in range(count):
                if not inside[node] and (top < 0 or log[node] > log[top]):
                    top = node
            inside[top], chance[top] = True, np.exp(log[top])
            for edge in range(degree):
                other = neighbours[top, edge]
                if log[top] - distance[top, edge] > log[other]:
                    log[other], parent[other] = log[top] - distance[top, edge], top

        for step in range(_STEPS_FOR_A_NODE * count + 1):
            if step == _STEPS_FOR_A_NODE * count:
                return False
            total, mean, top = 0.0, 0.0, root
            for node in range(count):
                total, mean = total + chance[node], mean + chance[node] * lead[node]
                children[node] = 0
                if chance[node] > chance[top]:
                    top = node
            # A branch with nearly all the chance would lose its pull in rounding, so none has it.
            _hang(parent, top, -1, root)
            root = top
            for node in range(count):
                mass[node], pull[node] = chance[node], chance[node] * (mean / total - lead[node])
                if node != root:
                    children[parent[node]] += 1
            # Sum each branch, from the leaves up, and pick the one that most wants to move.
            done, cut, best, rises = 0, -1, 0.0, False
            for leaf in range(count):
                node = leaf
                while node != root and children[node] == 0:
                    above, below = parent[node], log[node] < log[parent[node]]
                    gain = pull[node] if below else -pull[node]
                    if gain > best and gain > _GAIN * mass[node]:
                        cut, best, rises = node, gain, below
                    mass[above] += mass[node]
                    pull[above] += pull[node]
                    children[node], order[done], done = -1, node, done + 1
                    children[above] -= 1
                    node = above
            if cut < 0:
                break
            inside[root] = False
            for place in range(count - 2, -1, -1):
                node = order[place]
                inside[node] = node == cut or inside[parent[node]]
            sign, room, near, far = (1.0 if rises else -1.0), np.inf, -1, -1
            for node in range(count):
                if inside[node]:
                    for edge in range(degree):
                        other = neighbours[node, edge]
                        slack = distance[node, edge] - sign * (log[node] - log[other])
                        if slack < room and not inside[other]:
                            room, near, far = slack, node, other
            factor = np.exp(sign * room)
            for node in range(count):
                if inside[node]:
                    log[node] += sign * room
                    chance[node] *= factor
            _hang(parent, near, far, cut)
    return True


_SIGNATURE = (
    types.Array(types.float64, 2, "C", readonly=True),
    types.Array(types.float64, 3, "C", readonly=True),
    types.Array(types.intp, 2, "C", readonly=True),
    types.Array(types.float64, 2, "C"),
)
compile_functions({least_mean_logs: _SIGNATURE}, "the bounds for matched sets")
