"""A row for each visit, where the config takes each row for a person."""

import re
from collections.abc import Iterator

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import PERSON, fold
from gammabar.study.suspicions.evidence import CheckInput, Groups, Suspicion
from gammabar.study.suspicions.grouping import (
    _agreement_probability,
    _equal_pairs,
    _gcd_of_sizes,
    _group_count,
    _joint_groups,
    _repeats_beyond_chance,
)
from gammabar.study.suspicions.repeated_rows import (
    _count_reused_units,
    _first_row_settings,
    _reuse_suspicion,
    check_repeated_rows,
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
