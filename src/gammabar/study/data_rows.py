"""The rows of a table that hold data, as against descriptions and totals."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.table import RawTable
from gammabar.errors import GammabarWarning
from gammabar.study.options.cohort import CohortNeeds
from gammabar.study.suspicions.header_rows import find_header_rows
from gammabar.study.suspicions.summary_rows import find_subtotals, find_summary_rows


def data_rows(table: RawTable, cohort: CohortNeeds) -> tuple[RawTable, NDArray[np.intp]]:
    """Skip rows of descriptions and totals, with a warning for each. Also returns the rows kept."""
    rows = np.arange(table.rows)
    to_keep = " If it is a unit, write confirmed: [summary_rows]."
    for find, undo in (
        (find_header_rows, ""),
        (find_subtotals, to_keep),
        (find_summary_rows, to_keep),
    ):
        found = {row: (label, kind) for row, label, kind in find(table, cohort)}
        if not found:
            continue
        skipped = []
        for row, (label, kind) in found.items():
            where = next(iter(table.columns.values())).where(row)
            named = f" ({label[:40]!r})" if label else ""
            message = f"{where}{named} holds {kind}, and was skipped.{undo}"
            warnings.warn(message, GammabarWarning, stacklevel=2)
            skipped.append(label[:40] or where)
        others = np.delete(np.arange(table.rows), list(found))
        table, rows = replace(table.take(others), skipped=(*table.skipped, *skipped)), rows[others]
    return table, rows
