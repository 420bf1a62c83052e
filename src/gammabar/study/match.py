"""Transforms a study's doses and matches its units, or checks the match that was given.

No outcome is seen here. A large study is split into parts that can be matched in separate jobs.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gammabar.aliases import Indices
from gammabar.columns.names import natural_key
from gammabar.errors import InputError, NoMatchError
from gammabar.matching.binary.match_sets import match_sets
from gammabar.matching.constraints import Design, strata_of
from gammabar.matching.match_pairs import cost_of_pairs
from gammabar.matching.matched_sets import MatchedSets, usable_sets
from gammabar.matching.transform import merge_equal_doses, transform_dose
from gammabar.study.model import Doses, StudyMatch, Units
from gammabar.study.options.design import DesignOptions, MatchingOptions, Transform


def transform_doses(units: Units, transform: Transform) -> Doses:
    ((column, raw),) = units["dose"].items()
    if transform.method == "distance":
        # A new dose, under its own name: unlike the other methods, it changes the units' order.
        centre = float(np.median(raw)) if transform.from_ is None else transform.from_
        noise = 12 - math.ceil(math.log10(max(np.abs(raw).max(), abs(centre)) or 1))
        name = f"distance of {column} from {centre:g}"
        distances = Units(units.ids, {"dose": {name: np.abs(raw - centre).round(noise)}})
        return replace(transform_doses(distances, Transform()), method="distance")
    found = transform_dose(
        merge_equal_doses(raw), transform.method, lambda_=transform.lambda_, shift=transform.shift
    )
    values = merge_equal_doses(found.values)
    return Doses(
        column, raw, values, transform.method, found.lambda_, transform.shift, found.formula
    )


@dataclass(frozen=True)
class MatchResources:
    """The threads and the progress callback of a match. Neither changes its result."""

    threads: int = 1
    progress: Callable[[str], None] | None = None

    def for_part(self, number: int, count: int) -> "MatchResources":
        """Say which part is being matched. The progress within one of many is of no interest."""
        if self.progress and count > 1:
            self.progress(f"matching the strata, part {number} of {count}")
            return replace(self, progress=None)
        return self


def design_of(units: Units, matching: MatchingOptions, balance_limit: float) -> Design:
    """The matching options with the columns that they name, as the solver takes them."""
    chosen = {column for name in matching.covariates or () for column in units.columns_of(name)}
    columns: dict[str, Any] = {
        "covariates": {
            name: values
            for name, values in units["covariate"].items()
            if not chosen or name in chosen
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
        matching.set_design(units.roles),
        threads=resources.threads,
        progress=resources.progress,
    )
    facts = {key: getattr(found, key) for key in ("total_cost", "lower_bound", "gap", "optimal")}
    facts |= {"redundant_covariates": list(found.redundant), "given_up": found.given_up}
    facts["time_limited"] = bool(matching.time_limit)
    return StudyMatch(found.sets, [], found.costs, found.reasons, facts)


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


MOST_UNITS_TOGETHER = 100_000
FEWEST_UNITS_TO_SPLIT = 10_000
FEWEST_UNITS_IN_PART = 2_000
SEEDS_TRIED, MOST_UNITS_TO_RESEED = 5, 5_000
_NO_PARTNER = "no unit of its stratum can be paired with it"


def match_study(
    units: Units, doses: Doses, options: DesignOptions, resources: MatchResources | None = None
) -> StudyMatch:
    """Match all units, or check the given match, in this process."""
    if units["pair"]:
        return given_match(units, doses, options)
    parts, resources = parts_of(units, options), resources or MatchResources()
    found = [
        match_part(units, doses, options, rows, resources.for_part(number, len(parts)))
        for number, rows in enumerate(parts, start=1)
    ]
    return joined(units, found)


def other_matches(
    units: Units, doses: Doses, match: StudyMatch, options: DesignOptions
) -> list[MatchedSets]:
    """The distinct matches that other seeds give. The design has no reason to prefer any of them.

    A seed breaks ties, and under the balanced design it also picks the units that scale the
    distance. So only matching again shows what another seed would give.
    """
    matching = options.matching
    if match.facts["given"] or not matching or not can_reseed(match):
        return []
    seeds = [seed for seed in range(SEEDS_TRIED) if seed != matching.seed][: SEEDS_TRIED - 1]
    found = {_members(match.sets): match.sets}
    for seed in seeds:
        reseeded = options.model_copy(
            update={"matching": matching.model_copy(update={"seed": seed})}
        )
        with warnings.catch_warnings(action="ignore"):
            sets = match_study(units, doses, reseeded).sets
        found.setdefault(_members(sets), sets)
        if len(found) == 1 and matching.distance != "balanced":  # there seem to be no ties
            break
    return list(found.values())[1:]


def can_reseed(match: StudyMatch) -> bool:
    """Whether matching again is quick, and would differ by its seed alone."""
    return match.facts["units"] <= MOST_UNITS_TO_RESEED and not match.facts["time_limited"]


def _members(sets: MatchedSets) -> frozenset[frozenset[int]]:
    return frozenset(frozenset(each.tolist()) for each in np.split(sets.units, sets.starts[1:]))


def parts_of(units: Units, options: DesignOptions) -> list[Indices]:
    """The rows of each part that is matched by itself. Most studies are one part.

    Units in different exact strata never share a set. Each large stratum is therefore matched as a
    study of its own, and the small ones in groups. The parts depend on the data and the design
    alone, so the match is the same however they are spread over jobs.
    """
    count, matching = len(units.ids), options.matching
    if units["pair"] or matching is None:
        return [np.arange(count)]
    request = matching.set_design(units.roles)
    request.check_dose(units.only("dose"), matching.distance)
    strata = strata_of(units.exact, count)
    sizes = np.bincount(strata)
    _check_stratum_size(count, int(sizes.max()), matching, stratified=bool(units.exact))
    # Other distances are defined on the whole cohort, so it is split only where it must be.
    whole = (
        matching.distance != "balanced" or matching.propensity_caliper or _spans_strata(matching)
    )
    if count < FEWEST_UNITS_TO_SPLIT or (whole and count <= MOST_UNITS_TOGETHER):
        return [np.arange(count)]
    members = np.split(np.argsort(strata, kind="stable"), np.cumsum(sizes)[:-1])
    # In the order of the ids, which neither the rows nor the spelling of labels can change.
    members.sort(key=lambda rows: min(units.ids[row].casefold() for row in rows.tolist()))
    parts = [[rows] for rows in members if len(rows) >= FEWEST_UNITS_IN_PART]
    vacancies = 0
    for rows in (rows for rows in members if len(rows) < FEWEST_UNITS_IN_PART):
        if vacancies <= 0:
            parts.append([])
            vacancies = FEWEST_UNITS_IN_PART
        parts[-1].append(rows)
        vacancies -= len(rows)
    if vacancies > 0 and len(parts) > 1:  # too few units to be balanced by themselves
        last = parts.pop()
        min(parts, key=lambda part: sum(map(len, part))).extend(last)
    return [np.sort(np.concatenate(part)) for part in parts]


def _spans_strata(matching: MatchingOptions) -> str:
    """The option, if any, that ties the strata to each other."""
    return "pairs" if matching.pairs else "fine_balance" if matching.fine_balance else ""


def _check_stratum_size(
    count: int, largest: int, matching: MatchingOptions, *, stratified: bool
) -> None:
    if largest > MOST_UNITS_TOGETHER:
        where = "The largest exact stratum has" if stratified else "The study has"
        raise InputError(
            f"{where} {largest:,} units, more than the {MOST_UNITS_TOGETHER:,} that can be matched"
            " together. The limit applies to each stratum: list columns such as region or year"
            " under matching.exact, so that every stratum is smaller."
        )
    if count > MOST_UNITS_TOGETHER and (key := _spans_strata(matching)):
        raise InputError(
            f"matching.{key} concerns all strata at once, so it allows {MOST_UNITS_TOGETHER:,}"
            f" units in all, and the study has {count:,}. Remove it"
            + ("; keep works in each stratum." if key == "pairs" else ".")
        )


def match_part(
    units: Units,
    doses: Doses,
    options: DesignOptions,
    rows: Indices,
    resources: MatchResources | None = None,
) -> StudyMatch:
    """Match these rows. The sets hold row numbers of the whole cohort."""
    assert options.matching
    settings = options.matching, options.balance_limit, resources or MatchResources()
    if len(rows) == len(units.ids):
        return solve_match(units, doses, *settings)
    try:
        found = solve_match(units.take(rows).without_constants(), doses.take(rows), *settings)
    except NoMatchError:
        nothing = MatchedSets(np.empty(0, np.intp), np.empty(0, np.intp))
        return StudyMatch(nothing, [], np.empty(0), dict.fromkeys(rows.tolist(), _NO_PARTNER), {})
    return replace(
        found,
        sets=MatchedSets(rows[found.sets.units], found.sets.labels),
        unmatched={int(rows[unit]): reason for unit, reason in found.unmatched.items()},
    )


def joined(units: Units, parts: Sequence[StudyMatch]) -> StudyMatch:
    """One match from those of all parts, given in the order of `parts_of`."""
    solved = [part for part in parts if len(part.sets)]
    if not solved:
        raise NoMatchError(
            "No pair can be formed in any stratum. Relax exact, calipers or min_dose_gap."
        )
    whole = StudyMatch(
        _end_to_end([part.sets for part in solved]),
        [],
        np.concatenate([part.costs for part in solved]),
        {unit: reason for part in parts for unit, reason in part.unmatched.items()},
        {key: _total([part.facts[key] for part in solved]) for key in solved[0].facts},
    )
    return in_order(whole, units.ids)


def _end_to_end(parts: Sequence[MatchedSets]) -> MatchedSets:
    offsets = np.cumsum([0, *map(len, parts)])
    labels = [sets.labels + offset for sets, offset in zip(parts, offsets, strict=False)]
    return MatchedSets(np.concatenate([sets.units for sets in parts]), np.concatenate(labels))


def _total(facts: list) -> object:
    """Combine one fact over the parts. Numbers add up; a flag or an item must hold in each."""
    first = facts[0]
    if isinstance(first, bool):
        return all(facts)
    if isinstance(first, int | float):
        return sum(facts) if isinstance(first, int) else math.fsum(facts)
    if isinstance(first, list):
        return [item for item in first if all(item in fact for fact in facts)]
    return first
