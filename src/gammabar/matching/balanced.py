"""The balanced design for pairs: wide gaps in the unexplained dose, with balance a constraint."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import fsum
from time import monotonic
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.errors import GammabarWarning
from gammabar.matching.balance_terms import BalanceTerms
from gammabar.matching.costs import StructuredCosts
from gammabar.matching.eligibility import Design, Eligibility
from gammabar.matching.multipliers import Attempt, fewest_sets, seek_balance
from gammabar.matching.optimal import Matching
from gammabar.matching.structured import match_structured
from gammabar.matching.trimming import balanced_part

if TYPE_CHECKING:
    from gammabar.matching.compiled.rounds import WarmStart

CUT_SHORT = "The time limit may have cut short the search for balance. Check the balance."
_ALTERNATIVES = 4


class Solved(NamedTuple):
    """A match and the costs for which it is optimal, among its own units if it is `trimmed`."""

    matching: Matching
    costs: StructuredCosts
    start: WarmStart | None
    trimmed: bool = False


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
        self._match = partial(match_structured, threads=threads, progress=progress)
        self._start: WarmStart | None = None
        self._full_gap: float | None = None

    def search(self, at_most: int) -> tuple[Solved, Matching]:
        """Find the match to use, and the best one that gives up no pair.

        No pair is given up if the design sets `pairs` or `keep`.
        """
        design = self.design

        def solve(multipliers: Floats, size: int | None) -> Attempt[Solved]:
            return self._solve(multipliers, design.pairs, size or at_most)

        kept, full = seek_balance(
            solve,
            self.terms.goals(self.limit, copies=1 if self.terms.is_binary else 2),
            rounds=12 if len(self.rules.dose) <= 2000 else 6,
            fewest=fewest_sets if design.pairs is None and design.keep is None else None,
            trim=self._trim,
            out_of_time=lambda: self._time_left() == 0,
        )
        if self._time_left() == 0 and kept.result.matching.optimal:
            warnings.warn(CUT_SHORT, GammabarWarning, stacklevel=3)
        return kept.result, full.result.matching

    def alternatives(self, solved: Solved) -> tuple[Indices, ...]:
        """Other matches of the same cost, from other draws among ties."""
        pairs, costs, start = solved.matching.pairs, solved.costs, solved.start
        units = np.arange(len(costs.dose))
        if solved.trimmed:
            units = np.sort(pairs.ravel())
            costs = _among(costs, units)
        found = {_key(pairs): pairs}
        for turn in range(1, _ALTERNATIVES + 1):
            if self._time_left() == 0:
                break
            other, start = self._match(
                costs,
                len(pairs),
                seed=self.design.seed + turn,
                start=None if solved.trimmed and turn == 1 else start,
            )
            # Tie-breakers can also decide a near tie, and such a match is no alternative.
            scale = np.abs(other.costs).mean() + 1
            if abs(other.total_cost - solved.matching.total_cost) <= 1e-9 * scale:
                found.setdefault(_key(units[other.pairs]), units[other.pairs])
            if len(found) == 1 and (turn > 1 or not self._has_twins()):
                break
        return tuple(found.values())[1:]

    def _has_twins(self) -> bool:
        lengths = np.sort(np.vecdot(self.rules.points, self.rules.points))
        return bool((np.diff(lengths) <= 1e-13 * lengths[1:]).any())

    def _time_left(self) -> float | None:
        if self.design.time_limit is None:
            return None
        return max(self.design.time_limit - (monotonic() - self._began), 0)

    def _solve(
        self, multipliers: Floats, n_pairs: int | None, at_most: int | None
    ) -> Attempt[Solved]:
        terms, width = self.terms, self.terms.columns.shape[1]
        penalty = None
        if self._full_gap and multipliers[width:].any():
            penalty = terms.columns @ multipliers[width:] / self._full_gap
        reward = terms.reward - terms.columns @ multipliers[:width]
        costs = replace(self.rules, reward=reward, penalty=penalty)
        matching, self._start = self._match(
            costs,
            n_pairs,
            at_most=at_most,
            seed=self.design.seed,
            start=self._start,
            time_limit=self._time_left(),
        )
        if not len(matching.pairs):
            raise NoPairError
        return self._attempt(Solved(matching, costs, self._start))

    def _attempt(self, solved: Solved) -> Attempt[Solved]:
        """Measure the balance of a match."""
        terms, pairs = self.terms, solved.matching.pairs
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
        return Attempt(solved, len(pairs), differences, float(worst), spreads)

    def _trim(self, attempt: Attempt[Solved]) -> Attempt[Solved] | None:
        """Drop pairs until the match is balanced. The rest stays optimal for its own units."""
        untrimmed = attempt.result.matching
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
        return self._attempt(attempt.result._replace(matching=part, trimmed=True))


def _key(pairs: Indices) -> bytes:
    return pairs[np.argsort(pairs[:, 0])].tobytes()


def _among(costs: StructuredCosts, units: Indices) -> StructuredCosts:
    vectors = ("points", "dose", "reward", "penalty", "strata", "raw_dose")
    given = {name: values for name in vectors if (values := getattr(costs, name)) is not None}
    calipers = [(values[units], width) for values, width in costs.calipers]
    return replace(costs, calipers=calipers, **{name: given[name][units] for name in given})
