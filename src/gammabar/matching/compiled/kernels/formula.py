"""Pricing all pairs under `StructuredCosts`.

A bound for each tile rules out most of them. The rest are screened in single precision, on terms
from which their rounding error has been taken. Where many pass, as among ties, they are screened
again in double precision. Only the pairs that remain are priced in integers.
"""

from typing import Any

import numpy as np

from gammabar.matching.compiled.kernels import lanes
from gammabar.matching.compiled.kernels.graph import accept, open_row, slack_of
from gammabar.matching.compiled.kernels.jit import Shared, entry, generic, kernel
from gammabar.matching.compiled.kernels.lanes import add_product, least, less, load, minus, plus
from gammabar.matching.compiled.kernels.records import (
    AS_HIGH,
    AS_LOW,
    COORDINATES,
    CORE,
    DOSE,
    DOSE_RANK,
    LANES,
    LEAN,
    NONE,
    TOP,
)

_FEW = 10  # pairs that take less time in integers than a tile does in double precision


@kernel
def _whole_cost(memory: Shared, unit: int, other: int) -> int:
    task, traits, points = memory.task, memory.traits, memory.points
    one, two, width = traits[unit], traits[other], task.dimensions
    real = (one.dose - two.dose) * (one.lean - two.lean)
    for axis in range(width):
        gap = points[unit * width + axis] - points[other * width + axis]
        real += gap * gap
    reward = one.reward - two.reward if one.dose > two.dose else two.reward - one.reward
    mixed = np.int64(np.uint64(memory.keys[unit]) * np.uint64(memory.keys[other]))
    lot = ((mixed >> 32 & 0xFFFFFFFF) + (mixed & 0xFFFFFFFF)) >> task.lot_shift
    return 2 * (np.int64(np.rint(real * task.steps)) - reward + lot)


@entry
def cost_offers(memory: Shared) -> None:
    """Bring the costs of all units' offers up to date."""
    task, offers = memory.task, memory.offers
    for unit in range(task.count):
        for place in range(unit * task.kept, (unit + 1) * task.kept):
            if offers[place].other != NONE:
                offers[place].cost = _whole_cost(memory, unit, offers[place].other)


@kernel
def _within_rules(memory: Shared, of_tiles: bool, start: int, unit: int) -> int:
    """The lanes whose range of ranks may hold a partner that the rules allow."""
    task, bits = memory.task, -1
    lows, highs = (memory.lows, memory.highs) if of_tiles else (memory.units, memory.units)
    for rule in range(task.rules):
        at = start + (COORDINATES + task.dimensions + rule) * LANES
        place = 2 * (unit * task.rules + rule)
        first, last = memory.reach[place], memory.reach[place + 1]
        if rule < task.inside:
            bits &= ~(less(load(highs, at), first) | less(last, load(lows, at)))
        else:
            bits &= less(load(lows, at), first) | less(last, load(highs, at))
    return bits


@kernel
def _near_tiles(memory: Shared, start: int, limit: float) -> int:
    """Of LANES memory, those whose bound on the slack is under the limit."""
    lows, highs, own = memory.lows, memory.highs, memory.own
    rank, at = own[DOSE_RANK], start + DOSE_RANK * LANES
    below = plus(load(lows, start + AS_LOW * LANES), own[AS_HIGH])
    above = plus(load(lows, start + AS_HIGH * LANES), own[AS_LOW])
    total = least(
        lanes.if_less(load(lows, at), rank, below, np.inf),
        lanes.if_less(rank, load(highs, at), above, np.inf),
    )
    lean = plus(total, np.inf)
    for corner in range(4):
        gap = minus(load(highs if corner & 1 else lows, start + DOSE * LANES), own[DOSE])
        tilt = minus(load(highs if corner & 2 else lows, start + LEAN * LANES), own[LEAN])
        lean = least(lean, lanes.times(gap, tilt))
    total = plus(total, lean)
    for field in range(COORDINATES, COORDINATES + memory.task.dimensions):
        at = start + field * LANES
        gap = minus(least(lanes.most(load(lows, at), own[field]), load(highs, at)), own[field])
        total = add_product(total, gap, gap)
    return less(total, limit)


@generic
def _least_slacks(units: Any, own: Any, start: int, dimensions: int) -> lanes.Lanes:
    """For the units of a tile, in either precision, no more than their slacks without the lots."""
    total = lanes.times(
        minus(load(units, start + DOSE * LANES), own[DOSE]),
        minus(load(units, start + LEAN * LANES), own[LEAN]),
    )
    for field in range(COORDINATES, COORDINATES + dimensions):
        gap = minus(load(units, start + field * LANES), own[field])
        total = add_product(total, gap, gap)
    ranks = load(units, start + DOSE_RANK * LANES)
    below = plus(load(units, start + AS_LOW * LANES), own[AS_HIGH])
    above = plus(load(units, start + AS_HIGH * LANES), own[AS_LOW])
    above = lanes.if_less(own[DOSE_RANK], ranks, above, np.inf)
    total = plus(total, lanes.if_less(ranks, own[DOSE_RANK], below, above))
    if own[CORE] > 0:  # two units of one blossom share at least the lesser of their cores
        shared = least(load(units, start + CORE * LANES), own[CORE])
        total = plus(total, lanes.if_equal(load(units, start + TOP * LANES), own[TOP], shared, 0))
    return total


@kernel
def _near_with_lots(memory: Shared, unit: int, tile: int, stride: int, limit: int) -> int:
    """The units of a tile that also pass in double precision, which can tell ties apart."""
    task = memory.task
    slacks = _least_slacks(memory.fine_units, memory.fine_own, tile * stride, task.dimensions)
    lots = lanes.lots(memory.keys, tile * LANES, memory.keys[unit], task.lot_shift)
    real = limit * task.screen
    return less(add_product(slacks, lots, 2 * task.screen), real + abs(real) * 2.0**-50)


@kernel
def _screen_limit(memory: Shared, limit: int) -> np.float32:
    """A limit on the slack in the screen's units, rounded up."""
    real = limit * memory.task.screen
    return np.float32(real + abs(real) * 2.0**-22)


@entry
def survey_formula(memory: Shared) -> None:
    """Find each row's allowed pairs of least slack."""
    task = memory.task
    fields = COORDINATES + task.dimensions + task.rules
    stride, bands = fields * LANES, (task.count - 1) // LANES**2 + 1
    for row in range(task.rows):
        unit, limit = memory.rows[row], open_row(memory, row)
        rough = _screen_limit(memory, limit)
        for field in range(fields):
            place = unit // LANES * stride + field * LANES + unit % LANES
            memory.own[field], memory.fine_own[field] = (
                memory.units[place],
                memory.fine_units[place],
            )
        early = (2 << unit // LANES % LANES) - 1
        for turn in range(bands):
            band = (unit // LANES**2 + turn) % bands  # near tiles first: they lower the limit
            near = _within_rules(memory, True, band * stride, unit)
            if near:
                near &= _near_tiles(memory, band * stride, rough)
            while near:
                bit = lanes.highest_bit(near & early or near & -near)  # outwards from its own
                near ^= 1 << bit
                tile = band * LANES + bit
                slacks = _least_slacks(memory.units, memory.own, tile * stride, task.dimensions)
                passed = less(slacks, rough)
                if passed:
                    passed &= _within_rules(memory, False, tile * stride, unit)
                if lanes.count_bits(passed) > _FEW:
                    passed &= _near_with_lots(memory, unit, tile, stride, limit)
                while passed:
                    bit = lanes.highest_bit(passed)
                    passed ^= 1 << bit
                    other = tile * LANES + bit
                    cost = _whole_cost(memory, unit, other)
                    slack = slack_of(memory, unit, other, cost)
                    if slack < limit:
                        limit = accept(memory, row, other, cost, slack)
                        rough = _screen_limit(memory, limit)
