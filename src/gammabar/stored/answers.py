"""Simulated answers, read back with their types."""

from pathlib import Path

from gammabar.aliases import Row
from gammabar.files.tables import number, read_rows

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
