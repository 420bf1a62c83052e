"""The cheapest matching over all pairs, solved on a few of them and proved on the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gammabar.matching.compiled.kernels.records import CLOSED, NEVER, NONE
from gammabar.matching.compiled.woods import Offers, Wholes, Woods
from gammabar.matching.edges import Indices

KEPT = 8  # offers to each unit from one survey


class Pricer(Protocol):
    """Even integer costs for all pairs."""

    task: NDArray[np.void]

    def survey(self, woods: Woods, rows: Indices, limits: Wholes, kept: int) -> Offers:
        """Each row's `kept` pairs of least slack under `woods.prices`, of those under its limit."""


@dataclass(frozen=True)
class Watch:
    """When to stop, and whom to tell how the search is going."""

    deadline: float = np.inf
    progress: Callable[[str], None] | None = None

    @classmethod
    def starting_now(cls, limit: float | None, progress: Callable[[str], None] | None) -> "Watch":
        return cls(np.inf if limit is None else monotonic() + limit, progress)


@dataclass(frozen=True)
class Footing:
    """Duals, a cap, and a few likely partners for every unit. Any will do; good ones save time."""

    duals: Wholes
    cap: int
    offers: Offers


@dataclass(frozen=True)
class Proof:
    """`complete` is false only if the deadline ended the search."""

    woods: Woods
    lower_bound: int
    complete: bool
    footing: Footing


def first_footing(pricer: Pricer, guess: Wholes, size: int) -> Footing:
    """A start from a guess at the duals, which may be off by any constant."""
    woods = Woods(pricer.task, guess, int(guess.max()))
    woods.describe()
    offers = pricer.survey(woods, woods.everyone, np.full(woods.count, NEVER), KEPT)
    linked = offers["other"][:, 0] != NONE
    duals = woods.prices["dual"] + np.where(linked, offers["slack"][:, 0] // 2, 0)
    cap = _quantile(duals[linked], min(2 * size / woods.count, 0.98))
    return Footing(duals, cap, offers)


def search(pricer: Pricer, size: int, footing: Footing, watch: Watch) -> Proof:
    """The cheapest matching with `size` pairs or, if there is none, with as many as can be had.

    Each round solves the graph exactly and surveys all pairs with its duals. Those that cost less
    than their duals join the graph. When none is left, the duals prove optimality.
    """
    woods = Woods(pricer.task, footing.duals, footing.cap)
    everyone, prices = woods.everyone, woods.prices
    woods.link(everyone, footing.offers)
    woods.refit(everyone)
    slacks = footing.offers["slack"]
    usual = max(_quantile((slacks[:, -1] - slacks[:, 0])[slacks[:, -1] < NEVER], 0.5), 64)
    # No pair outside the graph costs less than its ends' ceilings, so a unit whose dual stays under
    # its ceiling need not be surveyed again.
    ceilings, rise = np.full(woods.count, CLOSED), 2 * usual
    crowded = 4 * KEPT * woods.count
    calm = NONE  # after a survey that found nothing, the size up to which none is needed
    while True:
        stuck = woods.resize(size, usual // 16, rise)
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
    offers, objective = woods.tightest(woods.everyone, KEPT), woods.objective()
    mates, prices = woods.vertices["mate"], woods.prices
    matched = np.flatnonzero(mates != NONE)
    if not (
        (mates[mates[matched]] == matched).all()
        and len(matched) == 2 * woods.size
        and offers["slack"].min() >= 0
        and prices["dual"].max() <= woods.cap
        and woods.nodes["dual"][woods.nodes["size"] > 1].min(initial=0) >= 0
        and sum(woods.arcs["cost"][woods.matched_arcs()].tolist()) == 2 * objective
    ):
        raise AssertionError("The solver's duals do not prove its match. Please report this.")
    footing = Footing(prices["dual"] - prices["depth"] // 2, int(prices["dual"].max()), offers)
    return Proof(woods, objective + excess, complete, footing)


def _quantile(values: Wholes, share: float) -> int:
    place = int(share * len(values))
    return int(np.partition(values, place)[place]) if len(values) else 0
