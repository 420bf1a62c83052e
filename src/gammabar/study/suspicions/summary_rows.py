"""Totals and averages, as spreadsheets have them below or above a table."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import fold, in_expression
from gammabar.columns.table import RawTable
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.suspicions.evidence import Evidence, Suspicion

_TOTAL = (
    r"(grand |sub-?|column )?tota(l[es]?|al|ux|lt)( g[eé]n[eé]?ral| geral)?|sum(me|a|ma)?|somm[ea]"
    r"|soma?|(ins)?gesamt(summe|ergebnis)?|zwischensumme|ergebnis|i alt|yhteensä|razem|celkem"
    r"|toplam|összesen|итого|всего|σύνολο|σ|合计|合計|总计|總計|小計|小计|합계|average|avg|mean"
    r"|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde|średnia|среднее|平均值?|평균"
)
_SURE_LABEL = re.compile(rf"\W*({_TOTAL})(\W.*)?")
# These are names and ordinary labels too, so they count only beside the right numbers.
_LABEL = re.compile(
    rf"\W*({_TOTAL}|all|overall|median|s\.?d|std?\.? ?(dev)?|standard deviation|min(imum)?"
    r"|max(imum)?|n|count)(\W.*)?"
)
_STATISTICS: dict[str, Callable[[Any], Any]] = {
    "sums": np.sum,
    "means": np.mean,
    "standard deviations": lambda values: np.std(values, ddof=1),
    "minima": np.min,
    "maxima": np.max,
    "counts": len,
    "medians": np.median,
}
_MOST_ROWS, _FEWEST_VALUES = 7, 4
_BY_CHANCE = 1e-6  # that a real row equals the means


def find(table: RawTable, cohort: CohortNeeds) -> Iterator[tuple[int, str, str]]:
    """Each such row, with its label and what it holds."""
    if cohort.confirms("summary_rows"):
        return
    ids = {fold(name) for name in (cohort.id, cohort.pair, cohort.set) if name}
    columns = [
        column
        for key, column in table.columns.items()
        if key not in ids and np.isfinite(column.number).sum() > _FEWEST_VALUES
    ]
    last = table.rows
    layouts = [(range(last - many, last), slice(last - many)) for many in range(_MOST_ROWS, 0, -1)]
    for rows, body in [*layouts, (range(1), slice(1, last))]:
        found = []
        for row in rows if last - len(rows) >= _FEWEST_VALUES else ():
            if not (kind := _summary(table, columns, row, body)):
                break
            found.append((row, kind))
        else:
            for row, kind in found:
                yield row, _label(table, row), f"the {kind} of the other rows"
            if found:
                return


def suspect(evidence: Evidence) -> Iterator[Suspicion]:
    """Rows that are labelled as totals but do not add up, such as subtotals."""
    if evidence.cohort.wide:
        return
    first = [c for c in evidence.table.columns.values() if c.name == evidence.table.header[0]]
    for column in evidence.named([evidence.cohort.id]) or first:
        texts = column.text[column.stray & evidence.kept].tolist()
        labels = [text for text in texts if _SURE_LABEL.fullmatch(text.casefold())]
        if labels and 4 * len(labels) <= evidence.kept.sum() and column not in evidence.measured:
            source = in_expression(column.name)
            yield Suspicion(
                f"{len(labels)} row(s) that count as units have a label such as {labels[0]!r} in"
                f" {column.name!r}.",
                "If they are totals or averages, write",
                {"filter": [f"{source} not in {list(dict.fromkeys(labels))[:50]}"]},
            )


def _summary(table: RawTable, columns: list[Column], row: int, body: slice) -> str:
    filled = [column for column in columns if np.isfinite(column.number[row])]

    def cells() -> Iterator[tuple[float, Any]]:
        for column in filled:
            values = column.number[body]
            if len(values := values[np.isfinite(values)]) >= _FEWEST_VALUES:
                yield float(column.number[row]), values

    def is_labelled() -> bool:
        return bool(_LABEL.fullmatch(_label(table, row).casefold()))

    # One large unit may equal all the others together, but hardly in two columns.
    sums = sum(
        abs(cell) > 1.5 * abs(values).max() and _equals(cell, values, "sums")
        for cell, values in (cells() if any(_stands_out(c, row, body) for c in filled) else ())
    )
    if sums > 1 or (sums and is_labelled()):
        return "sums"
    for kind in _STATISTICS if next(cells(), None) else ():
        if all(_equals(*cell, kind) for cell in cells()):
            chances = [min(_rounding(cell) / (rest.std() or 1e-300), 1) for cell, rest in cells()]
            exact = kind in ("sums", "means") and len(chances) > 1
            if (exact and math.prod(chances) < _BY_CHANCE) or is_labelled():
                return kind
    # Such as the sum of a yes and no, beside the mean of an age.
    mixed = sums and all(_equals(*cell, "sums") or _equals(*cell, "means") for cell in cells())
    return "sums and means" if mixed and len(filled) > 2 else ""


def _stands_out(column: Column, row: int, body: slice) -> bool:
    return not (np.abs(column.number[body][:1000]) >= abs(column.number[row])).any()


def _rounding(cell: float) -> float:
    """Half a unit in the last place that is shown."""
    return 0.5 * 10.0 ** -len(np.format_float_positional(cell, trim="-").partition(".")[2])


def _equals(cell: float, values: Any, kind: str) -> bool:
    return abs(_STATISTICS[kind](values) - cell) <= _rounding(cell) + 1e-9 * abs(cell)


def _label(table: RawTable, row: int) -> str:
    """Text that only this row has, in a column that is used or among the first two."""
    columns = table.fetch(table.header[:2]) | table.columns
    texts = [c.text[row] for c in columns.values() if c.stray[row] and _is_alone(c, row)]
    return next((text for text in texts if _LABEL.fullmatch(text.casefold())), [*texts, ""][0])


def _is_alone(column: Column, row: int) -> bool:
    return (column.text == column.text[row]).sum() == 1
