"""Result files: CSV at full precision that no spreadsheet will run, and JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# Text that already starts with the guard gets a second one, so that reading undoes writing.
_NEEDS_GUARD = re.compile(r"\s*[=+\-@]|['\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _guard(cell: object) -> object:
    if isinstance(cell, str) and _NEEDS_GUARD.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def _unguard(cell: object) -> object:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def _map_text(frame: pd.DataFrame, change: Any) -> pd.DataFrame:
    changed = frame.copy()
    for column, dtype in frame.dtypes.items():
        if dtype.kind == "O":
            changed[column] = frame[column].map(change)
    return changed.rename(columns=change)


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    _map_text(frame, _guard).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def read_table(path: Path, *, text: Iterable[str] = ()) -> pd.DataFrame:
    """Read what `write_table` wrote, to the last bit. Only an empty cell is missing.

    Name in `text` the columns that must stay text even if they look like numbers, such as ids.
    """
    import pandas as pd

    frame = pd.read_csv(
        path,
        dtype={_guard(column): str for column in text},
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
        low_memory=False,
        encoding="utf-8",
    )
    return _map_text(frame, _unguard)


def write_json(content: Any, path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))
