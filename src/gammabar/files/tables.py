"""Result files: CSV at full precision that no spreadsheet will run, and JSON.

Only the standard library is used: importing pandas would double the time of most jobs.
"""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]

# Text that already starts with the guard gets a second one, so that reading undoes writing.
_NEEDS_GUARD = re.compile(r"\s*[=+\-@]|['\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        risky = _NEEDS_GUARD.match(value) and not _PLAIN_NUMBER.fullmatch(value)
        # The csv module leaves a bare carriage return unquoted, which would split the row.
        return ("'" + value if risky else value).replace("\r", "\n")
    if value is None or value != value:
        return ""
    return repr(value.item() if hasattr(value, "item") else value)


def write_columns(columns: Mapping[str, Iterable[Any]], path: Path) -> None:
    """Write CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    write_grid([list(columns), *zip(*columns.values(), strict=True)], path)


def write_rows(rows: Sequence[Mapping[str, Any]], path: Path, first: Sequence[str] = ()) -> None:
    """Write CSV from mappings. The columns named `first` lead, and exist even with no row."""
    names = list(dict.fromkeys([*first, *(name for row in rows for name in row)]))
    write_grid([names, *([row.get(name) for name in names] for row in rows)], path)


def write_grid(lines: Iterable[Iterable[Any]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_cell, line) for line in lines)


def read_columns(path: Path) -> dict[str, list[str]]:
    """Read back what was written, all as text."""
    with path.open(newline="", encoding="utf-8") as file:
        names, *lines = ([cell.removeprefix("'") for cell in line] for line in csv.reader(file))
    return {name: [line[index] for line in lines] for index, name in enumerate(names)}


def read_rows(path: Path) -> list[Row]:
    columns = read_columns(path)
    return [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]


def number(cell: Any) -> float:
    """A cell as a number; an empty one is NaN."""
    return float("nan") if cell is None or cell == "" else float(cell)


def write_json(content: Any, path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))
