"""Optimal pairs for costs that are a formula in the units' points and doses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gammabar.matching import constraints as limits
from gammabar.matching.edges import Floats, Indices
from gammabar.matching.optimal import Matching, match_costs


@dataclass(frozen=True, kw_only=True, eq=False)
class StructuredCosts:
    """cost(i, j) = |p_i - p_j|² - sign(z_i - z_j)(a_i - a_j) + (z_i - z_j)(b_i - b_j).

    Here p is `points`, z is `dose`, a is `reward` and b is `lean`. A pair is forbidden if its
    doses are equal, its `strata` differ, it passes a caliper (values, width), or its gap in
    `raw_dose` (by default `dose`) is under `least_gap`.
    """

    points: Floats
    dose: Floats
    reward: Floats | None = None
    lean: Floats | None = None
    strata: Indices | None = None
    calipers: Sequence[tuple[Floats, float]] = ()
    raw_dose: Floats | None = None
    least_gap: float | None = None

    def of(self, first: Indices, second: Indices) -> Floats:
        """The costs of these pairs, inf where forbidden. The two arguments broadcast."""
        gap = self.dose[first] - self.dose[second]
        cost = np.zeros(gap.shape)
        for values in self.points.T:
            cost += np.square(values[first] - values[second])
        if self.reward is not None:
            cost -= np.sign(gap) * (self.reward[first] - self.reward[second])
        if self.lean is not None:
            cost += gap * (self.lean[first] - self.lean[second])
        rules = [limits.within_caliper("", *caliper) for caliper in self.calipers]
        if self.strata is not None:
            rules.append(limits.same_stratum(self.strata, []))
        if self.least_gap:
            raw = self.dose if self.raw_dose is None else self.raw_dose
            rules.append(limits.dose_gap_at_least(raw, self.least_gap))
        for rule in [limits.different_dose(self.dose), *rules]:
            cost[rule.forbids(first, second)] = np.inf
        return cost


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What one solve leaves for the next on the same units. It changes the time, not the pairs."""


def match_structured(
    costs: StructuredCosts,
    n_pairs: int | None = None,
    *,
    at_most: int | None = None,
    seed: int = 0,
    start: WarmStart | None = None,
    time_limit: float | None = None,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> tuple[Matching, WarmStart]:
    """The cheapest `n_pairs` pairs, or as many as can be formed up to `at_most`."""
    count = len(costs.dose)
    lots = np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
    tie = 2.0**-22 * (float(costs.points.var(axis=0).sum()) or 1.0)

    def blocks(rows: Indices, columns: Indices) -> Floats:
        draw = lots[rows, None] * lots[columns] / 2.0**64
        return costs.of(rows[:, None], columns) + tie * draw

    commonest = np.unique(costs.dose, return_counts=True)[1].max()
    most = int(min(count // 2, count - commonest, count if at_most is None else at_most))
    found = match_costs(blocks, np.arange(count), n_pairs, at_most=most, time_limit=time_limit)
    pairs = found.pairs
    pairs = np.where((costs.dose[pairs[:, :1]] > costs.dose[pairs[:, 1:]]), pairs[:, ::-1], pairs)
    bound = found.lower_bound - tie * len(pairs)
    return Matching(pairs, costs.of(*pairs.T), found.unmatched, bound, found.optimal), WarmStart()
