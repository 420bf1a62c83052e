"""CSV and TSV, in whatever encoding and with whatever delimiter they were saved."""

import codecs
import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from gammabar.columns.names import fold
from gammabar.config.sources import Source
from gammabar.data.grids import (
    HEAD,
    Line,
    RawTable,
    Wanted,
    find_header,
    names_found,
    table_from_lines,
)
from gammabar.errors import GammabarWarning, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "mac_roman",
    "cp850",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "latin-1",
)
_DELIMITERS = (",", ";", "\t", "|")
_SAMPLE = 200_000


def read_delimited(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    text = _decode(content, source, wanted).rstrip("\x1a")  # DOS ended files with this
    if "\0" in text:
        raise InputError(f"{source.name} is not a text file. If it has another format, set format.")
    delimiter = source.delimiter or _delimiter(text[:_SAMPLE], source, wanted)
    return table_from_lines(_lines(text, delimiter, source.name), source, wanted)


def _decode(content: bytes, source: Source, wanted: Wanted) -> str:
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    start = content[:1000]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    encoding = source.encoding or marked
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        lenient = content.decode("utf-8", "replace")
        broken = lenient.count("\ufffd")
        if not encoding and sum(not letter.isascii() for letter in lenient) > 3 * broken:
            row = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source.name} is UTF-8, but row {row} has a damaged character. Retype it."
            ) from None
        if encoding:
            raise InputError(
                f"{source.name} is not valid {encoding} ({error}). Check encoding."
            ) from None
    # A code page leaves no mark. Take the first under which the config's names appear.
    readings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            start_as_read = fold(content.decode(page)[:_SAMPLE])
            readings[page] = sum(name in start_as_read for name in wanted or ())
    page = max(readings, key=readings.__getitem__)
    warnings.warn(
        f"{source.name} is not UTF-8, and was read as {page}. If accented labels look wrong, set"
        " encoding.",
        GammabarWarning,
        stacklevel=2,
    )
    return content.decode(page)


def _delimiter(sample: str, source: Source, wanted: Wanted) -> str:
    def merit(delimiter: str) -> tuple[int, int, int]:
        head: list[Line] = []
        with suppress(InputError):  # the sample may end within quotes
            head += islice(_lines(sample, delimiter, ""), HEAD)
        header = find_header(head, wanted, source.header_row)
        if header is None or len(header[1]) < 2:
            return 0, 0, 0
        regular = sum(len(cells) == len(header[1]) for _, cells in head)
        return names_found(header[1], wanted), regular, len(header[1])

    return max(_DELIMITERS, key=merit)


def _lines(text: str, delimiter: str, name: str) -> Iterator[Line]:
    # A closing line shows whether a quote was left open, which would swallow the rows after it.
    stream = io.StringIO(text + "\n\0", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                if len(cells[-1]) > 1:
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
