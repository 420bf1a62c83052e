"""A design's settings, and the constraints that they put on which units may be paired."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Flags, Floats, Indices
from gammabar.matching.transform import merge_equal_doses
from gammabar.regression.terms import Covariates, is_categorical, level_codes


@dataclass(frozen=True)
class Constraint:
    """A rule on which units may be paired.

    `forbids(first, second)` broadcasts over unit numbers. `reason` is reported for a unit that the
    rule leaves with no partner.
    """

    reason: str
    forbids: Callable[[Indices, Indices], Flags]


def strata_of(exact: Mapping[str, NDArray], count: int) -> Indices:
    """A number for each combination of the exactly matched columns."""
    strata = np.zeros(count, dtype=np.intp)
    for values in exact.values():
        if is_categorical(values):  # NumPy is slow to sort a long column of text
            values = level_codes(values)[1]
        codes = np.unique(values, return_inverse=True)[1]
        strata = np.unique(strata * count + codes, return_inverse=True)[1]
    return strata


def same_stratum(strata: Indices, names: list[str]) -> Constraint:
    reason = f"no other unit has the same {', '.join(names)}"
    return Constraint(reason, lambda first, second: strata[first] != strata[second])


def different_dose(dose: Floats) -> Constraint:
    reason = "every unit it could be paired with has the same dose"
    return Constraint(reason, lambda first, second: dose[first] == dose[second])


def _noise(values: Floats, limit: float) -> float:
    """The rounding error to allow in a difference, so that 0.4 - 0.1 counts as 0.3."""
    return min(4 * np.finfo(float).eps * float(np.abs(values).max()), 1e-6 * limit)


def within_caliper(name: str, values: Floats, width: float) -> Constraint:
    limit = width + _noise(values, width)
    reason = f"no eligible unit is within the caliper of {width:g} on {name}"
    return Constraint(reason, lambda first, second: np.abs(values[first] - values[second]) > limit)


def dose_gap_at_least(dose: Floats, gap: float) -> Constraint:
    limit = gap - _noise(dose, gap)
    reason = f"no eligible unit differs in dose by at least {gap:g}"
    return Constraint(reason, lambda first, second: np.abs(dose[first] - dose[second]) < limit)


def reason_for_no_partner(unit: int, constraints: list[Constraint], others: Indices) -> str | None:
    """The first constraint that leaves a unit with no partner among `others`, if any does."""
    for constraint in constraints:
        others = others[~constraint.forbids(np.array([unit]), others)]
        if not others.size:
            return constraint.reason
    return None


_PROBES = 16


@dataclass(frozen=True, kw_only=True)
class Design:
    """The settings of a match.

    `balance_limit` is for the balanced distance, and the four fields after it are for the others.
    """

    covariates: Covariates
    distance: str = "balanced"
    balance_limit: float = 0.1
    predicted_dose_weight: float = 0.0
    dose_gap_reward: bool = False
    offset: float | None = None
    scale: float = 1.0
    exact: Covariates = field(default_factory=dict)
    calipers: Mapping[str, tuple[Floats, float]] = field(default_factory=dict)  # values, width
    min_dose_gap: float | None = None
    pairs: int | None = None
    keep: float | None = None
    seed: int = 0
    time_limit: float | None = None


def seeded_order(ids: Sequence[str], seed: int) -> Indices:
    """A random order of the units, from their ids. It breaks ties, whatever the row order."""
    keys = [(hashlib.sha256(f"{seed}:{unit.casefold()}".encode()).digest(), unit) for unit in ids]
    return np.array(sorted(range(len(ids)), key=keys.__getitem__))


class Eligibility:
    """A design's units, and which of them may be paired. Units are numbered in `order`."""

    def __init__(self, dose: Floats, raw_dose: Floats, design: Design, order: Indices) -> None:
        self.count = len(dose)
        width = float(np.ptp(dose)) or 1.0
        self.dose = merge_equal_doses(dose if 1e-50 < width < 1e50 else dose / width)[order]
        self.raw_dose = raw_dose[order]
        self.covariates = {name: values[order] for name, values in design.covariates.items()}
        self.exact = {name: values[order] for name, values in design.exact.items()}
        self.calipers = {
            name: (values[order], limit) for name, (values, limit) in design.calipers.items()
        }
        self.strata = strata_of(self.exact, self.count)
        self.constraints = [
            *([same_stratum(self.strata, list(self.exact))] if self.exact else []),
            different_dose(self.dose),
            *(within_caliper(name, *caliper) for name, caliper in self.calipers.items()),
        ]
        if design.min_dose_gap:
            self.constraints.append(dose_gap_at_least(self.raw_dose, design.min_dose_gap))

    @cached_property
    def members(self) -> list[Indices]:
        """The units of each stratum."""
        by_stratum = np.argsort(self.strata, kind="stable")
        return np.split(by_stratum, np.cumsum(np.bincount(self.strata))[:-1])

    def most_pairs(self, units: Indices) -> int:
        commonest = np.unique(self.dose[units], return_counts=True)[1].max()
        return int(min(len(units) // 2, len(units) - commonest))

    def in_surplus(self) -> Indices:
        """The units whose dose is so common in their stratum that several can have no partner."""
        found = [np.empty(0, np.intp)]
        for units in self.members:
            doses, counts = np.unique(self.dose[units], return_counts=True)
            if 2 * counts.max() > len(units) + 1:
                found.append(units[self.dose[units] == doses[counts.argmax()]])
        return np.concatenate(found)

    def forbids(self, first: Indices, second: Indices) -> Flags:
        return np.logical_or.reduce([rule.forbids(first, second) for rule in self.constraints])

    def reasons_for_no_partner(self, units: Indices) -> dict[int, str]:
        """For each of these units that has no eligible partner, the constraint that causes it."""
        # A few guesses from across its stratum's doses clear most units at once.
        by_dose, sizes = np.lexsort((self.dose, self.strata)), np.bincount(self.strata)
        starts = np.cumsum(sizes) - sizes
        for probe in range(_PROBES):
            strata = self.strata[units]
            guesses = by_dose[starts[strata] + (sizes[strata] - 1) * probe // (_PROBES - 1)]
            units = units[self.forbids(units, guesses)]
        reasons = {}
        for unit in units.tolist():
            others = self.members[self.strata[unit]]
            if reason := reason_for_no_partner(unit, self.constraints, others[others != unit]):
                reasons[unit] = reason
        return reasons
