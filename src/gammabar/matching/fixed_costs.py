"""The designs that solve once, for a distance that may be divided by the squared dose gap."""

from time import monotonic

import numpy as np
from scipy.spatial.distance import cdist

from gammabar.aliases import Floats, Indices
from gammabar.matching.distances import coordinates
from gammabar.matching.edges import CostBlocks
from gammabar.matching.eligibility import Design, Eligibility
from gammabar.matching.optimal import Matching, match_costs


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
            block = cdist(self.points[first], self.points.take(second, axis=0), "sqeuclidean")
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
