"""Writes a commented starter config, which lists every column of a table."""

import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import Column
from gammabar.columns.dates import likely_format, read_dates
from gammabar.columns.names import ROW_NAMES, as_yaml, fold
from gammabar.columns.raw_table import RawTable
from gammabar.errors import InputError, some_of
from gammabar.readers.guesses import (
    Ask,
    describe_column,
    design_columns,
    guess_roles,
    is_named_as,
    is_numeric,
    labels_of,
    looks_like_codes,
    plain_order,
    restating,
    survey_columns,
    why_not_a_covariate,
)
from gammabar.study.checks.cell_values import as_choice_list
from gammabar.study.checks.registry import suspicions
from gammabar.study.checks.suspicion import CheckInput, Suspicion
from gammabar.study.checks.undeclared import (
    is_named_as_event,
    is_named_as_time,
    marks_censoring,
)
from gammabar.study.cohort import build_cohort, data_rows
from gammabar.study.options.data import CohortNeeds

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
    table: RawTable,
    data: dict[str, str],
    name: str,
    chosen: dict[str, str | None],
    ask: Ask | None = None,
) -> Starter:
    """Write a config that lists every column: in a role, or in a comment that says why not."""
    given = {role: title for role, title in chosen.items() if title}
    table = data_rows(table, CohortNeeds.model_construct(dose="", id=given.get("id")))[0]
    roles = guess_roles(table, chosen, ask)
    guessed = {
        role: roles[role].name
        for role in ("dose", "outcome")
        if role not in given and is_named_as(role, roles[role])
    }
    others = [column for column in table.columns.values() if column not in roles.values()]
    is_matched = bool(roles.keys() & {"pair", "set"})
    survey = {} if is_matched else survey_columns(others)
    named_event = {"event": roles.pop("event")} if "event" in roles else {}
    design = design_columns(table, roles, others, of_survey=bool(survey)) | named_event
    reasons = {column: why_not_a_covariate(column, is_matched) for column in others}
    reasons |= {column: f"it looks like a survey's {key}" for column, key in survey.items()}
    reasons |= {column: f"it is the {key}" for key, column in design.items()}
    if is_named_as_time(roles["outcome"].name):
        marks = (column for column in others if is_named_as_event(column.name))
        reasons |= {column: reasons[column] or "it may mark the event" for column in marks}
    for column, role in restating(table, roles, others).items():
        reasons[column] = reasons[column] or f"it looks like the {role} in another form"
    covariates = [column for column in others if not reasons[column]]
    codes = [column.name for column in covariates if looks_like_codes(column)]
    for column in covariates[_MOST_COVARIATES:]:
        reasons[column] = f"a study may have {_MOST_COVARIATES} covariates"
    del covariates[_MOST_COVARIATES:]
    left_out = {column: reason for column, reason in reasons.items() if reason}
    names = Counter(map(fold, table.header))
    unread = {
        title: "two columns have its name" if names[fold(title)] > 1 else "it is a list or a matrix"
        for title in table.header
        if title not in (ROW_NAMES, getattr(table.columns.get(fold(title)), "name", ""))
    }
    settings: dict[str, Any] = {role: column.name for role, column in roles.items()}
    settings |= {"outcome": [settings["outcome"]], "covariates": [c.name for c in covariates]}
    levels = {
        x.name: order for role in ("dose", "outcome") if (order := plain_order(x := roles[role]))
    }
    settings["levels"] = levels
    guessed |= {key: column.name for key, column in design.items() if key not in given}
    settings["cluster"] = guessed.get("cluster")
    settings["numbers_for"] = {"event": [design["event"].name]} if "event" in design else {}
    study = _check_input(table, roles, CohortNeeds.model_construct(**settings))
    suspected = list(_suspected(study, roles))
    imputes, remarks = _should_impute(roles, covariates)
    design_lines = {
        key: f"    {key}: {as_yaml(column.name)}  #"
        f" {'GUESSED, so check it; ' * (key in guessed)}{_DESIGN_KEYS[key]}"
        for key, column in design.items()
    }
    labels = {roles["outcome"].name: "the words to print"}
    if "event" in design:
        event = design["event"].name
        reversal = next((each for each in suspected if "event" in each.fix), None)
        if reversal and marks_censoring(study, roles["outcome"], design["event"]):
            suspected.remove(reversal)
            event = reversal.fix["event"]
            guessed["event"] = reversal.fix["derive"][event]
            design_lines["event"] = (
                f"    derive: {as_yaml(reversal.fix['derive'])}  # GUESSED, so check it;"
                f" {design['event'].name} seems to mark the censored times\n    event: {event}"
            )
        labels = {event: "the event in words", roles["outcome"].name: "its unit such as days"}
    settings["missing_covariates"] = "impute" if imputes else "drop"
    if codes:
        remarks.append(
            f"These numbers may stand for categories: {some_of(map(repr, codes), 10)}. If so,"
            " list them under categorical."
        )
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
            f" {'GUESSED, so check it; ' * (role in guessed)}{describe_column(roles[role], False)}"
            for role in ("dose", "outcome")
        ),
        *design_lines.values(),
        *[f"    levels: {as_yaml(levels)}  # from low to high; check it"] * bool(levels),
        *(
            f"    # levels: {as_yaml({column.name: labels_of(column)})}  # put the lowest first"
            for column in (roles["dose"], roles["outcome"])
            if not is_numeric(column) and column.name not in levels
        ),
        *_horizon_comment(roles["outcome"]) * ("event" in design),
        *["    # For effects in a survey's population, check these lines and uncomment them:"]
        * bool(survey),
        *(
            f"    # {key}: {as_yaml(column.name)}"
            for key, column in {key: column for column, key in reversed(survey.items())}.items()
        ),
        "    alternative: two-sided  # or, if you chose it in advance, greater or less",
        "    covariates:"
        + ("  # keep only what was measured before the dose" if covariates else " []"),
        *(f"      - {as_yaml(column.name)}  # {describe_column(column)}" for column in covariates),
        *(
            f"      # - {as_yaml(column.name)}  # LEFT OUT, as {reason}; {describe_column(column)}"
            for column, reason in left_out.items()
        ),
        *(f"      # LEFT OUT, as {why}: {as_yaml(title)}" for title, why in unread.items()),
        *[f"    # categorical: {as_yaml(codes)}  # keep those whose numbers are only codes"]
        * bool(codes),
        *["    missing_covariates: impute  # or else most rows would be left out"] * imputes,
        *_fix_comments(suspected),
        "",
        "    # Some options:",
        "    # title: My study",
        f"    # labels: {as_yaml(labels)}",
        "    # missing_codes: [-99]        # values that mean missing",
        *["    # missing_covariates: impute  # by default such rows are left out, and counted"]
        * (not imputes),
        "    # transform: boxcox           # for a skewed dose; or log, rank",
        "    # matching: {keep: 0.9}       # keep the best-matched 90% of the units",
        "    # gamma_bar: [1, 1.5, 2]      # by default the grid spans the sensitivity values",
    ]
    reason_of = {column.name: reason for column, reason in left_out.items()}
    return Starter("\n".join(lines) + "\n", guessed, reason_of | unread, suspected, remarks)


_DESIGN_KEYS = {
    "event": "1 or yes is the event, and otherwise the time is censored",
    "cluster": "all its rows share a dose, so whole clusters are matched",
}


def _horizon_comment(time: Column) -> list[str]:
    """Offer a round time that lies within the follow-up."""
    known = time.number[np.isfinite(time.number)]
    example = float(f"{np.median(known):.1g}") if known.size else 1
    return [f"    # horizon: {example:g}  # an example; choose the time at which to compare risks"]


def _should_impute(roles: dict[str, Column], covariates: list[Column]) -> tuple[bool, list[str]]:
    """Decide whether so many rows lack a covariate as to impute, and write a remark on it."""
    usable = ~roles["dose"].missing & ~roles["outcome"].missing
    lost = (usable & np.any([column.missing for column in covariates], axis=0)).sum()
    imputes = bool(lost > _MOST_INCOMPLETE * usable.sum())
    fate = "so the config imputes those" if imputes else "and would be left out"
    names = some_of(repr(column.name) for column in covariates if column.missing[usable].any())
    rows = f"Of the {usable.sum()} rows with a dose and an outcome, {lost}"
    return imputes, [f"{rows} lack a covariate ({names}), {fate}."] if lost else []


def _run_errors(table: RawTable, cohort: CohortNeeds) -> list[str]:
    """Try to build the cohort, and report what would stop a run."""
    if not (cohort.covariates or cohort.is_paired):
        return ["To mend before a run: list the covariates to match on."]
    try:
        with warnings.catch_warnings(action="ignore"):
            build_cohort(table, cohort, run_checks=False)
    except InputError as error:
        return [f"To mend before a run: {error}"]
    return []


def _check_input(table: RawTable, roles: dict[str, Column], cohort: CohortNeeds) -> CheckInput:
    sets = [roles[key].identifiers() for key in ("pair", "set") if key in roles]
    everyone = np.ones(table.rows, dtype=bool)
    return CheckInput(
        table,
        cohort,
        table.columns,
        everyone,
        ~roles["dose"].missing & ~roles["outcome"].missing,
        np.array(sets[0], dtype=object) if sets else None,
    )


def _suspected(study: CheckInput, roles: dict[str, Column]) -> Iterator[Suspicion]:
    """Yield what a run of this config would warn of, and the cells that it could not read."""
    ids = [roles[key] for key in ("id", "pair", "set") if key in roles]
    if study.kept.sum() > 1:
        yield from (suspicion for _, suspicion in suspicions(study))
    for column in study.table.columns.values():
        strays = list(dict.fromkeys(column.text[column.stray]))
        if column.unit == DATES and column.doubt:
            example = next(text for text in strays if read_dates([text]))
            fix = {"dates": {column.name: likely_format(example)}}
            yield Suspicion(column.doubt.partition(". Give")[0] + ".", "Check and write", fix)
        elif column.doubt:
            yield Suspicion(column.doubt.removesuffix("."), "")
        elif strays and (listing := as_choice_list(column)):
            yield listing
        elif strays and is_numeric(column) and column.yes_no() is None and column not in ids:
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
