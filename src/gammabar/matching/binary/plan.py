"""How many controls a design wants, and what becomes of that wish."""

from collections.abc import Callable
from time import monotonic

import numpy as np

from gammabar.errors import InputError, NoMatchError
from gammabar.matching.balanced import CUT_SHORT
from gammabar.matching.binary.balancing import BalancedSets
from gammabar.matching.binary.cohort import TwoGroups
from gammabar.matching.binary.flows import Flow, FlowSolver
from gammabar.matching.binary.links import LinkCosts, LinkSearch
from gammabar.matching.binary.networks import full_network
from gammabar.matching.binary.ratios import Ratios
from gammabar.matching.binary.request import SetDesign
from gammabar.matching.design import GIVEN_UP

_SPARE_LINKS = 8  # found for each treated unit in a pass, beyond the controls it needs


class SetPlan:
    """Decides how many controls to ask for, solves, and explains any shortfall.

    `treated` and `controls` count the units that have an eligible partner.
    """

    def __init__(
        self, groups: TwoGroups, request: SetDesign, progress: Callable[[str], None] | None
    ) -> None:
        self.groups, self.request, self.design = groups, request, groups.design
        self.least, self.most = (1, 1) if request.controls == "full" else request.controls
        # No unit can have more controls than there are, and a larger number might overflow.
        most = min(self.most, len(groups.rows))
        breadth = _SPARE_LINKS + min(most, 2 * len(groups.rows) // groups.treated)
        search = LinkSearch(groups.treated, groups.strata, groups.constraints, breadth, progress)
        self.solver = FlowSolver(search, groups.costs(), self.design.time_limit)
        self.among, controls = np.split(self.solver.eligible, [groups.treated])
        self.treated, self.controls = int(self.among.sum()), int(controls.sum())
        if not self.treated:
            reason = groups.reasons_for_no_partner(np.array([0]))[0]
            raise NoMatchError(
                f"No treated unit has an eligible control (for one of them, "
                f"{reason}). Relax exact, calipers, propensity_caliper or "
                "min_dose_gap."
            )
        self.links = round((request.mean_controls or (self.least + self.most) / 2) * self.treated)
        if self.design.pairs is not None:
            self.links = self.design.pairs
        elif self.design.keep not in (None, 1):
            self.links = max(int(self.design.keep * len(groups.rows) / 2 + 1e-9), 1)
        if groups.points.shape[1] == 1 and not groups.full:
            copies = max(round(self.links / self.treated), 1)
            self.solver.consider(*search.in_line(groups.points[:, 0], copies))
        fixed = groups.full or self.design.pairs or self.design.keep or request.mean_controls
        self.may_give_up = groups.terms is not None and not fixed
        # With too few controls, a design that keeps the treated forms smaller sets.
        short = self.controls < self.least * (1 if self.may_give_up else self.treated)
        self.ratios = Ratios(self.solver, 1 if short else self.least, most, groups.layers)

    def solve(self) -> tuple[Flow, LinkCosts, Flow]:
        """The match, its costs, and the match before anything was given up for balance."""
        groups, design, links = self.groups, self.design, min(self.links, self.controls)

        def solve(costs: LinkCosts) -> Flow:
            if groups.full:
                return self.solver.solve(full_network(groups.treated, self.solver.eligible), costs)
            flow = self.ratios.solve(costs, links, self.among)
            if len(flow.treated) < (design.pairs or 0):
                raise InputError(
                    f"{design.pairs} pairs were asked for, but at most {len(flow.treated)} can be "
                    "formed."
                )
            return flow

        if groups.terms is None:
            flow = solve(groups.costs())
            return flow, groups.costs(), flow
        balanced = BalancedSets(groups, groups.terms, self.solver.deadline)
        kept, untrimmed = (
            balanced.giving_up(self.ratios, links)
            if self.may_give_up
            else balanced.keeping_all(solve)
        )
        return kept.flow, balanced.costs(kept.multipliers), untrimmed

    def reasons(self, flow: Flow, untrimmed: Flow) -> dict[int, str]:
        """Why each unmatched unit is unmatched."""
        out = np.setdiff1d(np.arange(len(self.groups.rows)), [flow.treated, flow.controls])
        treated, controls = np.split(out, [np.searchsorted(out, self.groups.treated)])
        chosen = self.links < self.treated and len(untrimmed.treated) == self.links
        reason = "left over: its eligible controls are all in better sets"
        reasons = dict.fromkeys(
            treated.tolist(), "not among the best pairs kept" if chosen else reason
        )
        reasons |= dict.fromkeys(controls.tolist(), "not needed: other controls fit better")
        if len(flow.treated) < len(untrimmed.treated):
            before = np.intersect1d(out, [untrimmed.treated, untrimmed.controls])
            reasons |= dict.fromkeys(before.tolist(), GIVEN_UP)
        return reasons | self.groups.reasons_for_no_partner(out[~self.solver.eligible[out]])

    def notes(self, flow: Flow, untrimmed: Flow) -> list[str]:
        """A warning for each way in which the sets differ from the request."""
        late = self.groups.terms and flow.optimal and monotonic() > self.solver.deadline
        notes = [CUT_SHORT] if late else []
        if self.groups.full:
            return notes
        sizes = np.unique(flow.treated, return_counts=True)[1]
        formed, mean = len(untrimmed.treated), self.request.mean_controls
        if self.ratios.least > 1 and self.controls < self.least * self.treated:
            notes.append(
                f"There are too few eligible controls ({self.controls}) to give each of "
                f"{self.treated} treated units {self.least}, so treated units were left out. "
                f"controls: [1, {self.most}] or controls: full can keep more of them."
            )
        if small := int((sizes < self.least).sum()):
            notes.append(
                f"There are too few eligible controls to give each of {self.treated} treated units "
                f"{self.least}: {small} of the {len(sizes)} sets have fewer, and the mean is "
                f"{sizes.mean():.3g}. Full matching (controls: full) suits scarce controls."
            )
        elif mean and formed < self.links:
            notes.append(
                f"There are too few eligible controls for mean_controls: {mean:g}. The mean is "
                f"{sizes.mean():.3g}."
            )
        if self.design.keep not in (None, 1) and formed < self.links:
            notes.append(
                f"keep: {self.design.keep:g} asks for {self.links} pairs, but the constraints "
                f"allow only {formed}."
            )
        if len(flow.treated) < formed and formed > self.ratios.least * self.treated:
            notes.append(
                f"For balance, the sets hold {len(flow.treated)} controls where {formed} could be "
                "matched. keep: 1 under matching gives up none."
            )
        return notes
