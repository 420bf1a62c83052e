"""Guessing the part that each column of a table could play in a study."""

import re
import warnings

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import FEW_LABELS, Column
from gammabar.columns.names import PERSON, ROW_NAMES, fold
from gammabar.columns.table import RawTable
from gammabar.errors import InputError
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.variables import Variables

_ROLE_PATTERNS = {
    "id": r"^(seqn|id|unit ?(#|id|no)?|responseid|nr|no\.|#)$|[ _.]id$",
    "pair": r"^(pair|mset|subclass|match(ed)?)([ _.]?(id|set|no|number))?$",
    "dose": r"dose|expos|treat|cig|intens|cotinine|intake|^z$",
    "outcome": r"outcome|response|result|pressure|^[sd]?bp$|death|change|score|^y$",
}
_MATCH_OUTPUTS = ("weights", "distance", "_weight", "_pscore", "_support")  # MatchIt's, psmatch2's
_MOST_LABELS, _MOST_MISSING = 20, 0.2


def _guess_roles(table: RawTable, chosen: dict[str, str | None]) -> dict[str, Column]:
    """Guess the dose, the outcome and any columns of ids, except those already `chosen`."""
    roles = {role: table.columns[fold(given)] for role, given in chosen.items() if given}

    def free() -> list[Column]:
        return [column for column in table.columns.values() if column not in roles.values()]

    for column in free():
        if not roles.keys() & {"pair", "set"} and re.search(
            _ROLE_PATTERNS["pair"], fold(column.name)
        ):
            sizes = np.unique(column.labels()[~column.missing], return_counts=True)[1]
            # A few large groups are strata, or a yes and no.
            if len(sizes) > 2 and sizes.min() >= 2 and np.median(sizes) <= 10:
                roles["pair" if sizes.max() == 2 else "set"] = column
    for fits in (_is_named_as_id, _is_running_number, lambda column: column.name == ROW_NAMES):
        for column in free():
            if "id" not in roles and fits(column) and _count_distinct(column) == table.rows:
                roles["id"] = column
    for by_name in (True, False):
        for role in ("dose", "outcome"):
            usable = [
                column
                for column in free()
                if _is_numeric(column)
                and not (
                    column.unit == DATES or column.name == ROW_NAMES or _is_named_as_id(column)
                )
                and (not by_name or re.search(_ROLE_PATTERNS[role], fold(column.name)))
            ]
            if role not in roles and usable:
                roles[role] = usable[0 if by_name or role == "dose" else -1]
    if not {"dose", "outcome"} <= set(roles):
        raise InputError(
            f"{table.name} needs two columns of numbers, for the dose and the outcome. Name them"
            " with --dose and --outcome."
        )
    return roles


def _why_not_a_covariate(column: Column, is_matched: bool) -> str:
    """Give the reason to leave a column out of the match, or "" if there is none."""
    count = _count_distinct(column)
    if count < 2:
        return "it does not vary"
    if column.name == ROW_NAMES or _is_named_as_id(column):
        return "it looks like an id"
    if is_matched and fold(column.name) in _MATCH_OUTPUTS:
        return "it looks like a product of the match"
    if column.unit == DATES and column.doubt and count > FEW_LABELS:
        return "its dates need a format"
    if not _is_numeric(column) and count > min(_MOST_LABELS, len(column.text) / 2):
        return "it has too many labels"
    if column.missing.mean() >= _MOST_MISSING:
        return "so many rows lack it; see missing_covariates"
    return "" if _can_be_read(column) else "its cells need mending; then put it back"


def _can_be_read(column: Column) -> bool:
    table = RawTable.of("", [column.name], [column], len(column.number))
    variables = Variables(table, CohortNeeds.model_construct(dose=""))
    with warnings.catch_warnings(action="ignore"):
        return variables.attempt("", variables.covariate, column.name) is not None


def _count_distinct(column: Column) -> int:
    if column.stray.any():
        return len(set(column.labels()) - {""})
    return len(np.unique(column.number[~column.missing]))


def _is_numeric(column: Column) -> bool:
    if column.unit and column.stray.any() and _count_distinct(column) <= FEW_LABELS:
        return False  # such as $10, $20 and $50+
    mostly = np.isfinite(column.number).sum() > (~column.missing).sum() / 2
    return (mostly or column.yes_no() is not None) and _count_distinct(column) > 1


def _is_named_as_id(column: Column) -> bool:
    name = fold(column.name)
    # "student" or "child" may be a yes and no.
    return bool(
        re.search(_ROLE_PATTERNS["id"], name)
        or (PERSON.fullmatch(name) and _count_distinct(column) > 5)
    )


def _is_running_number(column: Column) -> bool:
    named = any(re.search(hint, fold(column.name)) for hint in _ROLE_PATTERNS.values())
    return not named and np.array_equal(column.number, np.arange(1, len(column.number) + 1))
