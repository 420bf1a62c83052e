"""Rows that describe the columns: units, Qualtrics' questions, or the header again."""

import re
from collections.abc import Iterator

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import fold
from gammabar.columns.table import RawTable
from gammabar.study.options.cohort import CohortNeeds

_MOST_HEADER_ROWS, _SAMPLE = 3, 200
# "<0.5" and "1-2" are entries, but "%", "-" and "(0-100)" are units.
_UNIT_OR_WORD = re.compile(r"[^\W\d_]|^\W+$|^[(\[]\d+ ?[-/] ?\d+[)\]]$")
NonDataRow = tuple[int, str, str]  # a row, its label, and what it holds


def find_header_rows(table: RawTable, cohort: CohortNeeds) -> Iterator[NonDataRow]:
    """Find rows that describe the columns: units, Qualtrics' questions, or the header again."""
    columns = list(table.columns.values())
    head = range(min(_MOST_HEADER_ROWS, table.rows - 1))
    marked = [
        row for row in head if any('{"ImportId"' in (column.text[row] or "") for column in columns)
    ]
    numeric = [column for column in columns if _holds_numbers(column)]
    codes = {fold(code) for listed in cohort.missing_codes.values() for code in listed}
    codes |= {fold(label) for listed in cohort.levels.values() for label in listed}
    for row in head:
        if marked and row <= marked[-1]:
            yield row, columns[0].text[row] or "", "Qualtrics' description of the columns"
        elif len(words := _words_above_numbers(numeric, row, codes)) >= _fewest_words(
            columns, numeric, row
        ):
            yield row, words[0], "units or descriptions of the columns"
        else:
            break
    for row in np.flatnonzero(numeric[0].stray).tolist() if len(columns) > 1 and numeric else ():
        if all(fold(column.text[row] or "") == fold(column.name) for column in columns):
            yield row, numeric[0].text[row], "the header again"


def _holds_numbers(column: Column) -> bool:
    below = np.flatnonzero(~column.missing[_MOST_HEADER_ROWS:])[:_SAMPLE] + _MOST_HEADER_ROWS
    if not below.size:
        return False
    sample = column.take(below)
    return bool(np.isfinite(sample.number).mean() > 0.5 or sample.yes_no() is not None)


def _words_above_numbers(numeric: list[Column], row: int, codes: set[str]) -> list[str]:
    """Return a row's cells in the numeric columns if all are words, and else nothing."""
    filled = [column for column in numeric if not column.missing[row]]
    for column in filled:
        text = column.text[row]
        if not column.stray[row] or not _UNIT_OR_WORD.search(text) or fold(text) in codes:
            return []
        if (column.text == text).sum() > 1:
            return []
        # Above numbers, y stands for years.
        if np.isnan(column.number).all() and column.take(np.array([row])).yes_no() is not None:
            return []
    return [column.text[row] for column in filled]


def _fewest_words(columns: list[Column], numeric: list[Column], row: int) -> int:
    """Return how many words mark a header row. A single word may be one unit's odd entry."""
    return 1 if len(numeric) == 1 or sum(not c.missing[row] for c in columns) == 1 else 2
