"""A list of pairs that refers to R's row names, where the config takes it for row numbers."""

from collections.abc import Iterator

import numpy as np

from gammabar.columns.names import ROW_NAMES, fold
from gammabar.study.suspicions.evidence import CheckInput, Suspicion

# What R, readr and pandas call a first column with no name, when they read it back.
_ROW_NAME_TITLES = (ROW_NAMES, "row.names", "rownames", "rowname", "...1", "unnamed: 0", "x")


def check_row_names(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a list of pairs that may refer to R's row names, and is read as row numbers."""
    cohort, table = study.cohort, study.table
    if cohort.id or not cohort.pair_list or cohort.pair_list.refers_to != "id":
        return
    titles = [title for title in (*table.header[:1], ROW_NAMES) if fold(title) in _ROW_NAME_TITLES]
    for column in table.fetch(titles).values():
        names = column.identifiers()
        numbered = np.array_equal(column.number, np.arange(1, table.rows + 1))
        if not numbered and len(set(names)) == table.rows and column not in study.measured:
            yield Suspicion(
                f"With no id, pair_list is taken to give row numbers. But {table.name} has row"
                f" names that differ from them ({', '.join(names[:3])}, ...), and MatchIt's lists"
                " refer to those.",
                "To use them, write",
                {"id": column.name},
            )
