"""Optimal non-bipartite matching, and the choice between the two solvers.

`optimal_pairs` takes a matrix of costs, `match_costs` a function that computes blocks of one, and
`match_structured` a formula in the units' points and doses.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from time import monotonic
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats, Indices
from gammabar.errors import InputError
from gammabar.matching.compiled.build import load_kernels
from gammabar.matching.cost_formula import StructuredCosts, TieBreakers
from gammabar.matching.python_solver.edges import CostBlocks, row_blocks
from gammabar.matching.python_solver.relaxation import Twins
from gammabar.matching.python_solver.solver import Solver

if TYPE_CHECKING:
    import pandas as pd

if TYPE_CHECKING:
    from gammabar.matching.compiled.formula_pricing import WarmStart

_FEWEST_FOR_KERNELS = 200  # units; the solver in Python is quick enough for fewer


@dataclass(frozen=True, eq=False)
class Matching:
    """Disjoint pairs of unit numbers, with the proof of their quality.

    Attributes
    ----------
    pairs : ndarray of int, shape (k, 2)
        The two units of each pair, numbered from 0.
    costs : ndarray, shape (k,)
        The cost of each pair.
    unmatched : ndarray of int
        The units in no pair.
    lower_bound : float
        No matching with as many pairs costs less.
    optimal : bool
        False only when a time limit ended the search.
    total_cost : float
        The sum of `costs`.
    gap : float
        How far `total_cost` is above `lower_bound`: the most that another matching could save.

    Examples
    --------
    >>> found = optimal_pairs([[0, 1, 4], [1, 0, 2], [4, 2, 0]])
    >>> found.pairs.tolist(), found.unmatched.tolist(), found.gap
    ([[0, 1]], [2], 0.0)
    """

    pairs: Indices
    costs: Floats
    unmatched: Indices
    lower_bound: float
    optimal: bool

    @property
    def total_cost(self) -> float:
        """The sum of the pairs' costs."""
        return math.fsum(self.costs)

    @property
    def gap(self) -> float:
        """The most that another matching with as many pairs could save."""
        return max(self.total_cost - self.lower_bound, 0.0)

    def to_frame(self) -> pd.DataFrame:
        """List the pairs.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, with the columns ``first``, ``second`` and ``cost``.

        Examples
        --------
        >>> optimal_pairs([[0, 1, 4], [1, 0, 2], [4, 2, 0]]).to_frame()
           first  second  cost
        0      0       1   1.0
        """
        import pandas as pd

        return pd.DataFrame(
            {"first": self.pairs[:, 0], "second": self.pairs[:, 1], "cost": self.costs}
        )

    def __repr__(self) -> str:
        proof = "proved optimal" if self.optimal else f"at most {self.gap:.3g} above the optimum"
        return (
            f"Matching({len(self.pairs)} pairs, {len(self.unmatched)} unmatched, "
            f"total cost {self.total_cost:.6g}, {proof})"
        )


def optimal_pairs(
    cost: ArrayLike,
    n_pairs: int | None = None,
    *,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Matching:
    """Find the disjoint pairs of least total cost, and prove that no others cost less.

    Any unit may be paired with any other (non-bipartite matching). The optimum is exact for the
    costs as given, whatever their scale.

    Parameters
    ----------
    cost : array_like, shape (n, n)
        A symmetric matrix, in which ``inf`` forbids a pair. Its diagonal is ignored.
    n_pairs : int, optional
        How many pairs to form. By default, as many as the forbidden pairs allow.
    time_limit : float, optional
        Seconds after which the search stops at its next matching of full size.
    progress : callable, optional
        Called with a line of text after each round of the search.

    Returns
    -------
    Matching
        The pairs, their costs, and a lower bound on the total.

    Raises
    ------
    InputError
        If `cost` is not such a matrix, or `n_pairs` pairs cannot be formed.

    Examples
    --------
    >>> points = np.array([0, 1, 2, 10, 11, 12])
    >>> optimal_pairs(abs(points[:, None] - points))
    Matching(3 pairs, 0 unmatched, total cost 10, proved optimal)
    """
    matrix = _square_matrix(cost)
    size = wanted_size(n_pairs, len(matrix) // 2, time_limit)
    if size and len(matrix) >= _FEWEST_FOR_KERNELS and load_kernels():
        from gammabar.matching.compiled.matrix_pricing import row_minima, unique_optimum
        from gammabar.matching.compiled.search import Deadline

        deadline = Deadline.starting_now(time_limit, progress)
        least = row_minima(matrix)
        if least is None:
            matrix = _checked_matrix(matrix)
            least = matrix.min(axis=1)
        if found := unique_optimum(matrix, least, size, deadline):
            pairs, bound = found
            check_size(n_pairs, len(pairs))
            costs = matrix[*pairs.T]
            lowest = math.fsum(costs) if bound is None else bound
            return Matching(pairs, costs, unpaired(pairs, len(matrix)), lowest, bound is None)
        time_limit = time_limit and max(deadline.time - monotonic(), 0)
    return _in_python(_checked_matrix(matrix), n_pairs, time_limit, progress)


def _in_python(
    matrix: Floats,
    n_pairs: int | None,
    time_limit: float | None,
    progress: Callable[[str], None] | None,
) -> Matching:
    # A power of two changes no digit, and leaves the duals room to grow.
    largest = np.abs(matrix).max(where=np.isfinite(matrix), initial=0)
    unit = 2.0**200 if largest > 1e250 else 1.0
    matrix /= unit
    found = match_costs(
        lambda rows, columns: matrix[rows].take(columns, axis=1),
        _equal_rows(matrix),
        n_pairs,
        time_limit=time_limit,
        progress=progress,
    )
    return Matching(
        found.pairs, found.costs * unit, found.unmatched, found.lower_bound * unit, found.optimal
    )


def match_costs(
    costs: CostBlocks,
    classes: Indices,
    n_pairs: int | None = None,
    *,
    at_most: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Matching:
    """`optimal_pairs` for costs computed block by block.

    Units with the same number in `classes` have identical costs; `at_most` is a known limit.
    """
    count = len(classes)
    size = wanted_size(n_pairs, count // 2 if at_most is None else at_most, time_limit)
    if size == 0:
        return Matching(np.empty((0, 2), np.intp), np.empty(0), np.arange(count), 0.0, True)
    twins = Twins(np.unique(classes, return_inverse=True)[1])
    found = Solver(costs, twins, size).solve(time_limit, progress)
    check_size(n_pairs, len(found.pairs))
    bound = min(found.lower_bound, math.fsum(found.costs))
    return Matching(found.pairs, found.costs, unpaired(found.pairs, count), bound, found.complete)


def wanted_size(n_pairs: int | None, most: int, time_limit: float | None) -> int:
    """Check the request, and return the number of pairs to look for."""
    if n_pairs is not None:
        if isinstance(n_pairs, bool) or not isinstance(n_pairs, Integral) or n_pairs < 0:
            raise InputError(f"n_pairs is {n_pairs!r}; use a whole number, 0 or more.")
        if n_pairs > most:
            raise InputError(f"{n_pairs} pairs were asked for, but at most {most} can be formed.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit}; use a number of seconds, 0 or more.")
    return most if n_pairs is None else int(n_pairs)


def check_size(n_pairs: int | None, formed: int) -> None:
    if n_pairs is not None and formed < n_pairs:
        raise InputError(
            f"{n_pairs} pairs were asked for, but the forbidden pairs leave at most {formed}."
        )


def unpaired(pairs: Indices, count: int) -> Indices:
    return np.flatnonzero(np.bincount(pairs.ravel(), minlength=count) == 0)


def _equal_rows(matrix: Floats) -> Indices:
    """For each row, an earlier one that equals it, or itself."""
    classes, seen = np.arange(len(matrix)), dict[bytes, int]()
    for unit, row in enumerate(matrix):
        earlier = seen.setdefault(row[:: len(row) // 128 + 1].tobytes(), unit)
        if earlier != unit and np.array_equal(row, matrix[earlier]):
            classes[unit] = earlier
    return classes


def _square_matrix(cost: ArrayLike) -> Floats:
    try:
        matrix = np.asarray(cost, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"cost must be a matrix of numbers ({error}).") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"cost has shape {matrix.shape}; it must be a square matrix.")
    return matrix


def _checked_matrix(square: Floats) -> Floats:
    """An exactly symmetric copy, with inf on its diagonal."""
    matrix = square.copy()
    np.fill_diagonal(matrix, np.inf)
    if not (matrix > -np.inf).all():
        row, column = np.argwhere(~(matrix > -np.inf))[0]
        raise InputError(
            f"cost[{row}, {column}] is {matrix[row, column]}; use inf to forbid a pair."
        )
    for rows in row_blocks(np.arange(len(matrix)), max(len(matrix), 1)):
        start, end = rows[0], rows[-1] + 1
        upper, lower = matrix[start:end, start:], matrix[start:, start:end].T
        if (upper != lower).any():
            apart = ~np.isclose(upper, lower, rtol=1e-9, atol=0)
            if apart.any():
                row, column = np.argwhere(apart)[0] + start
                raise InputError(
                    f"cost is not symmetric: cost[{row}, {column}] is {matrix[row, column]} but "
                    f"cost[{column}, {row}] is {matrix[column, row]}."
                )
            upper[:] = lower[:] = np.minimum(upper, lower)
    return matrix


_MOST_UNITS = 2**24  # whose ranks single precision holds exactly


def match_structured(
    costs: StructuredCosts,
    n_pairs: int | None = None,
    *,
    at_most: int | None = None,
    seed: int = 0,
    start: WarmStart | None = None,
    time_limit: float | None = None,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> tuple[Matching, WarmStart | None]:
    """Find the cheapest `n_pairs` pairs, or as many as can be formed up to `at_most`.

    Each pair is its lower-dose unit, then its higher-dose one. Ties are broken at random, so
    another `seed` gives another match that is as good. `lower_bound` allows for the tie-breakers.
    Also returns a warm start for the next solve.
    """
    count, most = len(costs.dose), costs.most_pairs()
    if count > _MOST_UNITS:
        raise InputError(f"{count:,} units are too many for one match; match strata one by one.")
    size = wanted_size(n_pairs, most if at_most is None else min(most, at_most), time_limit)
    if size == 0:
        return Matching(np.empty((0, 2), np.intp), np.empty(0), np.arange(count), 0.0, True), None
    tie_breakers = TieBreakers.draw(costs, seed)
    if load_kernels():
        from gammabar.matching.compiled.formula_pricing import solve_round
        from gammabar.matching.compiled.search import Deadline

        deadline = Deadline.starting_now(time_limit, progress)
        pairs, bound, optimal, start = solve_round(
            costs, tie_breakers, size, start, deadline, threads
        )
    else:
        found = match_costs(
            lambda rows, columns: (
                costs.of(rows[:, None], columns) + tie_breakers.of(rows[:, None], columns)
            ),
            np.arange(count),
            at_most=size,
            time_limit=time_limit,
            progress=progress,
        )
        pairs, bound, optimal, start = found.pairs, found.lower_bound, found.optimal, None
    check_size(n_pairs, len(pairs))
    pairs = np.where(costs.dose[pairs[:, :1]] > costs.dose[pairs[:, 1:]], pairs[:, ::-1], pairs)
    pairs = pairs[np.argsort(pairs.min(axis=1))]
    paid = costs.of(*pairs.T)
    if optimal:  # the same figure whichever solver ran
        bound = math.fsum(paid + tie_breakers.of(*pairs.T))
    bound = min(bound - len(pairs) * tie_breakers.largest, math.fsum(paid))
    return Matching(pairs, paid, unpaired(pairs, count), bound, optimal), start
