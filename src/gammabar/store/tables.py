"""Writes result tables and reads them back, as CSV files.

A CSV file keeps every bit of each number, and holds no cell that a spreadsheet would run.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gammabar.aliases import Floats, Row

_BLOCK = 10_000

# Text that already starts with the guard gets a second one, so that reading undoes writing.
_NEEDS_GUARD = re.compile(r"\s*[=+\-@]|['\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _cell(value: Any) -> str:
    """One value as text, with an apostrophe before anything that looks like a formula."""
    if isinstance(value, str):
        risky = _NEEDS_GUARD.match(value) and not _PLAIN_NUMBER.fullmatch(value)
        # The csv module leaves a bare carriage return unquoted, which would split the row.
        return ("'" + value if risky else value).replace("\r", "\n")
    if value is None or value != value:
        return ""
    return repr(value.item() if hasattr(value, "item") else value)


def write_columns(columns: Mapping[str, Iterable[Any]], path: Path) -> None:
    """Write CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    cells = (_cells(values) for values in columns.values())
    _write(chain([map(_cell, columns)], zip(*cells, strict=True)), path)


def _cells(values: Iterable[Any]) -> Iterator[str]:
    """Each value as text. A float array skips the tests of `_cell`, which saves time at scale."""
    array: Any = values
    if getattr(values, "dtype", None) != "float64" or (array != array).any():
        return map(_cell, values)
    blocks = (array[start : start + _BLOCK].tolist() for start in range(0, len(array), _BLOCK))
    return map(repr, chain.from_iterable(blocks))


def write_rows(rows: Sequence[Mapping[str, Any]], path: Path, first: Sequence[str] = ()) -> None:
    """Write CSV from mappings. The columns named `first` lead, and exist even with no row."""
    names = list(dict.fromkeys([*first, *(name for row in rows for name in row)]))
    write_grid([names, *([row.get(name) for name in names] for row in rows)], path)


def write_grid(lines: Iterable[Iterable[Any]], path: Path) -> None:
    _write((map(_cell, line) for line in lines), path)


def grid_text(lines: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return text.getvalue()


def _write(lines: Iterable[Iterable[str]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)


def read_columns(
    path: Path, is_numeric: Callable[[str], bool] = lambda name: False
) -> dict[str, Any]:
    """Read back what was written: lists of text, or arrays where `is_numeric` says so."""
    with path.open(newline="", encoding="utf-8") as file:
        names = [name.removeprefix("'") for name in next(csv.reader(file))]
    types = {name: pa.float64() if is_numeric(name) else pa.string() for name in names}
    table = pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=names, skip_rows_after_names=1, use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=[""]),
    )
    return {
        name: _floats(table.select([at]))
        if is_numeric(name)
        else [cell.removeprefix("'") for cell in table[at].to_pylist()]
        for at, name in enumerate(names)
    }


def _floats(column: pa.Table) -> Floats:
    """A table of one column as an array. Arrow's own `to_numpy` would load pandas in every job."""
    blocks = (batch.to_tensor(null_to_nan=True) for batch in column.to_batches())
    return np.concatenate([np.empty(0), *(block.to_numpy().ravel() for block in blocks)])


def read_rows(path: Path) -> list[Row]:
    columns = read_columns(path)
    return [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]


def number(cell: Any) -> float:
    """A cell as a number; an empty one is NaN."""
    return float("nan") if cell is None or cell == "" else float(cell)


# These may hold a user's label, which stays text even where it looks like a number.
_TEXT = {
    "bound", "column", "covariate", "group", "hypothesis", "id", "instrument", "kappa", "level",
    "link", "method", "note", "outcome", "outcomes", "reason", "set", "step", "subgroup",
    "term", "test", "text", "per", "received", "estimand", "remarks",
}  # fmt: skip
_FLAGS = {"True": True, "False": False}


def _typed_cell(cell: str) -> Any:
    if cell in _FLAGS:
        return _FLAGS[cell]
    return int(cell) if cell.lstrip("-").isdigit() else float(cell or "nan")


def _typed_column(name: str, cells: list[str]) -> list[Any]:
    try:
        return cells if name in _TEXT else [_typed_cell(cell) for cell in cells]
    except ValueError:
        return cells


def read_table(path: Path) -> list[Row]:
    columns = {name: _typed_column(name, cells) for name, cells in read_columns(path).items()}
    return [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]


_SETTINGS = {"pairs": int, "replicates": int, "alpha": float, "gamma": float, "gamma_bar": float}


def read_answers(path: Path) -> list[Row]:
    """Read simulated answers. A setting that does not apply is None, and an answer not found is
    NaN.
    """
    return [_typed_answer(row) for row in read_rows(path)]


def _typed_answer(row: Row) -> Row:
    for key, kind in _SETTINGS.items():
        if key in row:
            row[key] = kind(row[key]) if row[key] else None
    if row["quantity"] != "highest_slope":  # whose answer is the name of a test
        row["value"] = int(row["value"]) if row["value"].isdigit() else number(row["value"])
    row["standard_error"] = number(row["standard_error"])
    return row
