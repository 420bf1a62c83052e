"""Finding the table in a grid of cells, such as a CSV file or a worksheet."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice
from statistics import median_high
from typing import Any

from gammabar.columns.column import Column
from gammabar.columns.names import fold, tidy
from gammabar.columns.numerals import evident_mark
from gammabar.columns.table import MOST_ROWS, RawTable, Wanted
from gammabar.config.sources import Source
from gammabar.errors import InputError

HEAD = 100  # rows searched for the header
Line = tuple[int, Sequence[Any]]  # a row's number in the file, and its cells


def is_wanted(name: str, wanted: Wanted) -> bool:
    return bool(tidy(name)) and (wanted is None or fold(name) in wanted)


def _filled(cells: Sequence[Any]) -> int:
    return sum(cell is not None and str(cell).strip() != "" for cell in cells)


def names_found(cells: Sequence[Any], wanted: Wanted) -> int:
    return len({fold(str(cell)) for cell in cells} & set(wanted or ()))


def find_header(head: Sequence[Line], wanted: Wanted, declared: int | None) -> Line | None:
    """The row with the most wanted names or, failing that, the first as full as the data."""
    if declared:
        return next((line for line in head if line[0] == declared), None)
    lines = [line for line in head if _filled(line[1])]
    if not lines:
        return None
    best = max(lines, key=lambda line: names_found(line[1], wanted))
    if names_found(best[1], wanted):
        return best
    usual = median_high(_filled(cells) for _, cells in lines)
    return next(line for line in lines if _filled(line[1]) >= min(usual, max(usual - 1, 2)))


def table_from_lines(lines: Iterable[Line], source: Source, wanted: Wanted) -> RawTable:
    name, lines = source.name, iter(lines)
    head = list(islice(lines, max(HEAD, source.header_row or 0)))
    found = find_header(head, wanted, source.header_row)
    if found is None:
        raise InputError(
            f"{name} has no header row{' at header_row' if source.header_row else ''}."
        )
    header = [tidy(f"{cell:g}" if isinstance(cell, float) else str(cell)) for cell in found[1]]
    width = max((index + 1 for index, title in enumerate(header) if title), default=0)
    chosen = [index for index, title in enumerate(header) if is_wanted(title, wanted)]
    numbers, rows = [], []
    for number, cells in chain(head, lines):
        if number <= found[0] or not any(str(cell).strip() for cell in cells):
            continue
        if len(cells) < width or _filled(cells[len(header) :]):
            raise InputError(
                f"{name}, row {number} has {len(cells)} cell(s), but the header (row {found[0]})"
                f" has {len(header)}. Remove notes below the table, and quote cells that hold the"
                " delimiter."
            )
        numbers.append(number)
        rows.append([cells[index] for index in chosen])
        if len(rows) > MOST_ROWS:
            break
    usual = evident_mark(
        cell.strip() for _, cells in head for cell in cells if isinstance(cell, str)
    )
    columns = (
        Column.of_cells(
            header[index], [row[at] for row in rows], name, numbers, source.decimal, usual
        )
        for at, index in enumerate(chosen)
    )
    return RawTable.of(name, [title for title in header if title], columns, len(rows))
