"""The cheapest matching over all pairs, solved on a few of them and proved on the rest."""

from dataclasses import dataclass
from time import monotonic

import numpy as np

from gammabar.aliases import Indices
from gammabar.matching.compiled.footing import (
    KEPT,
    Deadline,
    Pricer,
    StartingDuals,
    duals_by_auction,
)
from gammabar.matching.compiled.kernels import CLOSED, NEVER, NONE
from gammabar.matching.compiled.woods import Candidates, MatchingState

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
        if late or len(rows) > 0.7 * matching.count:
            rows = everyone
            if len(matching.arcs) > crowded and matching.prune(KEPT):
                crowded += crowded // 50  # so that edges cannot come and go for ever
        limits = np.zeros(matching.count, np.int64)
        limits[rows] = matching.tightest(rows, KEPT)["slack"][:, -1]
        candidates = pricer.price_edges(matching, rows, limits, KEPT)
        if rows is everyone:
            ceilings = prices["dual"] + (candidates["slack"][:, -1] - prices["depth"]) // 2
        found = [(rows, candidates), *([_growth_edges(pricer, matching)] if stuck else [])]
        violating = _cover(matching, found)
        skip_until = NONE if len(violating) else matching.size + (size - matching.size) // 2
        if deadline.progress:
            deadline.progress(
                f"{matching.size:,} pairs; {len(violating):,} units have a cheaper edge"
            )
        sized = matching.size == size or (stuck and (found[1][1]["other"] == NONE).all())
        if sized and (late or not len(violating)):
            # Lowering each dual by half its worst violation satisfies every pair.
            excess = sum(np.minimum(candidates["slack"][:, 0] // 2, 0).tolist()) if late else 0
            if not len(violating):
                matching.add_edges(rows, candidates)  # for the next search
            return _proof(matching, excess, complete=not len(violating))
        for part in found:
            matching.add_edges(*part)
        matching.repair_duals(violating)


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
