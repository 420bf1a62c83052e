"""Find the cheapest matching over all pairs: solve on a few of them, and prove it on the rest.

The starting duals come first in this file, and then `search` itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Indices
from gammabar.matching.compiled.kernels import CLOSED, MOST_CAP, NEVER, NONE
from gammabar.matching.compiled.state import Candidates, Ints, MatchingState

KEPT = 8  # candidate edges for each unit from one pass of pricing
_MOST_AUCTIONS = 40
_FEW = 10  # pairs, which the blossom algorithm adds quickly enough


class Pricer(Protocol):
    """Gives every pair an even integer cost, and finds the pairs of least slack."""

    task: NDArray[np.void]
    group: Indices | None  # units that hold exactly one end of every pair, if there are such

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
            deadline.progress(f"{formed:,} of {size:,} pairs in a first, rough match")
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


# From so many units, a search that scans each of them more often than usual turns to an auction.
_WORTH_AN_AUCTION, _USUAL_SCANS = 2000, 150


@dataclass(frozen=True)
class Proof:
    """A matching with its lower bound. `complete` is false only if time ran out."""

    matching: MatchingState
    lower_bound: int
    complete: bool
    initial: StartingDuals


def search(
    pricer: Pricer, size: int, initial: StartingDuals, deadline: Deadline, *, patient: bool = False
) -> Proof:
    """Find the cheapest matching with `size` pairs or, if there is none, with the most pairs.

    Each round solves the graph exactly and prices all pairs with its duals. Those with negative
    slack join the graph. When none is left, the duals prove optimality. Unless it is `patient`, a
    search that makes slow progress starts again from an auction's duals.
    """
    matching = MatchingState(pricer.task, initial.duals, initial.cap)
    everyone, prices = matching.everyone, matching.prices
    matching.add_edges(everyone, initial.candidates)
    matching.repair_duals(everyone)
    if not patient and matching.count >= _WORTH_AN_AUCTION:
        matching.state["scans"] = _USUAL_SCANS * matching.count
    usual = initial.spread
    all_rows = everyone if pricer.group is None else pricer.group  # these reach every pair
    # No pair outside the graph costs less than its ends' ceilings, so a unit whose dual stays under
    # its ceiling need not be priced again.
    ceilings, rise = np.full(matching.count, CLOSED), 2 * usual
    crowded = 4 * KEPT * matching.count
    skip_until = NONE  # after a pass that found nothing, the size up to which none is needed
    while True:
        stuck = matching.resize(size, usual // 16, rise)
        if matching.out_of_scans:
            initial = duals_by_auction(pricer, size, _current_duals(matching), deadline)
            return search(pricer, size, initial, deadline, patient=True)
        if matching.size < size and not stuck:
            rise = min(3 * rise, NEVER)
            if matching.size <= skip_until:
                continue
        matching.update_prices()
        late = monotonic() > deadline.time
        rows = np.flatnonzero(prices["dual"] > ceilings)
        if late or len(rows) > 0.7 * len(all_rows):
            rows = all_rows
            if len(matching.arcs) > crowded and matching.prune(KEPT):
                crowded += crowded // 50  # so that edges cannot come and go for ever
        limits = np.zeros(matching.count, np.int64)
        limits[rows] = matching.tightest(rows, KEPT)["slack"][:, -1]
        candidates = pricer.price_edges(matching, rows, limits, KEPT)
        if rows is all_rows:
            ceilings = _ceilings(matching, rows, candidates["slack"][:, -1])
        found = [(rows, candidates), *([_growth_edges(pricer, matching)] if stuck else [])]
        violating = _cover(matching, found)
        skip_until = NONE if len(violating) else matching.size + (size - matching.size) // 2
        if deadline.progress:
            deadline.progress(
                f"{matching.size:,} of {size:,} pairs formed;"
                f" {len(violating):,} units may still have a better partner"
            )
        sized = matching.size == size or (stuck and (found[1][1]["other"] == NONE).all())
        if sized and (late or not len(violating)):
            # Lowering each row's dual by its share of its worst violation satisfies every pair.
            shares = candidates["slack"][:, 0] // (2 if pricer.group is None else 1)
            excess = sum(np.minimum(shares, 0).tolist()) if late else 0
            if not len(violating):
                matching.add_edges(rows, candidates)  # for the next search
            return _proof(matching, excess, complete=not len(violating))
        for part in found:
            matching.add_edges(*part)
        matching.repair_duals(violating)


def _ceilings(matching: MatchingState, rows: Indices, slacks: Ints) -> Ints:
    """Divide each row's least slack outside the graph between the two ends of its pairs."""
    duals = matching.prices["dual"]
    if len(rows) == matching.count:
        return duals + (slacks - matching.prices["depth"]) // 2
    shares = np.full(matching.count, _quantile(slacks, 0.02))
    shares[rows] = slacks - shares[rows]
    return duals + shares


def _current_duals(matching: MatchingState) -> StartingDuals:
    matching.update_prices()
    duals = matching.prices["dual"]
    candidates = matching.tightest(matching.everyone, KEPT)
    return StartingDuals(duals - matching.prices["depth"] // 2, int(duals.max()), candidates)


def _growth_edges(pricer: Pricer, matching: MatchingState) -> tuple[Indices, Candidates]:
    """Edges that would let stuck trees grow. With none, no matching is larger."""
    rows = np.flatnonzero(matching.rates > 0)
    matching.prices["dual"][matching.rates < 0] = CLOSED
    pricer.task["apart"] = True
    candidates = pricer.price_edges(matching, rows, np.full(matching.count, NEVER), KEPT)
    pricer.task["apart"] = False
    matching.update_prices()
    return rows, candidates


def _cover(matching: MatchingState, found: list[tuple[Indices, Candidates]]) -> Indices:
    """Choose an end of each edge of negative slack: the one in more such, or in no blossom."""
    ends = []
    for rows, candidates in found:
        row, place = np.nonzero(candidates["slack"] < 0)
        ends.append([rows[row], candidates["other"][row, place]])
    first, second = np.concatenate(ends, axis=1)
    violations = np.bincount(np.append(first, second), minlength=matching.count)
    violations = 2 * violations - (matching.prices["depth"] > 0)
    chosen = np.where(
        violations[first] == violations[second],
        first < second,
        violations[first] > violations[second],
    )
    return np.flatnonzero(np.bincount(np.where(chosen, first, second)))


def _proof(matching: MatchingState, excess: int, *, complete: bool) -> Proof:
    """Check the duals against the graph and the matching, so that no fault can pass for a proof."""
    initial, objective = _current_duals(matching), matching.objective()
    mates, prices = matching.vertices["mate"], matching.prices
    matched = np.flatnonzero(mates != NONE)
    if not (
        (mates[mates[matched]] == matched).all()
        and len(matched) == 2 * matching.size
        and initial.candidates["slack"].min() >= 0
        and prices["dual"].max() <= matching.cap
        and matching.nodes["dual"][matching.nodes["size"] > 1].min(initial=0) >= 0
        and sum(matching.arcs["cost"][matching.matched_arcs()].tolist()) == 2 * objective
    ):
        raise AssertionError("The solver's duals do not prove its match. Please report this.")
    return Proof(matching, objective + excess, complete, initial)
