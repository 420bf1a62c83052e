"""Totals and averages, as spreadsheets have them below, above or within a table."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, fold, in_expression
from gammabar.columns.table import RawTable
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.suspicions.evidence import Scrutiny, Suspicion
from gammabar.study.suspicions.summary_labels import (
    names_a_statistic,
    names_a_summary,
    names_a_total,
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
_BY_CHANCE, _IF_LABELLED = 1e-6, 0.01  # that a real row equals the statistics
_READ_AGAIN = 50_000  # rows, up to which a file's first columns are searched for labels
Found = tuple[int, str, str]  # a row, its label, and what it holds


def find(table: RawTable, cohort: CohortNeeds) -> Iterator[Found]:
    """The rows of statistics at either end of the table."""
    columns, last = _numeric(table, cohort), table.rows
    layouts = [(range(last - many, last), slice(last - many)) for many in range(_MOST_BELOW, 0, -1)]
    layouts += [(range(many - 1, -1, -1), slice(many, last)) for many in range(_MOST_ABOVE, 0, -1)]
    for rows, body in layouts if columns else ():
        if last - len(rows) >= _FEWEST_VALUES and (found := _Body(table, columns, body).end(rows)):
            yield from sorted(found)
            return


def find_subtotals(table: RawTable, cohort: CohortNeeds) -> Iterator[Found]:
    """Where the whole table is cut into groups, each followed by its sums."""
    columns = _numeric(table, cohort)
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
            yield from ((row, _label(table, row)[0], "the sums of a group") for row in found)


def suspect(evidence: Scrutiny) -> Iterator[Suspicion]:
    """Rows that are labelled as totals but do not add up, as when rows were added since."""
    table = evidence.table
    if evidence.cohort.wide:
        return
    titles = _label_titles(table) if table.rows <= _READ_AGAIN else []
    first = [c for c in table.columns.values() if c.name == table.header[0]]
    for column in evidence.named([evidence.cohort.id]) or first or table.fetch(titles).values():
        rows = np.flatnonzero(column.stray & evidence.kept).tolist()
        labelled = {text for text in set(column.text[rows]) if names_a_summary(text)}
        rows = [row for row in rows if column.text[row] in labelled]
        if not 0 < 4 * len(rows) <= evidence.kept.sum() or column in evidence.measured:
            continue
        if not _has_numbers(column):
            rows = _beyond_names(rows, column, evidence)
        if labels := column.text[rows].tolist():
            source = in_expression(column.name)
            yield Suspicion(
                f"{len(labels)} row(s) that count as units have a label such as {labels[0]!r} in"
                f" {column.name!r}.",
                "If they are totals or averages, write",
                {"filter": [f"{source} not in {list(dict.fromkeys(labels))[:50]}"]},
            )
            return


def _beyond_names(rows: list[int], column: Column, evidence: Scrutiny) -> list[int]:
    """Among words, "Total knee" and "Media" are ordinary, unless their place or size says more."""
    sizes = [abs(evidence.values(own)) for own in evidence.measured]
    large = [
        abs(own.number[rows]) > 2 * np.median(size)
        for own, size in zip(evidence.measured, sizes, strict=True)
        if size.size and np.median(size)
    ]
    return [
        row
        for at, row in enumerate(rows)
        if (row >= evidence.table.rows - _MOST_ABOVE and _is_alone(column, row))
        or (names_a_total(column.text[row]) and large and all(own[at] for own in large))
    ]


class _Body:
    """The rows that would be left, against which the others are judged."""

    def __init__(self, table: RawTable, columns: list[Column], rows: slice) -> None:
        self.table, self.rows = table, rows
        self.columns = [c for c in columns if np.isfinite(c.number[rows]).sum() >= _FEWEST_VALUES]
        self._statistics: dict[tuple[Column, str], float] = {}

    def end(self, rows: range) -> list[Found]:
        """These rows, from the body outwards, if none of them is a unit."""
        # A unit that lacks its numbers is left out later, for that reason.
        if not self._cells(rows[0]):
            return []
        sure = {row: self._sure(row) for row in rows}
        if not any(sure.values()):
            return []
        found: list[Found] = []
        for row in rows:
            (label, among_numbers), kind = _label(self.table, row), self._kind(row)
            # Next to the data, a unit could be taken for a statistic by chance.
            beyond = found or names_a_statistic(label)
            if sure[row] or (kind and (beyond or self._chance(row) < _BY_CHANCE)):
                found.append((row, label, f"the {sure[row] or kind} of the other rows"))
            elif not self._cells(row):
                found.append((row, label, "a note"))
            elif names_a_statistic(label) and (found or among_numbers):
                found.append((row, label, "statistics of the other rows"))
            else:
                return []
        return found

    def _values(self, column: Column) -> Any:
        values = column.number[self.rows]
        return values[np.isfinite(values)]

    def _cells(self, row: int) -> dict[Column, float]:
        return {c: float(c.number[row]) for c in self.columns if np.isfinite(c.number[row])}

    def _towers(self, column: Column, cell: float) -> bool:
        """Whether a cell is well above all others. The first ones nearly always tell."""
        values = column.number[self.rows]
        return not any((1.5 * abs(some) >= abs(cell)).any() for some in (values[:1000], values))

    def _equals(self, column: Column, cell: float, kind: str) -> bool:
        if (column, kind) not in self._statistics:
            self._statistics[column, kind] = _STATISTICS[kind](self._values(column))
        return _is_rounded(cell, self._statistics[column, kind])

    def _kind(self, row: int) -> str:
        """The statistic that every number of the row equals."""
        cells = self._cells(row).items()
        kinds = (kind for kind in _STATISTICS if all(self._equals(*cell, kind) for cell in cells))
        return next(kinds, "") if cells else ""

    def _chance(self, row: int) -> float:
        """Roughly, that a unit has these numbers."""
        return math.prod(
            min(max(_rounding(cell) / (values.std() or 1e-300), (values == cell).mean()), 1)
            for column, cell in self._cells(row).items()
            for values in [self._values(column)]
        )

    def _sure(self, row: int) -> str:
        """What the row holds, if it shows by itself that it is no unit."""
        cells = self._cells(row).items()
        # One large unit may equal all the others together, but hardly in two columns.
        sums = sum(
            self._towers(column, cell) and self._equals(column, cell, "sums")
            for column, cell in cells
        )
        if sums > 1 or (sums and names_a_statistic(_label(self.table, row)[0])):
            return "sums"
        if kind := self._kind(row):
            chance, (label, among_numbers) = self._chance(row), _label(self.table, row)
            if names_a_total(label) or (among_numbers and names_a_statistic(label)):
                return kind
            exact = kind in ("sums", "means") and len(cells) > 1
            labelled = names_a_statistic(label) or (exact and among_numbers)
            if (exact and chance < _BY_CHANCE) or (labelled and chance < _IF_LABELLED):
                return kind
        # Such as the sum of a yes and no, beside the mean of an age.
        mixed = sums and all(self._equals(*c, "sums") or self._equals(*c, "means") for c in cells)
        return "sums and means" if mixed and len(cells) > 2 else ""


def _numeric(table: RawTable, cohort: CohortNeeds) -> list[Column]:
    if cohort.confirms("summary_rows"):
        return []
    ids = {fold(name) for name in (cohort.id, cohort.pair, cohort.set) if name}
    return [
        column
        for key, column in table.columns.items()
        if key not in ids and np.isfinite(column.number).sum() > _FEWEST_VALUES
    ]


def _rounding(cell: float) -> float:
    """Half a unit in the last place that is shown."""
    return 0.5 * 10.0 ** -len(np.format_float_positional(cell, trim="-").partition(".")[2])


def _is_rounded(cell: float, statistic: float) -> bool:
    return abs(statistic - cell) <= _rounding(cell) + 1e-9 * abs(cell)


def _label_titles(table: RawTable) -> list[str]:
    return [*table.header[:2], ROW_NAMES]


def _label(table: RawTable, row: int) -> tuple[str, bool]:
    """Text that only this row has, in a column that is used or among the first two, and whether
    that column holds numbers otherwise."""
    columns = table.fetch(_label_titles(table)) | table.columns
    labels = [
        (column.text[row], _has_numbers(column))
        for column in columns.values()
        if np.isnan(column.number[row]) and column.text[row] and _is_alone(column, row)
    ]
    return next((own for own in labels if names_a_statistic(own[0])), [*labels, ("", False)][0])


def _has_numbers(column: Column) -> bool:
    return bool(np.isfinite(column.number).mean() > 0.5)


def _is_alone(column: Column, row: int) -> bool:
    return (column.text == column.text[row]).sum() == 1
