"""Tells from a column's name and values which role it could have in a study."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import FEW_LABELS, Column
from gammabar.columns.names import PERSON, ROW_NAMES, fold
from gammabar.columns.raw_table import RawTable
from gammabar.errors import InputError, some_of
from gammabar.study.checks.column_roles import means_untreated, restates
from gammabar.study.checks.suspicion import CheckInput
from gammabar.study.checks.undeclared import (
    as_yes_no,
    check_clustered_dose,
    undeclared_event,
)
from gammabar.study.options.data import CohortNeeds
from gammabar.study.variables import Variables

_MOST_CODES = 12
# From a role and the descriptions of its possible columns, to the place of the chosen one.
Ask = Callable[[str, list[str]], int]
_ROLE_PATTERNS = {
    "id": r"^(seqn|id|unit ?(#|id|no)?|responseid|nr|no\.|#)$|[ _.]id$",
    "pair": r"^(pair|mset|subclass|match(ed)?)([ _.]?(id|set|no|number))?$",
    "dose": r"^(dose|dosage|treat|treated|treatment|trt|exposure|exposed)$|^dose[ _.(]|[ _.]dose$",
    "outcome": r"^(outcome|response)$|^outcome[ _.(]|[ _.]outcome$",
}
_MATCH_OUTPUTS = ("weights", "distance", "_weight", "_pscore", "_support")  # MatchIt's, psmatch2's
_MOST_LABELS, _MOST_MISSING = 20, 0.2


_SURVEY_PATTERNS = {
    "weights": r"^wt(mec|int|saf|drd|dr2d)|^[pf]?(wgt|wght)$|^(per|hh|final|llcp)_?wg?t$|^pwgtp$"
    r"|^(p|s|svy|survey|sampl(e|ing)|samp|design|person|final)[ _.]?(weight|wg?t)s?$|^weights$",
    "strata": r"^(sdmvstra|strat(um|a)|varstr|_?ststr)$",
    "cluster": r"^(sdmv|var|_)?psu$",
}


def guess_roles(
    table: RawTable, chosen: dict[str, str | None], ask: Ask | None
) -> dict[str, Column]:
    """Find the dose, the outcome and any columns of ids, except those already `chosen`."""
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
    for role in ("dose", "outcome"):
        if role not in roles:
            roles[role] = _pick(role, free(), table.name, ask)
    return roles


def is_named_as(role: str, column: Column) -> bool:
    return bool(re.search(_ROLE_PATTERNS[role], fold(column.name)))


def _pick(role: str, columns: list[Column], file: str, ask: Ask | None) -> Column:
    """The one column whose name says that it has this role; else the user's choice."""
    usable = [
        column
        for column in columns
        if (is_numeric(column) or 2 <= _count_distinct(column) <= FEW_LABELS)
        and not (column.unit == DATES or column.name == ROW_NAMES or _is_named_as_id(column))
    ]
    named = [column for column in usable if is_named_as(role, column)]
    if len(named) == 1:
        return named[0]
    if ask and usable:
        return usable[ask(role, [f"{x.name} ({describe_column(x, False)})" for x in usable])]
    choices = some_of((column.name for column in named or usable), 30)
    raise InputError(
        f"{file} does not make plain which column is the {role}. Name the treatment or dose with"
        " --dose COLUMN, and the outcome with --outcome COLUMN. "
        + (f"The {role} could be: {choices}." if usable else "Each needs numbers, or a few labels.")
    )


def why_not_a_covariate(column: Column, is_matched: bool) -> str:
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
    if not is_numeric(column) and count > min(_MOST_LABELS, len(column.text) / 2):
        return "it has too many categories"
    if column.missing.mean() >= _MOST_MISSING:
        return "it is missing in too many rows (see missing_covariates)"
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


def is_numeric(column: Column) -> bool:
    if column.unit and column.stray.any() and _count_distinct(column) <= FEW_LABELS:
        return False  # such as $10, $20 and $50+
    mostly = np.isfinite(column.number).sum() > (~column.missing).sum() / 2
    return (mostly or column.yes_no() is not None) and _count_distinct(column) > 1


def _is_named_as_id(column: Column) -> bool:
    name = fold(column.name)
    # "student" or "hasID" may be a yes and no.
    perhaps = PERSON.fullmatch(name) or re.search(r"[a-z]I[Dd]$", column.name)
    return bool(re.search(_ROLE_PATTERNS["id"], name) or (perhaps and _count_distinct(column) > 5))


def _is_running_number(column: Column) -> bool:
    named = any(re.search(hint, fold(column.name)) for hint in _ROLE_PATTERNS.values())
    return not named and np.array_equal(column.number, np.arange(1, len(column.number) + 1))


def survey_columns(columns: list[Column]) -> dict[Column, str]:
    """The columns of a survey's design, if there is a weight, each with its key."""
    found = {
        column: key
        for key, pattern in _SURVEY_PATTERNS.items()
        for column in columns
        if re.search(pattern, fold(column.name))
    }
    found |= {column: "weights" for column in columns if _counts_a_population(column)}
    if found and "weights" not in found.values():  # by itself, this would be a body's weight
        found |= {each: "weights" for each in columns if fold(each.name) in ("wt", "weight", "w")}
    return found if "weights" in found.values() else {}


def _counts_a_population(column: Column) -> bool:
    """Whether a column that is named as a weight is too large and too varied to be a body's."""
    weights = column.number[column.number > 0]
    if not (re.search(r"(wg?h?t|weight)$", fold(column.name)) and weights.size):
        return False
    return bool(np.median(weights) > 300 and weights.max() > 4 * np.median(weights))


def design_columns(
    table: RawTable, roles: dict[str, Column], others: list[Column], *, of_survey: bool
) -> dict[str, Column]:
    """The columns that the checks would ask for as the event and as the cluster."""
    names: dict[str, Any] = {"dose": roles["dose"].name, "outcome": [roles["outcome"].name]}
    usable = ~roles["dose"].missing & ~roles["outcome"].missing
    study = CheckInput(table, CohortNeeds.model_construct(**names), table.columns, usable, usable)
    found = {}
    if (timed := undeclared_event(study)) and as_yes_no(timed[1]) is not None:
        found["event"] = timed[1].name
    for suspicion in () if of_survey else check_clustered_dose(study):
        found["cluster"] = suspicion.column
    free = {column.name: column for column in others}
    return {key: free[name] for key, name in found.items() if name in free}


def restating(table: RawTable, roles: dict[str, Column], others: list[Column]) -> dict[Column, str]:
    """The columns that follow the dose or the outcome without exception, each with that role."""
    everyone = np.ones(table.rows, dtype=bool)
    study = CheckInput(
        table, CohortNeeds.model_construct(dose=""), table.columns, everyone, everyone
    )
    return {
        column: role
        for role in ("dose", "outcome")
        for column in others
        if restates(column, roles[role], study, implied=role == "outcome")
    }


def looks_like_codes(column: Column) -> bool:
    """Whether a column holds a few small whole numbers, as for regions or marital states."""
    values = np.unique(column.number[~column.missing])
    is_few = 3 <= len(values) <= _MOST_CODES and (~column.missing).sum() >= 5 * len(values)
    is_plain = not (column.is_labelled or column.is_factor or column.order)
    return bool(is_few and is_plain and np.isin(values, range(_MOST_CODES + 1)).all())


def labels_of(column: Column) -> list[str]:
    rows = np.flatnonzero(~column.missing)
    first = rows[np.unique(column.labels()[rows].astype(str), return_index=True)[1]]
    return [column.written(row) for row in first.tolist()]


def plain_order(column: Column) -> list[str]:
    """Two labels of text from low to high, if just one of them means no treatment."""
    if is_numeric(column) or _count_distinct(column) != 2:
        return []
    labels = sorted(labels_of(column), key=means_untreated, reverse=True)
    return labels if sum(map(means_untreated, labels)) == 1 else []


def describe_column(column: Column, is_covariate: bool = True) -> str:
    """Summarize a column's values, for the comment beside it."""
    known = np.flatnonzero(np.isfinite(column.number))
    numbers = column.number[known]
    if column.unit and is_covariate and _count_distinct(column) <= FEW_LABELS:
        known = known[:0]
    if known.size and column.unit == DATES:
        first, last = column.text[known[[numbers.argmin(), numbers.argmax()]]]
        text = f"dates from {first} to {last}, counted in days"
    elif known.size and not column.is_labelled:
        kind = f"amounts in {column.unit}" if column.unit else "numbers"
        ends = f"{numbers.min():g}", f"{numbers.max():g}"
        is_pair = len(np.unique(numbers)) == 2 and not column.unit
        text = " or ".join(ends) if is_pair else f"{kind} from {' to '.join(ends)}"
    else:
        text = f"{_count_distinct(column)} different values"
    extras = {"missing": column.missing.sum(), "not numbers": column.stray.sum() * bool(known.size)}
    return text + "".join(f", {count} {kind}" for kind, count in extras.items() if count)
