"""A commented starter config, guessed from a file's columns."""

import json
import re

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import fold
from gammabar.columns.table import RawTable
from gammabar.errors import InputError

_HINTS = {
    "id": r"^(seqn|id|(person|subject|patient|participant|unit) ?(#|id|no)?)$|[ _.]id$",
    "pair": r"^(pair|mset|subclass|match(ed)?)([ _.]?(id|set|no|number))?$",
    "dose": r"dose|expos|treat|cig|intens|cotinine|intake|^z$",
    "outcome": r"outcome|response|result|pressure|^[sd]?bp$|death|change|score|^y$",
}
_MOST_COVARIATES, _MOST_LABELS = 15, 20


def starter_config(
    table: RawTable, data: dict[str, str], name: str, chosen: dict[str, str | None]
) -> tuple[str, dict[str, str]]:
    """The config's text, and the roles that had to be guessed."""
    columns = list(table.columns.values())
    roles = {role: table.columns[fold(given)] for role, given in chosen.items() if given}

    def free() -> list[Column]:
        return [column for column in columns if column not in roles.values()]

    for role, rows_each in (("pair", 2), ("id", 1)):
        for column in free():
            fits = len(set(column.identifiers()) - {""}) * rows_each == table.rows
            if role not in roles and fits and re.search(_HINTS[role], fold(column.name)):
                roles[role] = column
    for column in free():  # a running number is an id, unless its name says otherwise
        named = any(re.search(hint, fold(column.name)) for hint in _HINTS.values())
        running = np.array_equal(column.number, np.arange(1, table.rows + 1))
        if "id" not in roles and running and not named:
            roles["id"] = column
    guessed = [role for role in ("dose", "outcome") if role not in roles]
    for by_name in (True, False):
        for role in guessed:
            usable = [
                column
                for column in free()
                if _is_numeric(column)
                and (not by_name or re.search(_HINTS[role], fold(column.name)))
            ]
            if role not in roles and usable:
                roles[role] = usable[0 if by_name or role == "dose" else -1]
    if not {"dose", "outcome"} <= set(roles):
        raise InputError(
            f"{table.name} needs two columns of numbers, for the dose and the outcome. Name them"
            " with --dose and --outcome."
        )

    covariates = [column for column in free() if _suits_matching(column)][:_MOST_COVARIATES]
    source = _yaml(data["path"]) if len(data) == 1 else json.dumps(data, ensure_ascii=False)
    lines = [
        "# Check each line, then run `gammabar run` on this file. Paths are relative to it.",
        "studies:",
        f"  {name}:",
        f"    data: {source}",
        *(f"    {role}: {_yaml(roles[role].name)}" for role in ("id", "pair") if role in roles),
        *(
            f"    {role}: {_yaml(roles[role].name)}  #"
            f" {'GUESSED, so check it; ' * (role in guessed)}{_describe(roles[role])}"
            for role in ("dose", "outcome")
        ),
        "    alternative: greater  # a higher dose raises the outcome; or less, two-sided",
        "    covariates:"
        + ("  # keep only what was measured before the dose" if covariates else " []"),
        *(f"      - {_yaml(column.name)}  # {_describe(column)}" for column in covariates),
        *(
            f"      # - {_yaml(column.name)}  # {_describe(column)}"
            for column in free()
            if column not in covariates
        ),
        "",
        "    # Some options:",
        (
            f"    # levels: {{{_yaml(roles['dose'].name)}: [none, some, much]}}  # if the dose is"
            " ordered labels"
        ),
        "    # missing_codes: [-99]        # values that mean missing",
        "    # missing_covariates: impute  # by default such rows are left out, and counted",
        "    # transform: boxcox           # for a skewed dose; or log, rank",
        "    # matching: {keep: 0.9}       # keep the best-matched 90% of the units",
        "    # gamma_bar: [1, 1.5, 2]      # by default the grid spans the sensitivity values",
    ]
    return "\n".join(lines) + "\n", {role: roles[role].name for role in guessed}


def _yaml(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_.][\w./-]*", text) and text.lower() not in (
        "null",
        "yes",
        "no",
        "on",
        "off",
        "true",
        "false",
    )
    return text if plain else json.dumps(text, ensure_ascii=False)


def _distinct(column: Column) -> int:
    return len(set(column.labels()) - {""})


def _is_numeric(column: Column) -> bool:
    mostly = np.isfinite(column.number).sum() > (~column.missing).sum() / 2
    return (mostly or column.yes_no() is not None) and _distinct(column) > 1


def _strays(column: Column) -> int:
    return (
        int((np.isnan(column.number) & ~column.missing).sum())
        if np.isfinite(column.number).any()
        else 0
    )


def _suits_matching(column: Column) -> bool:
    usable = _is_numeric(column) or 1 < _distinct(column) <= min(_MOST_LABELS, len(column.text) / 2)
    return usable and column.missing.mean() < 0.2 and not re.search(_HINTS["id"], fold(column.name))


def _describe(column: Column) -> str:
    numbers = column.number[np.isfinite(column.number)]
    if numbers.size and not column.is_labelled:
        text = f"numbers from {numbers.min():g} to {numbers.max():g}"
    else:
        text = f"{_distinct(column)} different labels"
    extras = {"missing": int(column.missing.sum()), "not numbers": _strays(column)}
    return text + "".join(f", {count} {kind}" for kind, count in extras.items() if count)
