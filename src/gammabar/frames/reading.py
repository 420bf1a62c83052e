"""A data frame as the columns that a file would give."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from gammabar.columns.column import Column
from gammabar.columns.names import fold, tidy
from gammabar.columns.table import RawTable
from gammabar.errors import InputError

_NAME = "The table"


def own_copy(table: Any, argument: str = "table") -> pd.DataFrame:
    """A pandas frame that later changes to the caller's cannot reach."""
    frame = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"{argument} is a {type(table).__name__}; give a pandas DataFrame, or a table with a"
            " to_pandas method. To read a file, use pandas.read_csv or `gammabar run`."
        )
    if frame.columns.nlevels > 1:
        raise InputError(f"{argument} has several levels of column names. Flatten them first.")
    return frame.copy()


def raw_table(frame: pd.DataFrame, wanted: Collection[str]) -> RawTable:
    """Every column, and those named levels of the index that are `wanted`."""
    named = [(tidy(str(name)), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    header = [name for name, _ in named]
    for level, name in enumerate(frame.index.names):
        if name is not None and fold(str(name)) in set(wanted) - set(map(fold, header)):
            named.append((tidy(str(name)), pd.Series(frame.index.get_level_values(level))))
    columns: dict[str, Column] = {}
    for name, values in named:
        if fold(name) in columns and fold(name) in wanted:
            raise InputError(f"{_NAME} has two columns named {name!r}. Rename one.")
        if name:
            columns.setdefault(fold(name), _column(name, values))
    return RawTable.of(_NAME, header, columns.values(), len(frame))


def _column(name: str, values: pd.Series) -> Column:
    kind = values.dtype
    if isinstance(kind, pd.CategoricalDtype):
        cells = [_cell(label) for label in values.cat.categories.tolist()]
        return Column.of_labels(name, values.cat.codes, cells, "table", ordered=kind.ordered)
    if isinstance(kind, pd.PeriodDtype):
        values = values.dt.start_time
    elif isinstance(kind, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return Column.of_array(name, values.to_numpy(), "table")
    if pd.api.types.is_float_dtype(kind):
        width = getattr(kind, "numpy_dtype", float)
        return Column.of_array(name, values.to_numpy(dtype=width, na_value=np.nan), "table")
    cells = values.to_numpy(dtype=object, na_value=None).tolist()
    return Column.of_cells(name, [_cell(cell) for cell in cells], "table")


def _cell(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    return value.item() if isinstance(value, np.generic) else value
