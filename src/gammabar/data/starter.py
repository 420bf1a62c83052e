"""A commented starter config, guessed from a file's columns."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammabar.columns.cells import DATES
from gammabar.columns.column import Column
from gammabar.columns.config_lines import as_yaml
from gammabar.columns.dates import likely_format, read_dates
from gammabar.columns.names import ROW_NAMES, fold
from gammabar.columns.table import RawTable
from gammabar.data.roles import distinct, guess_roles, why_no_covariate
from gammabar.errors import some_of
from gammabar.study.data_rows import data_rows
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.suspicions import suspicions
from gammabar.study.suspicions.choice_lists import as_choice_list
from gammabar.study.suspicions.evidence import Evidence, Suspicion

_MOST_COVARIATES = 1000  # that a config's list may hold
_UNREAD = "it is a list or a matrix"


@dataclass(frozen=True)
class Starter:
    """`guessed` has a column by role, and `left_out` a reason by column."""

    text: str
    guessed: dict[str, str]
    left_out: dict[str, str]
    suspected: list[Suspicion]


def starter_config(
    table: RawTable, data: dict[str, str], name: str, chosen: dict[str, str | None]
) -> Starter:
    """Every column appears in it: in a role, or in a comment that says why not."""
    given = {role: title for role, title in chosen.items() if title}
    table = data_rows(table, CohortNeeds.model_construct(dose="", id=given.get("id")))[0]
    roles = guess_roles(table, chosen)
    guessed = {role: roles[role].name for role in ("dose", "outcome") if role not in given}
    others = [column for column in table.columns.values() if column not in roles.values()]
    reasons = {column: why_no_covariate(column) for column in others}
    covariates = [column for column in others if not reasons[column]]
    for column in covariates[_MOST_COVARIATES:]:
        reasons[column] = f"a study may have {_MOST_COVARIATES} covariates"
    del covariates[_MOST_COVARIATES:]
    left_out = {column: reason for column, reason in reasons.items() if reason}
    unread = [t for t in table.header if fold(t) not in table.columns and t != ROW_NAMES]
    suspected = list(_suspected(table, roles, covariates))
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
            f" {'GUESSED, so check it; ' * (role in guessed)}{_describe(roles[role])}"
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
        *(f"      # LEFT OUT, as {_UNREAD}: {as_yaml(title)}" for title in unread),
        *_mending_lines(suspected),
        "",
        "    # Some options:",
        (
            f"    # levels: {{{as_yaml(roles['dose'].name)}: [none, some, much]}}  # if the dose is"
            " ordered labels"
        ),
        "    # missing_codes: [-99]        # values that mean missing",
        "    # missing_covariates: impute  # by default such rows are left out, and counted",
        "    # transform: boxcox           # for a skewed dose; or log, rank",
        "    # matching: {keep: 0.9}       # keep the best-matched 90% of the units",
        "    # gamma_bar: [1, 1.5, 2]      # by default the grid spans the sensitivity values",
    ]
    reason_of = {column.name: reason for column, reason in left_out.items()}
    reason_of |= dict.fromkeys(unread, _UNREAD)
    return Starter("\n".join(lines) + "\n", guessed, reason_of, suspected)


def _suspected(
    table: RawTable, roles: dict[str, Column], covariates: list[Column]
) -> Iterator[Suspicion]:
    """What a run of this config would warn of, and what would stop it."""
    settings: dict[str, Any] = {role: column.name for role, column in roles.items()}
    settings |= {"outcome": [settings["outcome"]], "covariates": [c.name for c in covariates]}
    sets = [roles[key].identifiers() for key in ("pair", "set") if key in roles]
    everyone = np.ones(table.rows, dtype=bool)
    evidence = Evidence(
        table,
        CohortNeeds.model_construct(**settings),
        table.columns,
        everyone,
        ~roles["dose"].missing & ~roles["outcome"].missing,
        np.array(sets[0], dtype=object) if sets else None,
    )
    if evidence.kept.sum() > 1:
        yield from (suspicion for _, suspicion in suspicions(evidence))
    for column in table.columns.values():
        strays = list(dict.fromkeys(column.text[column.stray]))
        if column.unit == DATES and column.doubt:
            example = next(text for text in strays if read_dates([text]))
            mend = {"dates": {column.name: likely_format(example)}}
            yield Suspicion(column.doubt.partition(". Give")[0] + ".", "Check and write", mend)
        elif column.doubt:
            yield Suspicion(column.doubt.removesuffix("."), "")
        elif column in evidence.measured and strays and _holds_numbers(column):
            yield Suspicion(
                f"The column {column.name!r} has numbers, but also {some_of(map(repr, strays))}.",
                "If that means missing, write",
                {"missing_codes": {column.name: strays[:20]}},
            )


def _holds_numbers(column: Column) -> bool:
    return not np.isnan(column.number).all() and not as_choice_list(column)


def _mending_lines(suspected: list[Suspicion]) -> Iterator[str]:
    """A key may appear only once, so its mends share a line."""
    mends: dict[str, Any] = {}
    if suspected:
        yield from ("", "    # SUSPECTED. Check each, and uncomment below what applies.")
    for suspicion in suspected:
        text = f"{suspicion.finding} {'' if suspicion.mend else suspicion.advice}"
        yield from textwrap.wrap(text, 100, initial_indent="    # * ", subsequent_indent="    #   ")
        for key, value in suspicion.mend.items():
            if key in mends and not isinstance(value, str):
                value = mends[key] | value if isinstance(value, dict) else mends[key] + value
            mends[key] = value
    yield from (f"    # {key}: {as_yaml(value)}" for key, value in mends.items())


def _describe(column: Column) -> str:
    known = np.flatnonzero(np.isfinite(column.number))
    numbers = column.number[known]
    if known.size and column.unit == DATES:
        first, last = column.text[known[[numbers.argmin(), numbers.argmax()]]]
        text = f"dates from {first} to {last}, counted in days"
    elif known.size and not column.is_labelled:
        kind = f"amounts in {column.unit}" if column.unit else "numbers"
        text = f"{kind} from {numbers.min():g} to {numbers.max():g}"
    else:
        text = f"{distinct(column)} different labels"
    extras = {"missing": column.missing.sum(), "not numbers": column.stray.sum() * bool(known.size)}
    return text + "".join(f", {count} {kind}" for kind, count in extras.items() if count)
