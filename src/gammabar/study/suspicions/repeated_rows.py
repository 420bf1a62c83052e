"""Rows that are copies: of a table bound to itself, or of controls matched with replacement."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import PERSON, ROW_NAMES, in_expression
from gammabar.study.given_pairs import REUSE, REUSE_REMEDY
from gammabar.study.suspicions.evidence import CheckInput, Groups, Suspicion
from gammabar.study.suspicions.grouping import (
    _gcd_of_sizes,
    _group_count,
    _joint_groups,
    _repeats_beyond_chance,
)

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
