"""Which units may be paired."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.matching.edges import Floats, Indices

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Constraint:
    """`forbids(first, second)` broadcasts over unit numbers. `lack` explains a unit left alone."""

    lack: str
    forbids: Callable[[Indices, Indices], Flags]


def strata_of(exact: Mapping[str, NDArray], count: int) -> Indices:
    """A number for each combination of the exactly matched columns."""
    strata = np.zeros(count, dtype=np.intp)
    for values in exact.values():
        codes = np.unique(values, return_inverse=True)[1]
        strata = np.unique(strata * count + codes, return_inverse=True)[1]
    return strata


def same_stratum(strata: Indices, names: list[str]) -> Constraint:
    lack = f"no other unit has the same {', '.join(names)}"
    return Constraint(lack, lambda first, second: strata[first] != strata[second])


def different_dose(dose: Floats) -> Constraint:
    lack = "every unit it could be paired with has the same dose"
    return Constraint(lack, lambda first, second: dose[first] == dose[second])


def _noise(values: Floats, limit: float) -> float:
    """0.4 - 0.1 must count as 0.3."""
    return min(4 * np.finfo(float).eps * float(np.abs(values).max()), 1e-6 * limit)


def within_caliper(name: str, values: Floats, width: float) -> Constraint:
    limit = width + _noise(values, width)
    lack = f"no eligible unit is within the caliper of {width:g} on {name}"
    return Constraint(lack, lambda first, second: np.abs(values[first] - values[second]) > limit)


def dose_gap_at_least(dose: Floats, gap: float) -> Constraint:
    limit = gap - _noise(dose, gap)
    lack = f"no eligible unit differs in dose by at least {gap:g}"
    return Constraint(lack, lambda first, second: np.abs(dose[first] - dose[second]) < limit)


def lack_of_partner(unit: int, constraints: list[Constraint], others: Indices) -> str | None:
    """The first constraint that leaves a unit with no partner among `others`, if any does."""
    for constraint in constraints:
        others = others[~constraint.forbids(np.array([unit]), others)]
        if not others.size:
            return constraint.lack
    return None
