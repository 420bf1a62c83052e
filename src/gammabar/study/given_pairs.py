"""Pairs that a user supplies, as a pair label for each unit ("" for none)."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.names import config_lines, fold, natural_key
from gammabar.columns.raw_table import RawTable, lacks
from gammabar.errors import GammabarWarning, InputError, raise_problems, some_of
from gammabar.study.options.data import PairColumns

REUSE = (
    "as after matching with replacement. So these are not independent, and every test would"
    " overstate the evidence."
)
REUSE_REMEDY = (
    "Match without replacement, or give each reused control one set with all its partners and name"
    " that column as set"
)
_PHANTOM = re.compile(r"(phantom|ghost|chameleon)\d*")  # nbpMatching's partners for units left over


def check_pair_sizes(column: str, labels: NDArray[np.object_], kept: NDArray[np.bool_]) -> None:
    """Refuse a pair id with other than two rows. A filter may leave a pair one row, or separate
    pairs that share an id.
    """
    sizes, in_table = Counter(labels[kept]), Counter(labels)
    sizes.pop("", None)
    wrong = {label: size for label, size in sizes.items() if size > 2 or in_table[label] == 1}
    if not wrong:
        return
    found = some_of(f"{label!r} has {size}" for label, size in wrong.items())
    least, most = min(sizes.values()), max(sizes.values())
    if most <= 2:
        remedy = "Blank the pair id of a unit that has no partner."
    elif len(wrong) == 1 and len(sizes) > 2:
        remedy = (
            f"If it means unmatched, write {config_lines({'missing_codes': {column: [*wrong]}})}."
        )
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
            f" {REUSE} {REUSE_REMEDY}."
        )


def labels_from_list(
    table: RawTable,
    pair_list: PairColumns,
    ids: list[str],
    dose: NDArray[np.float64],
    eligible: NDArray[np.bool_],
    kept: NDArray[np.bool_],
) -> NDArray[np.object_]:
    """The pair label of every row read, from a separate list of pairs.

    A `row` counts from 1 among those `kept` in the cohort. An id that is on several rows means the
    one that is `eligible`, by passing the filters.
    """
    table = table.picking(pair_list.columns)
    raise_problems(
        lacks(table, name) for name in pair_list.columns if fold(name) not in table.columns
    )
    if pair_list.refers_to == "id":
        rows = np.argsort(eligible, kind="stable").tolist()
        row_of, place = {ids[row]: row for row in rows}, "data"
    else:
        rows = np.flatnonzero(kept).tolist()
        row_of, place = {str(count): row for count, row in enumerate(rows, 1)}, "cohort"
    columns = [table.columns[fold(title)] for title in pair_list.columns]
    listed = list(zip(*(column.identifiers() for column in columns), strict=True))
    pairs: dict[frozenset[str], int] = {}
    for line, pair in enumerate(listed):
        if not all(pair):
            continue
        if any(_PHANTOM.fullmatch(unit) and unit not in row_of for unit in pair):
            listed[line] = ("", "")  # so that it counts as having no partner
            continue
        for column, unit in zip(columns, pair, strict=True):
            if unit not in row_of or pair[0] == pair[1]:
                fault = "is paired with itself" if unit in row_of else f"is not in the {place}"
                raise InputError(
                    f"{column.where(line)}: the {pair_list.refers_to} {unit!r} {fault}."
                )
        pairs.setdefault(frozenset(pair), line + 1)
    pairs |= _sets_around_treated(
        table.name, pairs, {unit: dose[row] for unit, row in row_of.items()}
    )
    check_no_reuse([(unit, str(line)) for pair, line in pairs.items() for unit in pair], "pairs")
    _note_idle_rows(table.name, listed, pairs)
    labels = np.full(len(ids), "", dtype=object)
    for units, line in pairs.items():
        labels[[row_of[unit] for unit in units]] = str(line)
    return labels


def _sets_around_treated(
    name: str, pairs: dict[frozenset[str], int], dose: dict[str, float]
) -> dict[frozenset[str], int]:
    """Where only treated units repeat, give all of one's pairs the line of its first."""
    counts = Counter(unit for pair in pairs for unit in pair)
    repeated = {unit for unit, count in counts.items() if count > 1}
    levels = sorted({dose[unit] for unit in counts if not np.isnan(dose[unit])})
    is_star = all(len(pair & repeated) < 2 for pair in pairs)
    if not (
        repeated and is_star and len(levels) == 2 and all(dose[x] == levels[1] for x in repeated)
    ):
        return {}
    warnings.warn(
        f"In {name}, {len(repeated)} treated unit(s) have several controls, and no control repeats."
        " Each was taken as one matched set with its controls.",
        GammabarWarning,
        stacklevel=3,
    )
    first = dict[str, int]()
    return {
        pair: first.setdefault(x, line) for pair, line in pairs.items() for x in pair & repeated
    }


def _note_idle_rows(
    name: str, listed: list[tuple[str, ...]], pairs: Collection[frozenset[str]]
) -> None:
    if not pairs:
        raise InputError(f"No row of {name} has both units of a pair. Check pair_list's columns.")
    paired = {unit for pair in pairs for unit in pair}
    # psmatch2 gives a matched control a row of its own, with no partner.
    alone = sum(not all(pair) and not paired.intersection(pair) for pair in listed)
    again = sum(map(all, listed)) - len(pairs)
    for count, what in ((alone, "have no partner"), (again, "list an earlier pair again")):
        if count:
            message = f"{count} row(s) of {name} {what}, and make no pair."
            warnings.warn(message, GammabarWarning, stacklevel=3)
