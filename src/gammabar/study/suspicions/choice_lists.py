"""The ticked boxes of a survey question, such as "1,3", which pass for decimal commas."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import in_expression
from gammabar.study.suspicions.evidence import CheckInput, Suspicion

_CHOICES = re.compile(r"0|[1-9]\d?(([,;|] ?| )[1-9]\d?)*")
_ENOUGH_LISTS = 6  # for ascending digits not to be chance


def check_choice_lists(study: CheckInput) -> Iterator[Suspicion]:
    """Flag the ticked boxes of a survey question, such as "1,3", read as decimal commas."""
    listing = {c: found for c in study.quantities if (found := as_choice_list(c, any_order=True))}
    for column, suspicion in listing.items():
        if _used_only_in_ticked(column, study):
            continue
        others = [c for c in study.table.columns.values() if c.name != column.name]
        marks = {_decimal_mark(other) for other in others if not as_choice_list(other)}
        if "," not in marks and (
            "." in marks or len(_parse_choice_lists(column, False)) >= _ENOUGH_LISTS
        ):
            yield suspicion


def as_choice_list(column: Column, *, any_order: bool = False) -> Suspicion | None:
    """Return a suspicion if every cell is a choice or a list of them, by default ascending."""
    if not (lists := _parse_choice_lists(column, any_order)):
        return None
    choices = sorted({choice for listed in lists.values() for choice in listed})
    stem, name = re.sub(r"\W+", "_", column.name), column.name
    source = in_expression(name)
    return Suspicion(
        f"The column {name!r} looks like a list of choices, such as {next(iter(lists))!r}, and not"
        " like a number.",
        "If so, use in its place a column for each choice:",
        {"derive": {f"{stem}_{choice}": f"ticked({source}, {choice})" for choice in choices}},
        name,
    )


def _parse_choice_lists(column: Column, any_order: bool) -> dict[str, list[int]]:
    lists = {}
    for cell in dict.fromkeys(column.text.tolist()):
        if cell and not _CHOICES.fullmatch(cell):
            return {}
        choices = [int(choice) for choice in re.findall(r"\d+", cell or "")]
        if any(a >= b for a, b in pairwise(sorted(choices) if any_order else choices)):
            return {}
        if len(choices) > 1:
            lists[cell] = choices
    return lists


def _used_only_in_ticked(column: Column, study: CheckInput) -> bool:
    return column not in study.measured and any(
        "ticked(" in text and column.name.casefold() in text.casefold()
        for text in study.cohort.derive.values()
    )


def _decimal_mark(column: Column) -> str:
    fractions = np.flatnonzero(
        np.isfinite(column.number) & (column.number != column.number.round())
    )
    if not fractions.size:
        return ""
    text = column.text[fractions[0]] or "."
    return "," if text.rfind(",") > text.rfind(".") else "."
