"""Totals and averages, as spreadsheets have them below, above or within a table."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, fold, in_expression
from gammabar.columns.table import RawTable
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.suspicions.evidence import CheckInput, Suspicion
from gammabar.study.suspicions.header_rows import NonDataRow
from gammabar.study.suspicions.summary_labels import (
    _names_a_statistic,
    _names_a_summary,
    _names_a_total,
)

_STATISTICS: dict[str, Callable[[Any], Any]] = {
    "sums": np.sum,
    "means": np.mean,
    "standard deviations": lambda values: np.std(values, ddof=1),
    "minima": np.min,
    "maxima": np.max,
    "counts": len,
    "medians": np.median,
    "standard errors": lambda values: np.std(values, ddof=1) / math.sqrt(len(values)),
    "variances": lambda values: np.var(values, ddof=1),
}
_MOST_BELOW, _MOST_ABOVE, _FEWEST_VALUES = 12, 3, 4
_LIMIT_UNLABELLED, _LIMIT_LABELLED = 1e-6, 0.01  # on the probability of a coincidence
_MOST_ROWS_REREAD = 50_000  # rows, up to which a file's first columns are searched for labels


def find_summary_rows(table: RawTable, cohort: CohortNeeds) -> Iterator[NonDataRow]:
    """Find the rows of totals, averages or other statistics at either end of the table."""
    columns, last = _numeric_columns(table, cohort), table.rows
    layouts = [(range(last - many, last), slice(last - many)) for many in range(_MOST_BELOW, 0, -1)]
    layouts += [(range(many - 1, -1, -1), slice(many, last)) for many in range(_MOST_ABOVE, 0, -1)]
    for rows, body in layouts if columns else ():
        if last - len(rows) >= _FEWEST_VALUES and (
            found := _DataRows(table, columns, body).summaries_among(rows)
        ):
            yield from sorted(found)
            return


def find_subtotals(table: RawTable, cohort: CohortNeeds) -> Iterator[NonDataRow]:
    """Find subtotals, where the whole table is cut into groups, each followed by its sums."""
    columns = _numeric_columns(table, cohort)
    if len(columns) < 2:
        return
    starts = np.ones(table.rows, dtype=bool)
    for column in columns:  # most tables have no row that could be the first subtotal
        cells = np.nan_to_num(column.number, posinf=0, neginf=0)
        starts &= (abs(cells.cumsum() - 2 * cells) <= 0.51) | column.missing
        if not starts[2:].any():
            return
    cells = np.column_stack([column.number for column in columns])
    found, start, sums = [], 0, np.zeros(len(columns))
    for row, own in enumerate(cells):
        filled = np.isfinite(own)
        adds_up = row > start and filled.sum() > 1 and (abs(own - sums)[filled] <= 0.51).all()
        if adds_up and all(map(_is_rounded, own[filled].tolist(), sums[filled])):
            found.append(row)
            start, sums = row + 1, np.zeros(len(columns))
        else:
            sums += np.where(filled, own, 0)
    # Rows that come twice, and small counts, add up too, but do not tower above the others.
    if len(found) > 1 and table.rows - start <= _MOST_BELOW:
        sizes = abs(np.nan_to_num(cells[:start], posinf=0, neginf=0))
        if (np.median(sizes[found], axis=0) > np.delete(sizes, found, 0).max(axis=0)).sum() > 1:
            yield from ((row, _row_label(table, row)[0], "the sums of a group") for row in found)


def check_summary_rows(study: CheckInput) -> Iterator[Suspicion]:
    """Flag rows that are labelled as totals but do not add up, as when rows were added."""
    table = study.table
    if study.cohort.wide:
        return
    titles = _label_titles(table) if table.rows <= _MOST_ROWS_REREAD else []
    first = [c for c in table.columns.values() if c.name == table.header[0]]
    for column in study.named([study.cohort.id]) or first or table.fetch(titles).values():
        rows = np.flatnonzero(column.stray & study.kept).tolist()
        labelled = {text for text in set(column.text[rows]) if _names_a_summary(text)}
        rows = [row for row in rows if column.text[row] in labelled]
        if not 0 < 4 * len(rows) <= study.kept.sum() or column in study.measured:
            continue
        if not _has_numbers(column):
            rows = _likely_totals(rows, column, study)
        if labels := column.text[rows].tolist():
            source = in_expression(column.name)
            yield Suspicion(
                f"{len(labels)} row(s) that count as units have a label such as {labels[0]!r} in"
                f" {column.name!r}.",
                "If they are totals or averages, write",
                {"filter": [f"{source} not in {list(dict.fromkeys(labels))[:50]}"]},
            )
            return


def _likely_totals(rows: list[int], column: Column, study: CheckInput) -> list[int]:
    """Keep those labelled rows that are last in the table or hold large numbers.

    In a column of words, labels such as "Total knee" and "Media" are ordinary.
    """
    sizes = [abs(study.values(own)) for own in study.measured]
    large = [
        abs(own.number[rows]) > 2 * np.median(size)
        for own, size in zip(study.measured, sizes, strict=True)
        if size.size and np.median(size)
    ]
    return [
        row
        for at, row in enumerate(rows)
        if (row >= study.table.rows - _MOST_ABOVE and _is_unique(column, row))
        or (_names_a_total(column.text[row]) and large and all(own[at] for own in large))
    ]


class _DataRows:
    """The rows taken to be data, whose statistics are compared with the other rows."""

    def __init__(self, table: RawTable, columns: list[Column], rows: slice) -> None:
        self.table, self.rows = table, rows
        self.columns = [c for c in columns if np.isfinite(c.number[rows]).sum() >= _FEWEST_VALUES]
        self._statistics: dict[tuple[Column, str], float] = {}

    def summaries_among(self, rows: range) -> list[NonDataRow]:
        """Describe these rows, given from the data outwards. Give none if any may be a unit."""
        # A unit that lacks its numbers is left out later, for that reason.
        if not self._cells(rows[0]):
            return []
        sure = {row: self._certain_statistic(row) for row in rows}
        if not any(sure.values()):
            return []
        found: list[NonDataRow] = []
        for row in rows:
            (label, among_numbers), kind = _row_label(self.table, row), self._statistic_of(row)
            # Next to the data, a unit could be taken for a statistic by chance.
            beyond = found or _names_a_statistic(label)
            if sure[row] or (
                kind and (beyond or self._probability_as_unit(row) < _LIMIT_UNLABELLED)
            ):
                found.append((row, label, f"the {sure[row] or kind} of the other rows"))
            elif not self._cells(row):
                found.append((row, label, "a note"))
            elif _names_a_statistic(label) and (found or among_numbers):
                found.append((row, label, "statistics of the other rows"))
            else:
                return []
        return found

    def _values(self, column: Column) -> Any:
        values = column.number[self.rows]
        return values[np.isfinite(values)]

    def _cells(self, row: int) -> dict[Column, float]:
        return {c: float(c.number[row]) for c in self.columns if np.isfinite(c.number[row])}

    def _far_above_all(self, column: Column, cell: float) -> bool:
        """Tell whether a cell is well above all others. The first 1,000 mostly settle it."""
        values = column.number[self.rows]
        return not any((1.5 * abs(some) >= abs(cell)).any() for some in (values[:1000], values))

    def _equals(self, column: Column, cell: float, kind: str) -> bool:
        if (column, kind) not in self._statistics:
            self._statistics[column, kind] = _STATISTICS[kind](self._values(column))
        return _is_rounded(cell, self._statistics[column, kind])

    def _statistic_of(self, row: int) -> str:
        """Name the statistic that every number of the row equals, or give ""."""
        cells = self._cells(row).items()
        kinds = (kind for kind in _STATISTICS if all(self._equals(*cell, kind) for cell in cells))
        return next(kinds, "") if cells else ""

    def _probability_as_unit(self, row: int) -> float:
        """Estimate roughly the probability that a real unit has this row's numbers."""
        return math.prod(
            min(max(_rounding(cell) / (values.std() or 1e-300), (values == cell).mean()), 1)
            for column, cell in self._cells(row).items()
            for values in [self._values(column)]
        )

    def _certain_statistic(self, row: int) -> str:
        """Name what the row holds, if the row alone shows that it is not a unit."""
        cells = self._cells(row).items()
        # One large unit may equal all the others together, but hardly in two columns.
        sums = sum(
            self._far_above_all(column, cell) and self._equals(column, cell, "sums")
            for column, cell in cells
        )
        if sums > 1 or (sums and _names_a_statistic(_row_label(self.table, row)[0])):
            return "sums"
        if kind := self._statistic_of(row):
            probability, (label, among_numbers) = (
                self._probability_as_unit(row),
                _row_label(self.table, row),
            )
            if _names_a_total(label) or (among_numbers and _names_a_statistic(label)):
                return kind
            exact = kind in ("sums", "means") and len(cells) > 1
            labelled = _names_a_statistic(label) or (exact and among_numbers)
            if (exact and probability < _LIMIT_UNLABELLED) or (
                labelled and probability < _LIMIT_LABELLED
            ):
                return kind
        # Such as the sum of a yes and no, beside the mean of an age.
        mixed = sums and all(self._equals(*c, "sums") or self._equals(*c, "means") for c in cells)
        return "sums and means" if mixed and len(cells) > 2 else ""


def _numeric_columns(table: RawTable, cohort: CohortNeeds) -> list[Column]:
    if cohort.confirms("summary_rows"):
        return []
    ids = {fold(name) for name in (cohort.id, cohort.pair, cohort.set) if name}
    return [
        column
        for key, column in table.columns.items()
        if key not in ids and np.isfinite(column.number).sum() > _FEWEST_VALUES
    ]


def _rounding(cell: float) -> float:
    """Return half a unit in the last place that is shown."""
    return 0.5 * 10.0 ** -len(np.format_float_positional(cell, trim="-").partition(".")[2])


def _is_rounded(cell: float, statistic: float) -> bool:
    return abs(statistic - cell) <= _rounding(cell) + 1e-9 * abs(cell)


def _label_titles(table: RawTable) -> list[str]:
    return [*table.header[:2], ROW_NAMES]


def _row_label(table: RawTable, row: int) -> tuple[str, bool]:
    """Return text that only this row has, and whether its column otherwise holds numbers.

    It looks in the columns that the study uses and in the first two.
    """
    columns = table.fetch(_label_titles(table)) | table.columns
    labels = [
        (column.text[row], _has_numbers(column))
        for column in columns.values()
        if np.isnan(column.number[row]) and column.text[row] and _is_unique(column, row)
    ]
    return next((own for own in labels if _names_a_statistic(own[0])), [*labels, ("", False)][0])


def _has_numbers(column: Column) -> bool:
    return bool(np.isfinite(column.number).mean() > 0.5)


def _is_unique(column: Column, row: int) -> bool:
    return (column.text == column.text[row]).sum() == 1
