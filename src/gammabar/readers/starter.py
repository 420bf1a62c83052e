"""Write a commented starter config, guessing from a table the role of each of its columns."""

import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import FEW_LABELS, Column
from gammabar.columns.dates import likely_format, read_dates
from gammabar.columns.names import PERSON, ROW_NAMES, as_yaml, fold
from gammabar.columns.raw_table import RawTable
from gammabar.errors import InputError, some_of
from gammabar.study.checks.cell_values import as_choice_list
from gammabar.study.checks.registry import suspicions
from gammabar.study.checks.suspicion import CheckInput, Suspicion
from gammabar.study.checks.undeclared import (
    check_censored_time,
    check_clustered_dose,
    is_named_as_event,
    is_named_as_time,
)
from gammabar.study.cohort import build_cohort, data_rows
from gammabar.study.options.data import CohortNeeds
from gammabar.study.variables import Variables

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
    survey = {} if is_matched else _survey_columns(others)
    design = _design_columns(table, roles, others, of_survey=bool(survey))
    reasons = {column: _why_not_a_covariate(column, is_matched) for column in others}
    reasons |= {column: f"it looks like a survey's {key}" for column, key in survey.items()}
    reasons |= {column: f"it is the {key}" for key, column in design.items()}
    if is_named_as_time(roles["outcome"].name):
        marks = (column for column in others if is_named_as_event(column.name))
        reasons |= {column: reasons[column] or "it may mark the event" for column in marks}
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
    guessed |= {key: column.name for key, column in design.items()}
    settings["cluster"] = guessed.get("cluster")
    settings["numbers_for"] = {"event": [design["event"].name]} if "event" in design else {}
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
        *(
            f"    {key}: {as_yaml(column.name)}  # GUESSED, so check it; {_DESIGN_KEYS[key]}"
            for key, column in design.items()
        ),
        *["    # horizon: 365  # a time at which to compare risks"] * ("event" in design),
        *["    # For effects in a survey's population, check these lines and uncomment them:"]
        * bool(survey),
        *(
            f"    # {key}: {as_yaml(column.name)}"
            for key, column in {key: column for column, key in reversed(survey.items())}.items()
        ),
        "    alternative: two-sided  # or, if you chose it in advance, greater or less",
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


_DESIGN_KEYS = {
    "event": "1 or yes is the event, and otherwise the time is censored",
    "cluster": "all its rows share a dose, so whole clusters are matched",
}
_SURVEY_PATTERNS = {
    "weights": r"^wt(mec|int|saf|drd|dr2d)|^[pf]?(wgt|wght)$|^(per|hh|final|llcp)_?wg?t$|^pwgtp$"
    r"|^(p|s|svy|survey|sampl(e|ing)|samp|design|person|final)[ _.]?(weight|wg?t)s?$|^weights$",
    "strata": r"^(sdmvstra|strat(um|a)|varstr|_?ststr)$",
    "cluster": r"^(sdmv|var|_)?psu$",
}


def _survey_columns(columns: list[Column]) -> dict[Column, str]:
    """The columns of a survey's design, if there is a weight, each with its key."""
    found = {
        column: key
        for key, pattern in _SURVEY_PATTERNS.items()
        for column in columns
        if re.search(pattern, fold(column.name))
    }
    if found and "weights" not in found.values():  # by itself, this would be a body's weight
        found |= {each: "weights" for each in columns if fold(each.name) in ("wt", "weight", "w")}
    return found if "weights" in found.values() else {}


def _design_columns(
    table: RawTable, roles: dict[str, Column], others: list[Column], *, of_survey: bool
) -> dict[str, Column]:
    """The columns that the checks would ask for as the event and as the cluster."""
    names: dict[str, Any] = {"dose": roles["dose"].name, "outcome": [roles["outcome"].name]}
    usable = ~roles["dose"].missing & ~roles["outcome"].missing
    study = CheckInput(table, CohortNeeds.model_construct(**names), table.columns, usable, usable)
    found = [*check_censored_time(study), *([] if of_survey else check_clustered_dose(study))]
    free = {column.name: column for column in others}
    fixes = (item for each in found if len(each.fix) == 1 for item in each.fix.items())
    return {key: free[name] for key, name in fixes if name in free}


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
