"""Match a study's units in sets: from covariates and a yes/no treatment, under a design."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import fsum
from time import monotonic

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import GammabarWarning, InputError, NoMatchError
from gammabar.matching.balanced_pairs import CUT_SHORT
from gammabar.matching.binary.balanced_sets import BalancedSets
from gammabar.matching.binary.flows import Flow, FlowSolver, Ratios, full_network
from gammabar.matching.binary.groups import TwoGroups
from gammabar.matching.binary.links import LinkCosts, LinkSearch
from gammabar.matching.binary.set_design import SetDesign, check_combination
from gammabar.matching.constraints import Design, seeded_order
from gammabar.matching.match_pairs import (
    GIVEN_UP,
    match_units,
    warn_of_redundant,
    warn_of_time_limit,
)
from gammabar.matching.matched_sets import MatchedSets

_SPARE_LINKS = 8  # found for each treated unit in a pass, beyond the controls it needs


class SetPlan:
    """Decides how many controls to ask for, solves, and explains any shortfall.

    `treated` and `controls` count the units that have an eligible partner.
    """

    def __init__(
        self,
        groups: TwoGroups,
        request: SetDesign,
        threads: int,
        progress: Callable[[str], None] | None,
    ) -> None:
        self.groups, self.request, self.design = groups, request, groups.design
        self.least, self.most = (1, 1) if request.controls == "full" else request.controls
        # No unit can have more controls than there are, and a larger number might overflow.
        most = min(self.most, len(groups.rows))
        breadth = _SPARE_LINKS + min(most, 2 * len(groups.rows) // groups.treated)
        search = LinkSearch(
            groups.treated, groups.strata, groups.constraints, breadth, threads, progress
        )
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


@dataclass(frozen=True, eq=False)
class SetMatch:
    """A study's matched sets. A set costs the sum of its treated-to-control distances.

    No match of the same design costs less than `lower_bound`. `optimal` is false only when a time
    limit ended the search.
    """

    sets: MatchedSets
    costs: Floats
    lower_bound: float
    optimal: bool
    reasons: dict[int, str]  # why each unmatched unit is so
    redundant: tuple[str, ...]
    given_up: int = 0  # treated units, for balance

    @property
    def total_cost(self) -> float:
        return fsum(self.costs)

    @property
    def gap(self) -> float:
        return max(self.total_cost - self.lower_bound, 0.0)


def match_sets(
    ids: Sequence[str],
    dose: Floats,
    raw_dose: Floats,
    design: Design,
    request: SetDesign,
    *,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> SetMatch:
    """Find the optimal sets. A request for plain pairs goes to `match_units`, for any dose."""
    check_combination(
        request.controls,
        mean_controls=request.mean_controls,
        fine_balance=bool(request.fine_balance),
        pairs=design.pairs,
        keep=design.keep,
    )
    if not request.keys_set(design.distance):
        paired = match_units(ids, dose, raw_dose, design, threads=threads, progress=progress)
        found = paired.matching
        return SetMatch(
            MatchedSets.from_pairs(found.pairs),
            found.costs,
            found.lower_bound,
            found.optimal,
            paired.reasons,
            paired.redundant,
            paired.given_up,
        )
    request.check_dose(raw_dose, design.distance)
    groups = TwoGroups(dose, raw_dose, design, request, seeded_order(ids, design.seed))
    warn_of_redundant(groups.redundant, design.distance)
    plan = SetPlan(groups, request, threads, progress)
    flow, costs, untrimmed = plan.solve()
    sets, set_costs = _sets_of(flow, costs, groups, dose)
    match = SetMatch(
        sets,
        set_costs,
        fsum(set_costs) - flow.gap * groups.scale,
        flow.optimal,
        {int(groups.rows[unit]): why for unit, why in plan.reasons(flow, untrimmed).items()},
        groups.redundant,
        len(np.unique(untrimmed.treated)) - len(np.unique(flow.treated)),
    )
    for note in (*plan.notes(flow, untrimmed), *_fine_balance_notes(request, sets, dose)):
        warnings.warn(note, GammabarWarning, stacklevel=2)
    if not match.optimal:
        warn_of_time_limit(match.total_cost, match.gap)
    return match


def _sets_of(
    flow: Flow, costs: LinkCosts, groups: TwoGroups, dose: Floats
) -> tuple[MatchedSets, Floats]:
    """Turn a flow's links, which form stars, into sets and their costs."""
    degrees = np.bincount(np.append(flow.treated, flow.controls), minlength=len(groups.rows))
    centres = np.where(degrees[flow.controls] > 1, flow.controls, flow.treated)
    chained = (degrees[flow.treated] > 1) & (degrees[flow.controls] > 1)
    barred = [rule.forbids(flow.treated, flow.controls) for rule in groups.constraints]
    if np.any([chained, groups.strata[flow.treated] != groups.strata[flow.controls], *barred]):
        raise AssertionError("The match breaks its own constraints. Please report this.")
    labels = np.zeros(len(degrees), np.intp)
    labels[flow.treated] = labels[flow.controls] = np.unique(centres, return_inverse=True)[1]
    units = np.flatnonzero(degrees)
    totals = np.bincount(labels[flow.treated], costs.of(flow.treated, flow.controls))
    return MatchedSets.from_labels(groups.rows[units], labels[units], dose), np.asarray(
        totals * groups.scale, float
    )


def _fine_balance_notes(request: SetDesign, sets: MatchedSets, dose: Floats) -> list[str]:
    """A warning for each column on which fine balance was not reached."""
    if not request.fine_balance:
        return []
    high, weights = sets.high(dose), sets.weights(dose)
    shares = np.where(high, -1 / high.sum(), weights / (~high).sum())
    notes, within = [], ""
    for name, values in request.fine_balance.items():
        levels, codes = np.unique(values[sets.units], return_inverse=True)
        surplus = np.bincount(codes, shares).round(12)
        if surplus.any():
            worst = surplus.argmin()
            treated = (codes[high] == worst).mean()
            notes.append(
                f"Fine balance on {name}{within} is not possible. In the nearest match, "
                f"{surplus.clip(0).sum():.1%} of the controls would have to change level: "
                f"{name}={levels[worst]} has {treated:.1%} of the treated and "
                f"{max(treated + surplus[worst], 0):.1%} of the controls."
            )
        within += f" and {name}" if within else f" within the levels of {name}"
    return notes
