"""Where a search starts. Nothing here bears on the pairs, only on the time they take."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gammabar.matching.compiled.kernels import MOST_CAP, NEVER, NONE
from gammabar.matching.compiled.woods import Offers, Wholes, Woods
from gammabar.matching.edges import Indices

KEPT = 8  # offers to each unit from one survey
_MOST_AUCTIONS = 40
_FEW = 10  # pairs, which the blossom algorithm adds quickly enough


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

    @property
    def spread(self) -> int:
        """How much worse a unit's last offer usually is than its first."""
        slacks = self.offers["slack"]
        return max(_quantile((slacks[:, -1] - slacks[:, 0])[slacks[:, -1] < NEVER], 0.5), 64)


def first_footing(pricer: Pricer, guess: Wholes, size: int) -> Footing:
    """A start from a guess at the duals, which may be off by any constant."""
    woods = Woods(pricer.task, guess, int(guess.max()))
    woods.describe()
    offers = pricer.survey(woods, woods.everyone, np.full(woods.count, NEVER), KEPT)
    linked = offers["other"][:, 0] != NONE
    duals = woods.prices["dual"] + np.where(linked, offers["slack"][:, 0] // 2, 0)
    cap = _quantile(duals[linked], min(2 * size / woods.count, 0.98))
    return Footing(duals, cap, offers)


def auctioned(pricer: Pricer, size: int, footing: Footing, watch: Watch) -> Footing:
    """A footing near the optimum, from one that may be far from it.

    Where doses overlap little, each further pair moves the duals of most units, so the blossom
    algorithm takes quadratic time. An auction moves the duals once for many pairs.
    """
    woods = Woods(pricer.task, footing.duals, footing.cap)
    everyone, spread, duals = woods.everyone, footing.spread, woods.vertices["dual"]
    woods.link(everyone, footing.offers)
    margin, rise, before = 4 * spread, 16 * spread, NONE
    for _ in range(_MOST_AUCTIONS):
        formed = _hold_auction(woods, margin, max(spread // 16, margin // 128))
        woods.describe()
        limits = woods.tightest(everyone, KEPT)["slack"][:, -1].copy()
        offers = pricer.survey(woods, everyone, limits, KEPT)
        woods.link(everyone, offers)
        if watch.progress:
            watch.progress(f"{formed:,} pairs, at rough prices")
        margin = max(-_quantile(offers["slack"][:, 0], 0.01), spread // 4)
        enough = formed >= size - _FEW or formed == before
        if (enough and margin < spread) or monotonic() > watch.deadline:
            break
        if formed < size - _FEW and woods.cap + rise < MOST_CAP // 4:
            woods.state["cap"] += rise
            margin, rise = max(margin, rise // 4), 4 * rise
        before = formed
    woods.describe()
    return Footing(duals, min(woods.cap, int(duals.max())), woods.tightest(everyone, KEPT + 4))


def _hold_auction(woods: Woods, margin: int, finest: int) -> int:
    """Set the duals by auctions with ever finer margins. Returns about how many pairs form."""
    duals = woods.vertices["dual"]
    values = np.minimum(duals, woods.cap)
    while not woods.auction(values, margin) and margin < MOST_CAP // 8:
        margin *= 8
    while margin > finest and woods.auction(values, margin := max(margin // 5, finest)):
        pass
    # A unit's dual is the mean of its value as a partner and of the least that it must pay for one.
    nets = np.append(woods.arcs["cost"] - values[woods.arcs["other"]], NEVER)
    paid = np.minimum.reduceat(nets, woods.starts[:-1])
    paid[np.diff(woods.starts) == 0] = NEVER
    paid = np.minimum(paid, 2 * woods.cap - values)
    duals[:] = np.clip((paid + values) // 2, -MOST_CAP, woods.cap)
    return int(np.count_nonzero(woods.rates != woods.everyone)) // 2


def _quantile(values: Wholes, share: float) -> int:
    place = int(share * len(values))
    return int(np.partition(values, place)[place]) if len(values) else 0
