"""A commented starter config, guessed from a file's columns."""

import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import FEW_LABELS, Column
from gammabar.columns.config_lines import as_yaml
from gammabar.columns.dates import likely_format, read_dates
from gammabar.columns.names import ROW_NAMES, fold
from gammabar.columns.table import RawTable
from gammabar.data.roles import _count_distinct, _guess_roles, _is_numeric, _why_not_a_covariate
from gammabar.errors import InputError, some_of
from gammabar.study.cohort import build_cohort
from gammabar.study.data_rows import data_rows
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.suspicions import suspicions
from gammabar.study.suspicions.choice_lists import as_choice_list
from gammabar.study.suspicions.evidence import CheckInput, Suspicion

_MOST_COVARIATES = 1000  # that a config's list may hold
_MOST_INCOMPLETE = 0.5  # the share of rows that may be lost to missing covariates


@dataclass(frozen=True)
class Starter:
    """The text of a starter config, and what `gammabar init` tells the user about it.

    `guessed` has a column by role, and `left_out` a reason by column.

    `remarks` say what else a run would do, or what would stop it.
    """

    text: str
    guessed: dict[str, str]
    left_out: dict[str, str]
    suspected: list[Suspicion]
    remarks: list[str]


def starter_config(
    table: RawTable, data: dict[str, str], name: str, chosen: dict[str, str | None]
) -> Starter:
    """Write a config that lists every column: in a role, or in a comment that says why not."""
    given = {role: title for role, title in chosen.items() if title}
    table = data_rows(table, CohortNeeds.model_construct(dose="", id=given.get("id")))[0]
    roles = _guess_roles(table, chosen)
    guessed = {role: roles[role].name for role in ("dose", "outcome") if role not in given}
    others = [column for column in table.columns.values() if column not in roles.values()]
    is_matched = bool(roles.keys() & {"pair", "set"})
    reasons = {column: _why_not_a_covariate(column, is_matched) for column in others}
    covariates = [column for column in others if not reasons[column]]
    for column in covariates[_MOST_COVARIATES:]:
        reasons[column] = f"a study may have {_MOST_COVARIATES} covariates"
    del covariates[_MOST_COVARIATES:]
    left_out = {column: reason for column, reason in reasons.items() if reason}
    names = Counter(map(fold, table.header))
    unread = {
        title: "two columns have its name" if names[fold(title)] > 1 else "it is a list or a matrix"
        for title in table.header
        if fold(title) not in table.columns and title != ROW_NAMES
    }
    settings: dict[str, Any] = {role: column.name for role, column in roles.items()}
    settings |= {"outcome": [settings["outcome"]], "covariates": [c.name for c in covariates]}
    suspected = list(_suspected(table, roles, CohortNeeds.model_construct(**settings)))
    imputes, remarks = _should_impute(roles, covariates)
    settings["missing_covariates"] = "impute" if imputes else "drop"
    remarks += _run_errors(table, CohortNeeds.model_construct(**settings))
    lines = [
        "# Check each line, then run `gammabar run` on this file. Paths are relative to it.",
        "studies:",
        f"  {name}:",
        f"    data: {as_yaml(data['path'] if len(data) == 1 else data)}",
        *(
            f"    {key}: {as_yaml(roles[key].name)}"
            for key in ("id", "pair", "set")
            if key in roles
        ),
        *(
            f"    {role}: {as_yaml(roles[role].name)}  #"
            f" {'GUESSED, so check it; ' * (role in guessed)}{_describe(roles[role], False)}"
            for role in ("dose", "outcome")
        ),
        "    alternative: greater  # a higher dose raises the outcome; or less, two-sided",
        "    covariates:"
        + ("  # keep only what was measured before the dose" if covariates else " []"),
        *(f"      - {as_yaml(column.name)}  # {_describe(column)}" for column in covariates),
        *(
            f"      # - {as_yaml(column.name)}  # LEFT OUT, as {reason}; {_describe(column)}"
            for column, reason in left_out.items()
        ),
        *(f"      # LEFT OUT, as {why}: {as_yaml(title)}" for title, why in unread.items()),
        *["    missing_covariates: impute  # or else most rows would be left out"] * imputes,
        *_fix_comments(suspected),
        "",
        "    # Some options:",
        (
            f"    # levels: {{{as_yaml(roles['dose'].name)}: [none, some, much]}}  # if the dose is"
            " ordered labels"
        ),
        "    # missing_codes: [-99]        # values that mean missing",
        *["    # missing_covariates: impute  # by default such rows are left out, and counted"]
        * (not imputes),
        "    # transform: boxcox           # for a skewed dose; or log, rank",
        "    # matching: {keep: 0.9}       # keep the best-matched 90% of the units",
        "    # gamma_bar: [1, 1.5, 2]      # by default the grid spans the sensitivity values",
    ]
    reason_of = {column.name: reason for column, reason in left_out.items()}
    return Starter("\n".join(lines) + "\n", guessed, reason_of | unread, suspected, remarks)


def _should_impute(roles: dict[str, Column], covariates: list[Column]) -> tuple[bool, list[str]]:
    """Decide whether so many rows lack a covariate as to impute, and write a remark on it."""
    usable = ~roles["dose"].missing & ~roles["outcome"].missing
    lost = (usable & np.any([column.missing for column in covariates], axis=0)).sum()
    imputes = bool(lost > _MOST_INCOMPLETE * usable.sum())
    fate = "so the config imputes those" if imputes else "and would be left out"
    return imputes, [f"{lost} of {usable.sum()} rows lack a covariate, {fate}."] if lost else []


def _run_errors(table: RawTable, cohort: CohortNeeds) -> list[str]:
    """Try to build the cohort, and report what would stop a run."""
    if not (cohort.covariates or cohort.is_paired):
        return ["To mend before a run: list the covariates to match on."]
    try:
        with warnings.catch_warnings(action="ignore"):
            build_cohort(table, cohort)
    except InputError as error:
        return [f"To mend before a run: {error}"]
    return []


def _suspected(
    table: RawTable, roles: dict[str, Column], cohort: CohortNeeds
) -> Iterator[Suspicion]:
    """Yield what a run of this config would warn of, and the cells that it could not read."""
    sets = [roles[key].identifiers() for key in ("pair", "set") if key in roles]
    ids = [roles[key] for key in ("id", "pair", "set") if key in roles]
    everyone = np.ones(table.rows, dtype=bool)
    study = CheckInput(
        table,
        cohort,
        table.columns,
        everyone,
        ~roles["dose"].missing & ~roles["outcome"].missing,
        np.array(sets[0], dtype=object) if sets else None,
    )
    if study.kept.sum() > 1:
        yield from (suspicion for _, suspicion in suspicions(study))
    for column in table.columns.values():
        strays = list(dict.fromkeys(column.text[column.stray]))
        if column.unit == DATES and column.doubt:
            example = next(text for text in strays if read_dates([text]))
            fix = {"dates": {column.name: likely_format(example)}}
            yield Suspicion(column.doubt.partition(". Give")[0] + ".", "Check and write", fix)
        elif column.doubt:
            yield Suspicion(column.doubt.removesuffix("."), "")
        elif strays and (listing := as_choice_list(column)):
            yield listing
        elif strays and _is_numeric(column) and column.yes_no() is None and column not in ids:
            yield Suspicion(
                f"The column {column.name!r} has numbers, but also {some_of(map(repr, strays))}.",
                "If that means missing, write",
                {"missing_codes": {column.name: strays[:20]}},
            )


def _fix_comments(suspected: list[Suspicion]) -> Iterator[str]:
    """Write the suspicions and their fixes as comments, with one line for each YAML key."""
    fixes: dict[str, Any] = {}
    if suspected:
        yield from ("", "    # SUSPECTED. Check each, and uncomment below what applies.")
    for suspicion in suspected:
        text = f"{suspicion.finding} {'' if suspicion.fix else suspicion.advice}"
        yield from textwrap.wrap(text, 100, initial_indent="    # * ", subsequent_indent="    #   ")
        for key, value in suspicion.fix.items():
            if key in fixes and not isinstance(value, str):
                value = fixes[key] | value if isinstance(value, dict) else fixes[key] + value
            fixes[key] = value
    yield from (f"    # {key}: {as_yaml(value)}" for key, value in fixes.items())


def _describe(column: Column, is_covariate: bool = True) -> str:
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
        text = f"{kind} from {numbers.min():g} to {numbers.max():g}"
    else:
        text = f"{_count_distinct(column)} different labels"
    extras = {"missing": column.missing.sum(), "not numbers": column.stray.sum() * bool(known.size)}
    return text + "".join(f", {count} {kind}" for kind, count in extras.items() if count)
