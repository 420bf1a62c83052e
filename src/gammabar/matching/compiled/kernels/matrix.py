"""Pricing all pairs of a matrix of costs."""

import numpy as np

from gammabar.matching.compiled.kernels.graph import accept, open_row, slack_of
from gammabar.matching.compiled.kernels.jit import Shared, entry
from gammabar.matching.compiled.kernels.records import MOST_COST

_TILE = 16


@entry
def inspect_matrix(memory: Shared) -> None:
    """Lower `reals` to each row's least cost. The first becomes NaN unless all is symmetric."""
    matrix, count, least, same = memory.matrix, memory.task.count, memory.reals, True
    for first in range(0, count, _TILE):
        for other in range(first + 1, count):
            lowest = least[other]
            for unit in range(first, min(first + _TILE, other)):
                cost = matrix[other * count + unit]
                same &= cost == matrix[unit * count + other]
                lowest, least[unit] = min(lowest, cost), min(least[unit], cost)
            least[other] = lowest
    if not same:
        least[0] = np.nan


@entry
def survey_matrix(memory: Shared) -> None:
    """Find each row's pairs of least slack, with costs rounded down and held to MOST_COST.

    `reals` has the duals, in steps and rounded up.
    """
    task, duals = memory.task, memory.reals
    count, steps, ceiling = task.count, task.steps, float(MOST_COST // 2)
    for row in range(task.rows):
        unit, limit = memory.rows[row], open_row(memory, row)
        rough = limit / 2 + abs(limit) * 2.0**-50 + duals[unit]
        for side in range(2):  # starting from the diagonal spreads ties over the columns
            for other in range(0 if side else unit + 1, unit if side else count):
                real = memory.matrix[unit * count + other]
                held = min(real * steps, ceiling)
                if held - duals[other] < rough and real < np.inf:
                    cost = 2 * np.int64(np.floor(held))
                    slack = slack_of(memory, unit, other, cost)
                    if slack < limit:
                        limit = accept(memory, row, other, cost, slack)
                        rough = limit / 2 + abs(limit) * 2.0**-50 + duals[unit]
