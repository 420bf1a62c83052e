"""Rows that are copies: of a table bound to itself, or of controls matched with replacement."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import PERSON, ROW_NAMES, in_expression
from gammabar.study.given_pairs import REUSE, REUSE_REMEDY
from gammabar.study.suspicions.evidence import Scrutiny, Suspicion
from gammabar.study.suspicions.grouping import (
    Groups,
    combined,
    common_size,
    count_of,
    repeats_beyond_chance,
)

_ENOUGH_GROUPS = 15  # for all their sizes not to be even by chance


def suspect(evidence: Scrutiny) -> Iterator[Suspicion]:
    cohort = evidence.cohort
    if (cohort.id and evidence.sets is None) or cohort.pair_list or not evidence.measured:
        return
    columns = [evidence.groups(column) for column in evidence.measured]
    equal = combined(columns)
    # Without an outcome, a planned experiment repeats each of its settings too.
    multiplied = cohort.outcome and count_of(equal) >= _ENOUGH_GROUPS and common_size(equal) > 1
    if count_of(equal) == len(equal) or not (multiplied or repeats_beyond_chance(columns)):
        return
    if evidence.sets is not None:
        if reused := units_in_several_sets(equal, evidence):
            yield reuse(
                reused, "Rows that are equal in dose, outcome and every covariate", evidence
            )
        return
    others = evidence.table.fetch(title for title in evidence.table.header if title != ROW_NAMES)
    equal = combined([equal, *map(evidence.groups, others.values())])
    if copies := len(equal) - count_of(equal):
        is_first = np.isin(np.arange(len(equal)), np.unique(equal, return_index=True)[1])
        row = np.flatnonzero(evidence.kept)[is_first.argmin()]
        where = next(iter(evidence.table.columns.values())).where(row)
        ids = [
            column
            for key, column in others.items()
            if PERSON.fullmatch(key) and count_of(evidence.groups(column)) == count_of(equal)
        ]
        yield Suspicion(
            f"{copies} row(s) repeat others in every column of the table, the first at"
            f" {where}. Each copy counts as another person, which overstates the evidence.",
            "To leave them out, write" if ids else "Remove the copies",
            first_of_each(ids[0]) if ids else {},
        )


def first_of_each(person: Column) -> dict[str, Any]:
    """The settings that keep one row for each person."""
    return {"id": person.name, "filter": [f"first({in_expression(person.name)})"]}


def units_in_several_sets(units: Groups, evidence: Scrutiny) -> int:
    assert evidence.sets is not None
    memberships = set(zip(units.tolist(), evidence.sets[evidence.kept], strict=True))
    counts = Counter(unit for unit, label in memberships if label)
    return sum(count > 1 for count in counts.values())


def reuse(count: int, sign: str, evidence: Scrutiny) -> Suspicion:
    groups = "sets" if evidence.cohort.set else "pairs"
    return Suspicion(
        f"{sign} suggest that {count} unit(s) are in several {groups}, {REUSE}", REUSE_REMEDY
    )
