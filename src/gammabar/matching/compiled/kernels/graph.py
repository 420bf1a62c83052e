"""The sparse graph, and the slack of edges under given prices."""

from gammabar.matching.compiled.kernels.jit import Shared, entry, kernel
from gammabar.matching.compiled.kernels.lanes import highest_bit
from gammabar.matching.compiled.kernels.records import NEVER, NONE


@kernel
def slack_of(memory: Shared, unit: int, other: int, cost: int) -> int:
    one, two = memory.prices[unit], memory.prices[other]
    slack = cost - one.dual - two.dual
    if one.top == two.top:
        if memory.task.apart:
            return NEVER
        low, high = min(one.position, two.position), max(one.position, two.position)
        level = highest_bit(high - low)
        start = level * memory.task.count
        slack += min(memory.minima[start + low], memory.minima[start + high - (1 << level)])
    return slack


@kernel
def open_row(memory: Shared, row: int) -> int:
    """Empty a row's offers. Returns the slack that a new one must beat."""
    limit = memory.limits[memory.rows[row]]
    for place in range(row * memory.task.kept, (row + 1) * memory.task.kept):
        memory.offers[place].slack, memory.offers[place].other = limit, NONE
    return limit


@kernel
def accept(memory: Shared, row: int, other: int, cost: int, slack: int) -> int:
    """Put an offer in place of the row's worst. Returns the slack that the next must beat."""
    offers, first = memory.offers, row * memory.task.kept
    place = last = first + memory.task.kept - 1
    while place > first and offers[place - 1].slack > slack:
        to, worse = offers[place], offers[place - 1]
        to.slack, to.cost, to.other = worse.slack, worse.cost, worse.other
        place -= 1
    offers[place].slack, offers[place].cost, offers[place].other = slack, cost, other
    return offers[last].slack


@entry
def survey_graph(memory: Shared) -> None:
    """Find each row's edges of least slack in the graph."""
    starts, arcs = memory.starts, memory.arcs
    for row in range(memory.task.rows):
        unit, limit = memory.rows[row], open_row(memory, row)
        for index in range(starts[unit], starts[unit + 1]):
            slack = slack_of(memory, unit, arcs[index].other, arcs[index].cost)
            if slack < limit:
                limit = accept(memory, row, arcs[index].other, arcs[index].cost, slack)


@entry
def link(memory: Shared) -> None:
    """Fill the graph with the old one's arcs and the rows' offers, each both ways and once."""
    old_starts, old, starts, arcs = memory.old_starts, memory.old_arcs, memory.starts, memory.arcs
    rows, offers, seen = memory.rows, memory.offers, memory.stack
    count, kept = memory.task.count, memory.task.kept
    for unit in range(count):
        starts[unit], seen[unit] = 0, NONE
    for filling in range(2):  # count each unit's new arcs, then fill its stretch from the end
        for row in range(memory.task.rows):
            for place in range(row * kept, (row + 1) * kept):
                one, two = rows[row], offers[place].other
                for _ in range(0 if two == NONE else 2):
                    starts[one] += 1 - 2 * filling
                    if filling:
                        arcs[starts[one]].other, arcs[starts[one]].cost = two, offers[place].cost
                    one, two = two, one
        if not filling:
            total = old_starts[count]  # the room in which the old arcs join
            for unit in range(count):
                total += starts[unit]
                starts[unit] = total
            starts[count] = total
    total = 0
    for unit in range(count):
        first, starts[unit] = starts[unit], total
        for index in range(old_starts[unit], old_starts[unit + 1]):
            arcs[total].other, arcs[total].cost = old[index].other, old[index].cost
            seen[old[index].other] = unit
            total += 1
        for index in range(first, starts[unit + 1]):
            if seen[arcs[index].other] != unit:
                seen[arcs[index].other] = unit
                arcs[total].other, arcs[total].cost = arcs[index].other, arcs[index].cost
                total += 1
    starts[count] = total
