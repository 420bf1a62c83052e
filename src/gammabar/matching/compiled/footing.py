"""Starting duals for a search. They affect the time that it takes, never the pairs."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Indices
from gammabar.matching.compiled.kernels import MOST_CAP, NEVER, NONE
from gammabar.matching.compiled.woods import Candidates, Ints, MatchingState

KEPT = 8  # candidate edges for each unit from one pass of pricing
_MOST_AUCTIONS = 40
_FEW = 10  # pairs, which the blossom algorithm adds quickly enough


class Pricer(Protocol):
    """Gives every pair an even integer cost, and finds the pairs of least slack."""

    task: NDArray[np.void]

    def price_edges(
        self, matching: MatchingState, rows: Indices, limits: Ints, kept: int
    ) -> Candidates:
        """Each row's `kept` pairs of least slack, of those whose slack is under its limit."""


@dataclass(frozen=True)
class Deadline:
    """The time at which a search stops, and the function that it reports progress to."""

    time: float = np.inf
    progress: Callable[[str], None] | None = None

    @classmethod
    def starting_now(
        cls, limit: float | None, progress: Callable[[str], None] | None
    ) -> "Deadline":
        return cls(np.inf if limit is None else monotonic() + limit, progress)


@dataclass(frozen=True)
class StartingDuals:
    """Where a search starts: duals, a cap, and a few candidate edges for every unit.

    They affect the time that the search takes, never the pairs.
    """

    duals: Ints
    cap: int
    candidates: Candidates

    @property
    def spread(self) -> int:
        """The median difference in slack between a unit's last and first candidate edge."""
        slacks = self.candidates["slack"]
        return max(_quantile((slacks[:, -1] - slacks[:, 0])[slacks[:, -1] < NEVER], 0.5), 64)


def initial_duals(pricer: Pricer, guess: Ints, size: int) -> StartingDuals:
    """Starting duals from a guess, which may be off by any constant."""
    matching = MatchingState(pricer.task, guess, int(guess.max()))
    matching.update_prices()
    candidates = pricer.price_edges(
        matching, matching.everyone, np.full(matching.count, NEVER), KEPT
    )
    linked = candidates["other"][:, 0] != NONE
    duals = matching.prices["dual"] + np.where(linked, candidates["slack"][:, 0] // 2, 0)
    cap = _quantile(duals[linked], min(2 * size / matching.count, 0.98))
    return StartingDuals(duals, cap, candidates)


def duals_by_auction(
    pricer: Pricer, size: int, initial: StartingDuals, deadline: Deadline
) -> StartingDuals:
    """Starting duals near the optimum, found by auctions from duals that may be far from it.

    Where doses overlap little, each further pair moves the duals of most units, so the blossom
    algorithm takes quadratic time. An auction moves the duals once for many pairs.
    """
    matching = MatchingState(pricer.task, initial.duals, initial.cap)
    everyone, spread, duals = matching.everyone, initial.spread, matching.vertices["dual"]
    matching.add_edges(everyone, initial.candidates)
    margin, rise, before = 4 * spread, 16 * spread, NONE
    for _ in range(_MOST_AUCTIONS):
        formed = _hold_auction(matching, margin, max(spread // 16, margin // 128))
        matching.update_prices()
        limits = matching.tightest(everyone, KEPT)["slack"][:, -1].copy()
        candidates = pricer.price_edges(matching, everyone, limits, KEPT)
        matching.add_edges(everyone, candidates)
        if deadline.progress:
            deadline.progress(f"{formed:,} pairs, at rough prices")
        margin = max(-_quantile(candidates["slack"][:, 0], 0.01), spread // 4)
        enough = formed >= size - _FEW or formed == before
        if (enough and margin < spread) or monotonic() > deadline.time:
            break
        if formed < size - _FEW and matching.cap + rise < MOST_CAP // 4:
            matching.state["cap"] += rise
            margin, rise = max(margin, rise // 4), 4 * rise
        before = formed
    matching.update_prices()
    return StartingDuals(
        duals, min(matching.cap, int(duals.max())), matching.tightest(everyone, KEPT + 4)
    )


def _hold_auction(matching: MatchingState, margin: int, finest: int) -> int:
    """Set the duals by auctions with ever finer margins. Returns about how many pairs form."""
    duals = matching.vertices["dual"]
    values = np.minimum(duals, matching.cap)
    while not matching.auction(values, margin) and margin < MOST_CAP // 8:
        margin *= 8
    while margin > finest and matching.auction(values, margin := max(margin // 5, finest)):
        pass
    # A unit's dual is the mean of its value as a partner and of the least that it must pay for one.
    nets = np.append(matching.arcs["cost"] - values[matching.arcs["other"]], NEVER)
    paid = np.minimum.reduceat(nets, matching.starts[:-1])
    paid[np.diff(matching.starts) == 0] = NEVER
    paid = np.minimum(paid, 2 * matching.cap - values)
    duals[:] = np.clip((paid + values) // 2, -MOST_CAP, matching.cap)
    return int(np.count_nonzero(matching.rates != matching.everyone)) // 2


def _quantile(values: Ints, share: float) -> int:
    place = int(share * len(values))
    return int(np.partition(values, place)[place]) if len(values) else 0
