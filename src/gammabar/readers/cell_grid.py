"""Find the table in a grid of cells, such as a CSV file or a worksheet, and read its columns.

Long columns of text go through Arrow, which saves memory and gives the same values.
"""

import re
import warnings
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from statistics import median_high
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gammabar.columns.cells import detect_decimal_mark
from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, fold, tidy
from gammabar.columns.raw_table import RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.errors import GammabarWarning, InputError

HEADER_SEARCH_ROWS = 100  # rows searched for the header
BATCH = 20_000  # rows of text that are held as Python objects; more are handed to Arrow
_PACKED_ROWS = 2000
Line = tuple[int, Sequence[Any]]  # a row's number in the file, and its cells


def is_wanted(name: str, wanted: Wanted) -> bool:
    return bool(tidy(name)) and (wanted is None or fold(name) in wanted)


def _is_filled(cell: Any) -> bool:
    return cell is not None and str(cell).strip() != ""


def _count_filled(cells: Sequence[Any]) -> int:
    return sum(map(_is_filled, cells))


def count_wanted(cells: Sequence[Any], wanted: Wanted) -> int:
    return len({fold(str(cell)) for cell in cells} & set(wanted or ()))


def find_header(head: Sequence[Line], wanted: Wanted, declared: int | None) -> Line | None:
    """Find the row with the most wanted names or else the first that is as full as the data."""
    if declared:
        return next((line for line in head if line[0] == declared), None)
    lines = [line for line in head if _count_filled(line[1])]
    if not lines:
        return None
    best = max(lines, key=lambda line: count_wanted(line[1], wanted))
    if count_wanted(best[1], wanted):
        return best
    usual = median_high(_count_filled(cells) for _, cells in lines)
    return next(line for line in lines if _count_filled(line[1]) >= min(usual, max(usual - 1, 2)))


def table_from_lines(
    lines: Iterable[Line], source: Source, wanted: Wanted, *, delimiter: str | None = None
) -> RawTable:
    """Find the header and read the wanted columns. With a `delimiter`, all cells are text."""
    name, lines = source.name, iter(lines)
    head = list(islice(lines, max(HEADER_SEARCH_ROWS, source.header_row or 0) + HEADER_SEARCH_ROWS))
    found = find_header(
        head[:-HEADER_SEARCH_ROWS] if len(head) >= 2 * HEADER_SEARCH_ROWS else head,
        wanted,
        source.header_row,
    )
    if found is None:
        raise InputError(
            f"{name} has no header row{' at header_row' if source.header_row else ''}."
        )
    below = [line for line in head if line[0] > found[0]]
    usual = detect_decimal_mark(
        cell.strip()
        for _, cells in head[:HEADER_SEARCH_ROWS]
        for cell in cells
        if isinstance(cell, str)
    )
    header = _column_names(
        found[1], [cells for _, cells in below if _count_filled(cells)], name, delimiter
    )
    chosen = [index for index, title in enumerate(header) if is_wanted(title, wanted)]
    if wanted is None:  # a name that is there twice stops only a study that uses it
        names = Counter(header)
        chosen = [index for index in chosen if names[header[index]] == 1]
    rows = _checked_rows(chain(below, lines), header, found, name)
    batch = list(islice(rows, BATCH if delimiter else None))
    if delimiter and len(batch) == BATCH:
        columns, count = _long_columns(chain(batch, rows), header, chosen, source, usual)
    else:
        numbers, count = np.array([number for number, _ in batch], dtype=np.int64), len(batch)
        columns = [
            Column.of_cells(
                header[at], [cells[at] for _, cells in batch], name, numbers, source.decimal, usual
            )
            for at in chosen
        ]
    return RawTable.of(name, [title for title in header if title], columns, count)


def _column_names(
    written: Sequence[Any], rows: list[Sequence[Any]], name: str, delimiter: str | None
) -> list[str]:
    """Return the header's names, and make one up for a column that has cells but no name."""
    titles = [tidy(f"{cell:g}" if isinstance(cell, float) else str(cell)) for cell in written]
    if _starts_with_row_names(rows, len(titles), delimiter):
        message = f"Each row of {name} has one cell more than the header: the first is its name."
        warnings.warn(message, GammabarWarning, stacklevel=2)
        titles.insert(0, "")
    taken = set(map(fold, titles))
    for at, title in enumerate(titles):
        if (
            not title
            and all(len(row) > at for row in rows)
            and any(_is_filled(r[at]) for r in rows)
        ):
            own = f"column {at + 1}" if any(titles[:at]) else ROW_NAMES
            titles[at] = "" if own in taken else own
    return titles


def _starts_with_row_names(rows: list[Sequence[Any]], width: int, delimiter: str | None) -> bool:
    """Detect row names that the header leaves out, as R's write.table does."""
    if not delimiter or len(rows) < 2 or any(len(row) != width + 1 for row in rows):
        return False
    if len({row[0] for row in rows} - {""}) < len(rows) or not any(row[-1].strip() for row in rows):
        return False
    if delimiter != "," or any(re.search(r"\d\.\d", cell) for row in rows for cell in row):
        return True
    # A decimal comma with no quotes also adds a cell to each row, but R's names count the rows.
    return all(row[0] == str(count) for count, row in enumerate(rows, 1)) and not any(
        all(row[at].lstrip("-").isdigit() and row[at + 1].isdigit() for row in rows)
        for at in range(1, width)
    )


def _checked_rows(
    lines: Iterable[Line], header: list[str], found: Line, name: str
) -> Iterator[Line]:
    """Yield the rows of data, checking their length. Skip blank rows and closing notes."""
    width = max((index + 1 for index, title in enumerate(header) if title), default=0)
    full, notes = len(header), list[Line]()
    for line in lines:
        cells = line[1]
        if len(cells) == full and cells[0] and str(cells[0]).strip() and not notes:
            yield line
        elif not _count_filled(cells):
            continue
        elif len(cells) == 1 and width > 2 and re.search(r"[^\W\d]{2}\W* |\w [^\W\d]", cells[0]):
            notes.append(line)
        elif notes or len(cells) < width or _count_filled(cells[full:]):
            number, cells = notes[0] if notes else line
            raise InputError(
                f"{name}, row {number} has {len(cells)} cell(s), but the header (row {found[0]})"
                f" has {len(found[1])}. Remove notes from the table, and quote cells that hold the"
                " delimiter."
            )
        else:
            yield line
    if notes:
        number, (text,) = notes[0]
        message = f"{name} has notes from row {number} on ({text[:40]!r}), which were skipped."
        warnings.warn(message, GammabarWarning, stacklevel=2)


def _long_columns(
    rows: Iterator[Line], header: list[str], chosen: list[int], source: Source, usual: str | None
) -> tuple[list[Column], int]:
    """Read many rows of text through Arrow, and return the columns and the number of rows."""
    chunks: dict[int, list[Any]] = {at: [] for at in chosen}
    numbers = array("q")
    pick = itemgetter(*chosen, 0, 0) if len(chosen) < 2 else itemgetter(*chosen)  # gives a tuple
    while True:
        # Cells are packed row by row, while the processor still has them in its cache.
        flat: list[str] = []
        before = len(numbers)
        for number, cells in islice(rows, _PACKED_ROWS):
            numbers.append(number)
            flat += pick(cells)
        if not flat:
            break
        check_rows(source.name, len(numbers))
        batch, places = (
            pa.array(flat, pa.string()),
            np.arange(len(flat)).reshape(len(numbers) - before, -1),
        )
        for place, at in enumerate(chosen):
            chunks[at].append(batch.take(places[:, place]))
    lines = np.array(numbers)
    columns = [
        column_of_text(header[at], chunks.pop(at), source.name, lines, source.decimal, usual)
        for at in chosen
    ]
    return columns, len(lines)


SAMPLE = 2000  # distinct plain numbers that stand for all in choosing the decimal mark
_PLAIN = r"^-?\d+([.]\d+)?([eE][+-]?\d\d?)?$"
# Written as the number would be, so that the text can be dropped. 007 and 1.10 may be ids.
_SHORTEST = r"^(0|-?[1-9]\d{0,14}(\.\d*[1-9])?|-?0\.0{0,3}[1-9](\d*[1-9])?)$"


def column_of_text(
    name: str, chunks: list[Any], file: str, lines: Any, decimal: str | None, usual: str | None
) -> Column:
    """Parse Arrow strings as `Column.of_cells` would, without an object for each cell."""
    encoded = pa.chunked_array(chunks).combine_chunks().dictionary_encode()
    texts, rows = encoded.dictionary, encoded.indices.to_numpy()
    first_lines = np.zeros(len(texts), dtype=np.int64)
    first_lines[rows[::-1]] = (np.arange(1, len(rows) + 1) if lines is None else lines)[::-1]

    def read(places: Any) -> Column:
        cells = texts.take(places).to_pylist()
        return Column.of_cells(name, cells, file, first_lines[places], decimal, usual)

    for mark in (decimal or ".,") if len(texts) > 2 * SAMPLE else "":
        if distinct := _mostly_plain(texts, mark, read):
            return distinct.spread(rows, file, lines)
    return read(np.arange(len(texts))).spread(rows, file, lines)


def _mostly_plain(texts: Any, mark: str, read: Any) -> Column | None:
    """Let Arrow convert the plain numbers, if a sample shows that `read` would agree."""

    def where(cells: Any, pattern: str) -> Any:
        return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)

    other = "," if mark == "." else "."
    is_plain = where(texts, _PLAIN.replace("[.]", f"[{mark}]"))
    plain, odd = np.flatnonzero(is_plain), np.flatnonzero(~is_plain)
    if len(plain) < SAMPLE + 2 * len(odd) or where(texts.take(odd), rf"\d[{other}]\d").any():
        return None
    pointed = texts.take(plain) if odd.size else texts
    pointed = pointed if mark == "." else pc.replace_substring(pointed, mark, ".")
    numbers = pointed.cast(pa.float64()).to_numpy()
    sample = np.argsort(numbers == numbers.round(), kind="stable")[: SAMPLE + len(odd)]
    checked = read(np.concatenate([odd, plain[sample]]))
    if checked.doubt or not np.array_equal(checked.number[len(odd) :], numbers[sample]):
        return None
    places = np.full(len(texts), -1)
    places[odd] = np.arange(len(odd))
    column = checked.take(places)
    column.number[plain], column.text[plain] = numbers, None
    spelled = plain[~where(pointed, _SHORTEST)]
    column.text[spelled] = texts.take(spelled).to_pylist()
    return column
