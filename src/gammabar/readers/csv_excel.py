"""Read delimited text in any encoding, and Excel and OpenDocument workbooks."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
from python_calamine import CalamineWorkbook

from gammabar.columns.cells import is_spreadsheet_error
from gammabar.columns.raw_table import MOST_ROWS, RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.errors import InputError, did_you_mean
from gammabar.readers.cell_grid import (
    HEADER_SEARCH_ROWS,
    Line,
    count_wanted,
    find_header,
    table_from_lines,
)
from gammabar.readers.opening import guess_code_page, reading_as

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


_ODS_CELL = re.compile(
    rb"""(<table:table-cell(?:\s+[\w:-]+=(?:"[^"]*"|'[^']*'))*\s*>)\s*<text:p>([^<]*)</text:p>"""
)
_ODS_VALUE = re.compile(rb"""\s+office:[\w-]*value(?:-type)?=(?:"[^"]*"|'[^']*')""")


def read_workbook(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    """Read the sheet that the config names, or else the one with most wanted names."""
    with reading_as("spreadsheet", source.name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(content)))
        if source.sheet and source.sheet not in book.sheet_names:
            hint = did_you_mean(source.sheet, book.sheet_names)
            raise InputError(
                f"{source.name} has no sheet {source.sheet!r}, only"
                f" {', '.join(book.sheet_names)}.{hint}"
            )
        titles = [source.sheet] if source.sheet else book.sheet_names
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in titles
        }
    fits = {
        title: max(count_wanted(row, wanted) for row in rows[:HEADER_SEARCH_ROWS])
        for title, rows in sheets.items()
        if rows
    }
    if not fits:
        raise InputError(f"{source.name} is empty.")
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        raise InputError(
            f"{source.name} has several sheets that could hold the data ({', '.join(best)}). "
            "Name one: data: {path: ..., sheet: ...}, or `gammabar init --sheet`."
        )
    return table_from_lines(enumerate(sheets[best[0]], start=1), source, wanted)


def _with_errors_as_text(content: bytes) -> bytes:
    """Rewrite an OpenDocument file's failed formulas as #N/A: they may be stored as 0."""
    if not content.startswith(b"PK"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" not in archive.namelist():
        return content

    def as_text(cell: re.Match[bytes]) -> bytes:
        if b'value-type="error"' not in cell[1] and not is_spreadsheet_error(cell[2].decode()):
            return cell[0]
        tag = _ODS_VALUE.sub(b"", cell[1])[:-1]
        return tag + b' office:value-type="string"><text:p>#N/A</text:p>'

    rewritten = io.BytesIO()
    with zipfile.ZipFile(rewritten, "w") as copy:
        for name in archive.namelist():
            member = archive.read(name)
            copy.writestr(name, _ODS_CELL.sub(as_text, member) if name == "content.xml" else member)
    return rewritten.getvalue()
