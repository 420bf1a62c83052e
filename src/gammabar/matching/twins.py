"""Units with identical costs, which the relaxation treats as one node with a supply."""

import numpy as np

from gammabar.aliases import Indices
from gammabar.matching.edges import Edges, edge_keys
from gammabar.matching.transport import TransportPlan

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
