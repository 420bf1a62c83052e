"""From covariates and doses to pairs, under a study's design."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic

import numpy as np
from scipy.spatial.distance import cdist

from gammabar.errors import GammabarWarning, InputError
from gammabar.matching import constraints as limits
from gammabar.matching.distances import Covariates, coordinates
from gammabar.matching.edges import CostBlocks, Floats, Indices
from gammabar.matching.optimal import Matching, match_costs
from gammabar.matching.transform import merge_equal_doses


@dataclass(frozen=True, kw_only=True)
class Design:
    """A pair costs scale * (distance + offset), over its squared dose gap if that is rewarded."""

    covariates: Covariates
    distance: str
    predicted_dose_weight: float
    dose_gap_reward: bool
    offset: float | None = None
    scale: float = 1.0
    exact: Covariates = field(default_factory=dict)
    calipers: Mapping[str, tuple[Floats, float]] = field(default_factory=dict)  # values, width
    min_dose_gap: float | None = None
    pairs: int | None = None
    keep: float | None = None
    seed: int = 0
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class MatchedUnits:
    """Each row of `matching.pairs` holds a lower-dose unit, then a higher-dose one."""

    matching: Matching
    reasons: dict[int, str]  # why each unmatched unit is so
    redundant: tuple[str, ...]


def match_units(ids: Sequence[str], dose: Floats, raw_dose: Floats, design: Design) -> MatchedUnits:
    """The optimal pairs. `dose` is transformed; `min_dose_gap` applies to `raw_dose`."""
    # Working in a seeded order of the ids settles all ties, whatever the order of the rows.
    lots = [
        (hashlib.sha256(f"{design.seed}:{unit.casefold()}".encode()).digest(), unit) for unit in ids
    ]
    order = np.array(sorted(range(len(ids)), key=lots.__getitem__))
    problem = _Problem(dose, raw_dose, design, order)
    found = problem.solve()
    pairs = order[found.pairs]
    pairs = np.where((dose[pairs[:, 0]] > dose[pairs[:, 1]])[:, None], pairs[:, ::-1], pairs)
    matching = Matching(
        pairs, found.costs, order[found.unmatched], found.lower_bound, found.optimal
    )
    reasons = {int(order[unit]): problem.reason(unit) for unit in found.unmatched}
    return MatchedUnits(matching, reasons, problem.redundant)


def cost_of_pairs(pairs: Indices, dose: Floats, design: Design) -> Floats:
    """What given pairs cost under a design, for comparison with its optimum."""
    everyone = np.arange(len(dose))
    costs = _Problem(dose, dose, design, everyone).costs_among(everyone)
    return np.array([costs(pair[:1], pair[1:]).item() for pair in pairs])


class _Problem:
    """A design, with its units taken in `order`."""

    def __init__(self, dose: Floats, raw_dose: Floats, design: Design, order: Indices) -> None:
        self.design, self.count = design, len(dose)
        width = float(np.ptp(dose)) or 1.0
        self.dose = merge_equal_doses(dose if 1e-50 < width < 1e50 else dose / width)[order]
        used = {name: values[order] for name, values in design.covariates.items()}
        space = coordinates(used, self.dose, design.distance, design.predicted_dose_weight)
        self.points, self.redundant = space.points, space.redundant
        if self.redundant:
            warnings.warn(
                f"Left out of the distance, as constant or determined by the covariates listed "
                f"before them: {', '.join(self.redundant)}.",
                GammabarWarning,
                stacklevel=3,
            )
        # Without an offset, identical units would cost 0 whatever their dose gap.
        typical = float(self.points.var(axis=0).sum()) or 1.0
        self.offset = 1e-6 * typical if design.offset is None else design.offset
        self.strata = limits.strata_of(design.exact, self.count)[order]
        self.constraints = [
            *([limits.same_stratum(self.strata, list(design.exact))] if design.exact else []),
            limits.different_dose(self.dose),
            *(
                limits.within_caliper(name, values[order], limit)
                for name, (values, limit) in design.calipers.items()
            ),
            *(
                [limits.dose_gap_at_least(raw_dose[order], design.min_dose_gap)]
                if design.min_dose_gap
                else []
            ),
        ]
        traits = [self.points, self.dose, raw_dose[order], self.strata]
        traits += [values[order] for values, _ in design.calipers.values()]
        self.classes = _first_equal_rows(np.column_stack(traits))

    def costs_among(self, units: Indices) -> CostBlocks:
        def costs(rows: Indices, columns: Indices) -> Floats:
            first, second = units[rows], units[columns]
            block = cdist(self.points[first], self.points.take(second, axis=0), "sqeuclidean")
            block += self.offset
            if self.design.dose_gap_reward:
                gap = self.dose[first, None] - self.dose[second]
                with np.errstate(all="ignore"):
                    block /= np.square(gap, out=gap)
            if self.design.scale != 1:
                block *= self.design.scale
            for constraint in self.constraints:
                np.putmask(block, constraint.forbids(first[:, None], second), np.inf)
            return block

        return costs

    def solve(self) -> Matching:
        design, everyone = self.design, np.arange(self.count)
        by_stratum = np.argsort(self.strata, kind="stable")
        strata = np.split(by_stratum, np.cumsum(np.bincount(self.strata))[:-1])
        wanted = design.pairs if design.keep is None else int(design.keep * self.count / 2 + 1e-9)
        if wanted is None:
            found = self._solve_each(strata)
        else:
            most = sum(map(self._most_pairs, strata))
            # A number of pairs is a demand; a share of the units is a ceiling.
            found = match_costs(
                self.costs_among(everyone),
                self.classes,
                design.pairs,
                at_most=most if design.keep is None else min(most, wanted),
                time_limit=design.time_limit,
            )
            if 0 < len(found.pairs) < wanted:
                warnings.warn(
                    f"keep: {design.keep:g} asks for {wanted} pairs, but the doses and constraints "
                    f"allow only {len(found.pairs)}.",
                    GammabarWarning,
                    stacklevel=3,
                )
        self._check(found)
        return found

    def _most_pairs(self, units: Indices) -> int:
        commonest = np.unique(self.dose[units], return_counts=True)[1].max()
        return int(min(len(units) // 2, len(units) - commonest))

    def _solve_each(self, strata: list[Indices]) -> Matching:
        started, limit = monotonic(), self.design.time_limit
        parts = []
        for units in strata:
            left = None if limit is None else max(limit - (monotonic() - started), 0)
            most = self._most_pairs(units)
            parts.append(
                match_costs(
                    self.costs_among(units), self.classes[units], at_most=most, time_limit=left
                )
            )
        solved = list(zip(strata, parts, strict=True))
        return Matching(
            np.concatenate([units[part.pairs] for units, part in solved]),
            np.concatenate([part.costs for part in parts]),
            np.concatenate([units[part.unmatched] for units, part in solved]),
            sum(part.lower_bound for part in parts),
            all(part.optimal for part in parts),
        )

    def _check(self, found: Matching) -> None:
        if not len(found.pairs):
            raise InputError(
                f"No pair can be formed from the {self.count} units (for one of them, "
                f"{self.reason(0)}). Relax exact, calipers, min_dose_gap or keep."
            )
        first, second = found.pairs.T
        broken = any(constraint.forbids(first, second).any() for constraint in self.constraints)
        if broken or len(np.unique(found.pairs)) != found.pairs.size:
            raise AssertionError("The match breaks its own constraints. Please report this.")
        if not found.optimal:
            warnings.warn(
                f"The time limit ended the search. The total cost, {found.total_cost:.6g}, is at "
                f"most {found.gap:.3g} above the optimum.",
                GammabarWarning,
                stacklevel=4,
            )

    def reason(self, unit: int) -> str:
        if lack := limits.lack_of_partner(unit, self.constraints, self.count):
            return lack
        if self.design.pairs is not None or self.design.keep is not None:
            return "not among the best pairs kept"
        return "left over: its eligible partners are all in better pairs"


def _first_equal_rows(table: Floats) -> Indices:
    _, first, classes = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first[classes]
