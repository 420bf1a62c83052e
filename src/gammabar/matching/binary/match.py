"""From covariates and a yes/no treatment to matched sets, under a study's design."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import fsum

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import GammabarWarning
from gammabar.matching.binary.cohort import TwoGroups
from gammabar.matching.binary.flows import Flow
from gammabar.matching.binary.links import LinkCosts
from gammabar.matching.binary.plan import SetPlan
from gammabar.matching.binary.request import SetDesign, check_combination
from gammabar.matching.design import (
    match_units,
    warn_of_redundant,
    warn_of_time_limit,
)
from gammabar.matching.eligibility import Design, seeded_order
from gammabar.matching.sets import MatchedSets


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
    alternatives: tuple[MatchedSets, ...] = ()  # other matches that cost the same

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
            tuple(map(MatchedSets.from_pairs, paired.alternatives)),
        )
    request.check_dose(raw_dose, design.distance)
    groups = TwoGroups(dose, raw_dose, design, request, seeded_order(ids, design.seed))
    warn_of_redundant(groups.redundant, design.distance)
    plan = SetPlan(groups, request, progress)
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
