"""Result tables, read back with the types that they had in memory."""

from pathlib import Path
from typing import Any

from gammabar.aliases import Row
from gammabar.files.tables import read_columns

# These may hold a user's label, which stays text even where it looks like a number.
_TEXT = {
    "bound", "column", "covariate", "group", "hypothesis", "id", "instrument", "kappa", "level",
    "link", "method", "note", "outcome", "outcomes", "reason", "set", "step", "subgroup",
    "term", "test", "text", "per", "received",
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
