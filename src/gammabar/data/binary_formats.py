"""Excel, SAS, Stata, SPSS and Parquet files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import tidy
from gammabar.columns.table import RawTable, Wanted
from gammabar.config.sources import Source
from gammabar.data.grids import HEAD, is_wanted, names_found, table_from_lines
from gammabar.errors import InputError, did_you_mean

_TRANSPORT_BLOCK = 80


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{name} is cut off, damaged or not a {kind} file ({error}).") from None


def read_workbook(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    from python_calamine import CalamineWorkbook

    with _reading(source.name, "spreadsheet"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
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
        title: max(names_found(row, wanted) for row in rows[:HEAD])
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


def read_statistical(content: bytes, source: Source, wanted: Wanted, kind: str) -> RawTable:
    import pyreadstat

    read = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    options = {"output_format": "dict", "encoding": source.encoding}
    with _reading(source.name, kind):
        described = read(io.BytesIO(content), metadataonly=True, **options)[1]
        if kind == "xpt":
            _check_transport_is_whole(
                content, sum(described.variable_storage_width.values()), source.name
            )
        # Value labels come last in a Stata file, and their loss would go unnoticed.
        if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-99:]:
            raise InputError(f"{source.name} is cut off. Copy or download it again.")
        header = described.column_names
        chosen = [title for title in header if is_wanted(title, wanted)]
        data, details = read(io.BytesIO(content), usecols=chosen or header[:1], **options)
    columns = []
    for title in chosen:
        labels = details.variable_value_labels.get(title, {})
        coded = {float(code): label for code, label in labels.items() if not isinstance(code, str)}
        cells = list(data[title])
        if details.readstat_variable_types[title] == "float":
            cells = _as_entered(cells)
        columns.append(replace(_column(title, cells, source), value_labels=coded))
    return RawTable.of(source.name, header, columns, len(next(iter(data.values()))))


def _check_transport_is_whole(content: bytes, row_bytes: int, name: str) -> None:
    """A transport file does not state its length, and readers take a cut-off one in silence."""
    start = content.find(b"HEADER RECORD*******OBS")
    rest = (len(content) - start - _TRANSPORT_BLOCK) % row_bytes
    padding = content[len(content) - rest :]
    if (
        start < 0
        or len(content) % _TRANSPORT_BLOCK
        or rest >= _TRANSPORT_BLOCK
        or padding.strip(b" ")
    ):
        raise InputError(f"{name} is cut off: it ends in the middle of a row. Download it again.")


def read_parquet(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    import pyarrow.parquet

    with _reading(source.name, "Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        header, rows = file.schema_arrow.names, file.metadata.num_rows
        RawTable.of(source.name, header, [], rows)  # refuse too many rows before reading them
        data = file.read([title for title in header if is_wanted(title, wanted)]).to_pydict()
    for title, cells in data.items():
        kind = file.schema_arrow.field(title).type
        if pyarrow.types.is_float32(kind):
            data[title] = _as_entered(cells)
        elif pyarrow.types.is_decimal(kind):  # as text, they would be read by the decimal mark
            data[title] = [
                cell if cell is None else int(cell) if cell == int(cell) else float(cell)
                for cell in cells
            ]
    columns = (_column(title, cells, source) for title, cells in data.items())
    return RawTable.of(source.name, header, columns, rows)


def _as_entered(cells: list[Any]) -> list[Any]:
    """Single-precision numbers as their shortest decimals.

    Widened as it is, 2.2 becomes 2.2000000477: it fails `<= 2.2`, and equal gaps no longer tie.
    """
    values, where = np.unique(np.array(cells, dtype=np.float32), return_inverse=True)
    # Whole numbers are exact already, and may be ids.
    decimals = np.where(values == np.floor(values), values, values.astype(str).astype(float))
    return decimals[where].tolist()


def _column(title: str, cells: list[Any], source: Source) -> Column:
    return Column.of_cells(tidy(title), cells, source.name, decimal=source.decimal)
