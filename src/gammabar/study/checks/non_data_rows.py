"""Find rows that hold no data: descriptions of the columns, totals, subtotals and averages.

The `find_` functions give the rows that are sure enough to skip. `check_summary_rows` warns of
doubtful ones.
"""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, fold, in_expression
from gammabar.columns.raw_table import RawTable
from gammabar.study.checks.suspicion import CheckInput, Suspicion
from gammabar.study.options.data import CohortNeeds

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


_TOTAL = (
    r"(grand |sub-?|column )?tota(l[es]?|al|ux|lt)( g[eé]n[eé]?ral| geral)?|summ[ea]|somm[ea]"
    r"|(ins)?gesamt(summe|ergebnis)?|zwischensumme|ergebnis|i alt|yhteensä|razem|celkem|jumlah"
    r"|toplam|összesen|ukupno|итого|всего|σύνολο|合计|合計|总计|總計|小計|小计|합계"
)
_AVERAGE = (
    r"average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde|średnia"
    r"|průměr|keskiarvo|medelvärde|gennemsnit|ortalama|átlag|среднее|平均值?|평균"
)
_OTHER_STATISTICS = (
    r"all|overall|mediane?a?|s\.?[de]\.?m?|std?\.? ?(dev|err)?|standard ?\w+|[eé]cart.type|var"
    r"|varian(ce|z|za)|min(imum)?|max(imum)?|range|iqr|q[13]|quartile|percentile|cv|n|count"
)
_TOTAL_LABEL = re.compile(rf"(.*\W)?({_TOTAL})(\W.*)?")
_AVERAGE_LABEL = re.compile(rf"\W*({_AVERAGE}|suma?|soma?|σ)(\W.*)?")
_STATISTIC_LABEL = re.compile(rf"\W*({_OTHER_STATISTICS})(\W.*)?")


def _names_a_total(label: str) -> bool:
    """Recognize a label such as Total or North total."""
    return bool(_TOTAL_LABEL.fullmatch(label.casefold()))


def _names_a_summary(label: str) -> bool:
    """Recognize a total, or a label such as Mean or Soma, which may also be a name."""
    return _names_a_total(label) or bool(_AVERAGE_LABEL.fullmatch(label.casefold()))


def _names_a_statistic(label: str) -> bool:
    """Recognize a summary, or a label such as Max or N, which proves little by itself."""
    return _names_a_summary(label) or bool(_STATISTIC_LABEL.fullmatch(label.casefold()))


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
