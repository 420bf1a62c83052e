"""Pairs that a user supplies, as a pair label for each unit ("" for none)."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from gammabar.config.cohort import PairList
from gammabar.data.names import fold
from gammabar.data.reading import lacks, read_source
from gammabar.errors import InputError, raise_problems, some_of


def checked_pair_labels(labels: list[str]) -> NDArray[np.object_]:
    wrong = [
        f"{label!r} has {count}" for label, count in Counter(labels).items() if label and count != 2
    ]
    if wrong:
        raise InputError(f"Each pair id needs exactly two rows, but {some_of(wrong)}.")
    return np.array(labels, dtype=object)


def labels_from_list(pair_list: PairList, ids: list[str]) -> NDArray[np.object_]:
    """`ids` are the cohort's, in its order; rows count from 1."""
    table = read_source(pair_list.data, set(map(fold, pair_list.columns)))
    raise_problems(
        lacks(table, name) for name in pair_list.columns if fold(name) not in table.columns
    )
    names = ids if pair_list.refers_to == "id" else map(str, range(1, len(ids) + 1))
    row_of = {name: row for row, name in enumerate(names)}
    labels = np.full(len(ids), "", dtype=object)
    for title in pair_list.columns:
        column = table.columns[fold(title)]
        for line, unit in enumerate(column.identifiers()):
            if unit not in row_of or labels[row_of[unit]]:
                fault = "is in two pairs" if unit in row_of else "is not in the cohort"
                raise InputError(
                    f"{column.where(line)}: the {pair_list.refers_to} {unit!r} {fault}."
                )
            labels[row_of[unit]] = str(line + 1)
    return labels
