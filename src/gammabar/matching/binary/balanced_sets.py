"""The balanced design for sets: the same multipliers as for pairs, with flows as the solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from time import monotonic
from typing import NamedTuple

import numpy as np

from gammabar.aliases import Flags, Floats
from gammabar.matching.balanced_pairs import BalanceTerms
from gammabar.matching.binary.flows import Flow, Ratios
from gammabar.matching.binary.groups import TwoGroups
from gammabar.matching.binary.links import LinkCosts
from gammabar.matching.multipliers import Attempt, balanced_part, fewest_sets, seek_balance


class PricedFlow(NamedTuple):
    """A match, and the multipliers under which it is the cheapest."""

    flow: Flow
    multipliers: Floats


class BalancedSets:
    """The search for balanced sets.

    Each public search returns the match to use, and the best one that gives up no unit.
    """

    def __init__(self, groups: TwoGroups, terms: BalanceTerms, deadline: float) -> None:
        self.groups, self.terms, self.deadline = groups, terms, deadline
        self.limit = groups.design.balance_limit

    def costs(self, multipliers: Floats) -> LinkCosts:
        return self.groups.costs(self.groups.columns @ multipliers)

    def keeping_all(self, solve: Callable[[LinkCosts], Flow]) -> tuple[PricedFlow, Flow]:
        best = self._seek(lambda costs, _: solve(costs))[0].result
        return best, best.flow

    def giving_up(self, ratios: Ratios, links: int) -> tuple[PricedFlow, Flow]:
        """Search for balance, giving up controls beyond the least, and only then treated units."""
        everyone = ratios.solver.eligible[: self.groups.treated]
        if links <= ratios.least * everyone.sum():
            kept, untrimmed = self._fewer_treated(ratios, links // ratios.least)
            return kept.result, untrimmed.result.flow
        untrimmed = self._seek(lambda costs, _: ratios.solve(costs, links, everyone))[0]
        if untrimmed.is_balanced:
            return untrimmed.result, untrimmed.result.flow
        core, every = self._fewer_treated(ratios, int(everyone.sum()))
        if core.size < every.size:
            return core.result, untrimmed.result.flow
        if not core.is_balanced:
            return untrimmed.result, untrimmed.result.flow
        more = self._seek(
            lambda costs, size: ratios.solve(costs, size or links, everyone),
            fewest=lambda _: len(core.result.flow.treated) + 1,
            start=core.result.multipliers,
            count_links=True,
        )[0]
        return (more if more.is_balanced else core).result, untrimmed.result.flow

    def _fewer_treated(
        self, ratios: Ratios, most: int
    ) -> tuple[Attempt[PricedFlow], Attempt[PricedFlow]]:
        """Search among matches of at `most` so many sets, each with the fewest controls."""
        everyone = ratios.solver.eligible[: self.groups.treated]
        ratios = replace(ratios, most=ratios.least)

        @cache
        def among(sets: int) -> Flags:
            choose = ratios.least > 1 and sets < everyone.sum()
            return ratios.easiest(self.groups.costs(), sets, everyone) if choose else everyone

        def solve(costs: LinkCosts, size: int | None) -> Flow:
            return ratios.solve(costs, ratios.least * (size or most), among(size or most))

        # To drop whole sets would undo fine balance.
        return self._seek(solve, fewest=fewest_sets, trims=not ratios.layers)

    def _seek(
        self,
        solve: Callable[[LinkCosts, int | None], Flow],
        *,
        fewest: Callable[[int], int] | None = None,
        trims: bool = False,
        start: Floats | None = None,
        count_links: bool = False,
    ) -> tuple[Attempt[PricedFlow], Attempt[PricedFlow]]:
        def attempt(multipliers: Floats, size: int | None) -> Attempt[PricedFlow]:
            total = multipliers if start is None else start + multipliers
            measured = self._attempt(PricedFlow(solve(self.costs(total), size), total))
            return (
                replace(measured, size=len(measured.result.flow.treated))
                if count_links
                else measured
            )

        return seek_balance(
            attempt,
            self.terms.goals(self.limit),
            rounds=12 if len(self.groups.rows) <= 2000 and not count_links else 5,
            fewest=fewest,
            trim=self._trim if trims else None,
            out_of_time=lambda: monotonic() > self.deadline,
        )

    def _sides(self, flow: Flow) -> tuple[Floats, Floats, Floats]:
        """For each treated unit, its controls' mean terms and mean squares, and its own terms."""
        treated, starts, sizes = np.unique(flow.treated, return_index=True, return_counts=True)
        theirs = self.groups.columns[flow.controls]
        low, squares = (np.add.reduceat(x, starts) / sizes[:, None] for x in (theirs, theirs**2))
        return low, squares, self.groups.columns[treated]

    def _attempt(self, priced: PricedFlow) -> Attempt[PricedFlow]:
        """Measure the balance of a match."""
        low, squares, high = self._sides(priced.flow)
        variances = ((squares + high**2) / 2).mean(axis=0) - ((low + high) / 2).mean(axis=0) ** 2
        needed, differences = slice(self.terms.needed), high - low
        allowed = self.terms.allowed(variances[needed], len(high), self.limit)
        worst = (np.abs(differences[:, needed].mean(axis=0)) / allowed).max(initial=0)
        spreads = np.ones(differences.shape[1])
        spreads[needed] = allowed / self.limit
        return Attempt(priced, len(high), differences, float(worst), spreads)

    def _trim(self, measured: Attempt[PricedFlow]) -> Attempt[PricedFlow] | None:
        """Drop sets until the match is balanced. The rest stays optimal for its own units."""
        flow = measured.result.flow
        low, _, high = (side[:, : self.terms.needed] for side in self._sides(flow))
        kept = balanced_part(
            low,
            high,
            lambda variances, size: self.terms.allowed(variances, size, self.limit),
            fewest_sets(measured.size),
        )
        if kept is None:
            return None
        stays = np.isin(flow.treated, np.unique(flow.treated)[kept])
        part = replace(flow, treated=flow.treated[stays], controls=flow.controls[stays])
        trimmed = self._attempt(measured.result._replace(flow=part))
        return trimmed if trimmed.is_balanced else None
