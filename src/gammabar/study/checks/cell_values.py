"""Checks for cells that can be read, but probably mean something else.

They look for survey codes, NA as a label, lists of choices, and dates that were not recognized.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.cells import DATES, MISSING_WORDS, number_text
from gammabar.columns.column import Column
from gammabar.columns.names import config_lines, fold, in_expression
from gammabar.study.checks.suspicion import CheckInput, Suspicion

_LONG_CODE = re.compile(r"9+[5-9]|9{2,}\.9+|7{2,}|8{2,}|6{3,}|5{4,}")
_BESIDE_A_CODE = re.compile(r"9+\d|9+8\d")  # such as 91, 93 and 985, where 98 or 999 are used too
_MOST_CODES, _MOST_NEGATIVE = 10, 6
# What databases and spreadsheets write for no date.
_NO_DATE = re.compile(r"9999-|1900-01-01|1899-12-3[01]|1800-01-01|1753-01-01|0001-01-01")
_NO_ANSWER = re.compile(
    r"refus|declined|prefer not|(do ?n.?t|not) know|unknown|not (sure|applicable|stated|asked)"
    r"|inapplicable|no answer|^missing|^dk$|wei(ss|ß) nicht|keine angabe|ne sait pas|no sabe"
)


def check_special_codes(study: CheckInput) -> Iterator[Suspicion]:
    """Flag codes for "refused" or "don't know", such as 7, 99 or -9, read as amounts."""
    yield from _refusals_among_ordered_labels(study)
    for column in study.quantities:
        if column.unit == DATES:
            yield from _placeholder_dates(column, study)
            continue
        values, counts = np.unique(study.values(column), return_counts=True)
        codes = _find_codes(values, counts)
        if codes.any():
            listed, rest = [number_text(code) for code in values[codes].tolist()], values[~codes]
            yield Suspicion(
                f"The column {column.name!r} has {' and '.join(listed)} in {counts[codes].sum()}"
                f" row(s), far from its other values ({rest[0]:g} to {rest[-1]:g}). They count as"
                " amounts, but look like codes for refused or unknown.",
                "If so, write",
                {"missing_codes": {column.name: listed}},
                column.name,
            )


def _refusals_among_ordered_labels(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a label such as Refused on an ordered scale, as pandas makes from Stata's labels."""
    for column in study.quantities:
        if column.order and column not in study.named(study.cohort.covariates):
            held = set(column.labels()[study.kept])
            if listed := [own for own in column.order if own in held and _NO_ANSWER.search(own)]:
                yield Suspicion(
                    f"The ordered labels of {column.name!r} include {listed[0]!r}, which counts as"
                    " a step of the scale.",
                    "If it means missing, write",
                    {"missing_codes": {column.name: listed}},
                    column.name,
                )


def _placeholder_dates(column: Column, study: CheckInput) -> Iterator[Suspicion]:
    days = np.unique(study.values(column))
    days = days[abs(days) < 3e6].astype(np.int64)  # up to the year 10000
    listed = [
        date
        for day, nearest in ((days[:1], days[1:2]), (days[-1:], days[-2:-1]))
        if (abs(day[: len(nearest)] - nearest) > 3650).any()
        and _NO_DATE.match(date := str(day.astype("datetime64[D]")[0]))
    ]
    if listed:
        yield Suspicion(
            f"The column {column.name!r} has {' and '.join(listed)}, far from its other dates.",
            "If that stands for no date, write",
            {"missing_codes": {column.name: listed}},
            column.name,
        )


def _find_codes(values: NDArray[np.float64], counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the likely codes among a column's sorted distinct values, given their counts."""
    low = _count_outlying_codes(-values[::-1], counts[::-1], negated=True)
    high = _count_outlying_codes(values[low:], counts[low:])
    low = low or _count_negative_codes(values[: len(values) - high], counts[: len(values) - high])
    inner = slice(low, len(values) - high)
    high += _count_codes_above_scale(values[inner], counts[inner])
    places = np.arange(len(values))
    return (places < low) | (places >= len(values) - high)


def _count_outlying_codes(
    values: NDArray[np.float64], counts: NDArray[np.intp], negated: bool = False
) -> int:
    """Count the highest values that are codes of two digits or more, beyond a wide gap."""
    found, coded = 0, False
    for n_codes in range(1, min(_MOST_CODES, len(values) - 2) + 1):
        code, top = float(values[-n_codes]), values[-n_codes - 1]
        usual = bool(_LONG_CODE.fullmatch(number_text(code)))
        if not (usual or _BESIDE_A_CODE.fullmatch(number_text(code))):
            break
        coded |= usual
        gap, span, rows = code - top, top - values[0], counts[-n_codes:].sum()
        # A few spaced steps, such as prices, may well end in a common 99.
        steps = len(values) - n_codes
        if gap < 0.04 * code:  # as with the years 95, 96 and 97
            continue
        if not coded or (steps < 6 and span > steps and 5 * rows > counts.sum() and code < 100):
            continue
        # A long tail may end in 99 by chance, but its last values lie far apart, and come once.
        abrupt = gap > 4 * (top - values[:-n_codes][-5:][0])
        times = (0.25 if abrupt else 0.5) if rows > 1 else (1 if abrupt and code > 90 else 2)
        wide = gap > times * span or (negated and top <= 0)
        piled = counts[-n_codes] >= 5 * max(counts[-n_codes - 1], 1) and gap > span / 5
        # Whole numbers that stay common up to their end would have filled the gap.
        dense = steps > 5 and top - values[-n_codes - 5] == 4 and gap > 4
        cut_off = dense and rows > 1 and counts[-n_codes - 5 : -n_codes].min() * gap >= 50
        if wide or piled or cut_off:
            found = n_codes
    return found


def _count_negative_codes(values: NDArray[np.float64], counts: NDArray[np.intp]) -> int:
    """Count the lowest values that are codes such as -1 or -9, with no other negatives."""
    codes, rest = values[values < 0], values[values >= 0]
    if not 0 < len(codes) <= _MOST_NEGATIVE or len(rest) < 2:
        return 0
    if -codes[0] == rest[-1] and 2 * len(codes) >= len(rest) - 1:  # a scale with two sides
        return 0
    if not all(code in range(-9, 0) or _LONG_CODE.fullmatch(number_text(-code)) for code in codes):
        return 0
    # Changes and scores run through zero without a break, and thin out below it.
    gap, most = rest[0] - codes[-1], counts[: len(codes)].max()
    apart = gap > 2 and gap > min(3 * (rest[:5][-1] - rest[0]), rest[-1] - rest[0])
    measured = (rest != rest.round()).mean() > 0.5
    piled = most >= 3 and (measured or codes[-1] <= -7 or (most >= 5 and rest[0] > 0))
    lowest = counts[len(codes) :]
    skips_zero = rest[0] == 1 and lowest[0] >= max(10, 3 * most)
    abrupt = gap > 6 and lowest[:2].sum() >= 20
    return len(codes) if apart or piled or skips_zero or abrupt else 0


def _count_codes_above_scale(values: NDArray[np.float64], counts: NDArray[np.intp]) -> int:
    """Count the highest values that are 7, 8 or 9, past a gap above answers such as 1 to 5."""
    if len(values) < 3 or values[0] not in (0, 1):
        return 0
    steps = int((values == values[0] + np.arange(len(values))).cumprod().sum())
    codes, top = values[steps:], values[steps - 1]
    if steps < 2 or not codes.size or not np.isin(codes, (7, 8, 9)).all():
        return 0
    last, before = counts[steps - 1], counts[steps - 2]
    if counts[steps:].sum() > counts.sum() / 3:
        return 0
    # A count thins out before it has gaps. A scale stops while it is still well filled.
    decay = min(last / before, 1.0)
    expected = sum(last * decay**step for step in range(1, int(codes[0] - top)))
    return len(codes) if expected >= 7 or (steps == 2 and counts.sum() >= 20 and last >= 3) else 0


def check_one_two_coding(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a dose or outcome of 1 and 2, since surveys often mean yes by 1 and no by 2."""
    cohort = study.cohort
    ordered = set(map(fold, cohort.levels))
    for name, sides in cohort.wide.items():
        if any(fold(side) in ordered or side.isdigit() for side in sides):
            ordered.add(fold(name))
    for column in study.named([cohort.dose, cohort.instrument, *cohort.outcome]):
        if fold(column.name) in ordered or column.is_labelled or column.order:
            continue
        values = study.values(column)
        if np.isin(values, (1, 2, 7, 8, 9)).all() and np.isin((1, 2), values).all():
            yield Suspicion(
                f"The answers in {column.name!r} are 1 and 2, and 2 counts as higher.",
                "If 1 means yes, that reverses the finding; write",
                {"levels": {column.name: ["2", "1"]}},
                column.name,
            )


_MOST_LISTED = 12


def check_missing_labels(study: CheckInput) -> Iterator[Suspicion]:
    """Flag NA where it may be a label, as for North America or Namibia."""
    cohort = study.cohort
    needed = [name for names in cohort.labels_for.values() for name in names]
    for column in study.named([*cohort.covariates, *cohort.subgroups, *needed]):
        count = (study.eligible & (column.word == MISSING_WORDS.index("NA"))).sum()
        labels = _text_labels(column) if count else []
        if labels and all(len(label) == 2 and label.isupper() for label in labels):
            yield Suspicion(
                f"{count} cell(s) of {column.name!r} hold 'NA', which counts as missing, though the"
                f" other labels are such as {labels[0]!r}.",
                "If it is a label, write",
                _settings_to_keep(column, "NA"),
                column.name,
            )


def missing_label_hint(column: Column, rows: NDArray[np.bool_]) -> str:
    """Write a hint on keeping rows that are missing only by a word such as NA, or ""."""
    words = column.word[rows & (column.word > 0)]
    if not words.size or not _text_labels(column):
        return ""
    word = MISSING_WORDS[np.bincount(words).argmax()]
    return (
        f" In {column.name}, {np.bincount(words).max()} cell(s) hold {word!r}; if that is a label,"
        f" write {config_lines(_settings_to_keep(column, word))}."
    )


def _text_labels(column: Column) -> list[str]:
    if not np.isnan(column.number).all() or column.yes_no() is not None:
        return []
    return sorted(dict(zip(column.labels(), column.text, strict=True)).values())[1:]


def _settings_to_keep(column: Column, word: str) -> dict[str, Any]:
    others = _text_labels(column)
    # The levels of a categorical column need not be complete.
    levels = [word, *others] if len(others) <= _MOST_LISTED else [word]
    return {"levels": {column.name: levels}, "categorical": [column.name]}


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


def check_dates_as_numbers(study: CheckInput) -> Iterator[Suspicion]:
    """Flag dates written as one number, such as 20190319, whose differences are not days."""
    direct = [name for names in study.cohort.numbers_for.values() for name in names]
    for column in dict.fromkeys([*study.measured, *study.named(direct)]):
        values = study.values(column) if column in study.quantities else np.empty(0)
        if not values.size or values.min() < 1900_00_00 or values.max() >= 2100_00_00:
            continue
        fits = np.isin(values % 100, range(1, 32)) & np.isin(values // 100 % 100, range(1, 13))
        if fits.all() and len(np.unique(values)) >= 3:
            yield Suspicion(
                f"The numbers in {column.name!r}, such as {values[0]:.0f}, look like dates.",
                "To count them as days, write",
                {"dates": {column.name: "%Y%m%d"}},
                column.name,
            )


_MANY_LABELS = 12


def check_many_labels(study: CheckInput) -> Iterator[Suspicion]:
    """Flag dates or amounts in an unknown spelling, which would be read as categories."""
    cohort = study.cohort
    declared = set(map(fold, [*cohort.categorical, *cohort.levels]))
    for column in study.named(name for name in cohort.covariates if fold(name) not in declared):
        if column.order or not np.isnan(column.number).all():
            continue
        cells = column.text[study.kept & ~column.missing].tolist()
        numbered = [cell for cell in dict.fromkeys(cells) if re.search(r"\d", cell)]
        if len(numbered) >= max(_MANY_LABELS, len(cells) / 2):
            yield Suspicion(
                f"The covariate {column.name!r} has {len(set(cells))} different labels in"
                f" {len(cells)} rows, such as {numbered[0]!r}, and each counts as a category.",
                "If they are dates, give their format under dates; if amounts, make them plain"
                " numbers",
                column=column.name,
            )
