"""Long columns of text, read as `Column.of_cells` reads them but with no object for each cell."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gammabar.columns.column import Column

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
