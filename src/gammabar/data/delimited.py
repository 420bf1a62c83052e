"""CSV and TSV, in whatever encoding and with whatever delimiter they were saved."""

import codecs
import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from gammabar.columns.table import MOST_ROWS, RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.data.code_pages import guess_code_page
from gammabar.data.grids import (
    HEADER_SEARCH_ROWS,
    Line,
    count_wanted,
    find_header,
    table_from_lines,
)
from gammabar.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = (",", ";", "\t", "|")
_SAMPLE, _BLOCK = 200_000, 2**22  # bytes


def read_delimited(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    content = _as_utf8(content, source, wanted).rstrip(b"\x1a")  # DOS ended files with this
    if b"\0" in content:
        raise InputError(f"{source.name} is not a text file. If it has another format, set format.")
    delimiter = source.delimiter or _detect_delimiter(content[:_SAMPLE], source, wanted)
    if max(content.count(b"\n"), content.count(b"\r")) > MOST_ROWS:
        check_rows(source.name, max(_row_count_lower_bound(content, delimiter, source, wanted), 1))
    lines = _csv_lines(content, delimiter, source.name)
    return table_from_lines(lines, source, wanted, delimiter=delimiter)


def _as_utf8(content: bytes, source: Source, wanted: Wanted) -> bytes:
    """Convert text to UTF-8 from its declared, marked or guessed encoding."""
    marked = next(
        (encoding for mark, encoding in _BYTE_ORDER_MARKS if content.startswith(mark)), None
    )
    start = content[:1000]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    encoding = source.encoding or marked
    if not encoding and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff").encode()
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{source.name} is not valid {encoding} ({error}). Check encoding."
            ) from None
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    lenient = content.decode("utf-8", "replace")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * lenient.count("\ufffd"):
        raise InputError(
            f"{source.name} is UTF-8, but row {row} has a damaged character. Retype it."
        )
    return content.decode(guess_code_page(content, source.name, wanted)).encode()


def _first_lines(sample: bytes, delimiter: str, count: int = HEADER_SEARCH_ROWS) -> list[Line]:
    head: list[Line] = []
    with suppress(InputError):  # the sample may end within quotes
        head += islice(_csv_lines(sample, delimiter, ""), count)
    return head


def _detect_delimiter(sample: bytes, source: Source, wanted: Wanted) -> str:
    """Choose the delimiter that shows most wanted names, then the most regular rows."""

    def score(delimiter: str) -> tuple[int, int, int]:
        head = _first_lines(sample, delimiter)
        header = find_header(head, wanted, source.header_row)
        if header is None or len(header[1]) < 2:
            return 0, 0, 0
        regular = sum(len(cells) == len(header[1]) for _, cells in head)
        return count_wanted(header[1], wanted), regular, len(header[1])

    # Names and titles have spaces too, so a space is the last resort.
    best = max(_DELIMITERS, key=score)
    found, spaced = score(best), score(" ")
    return " " if spaced[0] > found[0] == 0 or (any(spaced) and not any(found)) else best


def _row_count_lower_bound(content: bytes, delimiter: str, source: Source, wanted: Wanted) -> int:
    """Count the lines below the header that start outside quotes with a filled cell."""
    head = _first_lines(content, delimiter, max(HEADER_SEARCH_ROWS, source.header_row or 0))
    header = find_header(head, wanted, source.header_row)
    letters, blanks = np.frombuffer(content, np.uint8), list(f"{delimiter} \t\r\n".encode())
    end = ord("\n" if b"\n" in content else "\r")
    above = [cells for number, cells in head[1:] if header and number <= header[0]]
    rows, quotes = -sum(map(any, above)), 0
    for start in range(0, len(content) - 1, _BLOCK):
        block = letters[start : start + _BLOCK + 1]
        ends, marks = (np.flatnonzero(block[:-1] == letter) for letter in (end, ord('"')))
        outside = (quotes + np.searchsorted(marks, ends)) % 2 == 0
        rows += int((outside & ~np.isin(block[ends + 1], blanks)).sum())
        quotes += len(marks)
    return rows


def _csv_lines(content: bytes, delimiter: str, name: str) -> Iterator[Line]:
    """Yield each row's number and cells, and refuse a quote that is never closed."""
    # A closing line shows whether a quote was left open, which would swallow the rows after it.
    stream = chain(io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline=""), ["\0"])
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                if len(cells) > 1 or reader.line_num > number:
                    raise csv.Error("a quote is never closed")
                return
            if reader.line_num > number + 1 and any(
                cell.count(delimiter) >= 2 * len(cells) for cell in cells if "\n" in cell
            ):
                raise csv.Error("a stray quote seems to swallow the rows below it")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number} cannot be read: {error}.") from None
