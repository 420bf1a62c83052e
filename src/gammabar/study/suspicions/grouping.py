"""Rows that hold equal cells, and whether chance explains how many do."""

import math
from collections.abc import Sequence

import numpy as np

from gammabar.study.suspicions.evidence import Groups

_TIMES_EXPECTED = 10  # dependence between columns accounts for less than this
_FALSE_ALARM_RATE = 1e-4


def _joint_groups(columns: Sequence[Groups]) -> Groups:
    """Group the rows that are equal in every one of the columns."""
    joint = columns[0]
    for groups in columns[1:]:
        if _group_count(joint) == len(joint):
            break
        joint = np.unique(joint * _group_count(groups) + groups, return_inverse=True)[1]
    return joint


def _group_count(groups: Groups) -> int:
    return int(groups.max()) + 1


def _equal_pairs(groups: Groups) -> int:
    sizes = np.bincount(groups)
    return int((sizes * (sizes - 1) // 2).sum())


def _agreement_probability(groups: Groups) -> float:
    """Return the probability that two random rows are in the same group."""
    return _equal_pairs(groups) / math.comb(len(groups), 2)


def _gcd_of_sizes(groups: Groups) -> int:
    """Return the greatest common divisor of the groups' sizes."""
    return int(np.gcd.reduce(np.bincount(groups)))


def _repeats_beyond_chance(columns: Sequence[Groups]) -> bool:
    """Test whether more rows are equal in all the columns than discrete data would explain.

    Rows that are equal by chance come with many that differ in just one column. Copies do not.
    """
    varied = [groups for groups in columns if _group_count(groups) > 1]
    if len(varied) < 2 or (equal := _equal_pairs(_joint_groups(varied))) < 2:
        return False
    probabilities = [_agreement_probability(groups) for groups in varied]
    if not _far_above_expected(equal, math.comb(len(varied[0]), 2) * math.prod(probabilities)):
        return False
    # Sums of random keys give the rows that are equal in all columns but one, a sort for each.
    rng = np.random.default_rng(0)
    keys = [rng.integers(2**64, size=_group_count(groups), dtype=np.uint64) for groups in varied]
    total = sum(key[groups] for key, groups in zip(keys, varied, strict=True))
    for key, groups, probability in zip(keys, varied, probabilities, strict=True):
        near = _equal_pairs(np.unique(total - key[groups], return_inverse=True)[1]) - equal
        if not _far_above_expected(equal, near * probability / (1 - probability)):
            return False
    return True


def _far_above_expected(count: int, expected: float) -> bool:
    if count < _TIMES_EXPECTED * expected:
        return False
    mean = max(3 * expected, 1e-300)  # of a Poisson count, with room for dependence
    return count * math.log(mean) - mean - math.lgamma(count + 1) < math.log(_FALSE_ALARM_RATE)
