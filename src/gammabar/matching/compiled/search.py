"""The cheapest matching over all pairs, solved on a few of them and proved on the rest."""

from dataclasses import dataclass
from time import monotonic

import numpy as np

from gammabar.matching.compiled.footing import KEPT, Footing, Pricer, Watch, auctioned
from gammabar.matching.compiled.kernels import CLOSED, NEVER, NONE
from gammabar.matching.compiled.woods import Offers, Woods
from gammabar.matching.edges import Indices

# From so many units, a search that scans each of them more often than usual turns to an auction.
_WORTH_AN_AUCTION, _USUAL_SCANS = 2000, 150


@dataclass(frozen=True)
class Proof:
    """`complete` is false only if the deadline ended the search."""

    woods: Woods
    lower_bound: int
    complete: bool
    footing: Footing


def search(
    pricer: Pricer, size: int, footing: Footing, watch: Watch, *, patient: bool = False
) -> Proof:
    """The cheapest matching with `size` pairs or, if there is none, with as many as can be had.

    Each round solves the graph exactly and surveys all pairs with its duals. Those that cost less
    than their duals join the graph. When none is left, the duals prove optimality. Unless it is
    `patient`, a search that makes slow progress starts again from a better footing.
    """
    woods = Woods(pricer.task, footing.duals, footing.cap)
    everyone, prices = woods.everyone, woods.prices
    woods.link(everyone, footing.offers)
    woods.refit(everyone)
    if not patient and woods.count >= _WORTH_AN_AUCTION:
        woods.state["scans"] = _USUAL_SCANS * woods.count
    usual = footing.spread
    # No pair outside the graph costs less than its ends' ceilings, so a unit whose dual stays under
    # its ceiling need not be surveyed again.
    ceilings, rise = np.full(woods.count, CLOSED), 2 * usual
    crowded = 4 * KEPT * woods.count
    calm = NONE  # after a survey that found nothing, the size up to which none is needed
    while True:
        stuck = woods.resize(size, usual // 16, rise)
        if woods.is_spent:
            footing = auctioned(pricer, size, _footing_at(woods), watch)
            return search(pricer, size, footing, watch, patient=True)
        if woods.size < size and not stuck:
            rise = min(3 * rise, NEVER)
            if woods.size <= calm:
                continue
        woods.describe()
        late = monotonic() > watch.deadline
        rows = np.flatnonzero(prices["dual"] > ceilings)
        if late or len(rows) > 0.7 * woods.count:
            rows = everyone
            if len(woods.arcs) > crowded and woods.prune(KEPT):
                crowded += crowded // 50  # so that edges cannot come and go for ever
        limits = np.zeros(woods.count, np.int64)
        limits[rows] = woods.tightest(rows, KEPT)["slack"][:, -1]
        offers = pricer.survey(woods, rows, limits, KEPT)
        if rows is everyone:
            ceilings = prices["dual"] + (offers["slack"][:, -1] - prices["depth"]) // 2
        found = [(rows, offers), *([_openings(pricer, woods)] if stuck else [])]
        overpriced = _cover(woods, found)
        calm = NONE if len(overpriced) else woods.size + (size - woods.size) // 2
        if watch.progress:
            watch.progress(f"{woods.size:,} pairs; {len(overpriced):,} units have a better offer")
        sized = woods.size == size or (stuck and (found[1][1]["other"] == NONE).all())
        if sized and (late or not len(overpriced)):
            # Lowering each dual by half its worst violation satisfies every pair.
            excess = sum(np.minimum(offers["slack"][:, 0] // 2, 0).tolist()) if late else 0
            if not len(overpriced):
                woods.link(rows, offers)  # for the next search
            return _proof(woods, excess, complete=not len(overpriced))
        for part in found:
            woods.link(*part)
        woods.refit(overpriced)


def _footing_at(woods: Woods) -> Footing:
    woods.describe()
    duals = woods.prices["dual"]
    offers = woods.tightest(woods.everyone, KEPT)
    return Footing(duals - woods.prices["depth"] // 2, int(duals.max()), offers)


def _openings(pricer: Pricer, woods: Woods) -> tuple[Indices, Offers]:
    """Edges that would let stuck trees grow. With none, no matching is larger."""
    rows = np.flatnonzero(woods.rates > 0)
    woods.prices["dual"][woods.rates < 0] = CLOSED
    pricer.task["apart"] = True
    offers = pricer.survey(woods, rows, np.full(woods.count, NEVER), KEPT)
    pricer.task["apart"] = False
    woods.describe()
    return rows, offers


def _cover(woods: Woods, found: list[tuple[Indices, Offers]]) -> Indices:
    """One end of each overpriced pair: the one in more of them, or else in fewer blossoms."""
    ends = []
    for rows, offers in found:
        row, place = np.nonzero(offers["slack"] < 0)
        ends.append([rows[row], offers["other"][row, place]])
    first, second = np.concatenate(ends, axis=1)
    blame = np.bincount(np.append(first, second), minlength=woods.count)
    blame = 2 * blame - (woods.prices["depth"] > 0)
    chosen = np.where(blame[first] == blame[second], first < second, blame[first] > blame[second])
    return np.flatnonzero(np.bincount(np.where(chosen, first, second)))


def _proof(woods: Woods, excess: int, *, complete: bool) -> Proof:
    """Check the duals against the graph and the matching, so that no fault can pass for a proof."""
    footing, objective = _footing_at(woods), woods.objective()
    mates, prices = woods.vertices["mate"], woods.prices
    matched = np.flatnonzero(mates != NONE)
    if not (
        (mates[mates[matched]] == matched).all()
        and len(matched) == 2 * woods.size
        and footing.offers["slack"].min() >= 0
        and prices["dual"].max() <= woods.cap
        and woods.nodes["dual"][woods.nodes["size"] > 1].min(initial=0) >= 0
        and sum(woods.arcs["cost"][woods.matched_arcs()].tolist()) == 2 * objective
    ):
        raise AssertionError("The solver's duals do not prove its match. Please report this.")
    return Proof(woods, objective + excess, complete, footing)
