"""Match a study's units in pairs: from covariates and doses to pairs, under a `Design`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np
import scipy

from gammabar.aliases import Floats, Indices
from gammabar.errors import GammabarWarning, InputError, NoMatchError
from gammabar.matching.balanced_pairs import BalancedPairs, NoPairError
from gammabar.matching.compiled.build import load_kernels
from gammabar.matching.constraints import Design, Eligibility, seeded_order
from gammabar.matching.distances import coordinates
from gammabar.matching.optimal import Matching, match_costs
from gammabar.matching.python_solver.edges import CostBlocks


class FixedCosts:
    """The designs that solve once: all except the balanced one.

    A pair costs scale * (distance + offset), divided by its squared dose gap if that is rewarded.
    """

    def __init__(self, units: Eligibility, design: Design) -> None:
        self.units, self.design = units, design
        space = coordinates(
            units.covariates, units.dose, design.distance, design.predicted_dose_weight
        )
        self.points, self.redundant = space.points, space.redundant
        # Without an offset, identical units would cost 0 whatever their dose gap.
        typical = float(self.points.var(axis=0).sum()) or 1.0
        self.offset = 1e-6 * typical if design.offset is None else design.offset
        traits = [self.points, units.dose, units.raw_dose, units.strata]
        traits += [values for values, _ in units.calipers.values()]
        self.classes = _first_equal_rows(np.column_stack(traits))

    def among(self, units: Indices) -> CostBlocks:
        dose = self.units.dose

        def costs(rows: Indices, columns: Indices) -> Floats:
            first, second = units[rows], units[columns]
            block = scipy.spatial.distance.cdist(
                self.points[first], self.points.take(second, axis=0), "sqeuclidean"
            )
            block += self.offset
            if self.design.dose_gap_reward:
                gap = dose[first, None] - dose[second]
                with np.errstate(all="ignore"):
                    block /= np.square(gap, out=gap)
            if self.design.scale != 1:
                block *= self.design.scale
            for constraint in self.units.constraints:
                np.putmask(block, constraint.forbids(first[:, None], second), np.inf)
            return block

        return costs

    def solve(self, at_most: int) -> Matching:
        design = self.design
        if design.pairs is None and design.keep is None:
            return self._solve_each()
        return match_costs(
            self.among(np.arange(self.units.count)),
            self.classes,
            design.pairs,
            at_most=at_most,
            time_limit=design.time_limit,
        )

    def _solve_each(self) -> Matching:
        """Match each stratum by itself."""
        started, limit = monotonic(), self.design.time_limit
        parts = []
        for units in self.units.members:
            left = None if limit is None else max(limit - (monotonic() - started), 0)
            most = self.units.most_pairs(units)
            parts.append(
                match_costs(self.among(units), self.classes[units], at_most=most, time_limit=left)
            )
        solved = list(zip(self.units.members, parts, strict=True))
        return Matching(
            np.concatenate([units[part.pairs] for units, part in solved]),
            np.concatenate([part.costs for part in parts]),
            np.concatenate([units[part.unmatched] for units, part in solved]),
            sum(part.lower_bound for part in parts),
            all(part.optimal for part in parts),
        )


def _first_equal_rows(table: Floats) -> Indices:
    _, first, classes = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first[classes]


GIVEN_UP = "given up for balance: too few units like it have other doses"
LEFT_OVER = "left over: no partner remained for it"
COMMON_DOSE = "too many units share its dose, and a pair needs two different doses"


@dataclass(frozen=True, eq=False)
class MatchedUnits:
    """A study's pairs. Each row of `matching.pairs` has the lower-dose unit first."""

    matching: Matching
    reasons: dict[int, str]  # why each unmatched unit is so
    redundant: tuple[str, ...]
    given_up: int = 0  # pairs, for balance


def match_units(
    ids: Sequence[str],
    dose: Floats,
    raw_dose: Floats,
    design: Design,
    *,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> MatchedUnits:
    """The optimal pairs. `dose` is transformed; `min_dose_gap` applies to `raw_dose`."""
    order = seeded_order(ids, design.seed)
    units = Eligibility(dose, raw_dose, design, order)
    # A number of pairs is a demand; a share of the units is a ceiling.
    wanted = None if design.keep is None else int(design.keep * units.count / 2 + 1e-9)
    most = min(sum(map(units.most_pairs, units.members)), units.count if wanted is None else wanted)
    if design.distance != "balanced":
        fixed = FixedCosts(units, design)
        redundant = fixed.redundant
        warn_of_redundant(redundant, design.distance)
        found = full = fixed.solve(most)
    else:
        if not most:
            raise _no_pair(units, design)
        load_kernels()  # before the time limit starts to run
        balanced = BalancedPairs(units, design, threads, progress)
        redundant = balanced.terms.constant
        warn_of_redundant(redundant, design.distance)
        try:
            found, full = balanced.search(most)
        except NoPairError:
            raise _no_pair(units, design) from None
    _check(found, units, design, wanted)

    pairs = order[found.pairs]
    pairs = np.where((dose[pairs[:, 0]] > dose[pairs[:, 1]])[:, None], pairs[:, ::-1], pairs)
    reasons = dict.fromkeys(found.unmatched.tolist(), _left_over(design))
    reasons |= dict.fromkeys(np.intersect1d(found.unmatched, full.pairs).tolist(), GIVEN_UP)
    if len(np.unique(units.dose)) > 2:
        reasons |= dict.fromkeys(
            np.intersect1d(found.unmatched, units.in_surplus()).tolist(), COMMON_DOSE
        )
    reasons |= units.reasons_for_no_partner(found.unmatched)
    return MatchedUnits(
        Matching(pairs, found.costs, order[found.unmatched], found.lower_bound, found.optimal),
        {int(order[unit]): reason for unit, reason in reasons.items()},
        redundant,
        len(full.pairs) - len(pairs),
    )


def cost_of_pairs(pairs: Indices, dose: Floats, design: Design) -> Floats:
    """What given pairs cost under a design; under the balanced one, before any multiplier."""
    everyone = np.arange(len(dose))
    units = Eligibility(dose, dose, design, everyone)
    if design.distance == "balanced":
        return BalancedPairs(units, design).rules.of(*pairs.T)
    fixed = FixedCosts(units, design)
    warn_of_redundant(fixed.redundant, design.distance)
    costs = fixed.among(everyone)
    return np.array([costs(pair[:1], pair[1:]).item() for pair in pairs])


def warn_of_time_limit(total_cost: float, gap: float) -> None:
    warnings.warn(
        f"The time limit ended the search. The total cost, {total_cost:.6g}, is at most {gap:.3g} "
        "above the optimum.",
        GammabarWarning,
        stacklevel=3,
    )


def warn_of_redundant(redundant: tuple[str, ...], distance: str) -> None:
    if redundant:
        why = (
            "" if distance == "balanced" else " or determined by the covariates listed before them"
        )
        message = f"Left out of the distance, as constant{why}: {', '.join(redundant)}."
        warnings.warn(message, GammabarWarning, stacklevel=3)


def _left_over(design: Design) -> str:
    if design.pairs is not None or design.keep is not None:
        return "not among the best pairs kept"
    return LEFT_OVER


def _no_pair(units: Eligibility, design: Design) -> InputError:
    reason = units.reasons_for_no_partner(np.array([0])).get(0, _left_over(design))
    return NoMatchError(
        f"No pair can be formed from the {units.count} units (for one of them, {reason}). Relax "
        "exact, calipers, min_dose_gap or keep."
    )


def _check(found: Matching, units: Eligibility, design: Design, wanted: int | None) -> None:
    """Check a match against its constraints, and warn if it is smaller or worse than asked."""
    if not len(found.pairs):
        raise _no_pair(units, design)
    if units.forbids(*found.pairs.T).any() or len(np.unique(found.pairs)) != found.pairs.size:
        raise AssertionError("The match breaks its own constraints. Please report this.")
    groups = np.unique(units.dose, return_counts=True)[1]
    is_met = design.keep == 1 and len(groups) == 2 and len(found.pairs) == groups.min()
    if wanted is not None and len(found.pairs) < wanted and not is_met:
        warnings.warn(
            f"keep: {design.keep:g} asks for {wanted} pairs, but the doses and constraints "
            f"allow only {len(found.pairs)}.",
            GammabarWarning,
            stacklevel=3,
        )
    if not found.optimal:
        warn_of_time_limit(found.total_cost, found.gap)
