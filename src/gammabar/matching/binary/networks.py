"""The flow networks whose cheapest flows are the designs.

Nodes are the treated units, then the controls, then a source, a sink and any others. One unit of
flow on a link puts a treated unit and a control in one set. The links are not listed here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Flags, Indices


@dataclass(frozen=True, eq=False)
class Network:
    """The arcs of a design's flow network, apart from the links, and its priorities.

    Nodes are the treated units, then the controls, then a source, a sink and any others. The first
    arcs are one out of each control. One unit of flow on a link puts a treated unit and a control
    in one set. Each row of `priorities` holds a cost for every arc, and is minimized before the
    next row and before distance.
    """

    supplies: Indices
    tails: Indices
    heads: Indices
    capacities: Indices
    priorities: Indices

    def equals(self, other: "Network") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


@dataclass(frozen=True, eq=False)
class Quotas:
    """Each unit's level of a categorical column, and the links that each level should have."""

    levels: Indices
    links: Indices


class _Arcs:
    def __init__(self) -> None:
        self.parts: list[Indices] = []

    def add(
        self, tails: ArrayLike, heads: ArrayLike, capacity: ArrayLike, cost: int = 0, rank: int = 0
    ) -> None:
        self.parts.append(np.column_stack(np.broadcast_arrays(tails, heads, capacity, cost, rank)))

    def network(self, supplies: Indices, priorities: int) -> Network:
        tails, heads, capacity, cost, rank = np.concatenate(self.parts).T.copy()
        return Network(
            supplies, tails, heads, capacity, cost * (rank == np.arange(priorities)[:, None])
        )


def ratio_network(
    tiers: Sequence[Indices], controls: int, links: int, quotas: Sequence[Quotas] = ()
) -> Network:
    """The network for sets of one treated unit each, with up to `links` controls in all.

    Each of the rising `tiers` has a number of controls for every treated unit, and is filled as far
    as possible before the next. Each of the `quotas` subdivides the levels of the one before.
    """
    treated, arcs = len(tiers[0]), _Arcs()
    source, sink = treated + controls, treated + controls + 1
    nodes, ends = sink + 1, np.repeat([source, sink], [treated, controls])
    for rank, quota in enumerate(quotas, 1):
        # The flow of each side passes a node of its level, and pays where it exceeds the quota.
        count = len(quota.links)
        places = quota.levels + count * (np.arange(source) >= treated)
        used, member = np.unique(places, return_index=True)
        inner, outer = nodes + used, ends[member]
        tails, heads = np.where(used < count, (outer, inner), (inner, outer))
        arcs.add(tails, heads, quota.links[used % count])
        arcs.add(tails, heads, links, 1, rank)
        nodes, ends = nodes + 2 * count, nodes + places
    for cost, capacity in enumerate(np.diff(tiers, axis=0, prepend=0)):
        if capacity.any():
            arcs.add(ends[:treated], np.arange(treated), capacity, cost)
    arcs.add([source], sink, links, len(tiers))
    arcs.add(np.arange(treated, source), ends[treated:], 1)
    arcs.parts.reverse()
    supplies = np.zeros(nodes, np.intp)
    supplies[[source, sink]] = links, -links
    return arcs.network(supplies, 1 + len(quotas))


def full_network(treated: int, eligible: Flags) -> Network:
    """The network for full matching, in which every `eligible` unit has a link or more.

    Since every link has a cost, the cheapest links form stars.
    """
    hub, arcs = len(eligible), _Arcs()
    arcs.add(np.arange(treated, hub), hub, hub)
    arcs.add(hub, np.arange(treated), hub)
    supplies = np.where(np.arange(hub) < treated, 1, -1) * eligible
    return arcs.network(np.append(supplies, -supplies.sum()), 0)
