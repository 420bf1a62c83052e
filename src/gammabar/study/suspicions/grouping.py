"""Rows that hold equal cells, and whether chance explains how many do."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.column import Column

Groups = NDArray[np.intp]  # for each row a number from 0 up, which equal rows share

_TIMES_CHANCE = 10  # dependence between columns accounts for less than this
_FALSE_ALARMS = 1e-4


def groups_of(column: Column, rows: NDArray[np.bool_]) -> Groups:
    if not column.stray.any():
        return np.unique(column.number[rows], return_inverse=True)[1]
    place: dict[str, int] = {}
    return np.array([place.setdefault(label, len(place)) for label in column.labels()[rows]])


def combined(columns: Sequence[Groups]) -> Groups:
    """Of the rows that are equal in every one of the columns."""
    joint = columns[0]
    for groups in columns[1:]:
        if count_of(joint) == len(joint):
            break
        joint = np.unique(joint * count_of(groups) + groups, return_inverse=True)[1]
    return joint


def count_of(groups: Groups) -> int:
    return int(groups.max()) + 1


def equal_pairs(groups: Groups) -> int:
    sizes = np.bincount(groups)
    return int((sizes * (sizes - 1) // 2).sum())


def agreement(groups: Groups) -> float:
    """The chance that two rows are equal."""
    return equal_pairs(groups) / math.comb(len(groups), 2)


def common_size(groups: Groups) -> int:
    """The greatest common divisor of the groups' sizes."""
    return int(np.gcd.reduce(np.bincount(groups)))


def repeats_beyond_chance(columns: Sequence[Groups]) -> bool:
    """Whether more rows are equal in all the columns than discrete data would explain.

    Rows that are equal by chance come with many that differ in just one column. Copies do not.
    """
    varied = [groups for groups in columns if count_of(groups) > 1]
    if len(varied) < 2 or (equal := equal_pairs(combined(varied))) < 2:
        return False
    chances = [agreement(groups) for groups in varied]
    if not _exceeds(equal, math.comb(len(varied[0]), 2) * math.prod(chances)):
        return False
    # Sums of random keys give the rows that are equal in all columns but one, a sort for each.
    rng = np.random.default_rng(0)
    keys = [rng.integers(2**64, size=count_of(groups), dtype=np.uint64) for groups in varied]
    total = sum(key[groups] for key, groups in zip(keys, varied, strict=True))
    for key, groups, chance in zip(keys, varied, chances, strict=True):
        near = equal_pairs(np.unique(total - key[groups], return_inverse=True)[1]) - equal
        if not _exceeds(equal, near * chance / (1 - chance)):
            return False
    return True


def _exceeds(count: int, expected: float) -> bool:
    if count < _TIMES_CHANCE * expected:
        return False
    mean = max(3 * expected, 1e-300)  # of a Poisson count, with room for dependence
    return count * math.log(mean) - mean - math.lgamma(count + 1) < math.log(_FALSE_ALARMS)
