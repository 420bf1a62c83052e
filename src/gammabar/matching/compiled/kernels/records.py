"""The memory that Python and the kernels share. Kernels allocate nothing."""

import numpy as np

NONE = -1
NEVER = 2**62  # a forbidden pair's cost, the time of no event, or no limit on a slack
CLOSED = -(2**61)  # the dual of a unit that a survey must not offer as a partner
MOST_COST = 2**56
MOST_CAP = 2**59  # no sum in the kernels then passes 13 times this, so none overflows
LANES = 64


def _record(wide: str = "", narrow: str = "", real: str = "") -> np.dtype:
    kinds = ((wide, np.int64), (real, np.float64), (narrow, np.int32))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# A dual moves at `rate` with the clock, and is stored as its value at time 0. The vertices of an
# outermost blossom form a list through `after`, which starts at their `top`.
VERTEX = _record("dual due", "top rate mate after")
# A vertex's next event, at time `due`: its edge to `other` becomes tight. `place` is in the heap.
EVENT = _record("cost", "other place")
HEAP_ENTRY = _record("due vertex")
# A vertex, or an odd cycle of nodes that starts at the `child` holding the base. The edge from
# `near` to `far` leads to the next `sibling`. Its vertices run from `first` to `last`.
NODE = _record("dual", "parent child sibling near far base first last size")
# An outermost blossom, filed under its first vertex. An inner one was reached by the edge from
# `source` to `entry`. The groups of a tree form a ring through the slot count + root.
GROUP = _record("debt mark", "node tree source entry before after")
ARC = _record("cost", "other")
FOREST = _record("count size wanted cap capped until now stuck queued risen spare mark scans")

# Duals as a survey needs them. With the vertices in order of `position` every blossom is one
# stretch. `depth` sums the duals of a vertex's blossoms, and `core` of those that hold its `top`.
PRICE = _record("dual depth core", "top position")
OFFER = _record("slack cost other")
# `apart` leaves out pairs within one blossom. `steps` is integer steps to a unit of cost, and
# `screen` is the screen's units to an integer.
TASK = _record("count rows kept apart dimensions rules inside lot_shift", real="steps screen")
TRAITS = _record("reward", real="dose lean")

# The rows of a tile of LANES units. The coordinates follow, and then a rank for each rule.
DOSE, LEAN, DOSE_RANK, AS_LOW, AS_HIGH, TOP, CORE, COORDINATES = range(8)

_WHOLE, _SINGLE, _DOUBLE = np.dtype(np.int64), np.dtype(np.float32), np.dtype(np.float64)
ARRAYS = {
    "state": FOREST,
    "task": TASK,
    # The matching
    "vertices": VERTEX,
    "events": EVENT,
    "heap": HEAP_ENTRY,
    "nodes": NODE,
    "groups": GROUP,
    "stack": _WHOLE,
    "risen": _WHOLE,  # vertices whose rate went up, and whose edges are yet to be scanned
    "rates": _WHOLE,
    # The graph: the arcs of a vertex run from its start to the next one's
    "starts": _WHOLE,
    "arcs": ARC,
    "old_starts": _WHOLE,
    "old_arcs": ARC,
    # A survey
    "prices": PRICE,
    "minima": _WHOLE,  # level k: the least dual shared by neighbours, over 2**k positions on
    "rows": _WHOLE,  # the units to work on
    "limits": _WHOLE,  # for each unit, the slack from which offers are of no interest
    "offers": OFFER,  # `kept` for each row, best first
    # Costs from a formula
    "traits": TRAITS,
    "keys": _WHOLE,  # for the lots
    "points": _DOUBLE,
    "units": _SINGLE,  # tiles of units
    "lows": _SINGLE,  # tiles of the least values in each of those
    "highs": _SINGLE,
    "reach": _SINGLE,  # for each unit and rule, the first and last rank within the rule's distance
    "own": _SINGLE,  # the values of the unit being priced
    "fine_units": _DOUBLE,
    "fine_own": _DOUBLE,
    # Costs from a matrix
    "matrix": _DOUBLE,
    "reals": _DOUBLE,  # a number for each unit
}
SINGLES = ("state", "task")  # which are one record each
