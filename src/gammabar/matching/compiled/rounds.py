"""One solve of `StructuredCosts`, started from the last one if there was one."""

from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Indices
from gammabar.matching.compiled.footing import Deadline, StartingDuals, initial_duals
from gammabar.matching.compiled.formula import FormulaPricer
from gammabar.matching.compiled.kernels import MOST_CAP
from gammabar.matching.compiled.search import search
from gammabar.matching.compiled.tiles import Tiling
from gammabar.matching.costs import StructuredCosts, TieBreakers


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The tiles and duals of one solve, which speed up the next on the same units."""

    fingerprint: bytes
    last: tuple[FormulaPricer, StartingDuals]
    size: int


def solve_round(
    costs: StructuredCosts,
    tie_breakers: TieBreakers,
    size: int,
    start: WarmStart | None,
    deadline: Deadline,
    threads: int,
) -> tuple[Indices, float, bool, WarmStart]:
    """Solve once, from `start` if it fits these units.

    Returns the pairs, a lower bound on their costs with tie-breakers, whether they are proved
    optimal, and the start for the next solve.
    """
    fingerprint = costs.fingerprint()
    last = start.last if start and start.fingerprint == fingerprint else None
    tiling, coarser = last[0].tiling if last else Tiling.of(costs), 0
    if start and size < 0.9 * start.size:  # giving up many pairs takes longer than starting again
        last = None
    while True:
        pricer = FormulaPricer(costs, tiling, tie_breakers, coarser, threads)
        initial = _warm_start(*last, pricer) if last else _cold_start(pricer, size)
        try:
            proof = search(pricer, size, initial, deadline)
        except OverflowError:  # tight calipers can chain pairs, whose costs add up in the duals
            coarser += 4
        else:
            pairs, bound = tiling.order[proof.matching.pairs], proof.lower_bound * pricer.step / 2
            following = WarmStart(fingerprint, (pricer, proof.initial), len(pairs))
            return pairs, bound, proof.complete, following


def _cold_start(pricer: FormulaPricer, size: int) -> StartingDuals:
    """Starting duals from the rewards alone."""
    # A unit whose reward is far from the median will earn it, whoever its partner is.
    return initial_duals(pricer, -2 * np.abs(pricer.unit_terms["reward"]), size)


def _warm_start(
    earlier: FormulaPricer, initial: StartingDuals, pricer: FormulaPricer
) -> StartingDuals:
    ratio = earlier.step / pricer.step
    duals = np.clip(initial.duals * ratio, -MOST_CAP, MOST_CAP).astype(np.int64)
    return StartingDuals(duals, int(initial.cap * ratio), pricer.recost(initial.candidates))
