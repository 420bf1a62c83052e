"""Pairs that a user supplies, as a pair label for each unit ("" for none)."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.names import fold
from gammabar.columns.table import RawTable, lacks
from gammabar.errors import InputError, raise_problems, some_of
from gammabar.study.options.cohort import PairColumns


def checked_pair_labels(labels: list[str]) -> NDArray[np.object_]:
    wrong = [
        f"{label!r} has {count}" for label, count in Counter(labels).items() if label and count != 2
    ]
    if wrong:
        raise InputError(f"Each pair id needs exactly two rows, but {some_of(wrong)}.")
    return np.array(labels, dtype=object)


def labels_from_list(
    table: RawTable, pair_list: PairColumns, ids: list[str], kept: NDArray[np.intp]
) -> NDArray[np.object_]:
    """For every row read. A `row` counts from 1 among those `kept` in the cohort."""
    raise_problems(
        lacks(table, name) for name in pair_list.columns if fold(name) not in table.columns
    )
    if pair_list.refers_to == "id":
        row_of, place = {name: row for row, name in enumerate(ids)}, "data"
    else:
        row_of, place = {str(count): row for count, row in enumerate(kept.tolist(), 1)}, "cohort"
    labels = np.full(len(ids), "", dtype=object)
    for title in pair_list.columns:
        column = table.columns[fold(title)]
        for line, unit in enumerate(column.identifiers()):
            if unit not in row_of or labels[row_of[unit]]:
                fault = "is in two pairs" if unit in row_of else f"is not in the {place}"
                raise InputError(
                    f"{column.where(line)}: the {pair_list.refers_to} {unit!r} {fault}."
                )
            labels[row_of[unit]] = str(line + 1)
    return labels
