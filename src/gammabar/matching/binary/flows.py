"""The cheapest flow through a network and all allowed links, with its proof.

OR-Tools solves the problem on a few links. Prices of the nodes then show whether any other link
could lower the cost; those that could are added, until there is none.
"""

from dataclasses import dataclass, replace
from math import fsum
from time import monotonic

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.matching.binary.links import CandidateLinks, LinkCosts, LinkSearch
from gammabar.matching.binary.networks import Network

_UNUSABLE = -(2**52)  # the price of a control that an earlier priority rules out


@dataclass(frozen=True, eq=False)
class Flow:
    """The links in use. No flow that meets the priorities as well is cheaper by more than `gap`."""

    treated: Indices
    controls: Indices
    gap: float
    optimal: bool


class FlowSolver:
    """Solves networks on the same units, and keeps the promising links from one to the next."""

    def __init__(self, search: LinkSearch, costs: LinkCosts, time_limit: float | None) -> None:
        self.search, self.count = search, len(search.strata)
        self.deadline = monotonic() + (np.inf if time_limit is None else time_limit)
        self.rows = np.arange(search.treated)
        nearest = search.candidates(self.rows, costs.tiles())
        self.eligible = nearest.least < np.inf
        self.rows = self.rows[self.eligible[self.rows]]
        self.links = np.empty(0, np.intp)
        self._last: tuple[Network, Indices, Indices] | None = None
        self._add(nearest, np.inf, everyone=costs.positive)

    def consider(self, treated: Indices, controls: Indices) -> bool:
        """Add these allowed links to those that are solved on, and say whether any is new."""
        known = len(self.links)
        self.links = np.union1d(self.links, treated * self.count + controls)
        return len(self.links) > known

    def solve(self, network: Network, costs: LinkCosts) -> Flow:
        """The cheapest flow, solved again with finer rounding for as long as that is too coarse."""
        flow, step = self._solve_rounded(network, costs), costs.step
        while flow.optimal and (finer := costs.refined(flow.treated, flow.controls, step)):
            again, step = self._solve_rounded(network, finer), finer.step
            before, after = (costs.of(each.treated, each.controls) for each in (flow, again))
            saved = fsum(np.append(before, -after))
            if len(finer.kept):  # only the earlier bound covers matches without the kept links
                again = replace(again, gap=max(flow.gap - saved, again.gap))
            flow = again
        return flow

    def _solve_rounded(self, network: Network, costs: LinkCosts) -> Flow:
        if self._last is None or not network.equals(self._last[0]):
            self._last = network, *self._meet_priorities(network)
        _, bounds, groups = self._last
        used, _, shortfall = self._minimize(network, bounds, groups, 0 * bounds[0], costs)
        # Rounding moved each link's cost by half a step at most, in this flow and in any other.
        rounding = 2 * self.count if costs.positive else len(used)
        first, second = np.divmod(used, self.count)
        return Flow(first, second, (shortfall + rounding) * costs.step, shortfall == 0)

    def _meet_priorities(self, network: Network) -> tuple[Indices, Indices]:
        """The least and most flow on each arc, and groups of units that no link may cross."""
        bounds = np.array([np.zeros_like(network.capacities), network.capacities])
        groups = np.zeros(self.count, np.intp)
        for arc_costs in network.priorities:
            prices = self._minimize(network, bounds, groups, arc_costs, None)[1]
            # The flows that are as good as this one are those that its prices allow.
            reduced = arc_costs + prices[network.tails] - prices[network.heads]
            bounds = np.where(reduced > 0, bounds[0], np.where(reduced < 0, bounds[1], bounds))
            codes = np.unique(prices[: self.count], return_inverse=True)[1]
            groups = np.unique(groups * self.count + codes, return_inverse=True)[1]
        return bounds, groups

    def _minimize(
        self,
        network: Network,
        bounds: Indices,
        groups: Indices,
        arc_costs: Indices,
        costs: LinkCosts | None,
    ) -> tuple[Indices, Indices, float]:
        """Solve and price until no link helps. Without `costs`, links cost 0.

        Returns the links in use, the prices, and the most that more time could save.
        """
        treated, arcs = self.search.treated, len(arc_costs)
        controls = np.arange(treated, self.count)
        while True:
            first, second = np.divmod(self.links, self.count)
            allowed = groups[first] == groups[second]
            first, second, links = first[allowed], second[allowed], self.links[allowed]
            link_costs = costs.rounded(first, second) if costs else np.zeros_like(first)
            # A link has spare capacity, so that its reduced cost is never negative.
            flow, prices = _cheapest_flow(
                network.supplies,
                np.append(network.tails, first),
                np.append(network.heads, second),
                np.hstack([bounds, np.tile([[0], [2]], len(first))]),
                np.append(arc_costs, link_costs),
            )
            used = links[flow[arcs:] > 0]
            # An idle control takes its lowest valid price, at which the fewest links look cheap.
            idle = np.flatnonzero(
                np.bincount(used % self.count, minlength=self.count)[treated:] == 0
            )
            lowest = np.where(bounds[1, idle] > 0, prices[network.heads[idle]], _UNUSABLE)
            prices[controls[idle]] = lowest
            candidates = self._price(prices, groups, costs)
            shortfall = float(-np.minimum(np.floor(candidates.least), 0).sum())
            if costs and shortfall and monotonic() > self.deadline:
                return used, prices, shortfall
            if not shortfall or not self._add(candidates, 0, everyone=costs is not None):
                if costs:
                    self._prune(links, link_costs + prices[first] - prices[second])
                return used, prices, 0.0

    def _price(self, prices: Indices, groups: Indices, costs: LinkCosts | None) -> CandidateLinks:
        charges, divided = prices[: self.count].astype(float), groups.any()
        tile = costs.tiles(charges) if costs else None

        def reduced_costs(treated: Indices, controls: Indices) -> Floats:
            block = tile(treated, controls) if tile else charges[treated, None] - charges[controls]
            if divided:
                np.putmask(block, groups[treated, None] != groups[controls], np.inf)
            return block

        highest = charges[self.search.treated :].max()
        rows = self.rows if costs else self.rows[charges[self.rows] < highest]
        return self.search.candidates(self.search.with_negative(rows, reduced_costs), reduced_costs)

    def _add(self, candidates: CandidateLinks, below: float, *, everyone: bool) -> bool:
        """Add the best links of the units that have one `below`, and say whether any is new.

        Unless `everyone` is wanted, the controls get no more links than the treated do.
        """
        wanting = candidates.least < below
        chosen = _lowest_of_each(candidates.treated, candidates.values, self.search.breadth)
        chosen = chosen[wanting[candidates.treated[chosen]]]
        wanting[: self.search.treated] = False
        controls = np.flatnonzero(wanting)
        if not everyone:
            controls = controls[
                np.argsort(candidates.least[controls], kind="stable")[: len(chosen)]
            ]
        first = np.append(candidates.treated[chosen], candidates.best_treated[controls])
        return self.consider(first, np.append(candidates.controls[chosen], controls))

    def _prune(self, links: Indices, reduced: Indices) -> None:
        """Leave for the next solve the links that are in use, or nearly worth using."""
        kept = reduced == 0
        kept[_lowest_of_each(links // self.count, reduced, 2 * self.search.breadth)] = True
        self.links = links[kept]


def _lowest_of_each(owners: Indices, values: Floats | Indices, most: int) -> Indices:
    order = np.lexsort((values, owners))
    owners = owners[order]
    return order[np.arange(len(order)) - np.searchsorted(owners, owners) < most]


def _cheapest_flow(
    supplies: Indices, tails: Indices, heads: Indices, bounds: Indices, costs: Indices
) -> tuple[Indices, Indices]:
    """The flow on each arc, between the two rows of `bounds`, and prices that prove it best."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    least, most = bounds
    count = len(supplies)
    forced = np.bincount(heads, least, count) - np.bincount(tails, least, count)
    supplies = supplies + forced.astype(np.intp)
    # Most controls have no link, and the solver is faster without them.
    live = (most > least) & ((np.bincount(heads, minlength=count) > 0) | (supplies > 0))[tails]
    present = supplies != 0
    present[tails[live]] = present[heads[live]] = True
    nodes, solver = np.cumsum(present) - 1, SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(
        nodes[tails[live]], nodes[heads[live]], (most - least)[live], costs[live]
    )
    solver.set_nodes_supplies(nodes[present], supplies[present])
    if (status := solver.solve()) != solver.OPTIMAL:
        raise AssertionError(f"The flow solver ended with {status}. Please report this.")
    flow = least.copy()
    flow[live] += solver.flows(arcs)
    forward, backward = flow < most, flow > least
    return flow, _prices(
        count,
        np.append(tails[forward], heads[backward]),
        np.append(heads[forward], tails[backward]),
        np.append(costs[forward], -costs[backward]),
    )


def _prices(count: int, tails: Indices, heads: Indices, costs: Indices) -> Indices:
    """The highest prices, up to 0, that rise along no arc by more than its cost.

    OR-Tools does not give its own. They are shortest distances, and exist only if no change of
    the flow lowers its cost.
    """
    order = np.argsort(tails, kind="stable")
    heads, costs = heads[order], costs[order]
    degrees = np.bincount(tails, minlength=count)
    ends = np.cumsum(degrees)
    prices, changed = np.zeros(count, np.int64), np.arange(count)
    for _ in range(count + 1):
        sizes = degrees[changed]
        arcs = np.arange(sizes.sum()) + np.repeat(ends[changed] - np.cumsum(sizes), sizes)
        reached, offered = heads[arcs], np.repeat(prices[changed], sizes) + costs[arcs]
        lower = offered < prices[reached]
        if not lower.any():
            return prices
        np.minimum.at(prices, reached[lower], offered[lower])
        changed = np.flatnonzero(np.bincount(reached[lower]))
    raise AssertionError("The flow solver's answer is not optimal. Please report this.")
