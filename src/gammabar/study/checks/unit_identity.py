"""Checks that each row is a different unit, and that a given match refers to the right units.

Discrete data repeat by chance, so the last functions test whether chance explains the repeats.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import PERSON, ROW_NAMES, fold, in_expression
from gammabar.errors import some_of
from gammabar.study.checks.suspicion import CheckInput, Groups, Suspicion
from gammabar.study.given_pairs import REUSE, REUSE_REMEDY

_ENOUGH_GROUPS = 15  # for all their sizes not to be even by chance


def check_repeated_rows(study: CheckInput) -> Iterator[Suspicion]:
    """Flag copied rows, as from a table appended to itself or matching with replacement."""
    cohort = study.cohort
    if (cohort.id and study.sets is None) or cohort.pair_list or not study.measured:
        return
    columns = [study.groups(column) for column in study.measured]
    equal = _joint_groups(columns)
    # Without an outcome, a planned experiment repeats each of its settings too.
    multiplied = (
        cohort.outcome and _group_count(equal) >= _ENOUGH_GROUPS and _gcd_of_sizes(equal) > 1
    )
    if _group_count(equal) == len(equal) or not (multiplied or _repeats_beyond_chance(columns)):
        return
    if study.sets is not None:
        if reused := _count_reused_units(equal, study):
            yield _reuse_suspicion(
                reused, "Rows that are equal in dose, outcome and every covariate", study
            )
        return
    others = study.table.fetch(title for title in study.table.header if title != ROW_NAMES)
    equal = _joint_groups([equal, *map(study.groups, others.values())])
    if copies := len(equal) - _group_count(equal):
        is_first = np.isin(np.arange(len(equal)), np.unique(equal, return_index=True)[1])
        row = np.flatnonzero(study.kept)[is_first.argmin()]
        where = next(iter(study.table.columns.values())).where(row)
        ids = [
            column
            for key, column in others.items()
            if PERSON.fullmatch(key) and _group_count(study.groups(column)) == _group_count(equal)
        ]
        yield Suspicion(
            f"{copies} row(s) repeat others in every column of the table, the first at"
            f" {where}. Each copy counts as another person, which overstates the evidence.",
            "To leave them out, write" if ids else "Remove the copies",
            _first_row_settings(ids[0]) if ids else {},
        )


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
    covariates = [groups for groups in covariates if _group_count(groups) > 1]
    person, people = _people_by_id_column(study, covariates) or _people_by_covariates(
        study, covariates
    )
    if people is None:
        return
    if any(check_repeated_rows(study)):
        return  # its warning is more precise
    if study.sets is not None:
        if person and (reused := _count_reused_units(people, study)):
            yield _reuse_suspicion(reused, f"The values of {person.name!r}", study)
        return
    finding = (
        f"The {len(people)} rows look like {_group_count(people)} people seen repeatedly, going by"
        f" {repr(person.name) if person else 'their covariates'}. They count as independent, and a"
        " person may be matched with themselves."
    )
    if person is None:
        yield Suspicion(finding, "Keep one row for each person, with filter")
        return
    advice = "Keep one row for each with filter; for the first, write"
    yield Suspicion(finding, advice, _first_row_settings(person))


def _repeats(people: Groups) -> bool:
    return _FEWEST_PEOPLE <= _group_count(people) < len(people)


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
        pairs, repeats = _equal_pairs(people), len(people) - _group_count(people)
        for groups in covariates:
            constant = _equal_pairs(_joint_groups([people, groups])) >= 0.95 * pairs
            if constant and _agreement_probability(groups) ** repeats < 1e-3:
                return column, people
        occasions = study.table.fetch(t for t in header if _OCCASION.match(fold(t)))
        for groups in map(study.groups, occasions.values()):
            once_each = _group_count(_joint_groups([people, groups])) == len(people)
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
    alike, finest = _joint_groups(covariates), max(map(_group_count, covariates))
    titles = sorted(study.table.header, key=lambda title: not _RELATIVES.search(fold(title)))
    for column, people in _repeating_columns(study, titles):
        nested = _group_count(_joint_groups([people, alike])) == _group_count(people)
        # Otherwise it may only restate a covariate, as the year of birth does age.
        distinctive = _group_count(people) > finest or "id" in fold(column.name)
        whole = not np.nan_to_num(column.number % 1).any()
        if nested and distinctive and whole and _group_count(people) <= 1.2 * _group_count(alike):
            # Twins share their covariates too.
            return (None, None) if _RELATIVES.search(fold(column.name)) else (column, people)
    return None, alike if _repeats(alike) and _gcd_of_sizes(alike) > 1 else None


def check_merged_set_ids(study: CheckInput) -> Iterator[Suspicion]:
    """Flag set ids such as optmatch's 1.1 and 1.10, which merge when stored as numbers."""
    for column in study.named([study.cohort.set]):
        ids = set() if study.sets is None else set(study.sets[study.eligible])
        dotted = [text.split(".") for text in ids if re.fullmatch(r"\d+\.[1-9]\d*", text)]
        if any(number.endswith("0") for _, number in dotted):
            continue  # the zeros were kept
        highest: dict[str, int] = {}
        for stratum, number in dotted:
            highest[stratum] = max(highest.get(stratum, 0), int(number))
        # A stratum's last id may be the lost one, but only a file of numbers is sure to lose it.
        reach = -1 if None in column.text else 1
        merged = sorted(
            f"{stratum}.{number} with {stratum}.{number}0"
            for stratum, number in dotted
            if highest[stratum] >= 10 * int(number) + reach
        )
        if merged:
            yield Suspicion(
                f"The set ids in {column.name!r} seem to have been stored as numbers, which would"
                f" merge {some_of(merged, 3)}.",
                "Save and read them as text",
                column=column.name,
            )


# What R, readr and pandas call a first column with no name, when they read it back.
_ROW_NAME_TITLES = (ROW_NAMES, "row.names", "rownames", "rowname", "...1", "unnamed: 0", "x")


def check_row_names(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a list of pairs that may refer to R's row names, and is read as row numbers."""
    cohort, table = study.cohort, study.table
    if cohort.id or not cohort.pair_list or cohort.pair_list.refers_to != "id":
        return
    titles = [title for title in (*table.header[:1], ROW_NAMES) if fold(title) in _ROW_NAME_TITLES]
    for column in table.fetch(titles).values():
        names = column.identifiers()
        numbered = np.array_equal(column.number, np.arange(1, table.rows + 1))
        if not numbered and len(set(names)) == table.rows and column not in study.measured:
            yield Suspicion(
                f"With no id, pair_list is taken to give row numbers. But {table.name} has row"
                f" names that differ from them ({', '.join(names[:3])}, ...), and MatchIt's lists"
                " refer to those.",
                "To use them, write",
                {"id": column.name},
            )


_TIMES_EXPECTED = 10  # dependence between columns accounts for less than this
_FALSE_ALARM_RATE = 1e-4


def _joint_groups(columns: Sequence[Groups]) -> Groups:
    """Group the rows that are equal in every one of the columns."""
    joint = columns[0]
    for groups in columns[1:]:
        if _group_count(joint) == len(joint):
            break
        joint = np.unique(joint * _group_count(groups) + groups, return_inverse=True)[1]
    return joint


def _group_count(groups: Groups) -> int:
    return int(groups.max()) + 1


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
    varied = [groups for groups in columns if _group_count(groups) > 1]
    if len(varied) < 2 or (equal := _equal_pairs(_joint_groups(varied))) < 2:
        return False
    probabilities = [_agreement_probability(groups) for groups in varied]
    if not _far_above_expected(equal, math.comb(len(varied[0]), 2) * math.prod(probabilities)):
        return False
    # Sums of random keys give the rows that are equal in all columns but one, a sort for each.
    rng = np.random.default_rng(0)
    keys = [rng.integers(2**64, size=_group_count(groups), dtype=np.uint64) for groups in varied]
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
