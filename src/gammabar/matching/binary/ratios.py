"""Sets of one treated unit and some controls, with fine balance if it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Flags, Indices
from gammabar.matching.binary.flows import Flow, FlowSolver
from gammabar.matching.binary.links import LinkCosts
from gammabar.matching.binary.networks import Quotas, ratio_network


@dataclass(frozen=True, eq=False)
class Ratios:
    """Matching with a fixed or variable number of controls, and with fine balance.

    As many treated units as possible get one control, then `least`, then up to `most`. Each of the
    `layers` numbers the levels to balance finely, and subdivides the one before.
    """

    solver: FlowSolver
    least: int
    most: int
    layers: Sequence[Indices] = ()

    def solve(self, costs: LinkCosts, links: int, among: Flags) -> Flow:
        """The cheapest sets for the treated `among` these, with `links` controls if possible."""
        tiers = [count * among for count in (1, self.least, self.most)]
        if not self.layers:
            return self._solve(costs, tiers, links)
        flow = self._solve(costs, tiers, links, self._quotas(costs, tiers, links))
        sizes = np.bincount(flow.treated, minlength=len(among))
        if (sizes == tiers[-1]).all() or not _surplus(self.layers[-1], flow).any():
            return flow
        # The quotas were a guess at who would be matched. Now that is known.
        quotas = [Quotas(layer, _counts(layer, flow.treated)) for layer in self.layers]
        return self._solve(costs, [sizes], len(flow.treated), quotas)

    def easiest(self, costs: LinkCosts, sets: int, among: Flags) -> Flags:
        """The treated units to keep, if only so many `sets` of `least` controls are formed.

        To choose whole sets is no flow problem. These are the units that get the most of the
        cheapest links, and then the cheapest of them.
        """
        flow = self._solve(costs, [self.least * among], self.least * sets)
        sizes = np.bincount(flow.treated, minlength=len(among))
        totals = np.bincount(flow.treated, costs.rounded(flow.treated, flow.controls), len(among))
        return np.isin(np.arange(len(among)), np.lexsort((totals, -sizes))[:sets]) & among

    def _solve(
        self, costs: LinkCosts, tiers: list[Indices], links: int, quotas: Sequence[Quotas] = ()
    ) -> Flow:
        controls = self.solver.count - len(tiers[0])
        return self.solver.solve(ratio_network(tiers, controls, links, quotas), costs)

    def _quotas(self, costs: LinkCosts, tiers: list[Indices], links: int) -> list[Quotas]:
        """For each level the most links that both of its sides can supply, or a share of that."""
        treated = len(tiers[0])
        supply = np.repeat(np.arange(treated), tiers[-1])
        controls = treated + np.flatnonzero(self.solver.eligible[treated:])
        quotas: list[Quotas] = []
        chosen = None  # a member of its level for each link that a level should get
        for layer in reversed(self.layers):
            capacity = np.minimum(_counts(layer, supply), _counts(layer, controls))
            if capacity.sum() > links:
                if chosen is None:
                    chosen = self._solve(costs, tiers, links).treated
                capacity = _apportioned(
                    links, np.minimum(_counts(layer, chosen), capacity), capacity
                )
                chosen = np.repeat(np.unique(layer, return_index=True)[1], capacity)
            quotas.insert(0, Quotas(layer, capacity))
        return quotas


def _counts(layer: Indices, units: Indices) -> Indices:
    return np.bincount(layer[units], minlength=layer.max() + 1)


def _surplus(layer: Indices, flow: Flow) -> Indices:
    return _counts(layer, flow.controls) - _counts(layer, flow.treated)


def _apportioned(total: int, start: Indices, capacity: Indices) -> Indices:
    """Raise `start` to the total, in proportion to the capacity that each entry has left."""
    spare = np.cumsum(capacity - start)
    return start + np.diff(spare * (total - start.sum()) // spare[-1], prepend=0)
