"""SAS, Stata and SPSS files."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyreadstat

from gammabar.columns.column import Column
from gammabar.columns.names import tidy
from gammabar.columns.table import RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.data.code_pages import guess_code_page
from gammabar.data.failures import reading_as
from gammabar.data.grids import is_wanted
from gammabar.data.stata import _check_dta_complete, _check_dta_labels
from gammabar.data.transport import _check_xpt_one_table, _count_xpt_rows, _xpt_two_byte_numbers
from gammabar.errors import InputError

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
