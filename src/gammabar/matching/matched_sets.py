"""Matched sets of any size, their weights, and the checking of sets that were formed elsewhere."""

import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gammabar.aliases import Floats, Indices
from gammabar.errors import GammabarWarning, InputError


@dataclass(frozen=True)
class EffectiveSizes:
    """The matched units of each side, and how many unweighted ones would be as precise (Kish)."""

    units_low: int
    units_high: int
    effective_low: float
    effective_high: float


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """Disjoint sets of units, in each of which the dose varies.

    `units` holds row numbers of the cohort, set after set, and within a set from the lowest dose
    to the highest. `labels` holds the set number of each entry, from 0. A method that takes
    `dose` wants the dose of the whole cohort.
    """

    units: Indices
    labels: Indices

    @classmethod
    def from_pairs(cls, pairs: ArrayLike) -> "MatchedSets":
        """Make sets from rows that hold a lower-dose unit, then a higher-dose one."""
        units = np.asarray(pairs, dtype=np.intp).ravel()
        return cls(units, np.arange(len(units)) // 2)

    @classmethod
    def from_labels(cls, units: Indices, labels: NDArray, dose: Floats) -> "MatchedSets":
        """Make sets from entries in any order. Equal doses keep their order within a set."""
        numbers = np.unique(labels, return_inverse=True)[1]
        order = np.lexsort((dose[units], numbers))
        return cls(units[order], numbers[order])

    def __len__(self) -> int:
        return int(self.labels[-1]) + 1 if len(self.labels) else 0

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.labels)

    @property
    def starts(self) -> Indices:
        """The entry at which each set begins."""
        return np.flatnonzero(np.diff(self.labels, prepend=-1))

    @property
    def pairs(self) -> Indices | None:
        """Rows of a lower-dose unit, then a higher-dose one, if every set is a pair."""
        return self.units.reshape(-1, 2) if len(self.units) == 2 * len(self) else None

    def reordered(self, order: ArrayLike) -> "MatchedSets":
        """The same sets, with set `order[0]` first."""
        numbers = np.argsort(order)[self.labels]
        entries = np.argsort(numbers, kind="stable")
        return MatchedSets(self.units[entries], numbers[entries])

    def among(self, kept: NDArray[np.bool_], dose: Floats) -> tuple["MatchedSets", Indices]:
        """The sets in which the dose still varies among the `kept` units, and their old numbers.

        The kept units are numbered afresh.
        """
        units, labels = self.units[kept[self.units]], self.labels[kept[self.units]]
        numbers = np.unique(labels[1:][(np.diff(labels) == 0) & (np.diff(dose[units]) != 0)])
        whole = np.isin(labels, numbers)
        renumbered = kept.cumsum()[units[whole]] - 1
        return MatchedSets(renumbered, np.searchsorted(numbers, labels[whole])), numbers

    def high(self, dose: Floats) -> NDArray[np.bool_]:
        """Whether each entry's dose ranks above the middle of its set: the treated, if binary."""
        opens = np.append(True, (np.diff(dose[self.units]) != 0) | (np.diff(self.labels) != 0))
        first = np.flatnonzero(opens)
        last = np.append(first[1:], len(opens)) - 1
        doubled_midranks = (first + last)[np.cumsum(opens) - 1]
        return doubled_midranks > (2 * self.starts + self.sizes - 1)[self.labels]

    def weights(self, dose: Floats) -> Floats:
        """A weight for each entry, as MatchIt gives them for the effect on the treated.

        A unit on the `high` side has weight 1. The other units of its set share as much weight
        as its high side has, and then all of those are scaled to a mean of 1.

        >>> sets = MatchedSets(np.arange(5), np.array([0, 0, 0, 1, 1]))
        >>> sets.weights(np.array([0, 0, 1, 0, 1]))
        array([0.75, 0.75, 1.  , 1.5 , 1.  ])
        """
        high = self.high(dose)
        highs = np.bincount(self.labels, high)
        shares = highs * (~high).sum() / ((self.sizes - highs) * high.sum())
        return np.where(high, 1.0, shares[self.labels])

    def effective_sizes(self, dose: Floats) -> EffectiveSizes:
        weights, high = self.weights(dose), self.high(dose)
        sides = weights[~high], weights[high]
        low, treated = (float(side.sum() ** 2 / np.square(side).sum()) for side in sides)
        return EffectiveSizes(len(sides[0]), len(sides[1]), low, treated)

    def gaps(self, dose: Floats) -> Floats:
        """For each set, the mean dose of its high side less that of its low side."""
        high, values = self.high(dose), dose[self.units]
        lower, upper = (
            np.bincount(self.labels[side], values[side]) / np.bincount(self.labels[side])
            for side in (~high, high)
        )
        return upper - lower


# Why a unit is out: it has no label, it is alone, or the dose does not vary.
_REASONS = {
    "pair": (
        "in none of the given pairs",
        "its partner is not in the cohort",
        "both units of its pair have the same dose",
    ),
    "set": (
        "in none of the given sets",
        "no other unit of its set is in the cohort",
        "all units of its set have the same dose",
    ),
}


def usable_sets(labels: NDArray, dose: Floats) -> tuple[MatchedSets, dict[int, str]]:
    """The sets in which the dose varies, and why each other unit is out.

    `labels` names each unit's set, or is "" for none. Sets come in the order of their first rows.
    """
    members = defaultdict(list)
    for unit, label in enumerate(labels):
        members[label].append(unit)
    outside = members.pop("", [])
    kind = "set" if any(len(units) > 2 for units in members.values()) else "pair"
    unlabelled, alone, constant = _REASONS[kind]
    reasons, doses, usable = dict.fromkeys(outside, unlabelled), dose.tolist(), []
    for units in members.values():
        if len({doses[unit] for unit in units}) > 1:
            usable.append(units)
        else:
            reasons |= dict.fromkeys(units, alone if len(units) == 1 else constant)
    losses = "; ".join(
        f"{count} unit(s): {why}"
        for why, count in Counter(reasons.values()).items()
        if why != unlabelled
    )
    if not usable:
        raise InputError(
            f"None of the given {kind}s can be used ({losses or f'no unit has a {kind} id'})."
        )
    if losses:
        message = f"Some given {kind}s were left out ({losses})."
        warnings.warn(message, GammabarWarning, stacklevel=2)
    numbers = np.repeat(np.arange(len(usable)), [len(units) for units in usable])
    entries = np.array([unit for units in usable for unit in units])
    return MatchedSets.from_labels(entries, numbers, dose), reasons
