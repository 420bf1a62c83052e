"""Rough duals for a graph, from an auction in which each unit bids for a partner.

Nothing here bears on correctness: the blossom algorithm repairs whatever it is given.
"""

from gammabar.matching.compiled.kernels.jit import Shared, entry
from gammabar.matching.compiled.kernels.records import NEVER, NONE

_MOST_BIDS = 40  # for each unit


@entry
def auction(memory: Shared) -> None:
    """Assign every unit to another, or to itself at twice the cap, within `until` of its best.

    `limits` holds the duals of the units as partners, which fall as bids come in. `rates` is left
    with each unit's partner, unless the bids run out with some units `stuck`.
    """
    state, values, partners = memory.state, memory.limits, memory.rates
    waiting, holders, count = memory.stack, memory.risen, memory.state.count
    for unit in range(count):
        waiting[unit], holders[unit] = unit, NONE
    first, left = 0, count
    for _ in range(_MOST_BIDS * count):
        unit = waiting[first]
        best, second, choice = 2 * state.cap - values[unit], NEVER, unit
        for index in range(memory.starts[unit], memory.starts[unit + 1]):
            arc = memory.arcs[index]
            net = arc.cost - values[arc.other]
            second = min(second, max(net, best))
            choice = arc.other if net < best else choice
            best = min(best, net)
        values[choice] -= state.until + (second - best if second < NEVER else 0)
        partners[unit], loser, holders[choice] = choice, holders[choice], unit
        if loser == NONE:
            left -= 1
            if left == 0:
                break
        else:
            waiting[(first + left) % count] = loser
        first = first + 1 if first + 1 < count else 0
    state.stuck = left
