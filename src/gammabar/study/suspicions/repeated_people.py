"""A row for each visit, where the config takes each row for a person."""

import re
from collections.abc import Iterator

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import PERSON, fold
from gammabar.study.suspicions import repeated_rows
from gammabar.study.suspicions.evidence import Scrutiny, Suspicion
from gammabar.study.suspicions.grouping import (
    Groups,
    agreement,
    combined,
    common_size,
    count_of,
    equal_pairs,
    repeats_beyond_chance,
)

_OCCASION = re.compile(r"visit|wave|time|year|period|round|occasion|week|month|session|event|date")
_RELATIVES = re.compile(r"fam|twin|sib|house|^hh|mother|couple|pair|dyad|litter|zwilling")
_FEWEST_PEOPLE = 10


def suspect(evidence: Scrutiny) -> Iterator[Suspicion]:
    cohort = evidence.cohort
    if cohort.id or cohort.wide or evidence.kept.sum() <= _FEWEST_PEOPLE:
        return
    covariates = [evidence.groups(column) for column in evidence.named(cohort.covariates)]
    covariates = [groups for groups in covariates if count_of(groups) > 1]
    person, people = _by_name(evidence, covariates) or _by_covariates(evidence, covariates)
    if people is None:
        return
    if any(repeated_rows.suspect(evidence)):
        return  # that says it better
    if evidence.sets is not None:
        if person and (reused := repeated_rows.units_in_several_sets(people, evidence)):
            yield repeated_rows.reuse(reused, f"The values of {person.name!r}", evidence)
        return
    finding = (
        f"The {len(people)} rows look like {count_of(people)} people seen repeatedly, going by"
        f" {repr(person.name) if person else 'their covariates'}. They count as independent, and a"
        " person may be matched with themselves."
    )
    if person is None:
        yield Suspicion(finding, "Keep one row for each person, with filter")
        return
    advice = "Keep one row for each with filter; for the first, write"
    yield Suspicion(finding, advice, repeated_rows.first_of_each(person))


def _repeats(people: Groups) -> bool:
    return _FEWEST_PEOPLE <= count_of(people) < len(people)


def _candidates(evidence: Scrutiny, titles: list[str]) -> Iterator[tuple[Column, Groups]]:
    cohort = evidence.cohort
    used = {fold(column.name) for column in evidence.named([cohort.pair, cohort.set])}
    used |= {fold(column.name) for column in evidence.measured}
    for column in evidence.table.fetch(t for t in titles if fold(t) not in used).values():
        if not column.missing[evidence.kept].any() and _repeats(evidence.groups(column)):
            yield column, evidence.groups(column)


def _by_name(evidence: Scrutiny, covariates: list[Groups]) -> tuple[Column, Groups] | None:
    """A column named like a person's id. Ids that only restart in each site share no covariate."""
    header = evidence.table.header
    for column, people in _candidates(evidence, [t for t in header if PERSON.fullmatch(fold(t))]):
        pairs, repeats = equal_pairs(people), len(people) - count_of(people)
        for groups in covariates:
            constant = equal_pairs(combined([people, groups])) >= 0.95 * pairs
            if constant and agreement(groups) ** repeats < 1e-3:
                return column, people
        occasions = evidence.table.fetch(t for t in header if _OCCASION.match(fold(t)))
        for groups in map(evidence.groups, occasions.values()):
            once_each = count_of(combined([people, groups])) == len(people)
            if once_each and pairs * agreement(groups) > 7:  # the clashes that chance would give
                return column, people
    return None


def _by_covariates(
    evidence: Scrutiny, covariates: list[Groups]
) -> tuple[Column | None, Groups | None]:
    """Rows with equal covariates, and a column or a regularity that says they are one person."""
    if evidence.sets is not None or not repeats_beyond_chance(covariates):
        return None, None
    alike, finest = combined(covariates), max(map(count_of, covariates))
    titles = sorted(evidence.table.header, key=lambda title: not _RELATIVES.search(fold(title)))
    for column, people in _candidates(evidence, titles):
        nested = count_of(combined([people, alike])) == count_of(people)
        # Otherwise it may only restate a covariate, as the year of birth does age.
        distinctive = count_of(people) > finest or "id" in fold(column.name)
        whole = not np.nan_to_num(column.number % 1).any()
        if nested and distinctive and whole and count_of(people) <= 1.2 * count_of(alike):
            # Twins share their covariates too.
            return (None, None) if _RELATIVES.search(fold(column.name)) else (column, people)
    return None, alike if _repeats(alike) and common_size(alike) > 1 else None
