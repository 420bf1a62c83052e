"""Costs that are a formula in the units' points and doses, and their random tie-breakers."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import InputError
from gammabar.matching.constraints import dose_gap_at_least, same_stratum, within_caliper

TIE_BITS = 28  # a tie-breaker is a whole number of steps, under 2**TIE_BITS


@dataclass(frozen=True)
class PairRule:
    """A constraint that keeps partners `near` in `values`, or else apart."""

    values: NDArray
    forbids: Callable[[Indices, Indices], Flags]
    near: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class StructuredCosts:
    """cost(i, j) = |p_i - p_j|² - sign(z_i - z_j)(a_i - a_j) + (z_i - z_j)(b_i - b_j).

    Here p is `points`, z is `dose`, a is `reward` and b is `penalty`. A pair is forbidden if its
    doses are equal, its `strata` differ, it passes a caliper (values, width), or its gap in
    `raw_dose` (by default `dose`) is under `least_gap`.
    """

    points: Floats
    dose: Floats
    reward: Floats | None = None
    penalty: Floats | None = None
    strata: Indices | None = None
    calipers: Sequence[tuple[Floats, float]] = ()
    raw_dose: Floats | None = None
    least_gap: float | None = None

    def __post_init__(self) -> None:
        for name in ("points", "dose", "reward", "penalty", "raw_dose"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        columns = [(name, getattr(self, name)) for name in ("points", "dose", "reward", "penalty")]
        columns += [("raw_dose", self.raw_dose), ("strata", self.strata)]
        columns += [("a caliper", values) for values, _ in self.calipers]
        for name, values in columns:
            if values is None:
                continue
            if values.ndim != 1 + (name == "points") or len(values) != len(self.dose):
                raise InputError(f"{name} has shape {values.shape}; give one row for each dose.")
            if not (np.abs(values) < 1e100).all():
                raise InputError(f"{name} has a missing or enormous value; drop or rescale it.")

    @cached_property
    def rules(self) -> list[PairRule]:
        """The constraints, with those that keep partners near first."""
        rules = []
        if self.strata is not None:
            rules.append(PairRule(self.strata, same_stratum(self.strata, []).forbids, True))
        for values, width in self.calipers:
            rules.append(PairRule(values, within_caliper("", values, width).forbids, True))
        if self.least_gap:
            raw = self.dose if self.raw_dose is None else self.raw_dose
            rules.append(PairRule(raw, dose_gap_at_least(raw, self.least_gap).forbids, False))
        return rules

    def of(self, first: Indices, second: Indices) -> Floats:
        """The costs of these pairs, inf where forbidden. The two arguments broadcast."""
        gap = self.dose[first] - self.dose[second]
        cost = np.zeros(gap.shape)
        for values in self.points.T:
            cost += np.square(values[first] - values[second])
        if self.reward is not None:
            cost -= np.sign(gap) * (self.reward[first] - self.reward[second])
        if self.penalty is not None:
            cost += gap * (self.penalty[first] - self.penalty[second])
        cost[gap == 0] = np.inf
        for rule in self.rules:
            cost[rule.forbids(first, second)] = np.inf
        return cost

    def most_pairs(self) -> int:
        """The most pairs that the strata and the equal doses allow."""
        count, doses = len(self.dose), np.unique(self.dose, return_inverse=True)[1]
        strata = (
            0 * doses if self.strata is None else np.unique(self.strata, return_inverse=True)[1]
        )
        cells, members = np.unique(strata * count + doses, return_counts=True)
        sizes = np.bincount(strata)
        commonest = np.zeros_like(sizes)
        np.maximum.at(commonest, cells // count, members)
        return int(np.minimum(sizes // 2, sizes - commonest).sum())

    def fingerprint(self) -> bytes:
        """A digest of everything except the reward and the penalty."""
        parts = [self.points, self.dose, self.strata, self.raw_dose, self.least_gap]
        digest = hashlib.sha256()
        for part in (*parts, *(part for caliper in self.calipers for part in caliper)):
            digest.update(b"none" if part is None else np.asarray(part).tobytes())
        return digest.digest()


@dataclass(frozen=True, eq=False)
class TieBreakers:
    """A tiny random amount added to each pair's cost, drawn from a seed and the units' places.

    It is far above the rounding noise in a cost and far below any difference that matters, so one
    matching is best, whichever way it is computed. `step` is its unit.
    """

    keys: NDArray[np.uint64]
    step: float

    @classmethod
    def draw(cls, costs: StructuredCosts, seed: int) -> "TieBreakers":
        squares = np.square(costs.points - costs.points.mean(axis=0)).sum(axis=1)
        typical, largest = 2 * squares.mean(), 4 * squares.max()
        if costs.reward is not None:
            typical, largest = typical + costs.reward.std(), largest + np.ptp(costs.reward)
        if costs.penalty is not None:
            typical += costs.dose.std() * costs.penalty.std()
            largest += np.ptp(costs.dose) * np.ptp(costs.penalty)
        # No cost reaches 2**55 steps. The step moves smoothly with the data, and never jumps.
        step = float(max(2.0**-50 * typical, 1.01 * 2.0**-55 * largest))
        keys = np.random.PCG64(seed).random_raw(len(squares)) | np.uint64(1)
        return cls(keys, step if step > 1e-200 else 2.0**-50)

    @property
    def largest(self) -> float:
        return self.step * 2**TIE_BITS

    def of(self, first: Indices, second: Indices) -> Floats:
        """These pairs' tie-breakers. Each sums two uniform draws, so low values rarely tie."""
        mixed = self.keys[first] * self.keys[second]
        return ((mixed >> 32) + (mixed & 0xFFFFFFFF) >> 33 - TIE_BITS) * self.step
