"""Checks that each row is one unit, and no unit is on several rows.

Discrete data repeat by chance, so the last functions test whether chance explains the repeats.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import PERSON, ROW_NAMES, fold, in_expression
from gammabar.study.checks.suspicion import (
    CheckInput,
    Groups,
    Suspicion,
    follows,
    group_count,
    has_fractions,
    joint_groups,
)
from gammabar.study.given_pairs import REUSE, REUSE_REMEDY

_ENOUGH_GROUPS = 15  # for all their sizes not to be even by chance


def check_repeated_rows(study: CheckInput) -> Iterator[Suspicion]:
    """Flag copied rows, as from a table appended to itself or matching with replacement."""
    cohort = study.cohort
    if (cohort.id and study.sets is None) or cohort.pair_list or not study.measured:
        return
    if cohort.wide and (repeated := _repeated_side(study)):
        yield repeated
        return
    columns = [study.groups(column) for column in study.measured]
    equal = joint_groups(columns)
    # Without an outcome, a planned experiment repeats each of its settings too.
    multiplied = (
        cohort.outcome and group_count(equal) >= _ENOUGH_GROUPS and _gcd_of_sizes(equal) > 1
    )
    if group_count(equal) == len(equal) or not (multiplied or _repeats_beyond_chance(columns)):
        return
    if study.sets is not None:
        if reused := _count_reused_units(equal, study):
            yield _reuse_suspicion(
                reused, "Rows that are equal in dose, outcome and every covariate", study
            )
        return
    others = study.table.fetch(title for title in study.table.header if title != ROW_NAMES)
    equal = joint_groups([equal, *map(study.groups, others.values())])
    if copies := len(equal) - group_count(equal):
        is_first = np.isin(np.arange(len(equal)), np.unique(equal, return_index=True)[1])
        row = np.flatnonzero(study.kept)[is_first.argmin()]
        where = next(iter(study.table.columns.values())).where(row)
        ids = [
            column
            for key, column in others.items()
            if PERSON.fullmatch(key) and group_count(study.groups(column)) == group_count(equal)
        ]
        yield Suspicion(
            f"{copies} row(s) repeat others in every column of the table, the first at"
            f" {where}. Each copy counts as another person, which overstates the evidence.",
            "To leave them out, write" if ids else "Remove the copies",
            _first_row_settings(ids[0]) if ids else {},
        )


_SIDE_ID = re.compile(r"(?<![a-z])(id|seqn|mrn|subject|patient)(?![a-z])|id$")


def _repeated_side(study: CheckInput) -> Suspicion | None:
    """In a row for each pair: a unit on several rows, as where each has several controls."""
    table = study.table
    rows = study.kept[: table.rows] & study.kept[table.rows :]
    if rows.sum() <= _FEWEST_PEOPLE:
        return None
    as_pairs = CheckInput(table, study.cohort, table.columns, rows, rows)
    outcomes = set(map(fold, study.cohort.outcome))
    named = [sides for name, sides in study.cohort.wide.items() if fold(name) in outcomes]
    ids = table.fetch(title for title in table.header if _SIDE_ID.search(fold(title))).values()
    for column in as_pairs.named(side for sides in named for side in sides):
        values = as_pairs.groups(column)
        others = [as_pairs.groups(x) for x in as_pairs.named(chain(*named)) if x is not column]
        signs = [(repr(x.name), as_pairs.groups(x)) for x in ids if not x.missing[rows].any()]
        if group_count(values) >= _ENOUGH_GROUPS and _gcd_of_sizes(values) > 1:
            signs.append((repr(column.name), values))
        for name, units in signs:
            repeats = len(units) - group_count(units)
            is_no_chance = _agreement_probability(values) ** repeats < 1e-3
            if (
                is_no_chance
                and follows(values, units)
                and not all(follows(x, units) for x in others)
            ):
                return Suspicion(
                    f"Going by {name}, the {len(units)} rows hold only {group_count(units)}"
                    " different units on one side, each with several partners. As pairs they would"
                    " count as independent, which overstates the evidence.",
                    "Give the data a row for each unit, with one id for each unit and its partners,"
                    " and name that column as set",
                )
    return None


def _first_row_settings(person: Column) -> dict[str, Any]:
    """Return the settings that keep the first row of each person."""
    return {"id": person.name, "filter": [f"first({in_expression(person.name)})"]}


def _count_reused_units(units: Groups, study: CheckInput) -> int:
    assert study.sets is not None
    memberships = set(zip(units.tolist(), study.sets[study.kept], strict=True))
    counts = Counter(unit for unit, label in memberships if label)
    return sum(count > 1 for count in counts.values())


def _reuse_suspicion(count: int, sign: str, study: CheckInput) -> Suspicion:
    groups = "sets" if study.cohort.set else "pairs"
    return Suspicion(
        f"{sign} suggest that {count} unit(s) are in several {groups}, {REUSE}", REUSE_REMEDY
    )


_OCCASION = re.compile(r"visit|wave|time|year|period|round|occasion|week|month|session|event|date")
_RELATIVES = re.compile(r"fam|twin|sib|house|^hh|mother|couple|pair|dyad|litter|zwilling")
_FEWEST_PEOPLE = 10


def check_repeated_people(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a table with a row for each visit, where the config takes each row for a person."""
    cohort = study.cohort
    if cohort.id or cohort.wide or study.kept.sum() <= _FEWEST_PEOPLE:
        return
    covariates = [study.groups(column) for column in study.named(cohort.covariates)]
    covariates = [groups for groups in covariates if group_count(groups) > 1]
    person, people = _people_by_id_column(study, covariates) or _people_by_covariates(
        study, covariates
    )
    if people is None:
        return
    if any(check_repeated_rows(study)) or any(check_stacked_imputations(study)):
        return  # their warnings are more precise
    if study.sets is not None:
        if person and (reused := _count_reused_units(people, study)):
            yield _reuse_suspicion(reused, f"The values of {person.name!r}", study)
        return
    finding = (
        f"The {len(people)} rows look like {group_count(people)} people seen repeatedly, going by"
        f" {repr(person.name) if person else 'their covariates'}. They count as independent, and a"
        " person may be matched with themselves."
    )
    if person is None:
        yield Suspicion(finding, "Keep one row for each person, with filter")
        return
    advice = "Keep one row for each with filter; for the first, write"
    yield Suspicion(finding, advice, _first_row_settings(person))


def _repeats(people: Groups) -> bool:
    return _FEWEST_PEOPLE <= group_count(people) < len(people)


def _repeating_columns(study: CheckInput, titles: list[str]) -> Iterator[tuple[Column, Groups]]:
    cohort = study.cohort
    used = {fold(column.name) for column in study.named([cohort.pair, cohort.set])}
    used |= {fold(column.name) for column in study.measured}
    for column in study.table.fetch(t for t in titles if fold(t) not in used).values():
        if not column.missing[study.kept].any() and _repeats(study.groups(column)):
            yield column, study.groups(column)


def _people_by_id_column(
    study: CheckInput, covariates: list[Groups]
) -> tuple[Column, Groups] | None:
    """Find a repeating column that is named like a person's id, and group the rows by it.

    Ids may only restart in each site. So a covariate must be constant within ids, or no id may come
    twice on one occasion.
    """
    header = study.table.header
    id_titles = [title for title in header if PERSON.fullmatch(fold(title))]
    for column, people in _repeating_columns(study, id_titles):
        pairs, repeats = _equal_pairs(people), len(people) - group_count(people)
        for groups in covariates:
            constant = _equal_pairs(joint_groups([people, groups])) >= 0.95 * pairs
            if constant and _agreement_probability(groups) ** repeats < 1e-3:
                return column, people
        occasions = study.table.fetch(t for t in header if _OCCASION.match(fold(t)))
        for groups in map(study.groups, occasions.values()):
            once_each = group_count(joint_groups([people, groups])) == len(people)
            expected_clashes = pairs * _agreement_probability(groups)
            if once_each and expected_clashes > 7:
                return column, people
    return None


def _people_by_covariates(
    study: CheckInput, covariates: list[Groups]
) -> tuple[Column | None, Groups | None]:
    """Group rows by equal covariates, if a column or regular sizes suggest that they repeat."""
    if study.sets is not None or not _repeats_beyond_chance(covariates):
        return None, None
    alike, finest = joint_groups(covariates), max(map(group_count, covariates))
    titles = sorted(study.table.header, key=lambda title: not _RELATIVES.search(fold(title)))
    for column, people in _repeating_columns(study, titles):
        nested = group_count(joint_groups([people, alike])) == group_count(people)
        # Otherwise it may only restate a covariate, as the year of birth does age.
        distinctive = group_count(people) > finest or "id" in fold(column.name)
        whole = not has_fractions(column)
        if nested and distinctive and whole and group_count(people) <= 1.2 * group_count(alike):
            # Twins share their covariates too.
            return (None, None) if _RELATIVES.search(fold(column.name)) else (column, people)
    return None, alike if _repeats(alike) and _gcd_of_sizes(alike) > 1 else None


# The first three are the names that mice, Stata's mi and SAS's PROC MI write.
_IMPUTATION = re.compile(
    r"(\.imp|_mi_m|_?imputation_)|_mj|imp|imputation([ _.]?(no|num|number|id))?"
)


def check_stacked_imputations(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a table that holds several imputed copies of the same people."""
    titles = (title for title in study.table.header if _IMPUTATION.fullmatch(fold(title)))
    for key, column in study.table.fetch(titles).items() if not study.cohort.wide else ():
        sizes = np.unique(column.number[study.eligible], return_counts=True)[1]
        is_sure = bool((named := _IMPUTATION.fullmatch(key)) and named[1])
        is_even = not np.ptp(sizes) and sizes[0] > _FEWEST_PEOPLE and not column.stray.any()
        if (count := group_count(study.groups(column))) > 1 and (is_sure or is_even):
            first = np.unique(column.number[study.kept & (column.number > 0)])[:1]
            yield Suspicion(
                f"Going by {column.name!r}, the rows are {count} imputed copies of the same people."
                " Each copy counts as another person, which overstates the evidence. gammabar does"
                " not pool imputations.",
                "Analyse each in a study of its own; for the first, write",
                {"filter": [f"{in_expression(column.name)} == {value:g}" for value in first]},
                column.name,
            )


_COUNT = re.compile(r"_?(f|n|freq|frequency|fweight|counts?|num|number|nobs|total|wt|weight)_?")
_FEWEST_CELLS = 8


def check_counted_rows(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a table of counts: each combination of the columns once, with how many have it."""
    cohort, rows = study.cohort, int(study.kept.sum())
    roles = study.named([cohort.dose, *cohort.outcome])
    if rows < _FEWEST_CELLS or not roles or cohort.is_paired:
        return
    if math.prod(group_count(study.groups(column)) for column in roles) > rows:
        return
    columns = {key: x for key, x in study.whole_table.items() if key != fold(cohort.id or "")}
    levels = {key: group_count(study.groups(column)) for key, column in columns.items()}
    for key, column in columns.items():
        counts, others = column.number[study.kept], [other for other in columns if other != key]
        is_named = _COUNT.fullmatch(key) and key not in map(fold, cohort.outcome)
        if key in (fold(role.name) for role in roles) or not (is_named or cohort.outcome):
            continue
        # Combinations that nobody has may be left out of a table.
        cells = math.prod(levels[other] for other in others)
        is_crossed = len(others) > 1 and rows <= cells <= rows * (4 if is_named else 1)
        if not (is_crossed and levels[key] > 2 and ((counts >= 0) & (counts % 1 == 0)).all()):
            continue
        if group_count(joint_groups([study.groups(columns[other]) for other in others])) == rows:
            yield Suspicion(
                f"Each combination of the other columns occurs once, so {column.name!r} looks like"
                f" a count: the {rows} rows would stand for {counts.sum():,.0f} units. Each row"
                " counts as one unit.",
                "Repeat each row as often as its count says, as tidyr's uncount does",
                column=column.name,
            )
            return


_TIMES_EXPECTED = 10  # dependence between columns accounts for less than this
_FALSE_ALARM_RATE = 1e-4


def _equal_pairs(groups: Groups) -> int:
    sizes = np.bincount(groups)
    return int((sizes * (sizes - 1) // 2).sum())


def _agreement_probability(groups: Groups) -> float:
    """Return the probability that two random rows are in the same group."""
    return _equal_pairs(groups) / math.comb(len(groups), 2)


def _gcd_of_sizes(groups: Groups) -> int:
    """Return the greatest common divisor of the groups' sizes."""
    return int(np.gcd.reduce(np.bincount(groups)))


def _repeats_beyond_chance(columns: Sequence[Groups]) -> bool:
    """Test whether more rows are equal in all the columns than discrete data would explain.

    Rows that are equal by chance come with many that differ in just one column. Copies do not.
    """
    varied = [groups for groups in columns if group_count(groups) > 1]
    if len(varied) < 2 or (equal := _equal_pairs(joint_groups(varied))) < 2:
        return False
    probabilities = [_agreement_probability(groups) for groups in varied]
    if not _far_above_expected(equal, math.comb(len(varied[0]), 2) * math.prod(probabilities)):
        return False
    # Sums of random keys give the rows that are equal in all columns but one, a sort for each.
    rng = np.random.default_rng(0)
    keys = [rng.integers(2**64, size=group_count(groups), dtype=np.uint64) for groups in varied]
    total = sum(key[groups] for key, groups in zip(keys, varied, strict=True))
    for key, groups, probability in zip(keys, varied, probabilities, strict=True):
        near = _equal_pairs(np.unique(total - key[groups], return_inverse=True)[1]) - equal
        if not _far_above_expected(equal, near * probability / (1 - probability)):
            return False
    return True


def _far_above_expected(count: int, expected: float) -> bool:
    if count < _TIMES_EXPECTED * expected:
        return False
    mean = max(3 * expected, 1e-300)  # of a Poisson count, with room for dependence
    return count * math.log(mean) - mean - math.lgamma(count + 1) < math.log(_FALSE_ALARM_RATE)
