"""Which units may be paired."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Flags, Floats, Indices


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
