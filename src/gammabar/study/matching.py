"""Matching a study's units, or checking the match that was given. No outcome is seen here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gammabar.columns.names import fold, natural_key
from gammabar.matching.binary.match import match_sets
from gammabar.matching.design import Design, cost_of_pairs
from gammabar.matching.given import usable_sets
from gammabar.study.model import Doses, StudyMatch
from gammabar.study.options.design import DesignOptions, MatchingOptions
from gammabar.study.units import Units, indicator_name


@dataclass(frozen=True)
class MatchResources:
    """The threads and the progress callback of a match. Neither changes its result."""

    threads: int = 1
    progress: Callable[[str], None] | None = None


def design_of(units: Units, matching: MatchingOptions, balance_limit: float) -> Design:
    """The matching options with the columns that they name, as the solver takes them."""
    chosen = {
        fold(form) for name in matching.covariates or () for form in (name, indicator_name(name))
    }
    columns: dict[str, Any] = {
        "covariates": {
            name: values
            for name, values in units["covariate"].items()
            if not chosen or fold(name) in chosen
        },
        "exact": units.exact,
        "calipers": {
            name: (units["matching.calipers"][name], width)
            for name, width in matching.calipers.items()
        },
    }
    return Design(**matching.design() | columns, balance_limit=balance_limit)


def solve_match(
    units: Units,
    doses: Doses,
    matching: MatchingOptions,
    balance_limit: float,
    resources: MatchResources,
) -> StudyMatch:
    """The optimal sets of all these units together, not yet named or ordered."""
    design = design_of(units, matching, balance_limit)
    found = match_sets(
        units.ids,
        doses.values,
        doses.raw,
        design,
        matching.set_design(units["matching.fine_balance"]),
        threads=resources.threads,
        progress=resources.progress,
    )
    facts = {key: getattr(found, key) for key in ("total_cost", "lower_bound", "gap", "optimal")}
    facts |= {"redundant_covariates": list(found.redundant), "given_up": found.given_up}
    return StudyMatch(found.sets, [], found.costs, found.reasons, facts, found.alternatives)


def given_match(units: Units, doses: Doses, options: DesignOptions) -> StudyMatch:
    """The sets that the user supplied, with their costs if a distance was named."""
    labels = units.only("pair")
    sets, reasons = usable_sets(labels, doses.values)
    costs, total = np.full(len(sets), np.nan), None
    if options.matching and sets.pairs is not None:
        design = design_of(units, options.matching, options.balance_limit)
        costs = cost_of_pairs(sets.pairs, doses.values, design)
        total = float(np.sort(costs).sum())
    names = labels[sets.units[sets.starts]].tolist()
    match = StudyMatch(sets, names, costs, reasons, {"given": True, "total_cost": total})
    return in_order(match, units.ids)


def in_order(match: StudyMatch, ids: Sequence[str]) -> StudyMatch:
    """Sort the sets by name or, if they have none, number them by their first ids."""
    sets = match.sets
    keys = match.names or [ids[unit] for unit in sets.units[sets.starts].tolist()]
    order = sorted(range(len(sets)), key=lambda index: natural_key(keys[index]))
    names = [keys[index] for index in order] if match.names else map(str, range(1, len(sets) + 1))
    return replace(
        match,
        sets=sets.reordered(order),
        names=list(names),
        costs=match.costs[order],
        unmatched=dict(sorted(match.unmatched.items(), key=lambda item: natural_key(ids[item[0]]))),
        facts={"units": len(ids), "pairs": len(sets), "given": False} | match.facts,
    )
