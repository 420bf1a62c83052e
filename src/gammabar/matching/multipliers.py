"""Search for a balanced match, with any solver whose cost is a sum over matched sets.

Each set pays a Lagrange multiplier times its difference in each term. The multipliers follow the
imbalance that remains, by Newton steps on the dual, and the units are matched again. The cost
stays a sum over sets, so every solve keeps its proof. Where that is not enough, the few sets that
prevent balance are dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gammabar.aliases import Floats, Indices

Result = TypeVar("Result")

# Not round numbers, which counts of discrete units could hit exactly.
_WITHIN, _GOOD_ENOUGH, _NEARLY = 1 - 1e-7, 0.4537, 1.2037
_FIRST_STEP, _STEP_CHANGE = 3.0, 2.5
_RIDGE = 0.05
_PATIENCE = 4
_MOST_SIZES = 7
_LEAST_SHARE, _FEWEST_SETS = 0.1, 5


@dataclass(frozen=True, eq=False)
class Attempt(Generic[Result]):
    """One match, of `size` sets.

    `differences` has a row for each set and a column for each term: high minus low, scaled so that
    its mean is the imbalance. `worst` is the largest imbalance that matters, over its limit.
    `spreads` are the terms' standard deviations in this match, in which goals are stated.
    """

    result: Result
    size: int
    differences: Floats
    worst: float
    spreads: Floats | float = 1.0

    @property
    def is_balanced(self) -> bool:
        return self.worst <= _WITHIN


@dataclass(frozen=True, eq=False)
class BalanceGoals:
    """How well each term should be balanced.

    Each is steered to within its `aim` of 0, by a multiplier no larger than its `cap`. Near the
    largest size that can be balanced, only the `needed` terms are, to their `limit`.
    """

    aim: Floats
    cap: Floats
    needed: np.ndarray
    limit: float

    def relaxed(self) -> "BalanceGoals":
        """The easier goals: only the needed terms, and only just within the limit."""
        aim = np.full(len(self.aim), 0.85 * self.limit)
        return BalanceGoals(aim, np.where(self.needed, self.cap, 0), self.needed, self.limit)


# solve(multipliers, size) adds multipliers @ differences to each set's cost; None is every set.
Solve = Callable[[Floats, int | None], Attempt[Result]]
# A balanced part of a match, as large as can be found, if there is one.
Trim = Callable[[Attempt[Result]], Attempt[Result] | None]


def fewest_sets(full: int) -> int:
    """The fewest sets that may be kept of a full match. Fewer would describe hardly anyone."""
    return min(max(int(_LEAST_SHARE * full), _FEWEST_SETS), full)


def seek_balance(
    solve: Solve[Result],
    goals: BalanceGoals,
    *,
    rounds: int,
    fewest: Callable[[int], int] | None = None,
    trim: Trim[Result] | None = None,
    out_of_time: Callable[[], bool] = lambda: False,
) -> tuple[Attempt[Result], Attempt[Result]]:
    """Search for a balanced match, with at most `rounds` solves for each number of sets.

    Returns the best match, and the best of those that give up no set. Sets are given up only if
    that brings balance within the limit, and only if `fewest` is given, which says how many must
    remain.
    """
    search = _Search(solve, len(goals.aim), rounds, out_of_time)
    attempts = search.at(None, goals, _GOOD_ENOUGH)
    full = _best(attempts)
    if full.is_balanced or fewest is None:
        return full, full
    least, goals = fewest(full.size), goals.relaxed()
    kept: Attempt[Result] | None = None
    size, failed = full.size, full.size + 1  # the full size may yet meet the easier goals
    for turn in range(_MOST_SIZES + 1):
        best = _best(attempts)
        parts = [best] if best.is_balanced else map(trim, _likeliest(attempts)) if trim else []
        for part in parts:
            if part is not None and part.size >= (kept.size + 1 if kept else least):
                kept = part
        if turn and not best.is_balanced:
            failed = size
        reached = kept.size if kept else least - 1
        if failed - reached <= 1 + full.size // 100 or turn == _MOST_SIZES or out_of_time():
            break
        size = full.size if not turn and full.worst < 1.5037 else (reached + failed + 1) // 2
        attempts = search.at(size, goals, _WITHIN)
    return kept or full, full


def _best(attempts: list[Attempt[Result]]) -> Attempt[Result]:
    least = min(attempt.worst for attempt in attempts)
    return next(attempt for attempt in attempts if attempt.worst <= least + 1e-7)


def _likeliest(attempts: list[Attempt[Result]]) -> list[Attempt[Result]]:
    return list(dict.fromkeys([attempts[0], _best(attempts), attempts[-1]]))


class _Search(Generic[Result]):
    """Newton's method for the multipliers, at one number of sets after another.

    Each starts from the multipliers that last gave balance, or came near it. Those of a size far
    too large are no guide, as they grow without end.
    """

    def __init__(
        self, solve: Solve[Result], terms: int, rounds: int, out_of_time: Callable[[], bool]
    ) -> None:
        self.solve, self.rounds, self.out_of_time = solve, rounds, out_of_time
        self.multipliers = np.zeros(terms)

    def at(self, size: int | None, goals: BalanceGoals, enough: float) -> list[Attempt[Result]]:
        path = [np.clip(self.multipliers, -goals.cap, goals.cap)]
        attempts, stalled = [self.solve(path[0], size)], 0
        step = _FIRST_STEP + 2 * float(np.linalg.norm(path[0]))  # large multipliers answer slowly
        while len(attempts) < self.rounds and stalled < _PATIENCE and not self.out_of_time():
            last = attempts[-1]
            imbalance, aim = last.differences.mean(axis=0), goals.aim * last.spreads
            steered = len(attempts) > 1 or enough == _WITHIN
            if last.worst <= enough and (steered or (np.abs(imbalance) <= 2 * aim).all()):
                break
            response = _response(last.differences) / step
            path.append(_newton_step(path[-1], imbalance, response, aim, goals.cap))
            move = path[-1] - path[-2]
            if np.abs(move).max(initial=0) < 1e-6:
                break
            attempts.append(self.solve(path[-1], size))
            change = imbalance - attempts[-1].differences.mean(axis=0)
            share = move @ change / (move @ response @ move)
            step /= float(np.clip(share, 1 / _STEP_CHANGE, _STEP_CHANGE))
            # Longer and longer steps that change little show a size that cannot be balanced.
            stalled = stalled + 1 if share < 0.15 else 0
        if (best := _best(attempts)).worst < _NEARLY:
            self.multipliers = path[attempts.index(best)]
        return attempts


def _response(differences: Floats) -> Floats:
    """The derivative of the imbalance in the multipliers, up to a factor: a covariance."""
    centred = differences - differences.mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    ridge = _RIDGE * (np.square(differences).mean() + 0.01)
    return covariance + ridge * np.eye(len(covariance))


def _newton_step(
    multipliers: Floats, imbalance: Floats, response: Floats, aim: Floats, cap: Floats
) -> Floats:
    """The multipliers at which each term would be within its aim, or its multiplier at its cap."""
    rate = 1 / np.linalg.eigvalsh(response)[-1]
    best = ahead = multipliers
    for turn in range(80):  # accelerated proximal gradient
        pushed = ahead + rate * (imbalance - response @ (ahead - multipliers))
        moved = np.copysign(np.clip(np.abs(pushed) - rate * aim, 0, cap), pushed)
        best, ahead = moved, moved + turn / (turn + 3) * (moved - best)
    return best


_MARGIN = 0.97  # differences are pushed this far inside their limits
_DIGITS = 9


def balanced_part(
    low: Floats, high: Floats, allowed: Callable[[Floats, int], Floats], fewest: int
) -> Indices | None:
    """Drop pairs until each column's mean difference is allowed, and return those kept.

    Returns None if fewer than `fewest` would remain. `allowed(variances, size)` gives the limits.
    Pairs are dropped greedily, by what they add to the excess, and the first of equals is dropped.
    """
    kept = np.arange(len(low))
    differences = high - low
    totals = differences.sum(axis=0)
    sums, squares = (low + high).sum(axis=0), (low * low + high * high).sum(axis=0)
    while (size := len(kept)) >= max(fewest, 1):
        variances = (squares - sums * sums / (2 * size)) / (2 * size - 1)
        limits = allowed(variances, size)
        if (np.abs(totals) <= (1 - 1e-6) * size * limits).all():
            return kept
        excess = np.maximum(np.abs(totals) / limits - _MARGIN * size, 0)
        near = np.abs(totals) > 0.5 * size * limits
        own = differences[:, near][kept]
        after = np.abs(totals[near] - own) / limits[near]
        after = np.maximum(after - _MARGIN * (size - 1), 0)
        scores = np.round(np.vecdot(after, after) / (excess @ excess), _DIGITS)
        # Far from balance, several go at once: at most a tenth of those that must.
        largest = np.abs(own / limits[near]).max()
        count = 1 + int(min(excess.max() / largest / 10, size / 100) + 1e-6)
        best = np.flatnonzero(scores <= np.partition(scores, count - 1)[count - 1])
        going = best[np.argsort(scores[best], kind="stable")[:count]]
        if scores[going[0]] >= 1:
            return None
        gone, kept = kept[going], np.delete(kept, going)
        totals -= differences[gone].sum(axis=0)
        sums -= (low[gone] + high[gone]).sum(axis=0)
        squares -= (low[gone] ** 2 + high[gone] ** 2).sum(axis=0)
    return None
