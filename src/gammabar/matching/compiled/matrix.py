"""A matrix of costs on the kernels' bounded scale, where that can prove the exact optimum."""

import math

import numpy as np

from gammabar.matching.compiled import kernels
from gammabar.matching.compiled.footing import Watch, first_footing
from gammabar.matching.compiled.kernels import CLOSED, MOST_COST, NEVER, NONE, Memory
from gammabar.matching.compiled.search import Proof, search
from gammabar.matching.compiled.woods import Offers, Wholes, Woods
from gammabar.matching.edges import Floats, Indices

_HEADROOM = 2**10  # costs up to this many times the dearest nearest partner keep their value
_RIVALS = 32  # a unit with more nearly tight pairs than this is taken for a sign of ties


class MatrixPricer:
    """A pair costs twice its whole steps, rounded down, and at most MOST_COST: never too much."""

    def __init__(self, matrix: Floats, steps: float) -> None:
        self.matrix, self.task = matrix, np.zeros((), kernels.TASK)
        self.task["count"], self.task["steps"] = len(matrix), steps

    def survey(self, woods: Woods, rows: Indices, limits: Wholes, kept: int) -> Offers:
        duals = woods.prices["dual"]
        reals = np.where(duals == CLOSED, -np.inf, duals / 2 + np.abs(duals) * 2.0**-50 + 2)
        offers = np.empty((len(rows), kept), kernels.OFFER)
        self.task["rows"], self.task["kept"] = offers.shape
        woods.memory.bind(matrix=self.matrix, reals=reals)
        woods.memory.run(kernels.survey_matrix, rows=rows, limits=limits, offers=offers)
        return offers


def row_minima(matrix: Floats) -> Floats | None:
    """Off the diagonal. None unless the matrix is exactly symmetric, with no NaN and no -inf."""
    task, least = np.zeros((), kernels.TASK), np.full(len(matrix), np.inf)
    task["count"] = len(matrix)
    Memory().run(kernels.inspect_matrix, task=task, matrix=matrix, reals=least)
    return least if (least > -np.inf).all() else None


def sole_optimum(
    matrix: Floats, least: Floats, size: int, watch: Watch
) -> tuple[Indices, float | None] | None:
    """The cheapest pairs, if they are proved cheaper than any others at the matrix's exact costs.

    Ties and extreme scales give None. If the deadline ends the search, its pairs come with a lower
    bound. `least` has the `row_minima`.
    """
    if len(np.unique(least)) < len(least) // 4:  # mass ties, so not worth trying
        return None
    dearest = np.abs(least[least < np.inf]).max(initial=0)
    if not 1e-200 < dearest < 1e200:
        return None
    steps = math.ldexp(MOST_COST // (2 * _HEADROOM), -math.frexp(dearest)[1])
    if steps < 1 and least.min() < 0:  # a tiny negative cost could underflow, and so round up
        return None
    pricer = MatrixPricer(matrix, steps)
    guess = (np.minimum(least, dearest) * steps).astype(np.int64)
    try:
        proof = search(pricer, size, first_footing(pricer, guess, size), watch)
        pairs = proof.woods.pairs
        if not proof.complete:
            return pairs, proof.lower_bound / 2 / steps
        held = (matrix[*pairs.T] >= MOST_COST // 2 / steps).any()
        return (pairs, None) if not held and _is_alone(pricer, proof) else None
    except OverflowError:
        return None


def _is_alone(pricer: MatrixPricer, proof: Proof) -> bool:
    """Whether the matching stays the cheapest when each of its pairs costs one step more.

    Its pairs then cost more than they truly do, and all others no more, so every other matching
    is truly dearer. A pair whose slack exceeds the whole increase cannot be in a rival.
    """
    solved = proof.woods
    limits = np.full(solved.count, 2 * solved.size + 1)
    offers = pricer.survey(solved, solved.everyone, limits, _RIVALS)
    if np.count_nonzero(offers["other"][:, -1] != NONE) > 1:  # a pair may be missing at both ends
        return False
    offers["cost"] += 2 * (offers["other"] == solved.vertices["mate"][:, None])
    woods = Woods(pricer.task, proof.footing.duals, solved.cap)
    woods.link(woods.everyone, offers)
    woods.refit(woods.everyone)
    woods.resize(solved.size, 2, NEVER)
    return np.array_equal(woods.pairs, solved.pairs)
