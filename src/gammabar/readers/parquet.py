"""Parquet files."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, tidy
from gammabar.columns.raw_table import RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.readers.cell_grid import column_of_text, is_wanted
from gammabar.readers.opening import reading_as

_PANDAS_INDEX = "__index_level_0__"


def read_parquet(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    with reading_as("Parquet", source.name):
        # Arrow's threads, if they still hold Python's bytes at exit, can abort the process.
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content), pre_buffer=False)
        stored, rows = file.schema_arrow.names, file.metadata.num_rows
        check_rows(source.name, rows)
        names = {title: ROW_NAMES if title == _PANDAS_INDEX else tidy(title) for title in stored}
        chosen = [title for title in stored if is_wanted(names[title], wanted)]
        data = file.read(chosen, use_threads=False)
        # Parquet itself forgets that numbers were categories, but pandas notes it.
        described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
        factors = {
            each["field_name"]
            for each in described
            if each["pandas_type"] == "categorical" and not each["metadata"]["ordered"]
        }
        columns = [
            replace(
                _column(names[title], cells.combine_chunks(), source), is_factor=title in factors
            )
            for title, cells in zip(data.column_names, data.columns, strict=True)
        ]
    return RawTable.of(source.name, list(names.values()), columns, rows)


def _column(name: str, cells: Any, source: Source) -> Column:
    kind, file, types = cells.type, source.name, pa.types
    if types.is_dictionary(kind) and kind.ordered:
        codes = cells.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        return Column.of_labels(name, codes, cells.dictionary.to_pylist(), file, ordered=True)
    if types.is_dictionary(kind):
        return _column(name, cells.dictionary_decode(), source)
    if types.is_string(kind) or types.is_large_string(kind):
        return column_of_text(name, [cells.fill_null("")], file, None, source.decimal, None)
    if types.is_decimal(kind):  # as text, they would be read by the decimal mark
        exact = [c if c is None else int(c) if c == int(c) else float(c) for c in cells.to_pylist()]
        return Column.of_cells(name, exact, file)
    if types.is_integer(kind) or types.is_boolean(kind):
        # With its nulls, Arrow would round a long id to a float.
        column = Column.of_array(name, cells.drop_null().to_numpy(zero_copy_only=False))
        present = cells.is_valid().to_numpy(zero_copy_only=False)
        return column.spread(np.where(present, present.cumsum() - 1, -1), file)
    if types.is_floating(kind) or (types.is_temporal(kind) and not types.is_time(kind)):
        return Column.of_array(name, cells.to_numpy(zero_copy_only=False), file)
    return Column.of_cells(name, cells.to_pylist(), file, decimal=source.decimal)
