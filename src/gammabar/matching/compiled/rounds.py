"""One solve of `StructuredCosts`, started from the last one if there was one."""

from dataclasses import dataclass

import numpy as np

from gammabar.matching.compiled.footing import Footing, Watch, first_footing
from gammabar.matching.compiled.formula import FormulaPricer
from gammabar.matching.compiled.kernels import MOST_CAP
from gammabar.matching.compiled.search import search
from gammabar.matching.compiled.tiles import Tiling
from gammabar.matching.costs import Lots, StructuredCosts
from gammabar.matching.edges import Indices


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What one solve leaves for the next on the same units. It changes the time, not the pairs."""

    fingerprint: bytes
    last: tuple[FormulaPricer, Footing]
    size: int


def solve_round(
    costs: StructuredCosts,
    lots: Lots,
    size: int,
    start: WarmStart | None,
    watch: Watch,
    threads: int,
) -> tuple[Indices, float, bool, WarmStart]:
    """The pairs, a lower bound on their costs and lots, and whether they are proved optimal."""
    fingerprint = costs.fingerprint()
    last = start.last if start and start.fingerprint == fingerprint else None
    tiling, coarser = last[0].tiling if last else Tiling.of(costs), 0
    if start and size < 0.9 * start.size:  # giving up many pairs takes longer than starting again
        last = None
    while True:
        pricer = FormulaPricer(costs, tiling, lots, coarser, threads)
        footing = _carried_over(*last, pricer) if last else _afresh(pricer, size)
        try:
            proof = search(pricer, size, footing, watch)
        except OverflowError:  # tight calipers can chain pairs, whose costs add up in the duals
            coarser += 4
        else:
            pairs, bound = tiling.order[proof.woods.pairs], proof.lower_bound * pricer.step / 2
            following = WarmStart(fingerprint, (pricer, proof.footing), len(pairs))
            return pairs, bound, proof.complete, following


def _afresh(pricer: FormulaPricer, size: int) -> Footing:
    # A unit whose reward is far from the median will earn it, whoever its partner is.
    return first_footing(pricer, -2 * np.abs(pricer.traits["reward"]), size)


def _carried_over(earlier: FormulaPricer, footing: Footing, pricer: FormulaPricer) -> Footing:
    ratio = earlier.step / pricer.step
    duals = np.clip(footing.duals * ratio, -MOST_CAP, MOST_CAP).astype(np.int64)
    return Footing(duals, int(footing.cap * ratio), pricer.recost(footing.offers))
