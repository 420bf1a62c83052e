"""The balanced design: wide gaps in the unexplained dose, with covariate balance a constraint.

`BalanceTerms` defines its costs and the terms to balance, and `BalancedPairs` finds the pairs.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import fsum, sqrt
from time import monotonic
from typing import TYPE_CHECKING

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.errors import GammabarWarning
from gammabar.matching.constraints import Design, Eligibility
from gammabar.matching.cost_formula import StructuredCosts
from gammabar.matching.multipliers import (
    Attempt,
    BalanceGoals,
    balanced_part,
    fewest_sets,
    seek_balance,
)
from gammabar.matching.optimal import Matching, match_structured
from gammabar.regression.adjustment import fit_dose_model
from gammabar.regression.terms import Factor, Numeric, Variable, variables_of

if TYPE_CHECKING:
    from gammabar.matching.compiled.formula_pricing import WarmStart

GAP_REWARD = 4.0  # for each standard deviation of unexplained dose
_PREDICTED_WEIGHT = 10.0
_LEAST_UNEXPLAINED = 0.1  # of the dose's standard deviation
_LEAST_TYPICAL = 0.003  # of the points' variance: nearer than this is as good as exact
_LEAST_VARIANCE = 0.05  # of a direction, so that near copies do not magnify their small differences
_PROBES = 300
_RARE = 10
_NEEDED_CAP, _OPTIONAL_CAP = 300.0, 3.0


class BalanceTerms:
    """The balanced design's distance, its reward for dose gaps, and the terms to balance.

    A pair costs the squared distance between its `points`, less its high unit's `reward` and plus
    its low unit's. `columns` has a standardized column for each term: first `needed` for the
    covariates, which must be balanced, then the other terms of the dose model. Nothing here depends
    on units of measure, origins or labels.
    """

    def __init__(self, units: Eligibility) -> None:
        covariates, dose = units.covariates, units.dose
        column = Numeric("dose", dose)
        self.dose, self.is_binary = column.values, len(column.levels) == 2
        variables = variables_of(covariates, column)
        varying = {variable.source for variable in variables}
        self.constant = tuple(name for name in covariates if name not in varying)
        fit = fit_dose_model({**units.exact, **covariates}, dose)
        unexplained = fit.unexplained
        variance = float(unexplained @ unexplained) / max(fit.model.residual_df, 1)
        spread = max(sqrt(variance), _LEAST_UNEXPLAINED)
        self.reward = GAP_REWARD * unexplained / spread
        points = _rank_coordinates(variables, len(dose))
        points /= np.sqrt(_typical_distance(points, units.strata))
        predicted = fit.predicted / spread
        self.points = np.column_stack([points, np.sqrt(_PREDICTED_WEIGHT) * predicted])

        space, self.needed = fit.model.space, len(variables)
        places = {(each.source, each.name): place for place, each in enumerate(space.variables)}
        lines = [(Factor(places[each.source, each.name]),) for each in variables]
        chosen = dict.fromkeys(fit.model.terms[fit.always :] + fit.model.aliases)
        shapes = [term for term in chosen if term not in lines]
        columns = space.columns(lines + shapes)
        columns -= columns.mean(axis=1, keepdims=True)
        columns = columns[np.ptp(columns, axis=1) > 1e-9]
        self.columns = (columns / columns.std(axis=1, ddof=1, keepdims=True)).T.copy()

    def goals(self, limit: float, copies: int = 1) -> BalanceGoals:
        """The balance goals for the columns, then for `copies` - 1 optional weighted copies."""
        needed = np.arange(copies * self.columns.shape[1]) < self.needed
        aim = np.full(len(needed), limit / 5)
        return BalanceGoals(aim, np.where(needed, _NEEDED_CAP, _OPTIONAL_CAP), needed, limit)

    def allowed(self, variances: Floats, size: int, limit: float) -> Floats:
        """The largest mean difference in each needed column, given its variance in a match.

        Both of the balance table's denominators must put it within `limit`. A rare level cannot
        be split finer than one unit, so it may differ by that.
        """
        spread = np.minimum(np.sqrt(np.maximum(variances, 1e-6)), self._denominators)
        return np.maximum(limit * spread, 1.01 * self._rare_steps / size)

    @cached_property
    def _denominators(self) -> Floats:
        columns, middle = self.columns[:, : self.needed], np.median(self.dose)
        higher = self.dose > middle if (self.dose > middle).any() else self.dose >= middle
        low, high = columns[~higher].var(axis=0), columns[higher].var(axis=0)
        variances = high if self.is_binary else (low + high) / 2
        return np.sqrt(np.where(variances > 1e-12, variances, 1.0))

    @cached_property
    def _rare_steps(self) -> Floats:
        columns = self.columns[:, : self.needed]
        usual = np.abs(columns - np.median(columns, axis=0)) < 1e-9
        return np.where((~usual).sum(axis=0) < _RARE, np.ptp(columns, axis=0), 0.0)


def _rank_coordinates(variables: list[Variable], count: int) -> Floats:
    """Mahalanobis coordinates of the ranks, with an indicator for every level.

    The whitening is symmetric, so each coordinate still stands for its column, and can shrink as
    ties shrink that column's ranks: a rare level does not dominate.
    """
    if not variables:
        return np.zeros((count, 1))
    ranks = np.column_stack(
        [
            each.rank() - 0.5 if isinstance(each, Numeric) else each.linear(slice(None)) / 2
            for each in variables
        ]
    )
    spreads = ranks.std(axis=0)
    ranks /= spreads
    variances, axes = np.linalg.eigh(ranks.T @ ranks / count)
    return ranks @ (axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)) @ axes.T * spreads)


def _typical_distance(points: Floats, strata: Indices) -> float:
    """The median squared distance from a unit to its nearest neighbour in its stratum."""
    lengths = np.vecdot(points, points)
    nearest = []
    for probes in np.array_split(np.arange(min(_PROBES, len(points))), 1 + len(points) // 10_000):
        distances = lengths[probes, None] + lengths - 2 * points[probes] @ points.T
        distances[strata[probes, None] != strata] = np.inf
        distances[np.arange(len(probes)), probes] = np.inf
        nearest += distances.min(axis=1).tolist()
    typical = np.median([distance for distance in nearest if distance < np.inf] or [0])
    return max(float(typical), _LEAST_TYPICAL * float(lengths.mean())) or 1.0


CUT_SHORT = "The time limit may have cut short the search for balance. Check the balance."


class NoPairError(Exception):
    """The constraints allow no pair."""


class BalancedPairs:
    """The search for balanced pairs.

    `rules` holds the points, the reward and the constraints. Each solve adds its multipliers.
    """

    def __init__(
        self,
        units: Eligibility,
        design: Design,
        threads: int = 1,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.design, self.limit, self._began = design, design.balance_limit, monotonic()
        self.terms = BalanceTerms(units)
        self.rules = StructuredCosts(
            points=self.terms.points,
            dose=self.terms.dose,
            reward=self.terms.reward,
            strata=units.strata if units.exact else None,
            calipers=list(units.calipers.values()),
            raw_dose=units.raw_dose,
            least_gap=design.min_dose_gap,
        )
        self._threads, self._progress, self._solves = threads, progress, 0
        self._start: WarmStart | None = None
        self._full_gap: float | None = None

    def search(self, at_most: int) -> tuple[Matching, Matching]:
        """Find the match to use, and the best one that gives up no pair.

        No pair is given up if the design sets `pairs` or `keep`.
        """
        design = self.design

        def solve(multipliers: Floats, size: int | None) -> Attempt[Matching]:
            return self._solve(multipliers, design.pairs, size or at_most)

        kept, full = seek_balance(
            solve,
            self.terms.goals(self.limit, copies=1 if self.terms.is_binary else 2),
            rounds=12 if len(self.rules.dose) <= 2000 else 6,
            fewest=fewest_sets if design.pairs is None and design.keep is None else None,
            trim=self._trim,
            out_of_time=lambda: self._time_left() == 0,
        )
        if self._time_left() == 0 and kept.result.optimal:
            warnings.warn(CUT_SHORT, GammabarWarning, stacklevel=3)
        return kept.result, full.result

    def _report(self, status: str) -> None:
        if self._progress:
            self._progress(f"seeking balance, attempt {self._solves}: {status}")

    def _time_left(self) -> float | None:
        if self.design.time_limit is None:
            return None
        return max(self.design.time_limit - (monotonic() - self._began), 0)

    def _solve(
        self, multipliers: Floats, n_pairs: int | None, at_most: int | None
    ) -> Attempt[Matching]:
        terms, width = self.terms, self.terms.columns.shape[1]
        penalty = None
        if self._full_gap and multipliers[width:].any():
            penalty = terms.columns @ multipliers[width:] / self._full_gap
        reward = terms.reward - terms.columns @ multipliers[:width]
        costs = replace(self.rules, reward=reward, penalty=penalty)
        self._solves += 1
        matching, self._start = match_structured(
            costs,
            n_pairs,
            at_most=at_most,
            seed=self.design.seed,
            start=self._start,
            time_limit=self._time_left(),
            threads=self._threads,
            progress=self._report,
        )
        if not len(matching.pairs):
            raise NoPairError
        return self._attempt(matching)

    def _attempt(self, matching: Matching) -> Attempt[Matching]:
        """Measure the balance of a match."""
        terms, pairs = self.terms, matching.pairs
        low, high = terms.columns[pairs.T]
        differences, needed = high - low, slice(terms.needed)
        variances = np.concatenate([low[:, needed], high[:, needed]]).var(axis=0, ddof=1)
        allowed = terms.allowed(variances, len(pairs), self.limit)
        worst = (np.abs(differences[:, needed].mean(axis=0)) / allowed).max(initial=0)
        if not terms.is_binary:
            gaps = np.diff(self.rules.dose[pairs])
            self._full_gap = self._full_gap or float(gaps.mean())
            differences = np.hstack([differences, differences * gaps / self._full_gap])
        spreads = np.ones(differences.shape[1])
        spreads[needed] = allowed / self.limit
        return Attempt(matching, len(pairs), differences, float(worst), spreads)

    def _trim(self, attempt: Attempt[Matching]) -> Attempt[Matching] | None:
        """Drop pairs until the match is balanced. The rest stays optimal for its own units."""
        untrimmed = attempt.result
        low, high = self.terms.columns[:, : self.terms.needed][untrimmed.pairs.T]
        kept = balanced_part(
            low,
            high,
            lambda variances, size: self.terms.allowed(variances, size, self.limit),
            fewest_sets(attempt.size),
        )
        if kept is None:
            return None
        pairs, costs = untrimmed.pairs[kept], untrimmed.costs[kept]
        unmatched = np.setdiff1d(np.arange(len(self.rules.dose)), pairs)
        part = Matching(pairs, costs, unmatched, fsum(costs) - untrimmed.gap, untrimmed.optimal)
        return self._attempt(part)
