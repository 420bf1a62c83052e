"""Solve a matrix of costs in 64-bit integers, where that can prove the exact optimum."""

import math

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.matching.compiled import kernels
from gammabar.matching.compiled.kernels import CLOSED, MOST_COST, NEVER, NONE, Memory
from gammabar.matching.compiled.search import Deadline, Proof, initial_duals, search
from gammabar.matching.compiled.state import Candidates, Ints, MatchingState

_HEADROOM = 2**10  # costs up to this many times the largest row minimum keep their value
_RIVALS = 32  # a unit with more nearly tight pairs than this is taken for a sign of ties


class MatrixPricer:
    """Prices a matrix. A cost is twice its whole steps, rounded down, and at most MOST_COST."""

    group: Indices | None = None

    def __init__(self, matrix: Floats, steps: float) -> None:
        self.matrix, self.task = matrix, np.zeros((), kernels.TASK)
        self.task["count"], self.task["steps"] = len(matrix), steps

    def price_edges(
        self, matching: MatchingState, rows: Indices, limits: Ints, kept: int
    ) -> Candidates:
        duals = matching.prices["dual"]
        reals = np.where(duals == CLOSED, -np.inf, duals / 2 + np.abs(duals) * 2.0**-50 + 2)
        candidates = np.empty((len(rows), kept), kernels.CANDIDATE)
        self.task["rows"], self.task["kept"] = candidates.shape
        matching.memory.bind(matrix=self.matrix, reals=reals)
        matching.memory.run(kernels.price_matrix, rows=rows, limits=limits, candidates=candidates)
        return candidates


def row_minima(matrix: Floats) -> Floats | None:
    """Each row's least cost off the diagonal, or None for asymmetry, NaN or -inf."""
    task, least = np.zeros((), kernels.TASK), np.full(len(matrix), np.inf)
    task["count"] = len(matrix)
    Memory().run(kernels.inspect_matrix, task=task, matrix=matrix, reals=least)
    return least if (least > -np.inf).all() else None


def unique_optimum(
    matrix: Floats, least: Floats, size: int, deadline: Deadline
) -> tuple[Indices, float | None] | None:
    """The cheapest pairs, if they are proved cheaper than any others at the matrix's exact costs.

    Ties and extreme scales give None. If the deadline ends the search, its pairs come with a lower
    bound. `least` has the `row_minima`.
    """
    if len(np.unique(least)) < len(least) // 4:  # mass ties, so not worth trying
        return None
    highest = np.abs(least[least < np.inf]).max(initial=0)
    if not 1e-200 < highest < 1e200:
        return None
    steps = math.ldexp(MOST_COST // (2 * _HEADROOM), -math.frexp(highest)[1])
    if steps < 1 and least.min() < 0:  # a tiny negative cost could underflow, and so round up
        return None
    pricer = MatrixPricer(matrix, steps)
    guess = (np.minimum(least, highest) * steps).astype(np.int64)
    try:
        proof = search(pricer, size, initial_duals(pricer, guess, size), deadline)
        pairs = proof.matching.pairs
        if not proof.complete:
            return pairs, proof.lower_bound / 2 / steps
        held = (matrix[*pairs.T] >= MOST_COST // 2 / steps).any()
        return (pairs, None) if not held and _is_unique(pricer, proof) else None
    except OverflowError:
        return None


def _is_unique(pricer: MatrixPricer, proof: Proof) -> bool:
    """Whether the matching stays the cheapest when each of its pairs costs one step more.

    Its pairs then cost more than they truly do, and all others no more, so every other matching
    truly costs more. A pair whose slack exceeds the total increase cannot be in a cheaper one.
    """
    solved = proof.matching
    limits = np.full(solved.count, 2 * solved.size + 1)
    candidates = pricer.price_edges(solved, solved.everyone, limits, _RIVALS)
    if (
        np.count_nonzero(candidates["other"][:, -1] != NONE) > 1
    ):  # a pair may be missing at both ends
        return False
    candidates["cost"] += 2 * (candidates["other"] == solved.vertices["mate"][:, None])
    matching = MatchingState(pricer.task, proof.initial.duals, solved.cap)
    matching.add_edges(matching.everyone, candidates)
    matching.repair_duals(matching.everyone)
    matching.resize(solved.size, 2, NEVER)
    return np.array_equal(matching.pairs, solved.pairs)
