"""Converts data frames to the columns that a file would give, and result tables to frames."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gammabar.aliases import Row
from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, fold, tidy
from gammabar.columns.raw_table import RawTable
from gammabar.errors import InputError
from gammabar.store.files import BUNDLE
from gammabar.study.model import BALANCE_COLUMNS, COLUMNS

_NAME = "The table"
_TRANSPORT_ZERO = 2.0**-260  # what `read_sas` makes of a transport file's 0, as in NHANES
_LONGEST_SCALE = 10


def own_copy(table: Any, argument: str = "table") -> pd.DataFrame:
    """Copy a table into a pandas frame, which later changes to the caller's cannot reach."""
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
    """The `wanted` columns and levels of the index. The other columns are converted on demand."""
    named = [(tidy(str(name)), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    header = [name for name, _ in named]
    for level, name in enumerate(index_names(frame)):
        if name and fold(name) not in map(fold, header):
            named.append((name, pd.Series(frame.index.get_level_values(level))))
            header.append(name)
    counts = Counter(map(fold, header))
    series = {fold(name): (name, values) for name, values in named if counts[fold(name)] == 1}

    @cache
    def column(key: str) -> Column:
        return _column(*series[key])

    columns = [
        column(fold(name)) if fold(name) in series else _column(name, values)
        for name, values in named
        if name and fold(name) in wanted
    ]
    return replace(
        RawTable.of(_NAME, header, columns, len(frame)),
        read_more=lambda keys: {key: column(key) for key in keys & series.keys()},
    )


def index_names(frame: pd.DataFrame) -> list[str]:
    """The name of each level of the index. A lone unnamed level holds the row names, as a file's
    first column may.
    """
    unnamed = ROW_NAMES if frame.index.nlevels == 1 else ""
    return [unnamed if name is None else tidy(str(name)) for name in frame.index.names]


def holds_labels(kind: Any) -> bool:
    """Whether a type is categorical, and not just amounts of which a few have a label.

    `read_stata` makes categories of 18, 19, 23 and "Refused". A scale labelled at its ends stays.
    """
    if not isinstance(kind, pd.CategoricalDtype):
        return False
    numbers = [float(label) for label in kind.categories if isinstance(label, Real)]
    is_scale = len(numbers) < _LONGEST_SCALE and (np.diff(numbers) == 1).all()
    return len(numbers) == len(kind.categories) or bool(is_scale)


def _column(name: str, values: pd.Series) -> Column:
    kind = values.dtype
    if isinstance(kind, pd.CategoricalDtype):
        cells = [_cell(label) for label in values.cat.categories.tolist()]
        ordered = kind.ordered and holds_labels(kind)
        column = Column.of_labels(name, values.cat.codes, cells, "table", ordered=ordered)
        return replace(column, is_factor=False)  # `FrameSource` lists those under categorical
    if isinstance(kind, pd.PeriodDtype):
        values = values.dt.start_time
    elif isinstance(kind, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    if pd.api.types.is_float_dtype(kind):
        numbers = values.to_numpy(dtype=getattr(kind, "numpy_dtype", None), na_value=np.nan)
        zeros = numbers.astype(float) == _TRANSPORT_ZERO
        return Column.of_array(name, np.where(zeros, 0, numbers), "table")
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return Column.of_array(name, values.to_numpy(), "table")
    cells = values.to_numpy(dtype=object, na_value=None).tolist()
    return Column.of_cells(name, [_cell(cell) for cell in cells], "table")


def _cell(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(days=1)
    if isinstance(value, bytes):  # as `read_sas` leaves text
        try:
            return value.decode()
        except UnicodeError:
            return value.decode("latin-1")
    return value.item() if isinstance(value, np.generic) else value


def frame_of(tables: Mapping[str, list[Row]], name: str) -> pd.DataFrame:
    """A fresh frame, with the columns of the result file of that name."""
    rows = tables[name]
    leading = (BALANCE_COLUMNS | COLUMNS).get(name, ())
    columns = dict.fromkeys([*leading, *(key for row in rows for key in row)])
    return pd.DataFrame(rows, columns=list(columns))


def example_data() -> pd.DataFrame:
    """The 1,629 smokers of NHEFS, a follow-up of the first NHANES.

    The study is by the US National Center for Health Statistics and National Institute on Aging.
    Miguel Hernán and James Robins prepared these data, which come from the package causaldata.

    Returns
    -------
    DataFrame
        A row for each person, with an `id`. From 1971: `cigarettes` a day, `age`, `sex`, `race`,
        `education`, `years_smoked`, `weight` (kg), `exercise` and `activity`. By 1982: `quit`,
        `weight_change` (kg) and `systolic` blood pressure. By 1992: `died`, `death_date`, and the
        `days` from the end of 1982 to death or to the end of 1992.

    Examples
    --------
    >>> import gammabar as gb
    >>> len(gb.example_data())
    1629
    """
    return pd.read_csv(BUNDLE / "data/examples/nhefs.csv")
