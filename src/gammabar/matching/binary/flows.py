"""State each design as a flow network, and find its cheapest flow over all allowed links.

OR-Tools solves the problem on a few links. Prices of the nodes then show whether any other link
could lower the cost; those that could are added, until there is none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import fsum
from time import monotonic

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Flags, Floats, Indices
from gammabar.matching.binary.links import CandidateLinks, LinkCosts, LinkSearch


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
