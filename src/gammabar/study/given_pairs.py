"""Pairs that a user supplies, as a pair label for each unit ("" for none)."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.names import fold, natural_key
from gammabar.columns.table import RawTable, lacks
from gammabar.errors import InputError, raise_problems, some_of
from gammabar.study.options.cohort import PairColumns

WITH_REPLACEMENT = (
    "as after matching with replacement. They are then not independent, and every test here would"
    " overstate the evidence. Match without replacement, or give each reused control one set with"
    " all its partners and name that column as set."
)


def check_pair_sizes(labels: NDArray[np.object_], kept: NDArray[np.bool_]) -> None:
    """A filter may leave a pair one row, or part pairs that share an id."""
    sizes, in_table = Counter(labels[kept]), Counter(labels)
    sizes.pop("", None)
    wrong = {label: size for label, size in sizes.items() if size > 2 or in_table[label] == 1}
    if not wrong:
        return
    found = some_of(f"{label!r} has {size}" for label, size in wrong.items())
    least, most = min(sizes.values()), max(sizes.values())
    if most <= 2:
        remedy = "Blank the pair id of a unit that has no partner."
    else:
        look = (
            f"All {len(sizes)} sets look like 1:{most - 1} matching"
            if least == most
            else f"These look like matched sets of {least} to {most} units"
        )
        remedy = f"{look}: to analyse them as sets, write set in place of pair."
        if all(size % 2 == 0 for size in sizes.values()):
            remedy += " If the ids restart in each site or file, make them distinct or use filter."
    raise InputError(f"Each pair id needs exactly two rows, but {found}. {remedy}")


def check_no_reuse(memberships: Iterable[tuple[str, str]], groups: str) -> None:
    """Refuse a unit that is in several `groups`. A membership is a unit and its set's label."""
    counts = Counter(unit for unit, label in set(memberships) if label)
    if reused := sorted((unit for unit in counts if counts[unit] > 1), key=natural_key):
        raise InputError(
            f"{len(reused)} unit(s) are in several {groups} ({some_of(map(repr, reused))}),"
            f" {WITH_REPLACEMENT}"
        )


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
