"""Read SAS, Stata and SPSS files with ReadStat, and check for the damage that it overlooks.

The layout of a SAS transport (.xpt) file is in SAS's paper TS-140.
"""

import hashlib
import io
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyreadstat
from numpy.typing import NDArray

from gammabar.columns.column import Column
from gammabar.columns.names import tidy
from gammabar.columns.raw_table import RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.errors import InputError, ValidityWarning, some_of
from gammabar.readers.cell_grid import is_wanted
from gammabar.readers.opening import guess_code_page, reading_as

_DAY = 86_400
_SAS_DATE_FORMATS = (
    (r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM|(E|B|IS)8601D[TNZX]", "1960-01-01", 1),
    (
        r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDFD[DE]"
        r"|(E|B|IS)8601DA",
        "1960-01-01",
        _DAY,
    ),
)
# By kind of file: the display formats of dates, the day they count from, and their unit in seconds.
_DATE_FORMATS = {
    "dta": ((r"%-?t?d", "1960-01-01", _DAY), (r"%-?t[cC]", "1960-01-01", 1e-3)),
    "sav": ((r"[AEJS]?DATE|MOYR|QYR|WKYR|YMDHMS", "1582-10-14", 1),),
    "xpt": _SAS_DATE_FORMATS,
    "sas7bdat": _SAS_DATE_FORMATS,
}
_BYTES = "latin1"  # a character for each byte, so that Python can do the decoding
Decode = Callable[[str], str]


class _NotUnicodeError(InputError):
    """The file's text is not in the encoding that it states or implies."""


def read_statistical(content: bytes, source: Source, wanted: Wanted, kind: str) -> RawTable:
    """Read a SAS, Stata or SPSS file, trying first the encoding that it states."""
    with reading_as(kind, source.name):
        if kind == "xpt":
            _check_xpt_one_table(content, source.name)
        elif kind == "dta":
            _check_dta_complete(content, source.name)
    if not source.encoding:
        try:
            return _read(content, source, wanted, kind, as_bytes=False)
        except _NotUnicodeError:
            pass
    return _read(content, source, wanted, kind, as_bytes=True)


def _read(content: bytes, source: Source, wanted: Wanted, kind: str, *, as_bytes: bool) -> RawTable:
    def parse(**options: Any) -> Any:
        read = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
        options |= {"output_format": "dict", "encoding": _BYTES if as_bytes else None}
        with reading_as(kind, source.name):
            try:
                return read(io.BytesIO(content), disable_datetime_conversion=True, **options)
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if as_bytes or not re.search("codec|encoding|character set", str(error)):
                    raise
                raise _NotUnicodeError from None

    described = parse(metadataonly=True)[1]
    stored, widths = described.column_names, described.variable_storage_width
    row_bytes = sum(widths.values())
    if kind == "xpt":
        check_rows(source.name, _count_xpt_rows(content, row_bytes, source.name))
    elif (described.number_rows or 0) > 0:
        check_rows(source.name, described.number_rows)
    # Names that are not ASCII can be judged only once they are decoded.
    chosen = [name for name in stored if is_wanted(name, wanted) or not name.isascii()]
    data, details = parse(usecols=chosen or stored[:1])
    rows, labels = len(next(iter(data.values()))), details.variable_value_labels
    decode = _decoder(data, labels, source, wanted) if as_bytes else str
    columns = []
    for name in (name for name in chosen if is_wanted(decode(name), wanted)):
        title, cells = tidy(decode(name)), data.pop(name)
        storage = details.readstat_variable_types[name]
        if storage == "string":
            texts = [cell and decode(cell) for cell in cells]
            column = Column.of_cells(title, texts, source.name, decimal=source.decimal)
        else:
            values = np.array(cells, dtype=np.float32 if storage == "float" else float)
            if kind == "xpt" and widths[name] == 2:
                offset = sum(widths[other] for other in stored[: stored.index(name)])
                values = _xpt_two_byte_numbers(content, row_bytes, offset, rows)
            display = details.original_variable_types.get(name) or ""
            column = _numeric_column(title, values, display, kind, source.name)
        description = tidy(decode(details.column_names_to_labels.get(name) or ""))
        column = replace(column, description=description)
        columns.append(_with_value_labels(column, labels.get(name, {}), decode))
    if kind == "dta":
        tables = {name: details.variable_to_label.get(name) for name in chosen}
        lacking = {name: table for name, table in tables.items() if table and name not in labels}
        refuse = wanted is not None and not details.value_labels
        _check_dta_labels(content, source, lacking, refuse=refuse)
    return RawTable.of(source.name, list(map(decode, stored)), columns, rows)


def _decoder(data: Any, labels: Any, source: Source, wanted: Wanted) -> Decode:
    """Return a function that decodes text which was read as one character for each byte.

    Only the text that the study uses must fit the encoding.
    """
    texts = {*data, *(text for table in labels.values() for text in table.values())}
    texts |= {cell for cells in data.values() for cell in cells if isinstance(cell, str)}
    raw = "\n".join(sorted(text for text in texts if not text.isascii())).encode(_BYTES)
    encoding = source.encoding or "utf-8"
    try:
        raw.decode(encoding)
    except UnicodeError as error:
        if source.encoding:
            raise InputError(
                f"{source.name} is not valid {encoding} ({error}). Check encoding."
            ) from None
        encoding = guess_code_page(raw, source.name, wanted)
    return lambda text: text if text.isascii() else text.encode(_BYTES).decode(encoding, "replace")


def _numeric_column(title: str, values: Any, display: str, kind: str, file: str) -> Column:
    """Build a column of numbers, or of dates if its display format is a date's."""
    for pattern, origin, seconds in _DATE_FORMATS[kind]:
        if re.match(pattern, display):
            start = np.datetime64(origin, "s").astype(np.int64)
            return Column.of_timestamps(title, start + values.astype(float) * seconds, file)
    return Column.of_array(title, values, file)


def _with_value_labels(column: Column, labels: dict[Any, str], decode: Decode) -> Column:
    if not labels or column.unit:
        return column
    if not all(isinstance(code, str) for code in labels):
        # Stata's missing values .a to .z are the codes that are text.
        coded = {float(code): decode(v) for code, v in labels.items() if not isinstance(code, str)}
        return replace(column, value_labels=coded)
    if not column.missing.all() and None in column.text:
        return column
    texts = {tidy(decode(code)): decode(label) for code, label in labels.items()}
    return column.with_text_labels(texts)


# Bytes of each numeric type. Any other type is a string of that length.
_DTA_NUMBER_BYTES = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}
_DTA_HEADER, _DTA_NAME, _DTA_LABEL = 109, 33, 81


def _check_dta_complete(content: bytes, name: str) -> None:
    """Refuse a Stata file that is cut off.

    Its value labels come last, and their loss would go unnoticed.
    """
    if content.startswith(b"<stata_dta>"):
        whole = b"</stata_dta>" in content[-99:]
    else:
        is_old = 111 <= content[0] <= 115 and content[1:3] in (b"\1\1", b"\2\1")
        whole = not is_old or _dta_length(content) <= len(content)
    if not whole:
        raise InputError(f"{name} is cut off. Copy or download it again.")


def _dta_length(content: bytes) -> int:
    """Add up the lengths that the parts state, in formats 111 to 115 (`help dta_114`)."""
    order: Literal["big", "little"] = "big" if content[1] == 1 else "little"

    def integer(at: int, size: int) -> int:
        return int.from_bytes(content[at : at + size], order)

    columns, rows = integer(4, 2), integer(6, 4)
    display = 49 if content[0] >= 114 else 12
    # Each column's type, name, place in the sort order, format, label table and own label.
    at = _DTA_HEADER + columns * (1 + _DTA_NAME + 2 + display + _DTA_NAME + _DTA_LABEL) + 2
    while integer(at, 1):  # expansion fields
        at += 5 + integer(at + 1, 4)
    types = content[_DTA_HEADER : _DTA_HEADER + columns]
    at += 5 + rows * sum(_DTA_NUMBER_BYTES.get(kind, kind) for kind in types)
    while at < len(content) and content[at : at + 40].strip(b"\0"):  # tables of value labels
        at += 4 + _DTA_NAME + 3 + integer(at, 4)
    return at


def _check_dta_labels(
    content: bytes, source: Source, lacking: Mapping[str, str], *, refuse: bool
) -> None:
    """Warn of an old Stata file that lacks value labels which it names, or refuse it.

    Such a file may be cut between two tables of labels, or the labels were never defined. `lacking`
    has the name of the absent table, by column. pandas and R name each table after its column, and
    always write it, so only the lack of such tables is taken for a cut.
    """
    if lacking and not source.sha256 and not content.startswith(b"<stata_dta>"):
        message = (
            f"{source.name} may be cut off: the value labels of {some_of(lacking)} are not in it."
            " Copy or download it again. If they were never defined, vouch for it with its"
            f" checksum: data: {{path: ..., sha256: {hashlib.sha256(content).hexdigest()}}}."
        )
        if refuse and all(column == table for column, table in lacking.items()):
            raise InputError(message)
        warnings.warn(message, ValidityWarning, stacklevel=2)


_XPT_RECORD = 80
_XPT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}")
_XPT_ROWS = b"HEADER RECORD*******OBS"


def _check_xpt_one_table(content: bytes, name: str) -> None:
    """Refuse a SAS transport file with several tables: ReadStat would read them as one."""
    starts = [found.start() for found in _XPT_MEMBER.finditer(content)]
    if len(starts) > 1:
        # Two records on come 8 bytes of "SAS", the member's name, and "SASDATA".
        records = (content[at + 2 * _XPT_RECORD + 8 : at + 3 * _XPT_RECORD] for at in starts)
        members = [record.partition(b"SASDATA")[0].decode("latin-1").strip() for record in records]
        raise InputError(
            f"{name} holds {len(members)} tables ({', '.join(members)}). Export the one that you"
            " need to a file of its own."
        )


def _count_xpt_rows(content: bytes, row_bytes: int, name: str) -> int:
    """Count the rows of a SAS transport file, and refuse one that ends within a row.

    The file does not state its length, and ReadStat accepts a cut-off one.
    """
    start = content.find(_XPT_ROWS)
    rows, rest = divmod(len(content) - start - _XPT_RECORD, row_bytes)
    padding = content[len(content) - rest :]
    if start < 0 or len(content) % _XPT_RECORD or rest >= _XPT_RECORD or padding.strip(b" "):
        raise InputError(f"{name} is cut off: it ends in the middle of a row. Download it again.")
    last = content[len(content) - rest - (_XPT_RECORD - 1 - rest) // row_bytes * row_bytes :]
    return rows - (len(last) - rest - len(last.rstrip(b" "))) // row_bytes


def _xpt_two_byte_numbers(
    content: bytes, row_bytes: int, offset: int, rows: int
) -> NDArray[np.float64]:
    """Decode a column of two-byte numbers, which ReadStat cannot read.

    Each is a sign, a power of 16 and one byte of fraction.
    """
    start = content.find(_XPT_ROWS) + _XPT_RECORD
    table = np.frombuffer(content, np.uint8, rows * row_bytes, start).reshape(rows, row_bytes)
    head, fraction = table[:, offset].astype(int), table[:, offset + 1]
    values = np.where(head < 128, 1, -1) * fraction / 256 * 16.0 ** (head % 128 - 64)
    return np.where((fraction == 0) & (head % 128 != 0), np.nan, values)
