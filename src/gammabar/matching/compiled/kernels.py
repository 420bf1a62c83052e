"""The inner loops of the compiled solver, and the records that they work on.

All are in one file because numba looks for edits only in a function's own file. The sections:

1. Records: the arrays that Python and the kernels share. Kernels allocate nothing.
2. Memory: how Python hands those arrays to a kernel.
3. Events, blossoms and trees: Edmonds' primal-dual algorithm on a sparse graph.
4. The sparse graph, and an auction that finds starting duals on it.
5. Pricing: finding the edges of least slack, in a matrix of costs or under a formula.

Call `build.load_kernels` before any kernel.
"""

import inspect
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, njit, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numpy.typing import NDArray

# ---- Records -------------------------------------------------------------------------------------


NONE = -1
NEVER = 2**62  # a forbidden pair's cost, the time of no event, or no limit on a slack
CLOSED = -(2**61)  # the dual of a unit that pricing must not propose as a partner
MOST_COST = 2**56
MOST_CAP = 2**59  # no sum in the kernels then passes 13 times this, so none overflows
TILE_SIZE = 64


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
# The counters and limits of the blossom algorithm. `cap` is the dual of an unmatched vertex.
FOREST = _record("count size wanted cap capped until now stuck queued risen spare mark scans")

# Duals as pricing needs them. With the vertices in order of `position` every blossom is one
# stretch. `depth` sums the duals of a vertex's blossoms, and `core` of those that hold its `top`.
PRICE = _record("dual depth core", "top position")
CANDIDATE = _record("slack cost other")
# `apart` leaves out pairs within one blossom. `steps` is integer steps to a unit of cost, and
# `screen` is the screen's units to an integer.
TASK = _record("count rows kept apart dimensions rules inside tie_shift", real="steps screen")
# What the cost formula needs of each unit, apart from its point.
UNIT_TERMS = _record("reward", real="dose penalty")

# The rows of a tile of TILE_SIZE units. The coordinates follow, and then a rank for each rule.
DOSE, PENALTY, DOSE_RANK, AS_LOW, AS_HIGH, TOP, CORE, COORDINATES = range(8)

_INTEGER, _SINGLE, _DOUBLE = np.dtype(np.int64), np.dtype(np.float32), np.dtype(np.float64)
ARRAYS = {
    "state": FOREST,
    "task": TASK,
    # The matching
    "vertices": VERTEX,
    "events": EVENT,
    "heap": HEAP_ENTRY,
    "nodes": NODE,
    "groups": GROUP,
    "stack": _INTEGER,
    "risen": _INTEGER,  # vertices whose rate went up, and whose edges are yet to be scanned
    "rates": _INTEGER,
    # The graph: the arcs of a vertex run from its start to the next one's
    "starts": _INTEGER,
    "arcs": ARC,
    "old_starts": _INTEGER,
    "old_arcs": ARC,
    # Pricing
    "prices": PRICE,
    "minima": _INTEGER,  # level k: the least dual shared by neighbours, over 2**k positions on
    "rows": _INTEGER,  # the units to work on
    "limits": _INTEGER,  # for each unit, the slack from which edges are of no interest
    "candidates": CANDIDATE,  # `kept` for each row, best first
    # Costs from a formula
    "unit_terms": UNIT_TERMS,
    "keys": _INTEGER,  # for the tie-breakers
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

# ---- Memory --------------------------------------------------------------------------------------


_PLACES = {name: place for place, name in enumerate(ARRAYS)}


class Memory:
    """A table with the address of each of the `ARRAYS`: the argument that every kernel takes.

    Inside a kernel, `memory.vertices` is a pointer to the array that was bound to that name.
    """

    def __init__(self, shared: "Memory | None" = None) -> None:
        self._arrays: dict[str, NDArray] = {}  # keeps them alive
        self._table = np.zeros(len(ARRAYS), np.int64)
        self.address = self._table.ctypes.data
        if shared:
            self._arrays, self._table[:] = dict(shared._arrays), shared._table

    def bind(self, **arrays: NDArray) -> None:
        for name, array in arrays.items():
            if array.dtype != ARRAYS[name] or not array.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {ARRAYS[name]}.")
            self._arrays[name], self._table[_PLACES[name]] = array, array.ctypes.data

    def run(self, entry_point: Callable[["Memory"], None], **arrays: NDArray) -> None:
        """Bind these arrays and call a kernel. Other threads can run meanwhile."""
        self.bind(**arrays)
        entry_point(self)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class MemoryType(types.CPointer):
    """numba's type for a `Memory`."""


class RecordPointer(types.CPointer):
    """numba's type for an array of records, which indexing does not copy."""


_MEMORY = MemoryType(types.int64)
register_model(MemoryType)(models.PointerModel)
register_model(RecordPointer)(models.PointerModel)


typeof_impl.register(Memory)(lambda *_: _MEMORY)


@unbox(MemoryType)
def _unbox_memory(kind: MemoryType, memory: Any, call: Any) -> NativeValue:
    address = call.pyapi.object_getattr_string(memory, "address")
    table = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(call.builder.bitcast(table, call.context.get_value_type(kind)))


def _array_type(name: str) -> types.Type:
    element = from_dtype(ARRAYS[name])
    if name in SINGLES:
        return element
    return RecordPointer(element) if ARRAYS[name].names else types.CPointer(element)


@infer_getattr
class MemoryAttributes(AttributeTemplate):
    key = MemoryType

    def generic_resolve(self, _: MemoryType, name: str) -> types.Type:
        return _array_type(name)


@lower_getattr_generic(MemoryType)
def _address(context: Any, builder: Any, _: MemoryType, table: Any, name: str) -> Any:
    address = builder.load(builder.gep(table, [table.type.pointee(_PLACES[name])]))
    address.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.inttoptr(address, context.get_value_type(_array_type(name)))


@lower_builtin(operator.getitem, RecordPointer, types.Integer)
def _record_at(context: Any, builder: Any, _: Any, values: Any) -> Any:
    return builder.gep(values[0], values[1:])


# Each kernel's argument types. A kernel comes after those that it calls.
SIGNATURES: dict[Any, tuple] = {}
_TYPES = {Memory: _MEMORY, int: types.int64, float: types.float32, bool: types.boolean}
# Kernels neither raise nor allocate, so they need no checks of division and no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], *, from_python: bool = False) -> Any:
    """Declare a function for other kernels to call, with the types that it is annotated with."""
    declared = njit(nogil=from_python, no_cpython_wrapper=not from_python, **_OPTIONS)(function)
    parameters = inspect.signature(function).parameters.values()
    SIGNATURES[declared] = tuple(_TYPES[parameter.annotation] for parameter in parameters)
    return declared


def entry_point(function: Callable[[Memory], None]) -> Callable[[Memory], None]:
    """Declare a kernel for Python to call."""
    return kernel(function, from_python=True)


# ---- Events --------------------------------------------------------------------------------------
# A heap holds at most one event for each vertex.


@kernel
def schedule(memory: Memory, vertex: int, due: int) -> None:
    """Set the time of a vertex's event. NEVER removes it."""
    heap, events, state = memory.heap, memory.events, memory.state
    memory.vertices[vertex].due = due
    place = events[vertex].place
    if due == NEVER:
        if place == NONE:
            return
        events[vertex].place = NONE
        state.queued -= 1
        if place == state.queued:
            return
        vertex, due = heap[state.queued].vertex, heap[state.queued].due
    elif place == NONE:
        place = state.queued
        state.queued += 1
    while True:
        source = (place - 1) >> 2
        if place == 0 or heap[source].due <= due:
            source, least = NONE, due
            for child in range(4 * place + 1, min(4 * place + 5, state.queued)):
                if heap[child].due < least:
                    source, least = child, heap[child].due
            if source == NONE:
                break
        heap[place].due, heap[place].vertex = heap[source].due, heap[source].vertex
        events[heap[place].vertex].place = place
        place = source
    heap[place].due, heap[place].vertex = due, vertex
    events[vertex].place = place


@kernel
def scan_risen(memory: Memory) -> None:
    """Make sure that every edge that is closing has an event, at one end, before it is tight."""
    vertices, events, state = memory.vertices, memory.events, memory.state
    for index in range(state.risen):
        vertex = memory.risen[index]
        own, event = vertices[vertex], events[vertex]
        outer, dual, top, best = own.rate > 0, own.dual, own.top, NEVER
        if outer and state.capped:
            best, event.other = state.cap - dual, NONE
        for at in range(memory.starts[vertex], memory.starts[vertex + 1]):
            arc = memory.arcs[at]
            far = vertices[arc.other]
            due = arc.cost - dual - far.dual
            if outer:
                if (far.rate == 0) & (due < far.due):
                    events[arc.other].other, events[arc.other].cost = vertex, arc.cost
                    schedule(memory, arc.other, due)
                due >>= 1
            if (far.rate > 0) & (far.top != top) & (due < best):
                best, event.other, event.cost = due, arc.other, arc.cost
        schedule(memory, vertex, best)
    state.scans -= state.risen
    state.risen = 0


# ---- Blossoms ------------------------------------------------------------------------------------


@kernel
def label(memory: Memory, top: int, rate: int, tree: int) -> None:
    """Make a group outer (rate 1) or inner (-1) in a tree, or take it out of its tree (0)."""
    state, groups, vertices = memory.state, memory.groups, memory.vertices
    group = groups[top]
    if group.tree != NONE:
        groups[group.before].after, groups[group.after].before = group.after, group.before
    group.tree = tree if rate else NONE
    if rate:
        ring = state.count + tree
        group.before, group.after = ring, groups[ring].after
        groups[group.after].before = groups[ring].after = top
    node, change = memory.nodes[group.node], rate - vertices[top].rate
    if change:
        vertex = top
        for _ in range(node.size):
            vertices[vertex].rate = rate
            vertices[vertex].dual -= change * state.now
            if change > 0:
                memory.risen[state.risen] = vertex
                state.risen += 1
            vertex = vertices[vertex].after
    if node.size > 1:
        node.dual -= 2 * change * state.now
        if rate < 0:
            schedule(memory, top, node.dual >> 1)


@kernel
def _upward(memory: Memory, top: int) -> tuple[int, int]:
    """The edge from a group to its parent in the tree, whose far end is NONE at the root."""
    group = memory.groups[top]
    if memory.vertices[top].rate < 0:
        return group.entry, group.source
    base = memory.nodes[group.node].base
    return base, memory.vertices[base].mate


@kernel
def _merge(memory: Memory, fork: int, largest: int) -> None:
    """Join a linked cycle into one blossom. The largest group lives on, so few vertices move."""
    state, groups, vertices, nodes = memory.state, memory.groups, memory.vertices, memory.nodes
    made, tree, child = state.spare, groups[fork].tree, groups[fork].node
    blossom, kept = nodes[made], nodes[groups[largest].node]
    state.spare = blossom.sibling
    blossom.child, blossom.base, blossom.dual = child, nodes[child].base, -2 * state.now
    blossom.first, blossom.last, blossom.size = largest, kept.last, kept.size
    while True:
        part = nodes[child]
        label(memory, part.first, 1, tree)
        part.parent = made
        if part.size > 1:  # inside another blossom, a dual stands still
            part.dual += 2 * state.now
        if part.first != largest:
            group = groups[part.first]
            groups[group.before].after, groups[group.after].before = group.after, group.before
            group.tree = NONE
            vertices[blossom.last].after = vertex = part.first
            for _ in range(part.size):
                vertices[vertex].top = largest
                vertex = vertices[vertex].after
            blossom.last = part.last
            blossom.size += part.size
        child = part.sibling
        if child == blossom.child:
            break
    groups[largest].node = made


@kernel
def shrink(memory: Memory, first: int, second: int) -> None:
    """Turn the cycle that an edge closes within one tree into a blossom."""
    state, groups, vertices, nodes = memory.state, memory.groups, memory.vertices, memory.nodes
    state.mark += 1
    fork, waiting = vertices[first].top, vertices[second].top
    while fork == NONE or groups[fork].mark != state.mark:  # climb both sides in turn
        if fork != NONE:
            groups[fork].mark = state.mark
            far = _upward(memory, fork)[1]
            fork = NONE if far == NONE else vertices[far].top
        fork, waiting = waiting, fork
    link = nodes[groups[vertices[first].top].node]
    link.sibling, link.near, link.far = groups[vertices[second].top].node, first, second
    largest = fork
    for side in range(2):
        top = vertices[second if side else first].top
        while top != fork:
            near, far = _upward(memory, top)
            below, above = groups[top].node, groups[vertices[far].top].node
            if side:
                nodes[below].sibling, nodes[below].near, nodes[below].far = above, near, far
            else:
                nodes[above].sibling, nodes[above].near, nodes[above].far = below, far, near
            if nodes[below].size > nodes[groups[largest].node].size:
                largest = top
            top = vertices[far].top
    _merge(memory, fork, largest)


@kernel
def split(memory: Memory, top: int) -> None:
    """Undo a group's last merge. The parts keep its rate and its debt."""
    state, groups, vertices, nodes = memory.state, memory.groups, memory.vertices, memory.nodes
    opened = groups[top].node
    child = start = nodes[opened].child
    while True:
        part = nodes[child]
        groups[part.first].node, groups[part.first].debt = child, groups[top].debt
        if part.size > 1:
            part.dual -= 2 * vertices[top].rate * state.now
        if part.first != top:
            vertex = part.first
            for _ in range(part.size):
                vertices[vertex].top = part.first
                vertex = vertices[vertex].after
        child = part.sibling
        if child == start:
            break
    nodes[opened].size, nodes[opened].sibling = 0, state.spare
    state.spare = opened


@kernel
def expand(memory: Memory, top: int) -> None:
    """Open an inner blossom whose dual has fallen to 0."""
    groups, nodes = memory.groups, memory.nodes
    tree, source, entry = groups[top].tree, groups[top].source, groups[top].entry
    start = nodes[groups[top].node].child
    split(memory, top)
    entered, child, at = groups[memory.vertices[entry].top].node, start, 0
    while child != entered:
        child, at = nodes[child].sibling, at + 1
    # The even way round from the entry to the base stays in the tree.
    previous, index = start, 0
    while index == 0 or previous != start:
        child, index = nodes[previous].sibling, index + 1
        part = nodes[child]
        group = groups[part.first]
        if at % 2:
            steps = index - at
            group.source, group.entry = nodes[previous].near, nodes[previous].far
        else:
            steps = at if child == start else at - index
            group.source, group.entry = part.far, part.near
        if steps == 0:
            group.source, group.entry = source, entry
        label(memory, part.first, 0 if steps < 0 else 2 * (steps % 2) - 1, tree)
        previous = child


@kernel
def rebase(memory: Memory, vertex: int) -> None:
    """Rematch inside a vertex's group, so that it is the one left to pair outside."""
    vertices, nodes, stack = memory.vertices, memory.nodes, memory.stack
    stack[0], stack[1], height = memory.groups[vertices[vertex].top].node, vertex, 2
    while height:
        height -= 2
        outer, base = stack[height], stack[height + 1]
        child = outer if nodes[outer].base == base else base
        while child != outer:
            ring = nodes[nodes[child].parent]
            one, odd = ring.child, False
            while one != child:
                one, odd = nodes[one].sibling, not odd
            one = nodes[child].sibling if odd else ring.child
            stop = nodes[ring.child].sibling if odd else child
            while one != stop:
                two, near, far = nodes[one].sibling, nodes[one].near, nodes[one].far
                vertices[near].mate, vertices[far].mate = far, near
                stack[height], stack[height + 1] = one, near
                stack[height + 2], stack[height + 3] = two, far
                one, height = nodes[two].sibling, height + 4
            ring.child, ring.base = child, base
            child = nodes[child].parent


# ---- Alternating trees ---------------------------------------------------------------------------
# The duals obey the same conditions as in `Forest`, of the solver in Python.


@kernel
def _dissolve_tree(memory: Memory, tree: int) -> None:
    ring = memory.state.count + tree
    while memory.groups[ring].after != ring:
        label(memory, memory.groups[ring].after, 0, tree)


@kernel
def _augment(memory: Memory, vertex: int, partner: int) -> None:
    """Give a vertex this mate (or NONE), flip the path to its root, and dissolve its tree."""
    vertices, groups = memory.vertices, memory.groups
    tree = groups[vertices[vertex].top].tree
    while True:
        parent = vertices[memory.nodes[groups[vertices[vertex].top].node].base].mate
        rebase(memory, vertex)
        vertices[vertex].mate = partner
        if parent == NONE:
            break
        inner = groups[vertices[parent].top]
        vertex, partner = inner.source, inner.entry
        rebase(memory, partner)
        vertices[partner].mate = vertex
    if tree != NONE:
        _dissolve_tree(memory, tree)


@kernel
def _use_tight_edge(memory: Memory, outer: int, other: int) -> None:
    """Act on a tight edge that leaves an outer vertex."""
    vertices, groups = memory.vertices, memory.groups
    tree, far = groups[vertices[outer].top].tree, groups[vertices[other].top]
    partner = vertices[memory.nodes[far.node].base].mate
    if far.tree == tree:
        shrink(memory, outer, other)
    elif far.tree != NONE or partner == NONE:
        memory.state.size += 1
        _augment(memory, outer, other)
        _augment(memory, other, outer)
    else:
        far.source, far.entry = outer, other
        label(memory, vertices[other].top, -1, tree)
        label(memory, vertices[partner].top, 1, tree)


@kernel
def _run(memory: Memory, until: int) -> None:
    """Handle events in the order of their times, up to `until`."""
    state, vertices, groups = memory.state, memory.vertices, memory.groups
    while True:
        scan_risen(memory)
        done = state.queued == 0 or state.size == state.wanted or state.scans < 0
        if done or memory.heap[0].due > until:
            return
        vertex, due = memory.heap[0].vertex, memory.heap[0].due
        own, event = vertices[vertex], memory.events[vertex]
        rate = own.rate
        if rate < 0:
            schedule(memory, vertex, NEVER)
            node = memory.nodes[groups[vertex].node]
            if own.top == vertex and node.size > 1 and node.dual == 2 * due:
                state.now = due
                expand(memory, vertex)
            continue
        # The event may be out of date, in which case the vertex is only scanned again.
        if event.other == NONE:
            if rate and own.dual + due == state.cap:
                state.now = due
                _augment(memory, vertex, NONE)
        else:
            far = vertices[event.other]
            closing = rate + far.rate
            tight = event.cost - own.dual - far.dual == closing * due
            if closing > 0 and tight and own.top != far.top:
                state.now = due
                _use_tight_edge(
                    memory, vertex if rate else event.other, event.other if rate else vertex
                )
        if 0 <= own.rate <= rate:
            memory.risen[state.risen] = vertex
            state.risen += 1


@entry_point
def grow(memory: Memory) -> None:
    """Grow a tree from each free vertex, all against one clock.

    If `capped`, each is matched or brought up to the cap. Otherwise the cap rises with them, until
    the matching has the `wanted` size, the time is `until`, or the trees are `stuck`. The vertices'
    last rates are kept in `rates`. If the `scans` run out, only the duals are of any use.
    """
    state, vertices = memory.state, memory.vertices
    # Two outer duals must have an even sum, so roots of the other parity start one tick later.
    for tick in range(2):
        for vertex in range(state.count):
            root = vertices[vertex]
            due = root.mate == NONE and root.rate == 0 and (root.dual - state.cap) & 1 == tick
            if due and (root.dual < state.cap or not state.capped):
                state.now = tick
                label(memory, root.top, 1, vertex)
        _run(memory, state.until if tick else 0)
    state.stuck = state.queued == 0 and state.size != state.wanted
    if not (state.stuck or state.size == state.wanted or state.scans < 0):
        state.now = state.until
    for vertex in range(state.count):
        memory.rates[vertex] = vertices[vertex].rate
        vertices[vertex].due, memory.events[vertex].place = NEVER, NONE
    for vertex in range(state.count):
        _dissolve_tree(memory, vertex)
    if not state.capped:
        state.cap += state.now
    state.now = state.queued = state.risen = 0


@kernel
def _unmatch(memory: Memory, vertex: int) -> None:
    partner = memory.vertices[vertex].mate
    if partner != NONE:
        memory.vertices[vertex].mate = memory.vertices[partner].mate = NONE
        memory.state.size -= 1


@entry_point
def repair_duals(memory: Memory) -> None:
    """Give each vertex in `rows` the highest dual that its edges and the cap allow.

    The blossoms around it are opened first, at the expense of their members' duals.
    """
    state, vertices, groups = memory.state, memory.vertices, memory.groups
    for row in range(memory.task.rows):
        vertex = memory.rows[row]
        while memory.nodes[groups[vertices[vertex].top].node].size > 1:
            top = vertices[vertex].top
            node = memory.nodes[groups[top].node]
            if node.dual:
                _unmatch(memory, node.base)
            groups[top].debt += node.dual >> 1
            split(memory, top)
    for vertex in range(state.count):
        vertices[vertex].dual -= groups[vertices[vertex].top].debt
    for vertex in range(state.count):
        groups[vertex].debt = 0
    for row in range(memory.task.rows):
        vertex = memory.rows[row]
        best, partner = state.cap, NONE
        for index in range(memory.starts[vertex], memory.starts[vertex + 1]):
            arc = memory.arcs[index]
            allowed = arc.cost - vertices[arc.other].dual
            if allowed <= best:
                free = vertices[arc.other].mate == NONE
                if allowed < best or free:
                    best, partner = allowed, arc.other if free else NONE
        if best != vertices[vertex].dual:
            _unmatch(memory, vertex)
            vertices[vertex].dual = best
        if partner != NONE and vertices[vertex].mate == NONE:
            vertices[vertex].mate, vertices[partner].mate = partner, vertex
            state.size += 1


@entry_point
def update_prices(memory: Memory) -> None:
    """Fill in the prices, and the blossom duals that each position shares with the next."""
    prices, between = memory.prices, memory.minima
    vertices, order, count, position = memory.vertices, memory.stack, memory.state.count, 0
    for top in range(count):
        if vertices[top].top == top:
            vertex = top
            for _ in range(memory.nodes[memory.groups[top].node].size):
                price = prices[vertex]
                price.dual, price.top, price.position = vertices[vertex].dual, top, position
                order[position], between[position] = vertex, 0
                vertex, position = vertices[vertex].after, position + 1
    for index in range(count, 2 * count):
        node = memory.nodes[index]
        if node.size:
            between[prices[node.first].position] += node.dual
            between[prices[node.last].position] -= node.dual
    behind = core = 0
    for position in range(count):
        price = prices[order[position]]
        between[position] += behind
        core = between[position] if price.top == order[position] else min(core, behind)
        price.depth, price.core = max(behind, between[position]), core
        behind = between[position]


# ---- The sparse graph ----------------------------------------------------------------------------


@kernel
def slack_of(memory: Memory, unit: int, other: int, cost: int) -> int:
    """An edge's cost less its ends' duals, plus the duals of the blossoms that hold both."""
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
def clear_candidates(memory: Memory, row: int) -> int:
    """Empty a row's candidate edges. Returns the slack that a new one must beat."""
    limit = memory.limits[memory.rows[row]]
    for place in range(row * memory.task.kept, (row + 1) * memory.task.kept):
        memory.candidates[place].slack, memory.candidates[place].other = limit, NONE
    return limit


@kernel
def add_candidate(memory: Memory, row: int, other: int, cost: int, slack: int) -> int:
    """Put an edge in place of the row's worst. Returns the slack that the next must beat."""
    candidates, first = memory.candidates, row * memory.task.kept
    place = last = first + memory.task.kept - 1
    while place > first and candidates[place - 1].slack > slack:
        to, worse = candidates[place], candidates[place - 1]
        to.slack, to.cost, to.other = worse.slack, worse.cost, worse.other
        place -= 1
    candidates[place].slack, candidates[place].cost, candidates[place].other = slack, cost, other
    return candidates[last].slack


@entry_point
def price_graph(memory: Memory) -> None:
    """Find each row's edges of least slack in the graph."""
    starts, arcs = memory.starts, memory.arcs
    for row in range(memory.task.rows):
        unit, limit = memory.rows[row], clear_candidates(memory, row)
        for index in range(starts[unit], starts[unit + 1]):
            slack = slack_of(memory, unit, arcs[index].other, arcs[index].cost)
            if slack < limit:
                limit = add_candidate(memory, row, arcs[index].other, arcs[index].cost, slack)


@entry_point
def add_edges(memory: Memory) -> None:
    """Fill the graph with the old one's arcs and the rows' candidates, both ways and once each."""
    old_starts, old, starts, arcs = memory.old_starts, memory.old_arcs, memory.starts, memory.arcs
    rows, candidates, seen = memory.rows, memory.candidates, memory.stack
    count, kept = memory.task.count, memory.task.kept
    for unit in range(count):
        starts[unit], seen[unit] = 0, NONE
    for filling in range(2):  # count each unit's new arcs, then fill its stretch from the end
        for row in range(memory.task.rows):
            for place in range(row * kept, (row + 1) * kept):
                one, two = rows[row], candidates[place].other
                for _ in range(0 if two == NONE else 2):
                    starts[one] += 1 - 2 * filling
                    if filling:
                        arcs[starts[one]].other, arcs[starts[one]].cost = (
                            two,
                            candidates[place].cost,
                        )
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


# ---- The auction ---------------------------------------------------------------------------------
# It gives rough duals. The blossom algorithm repairs them, so they affect only the time taken.


_MOST_BIDS = 40  # for each unit


@entry_point
def auction(memory: Memory) -> None:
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


# ---- Pricing a matrix of costs -------------------------------------------------------------------


_BLOCK = 16


@entry_point
def inspect_matrix(memory: Memory) -> None:
    """Lower `reals` to each row's least cost. The first becomes NaN unless all is symmetric."""
    matrix, count, least, same = memory.matrix, memory.task.count, memory.reals, True
    for first in range(0, count, _BLOCK):
        for other in range(first + 1, count):
            lowest = least[other]
            for unit in range(first, min(first + _BLOCK, other)):
                cost = matrix[other * count + unit]
                same &= cost == matrix[unit * count + other]
                lowest, least[unit] = min(lowest, cost), min(least[unit], cost)
            least[other] = lowest
    if not same:
        least[0] = np.nan


@entry_point
def price_matrix(memory: Memory) -> None:
    """Find each row's pairs of least slack, with costs rounded down and held to MOST_COST.

    `reals` has the duals, in steps and rounded up.
    """
    task, duals = memory.task, memory.reals
    count, steps, ceiling = task.count, task.steps, float(MOST_COST // 2)
    for row in range(task.rows):
        unit, limit = memory.rows[row], clear_candidates(memory, row)
        rough = limit / 2 + abs(limit) * 2.0**-50 + duals[unit]
        for side in range(2):  # starting from the diagonal spreads ties over the columns
            for other in range(0 if side else unit + 1, unit if side else count):
                real = memory.matrix[unit * count + other]
                held = min(real * steps, ceiling)
                if held - duals[other] < rough and real < np.inf:
                    cost = 2 * np.int64(np.floor(held))
                    slack = slack_of(memory, unit, other, cost)
                    if slack < limit:
                        limit = add_candidate(memory, row, other, cost, slack)
                        rough = limit / 2 + abs(limit) * 2.0**-50 + duals[unit]


# ---- Vector arithmetic ---------------------------------------------------------------------------
# These work on TILE_SIZE numbers at once, in the processor's vector registers. A comparison
# gives an integer with one bit for each number. A scalar is repeated to fill a vector.


Vector = Any
_Lowering = tuple[Any, Callable[..., ir.Value]]  # a signature, and what writes its instructions
_WORD, _HALF = ir.IntType(64), ir.IntType(32)


class VectorType(types.Type):
    """numba's type for a vector."""

    def __init__(self, number: types.Type) -> None:
        self.number = number
        super().__init__(f"Vector({number})")


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, _vector_of(manager.lookup(kind.number).get_value_type()))


def _vector_of(number: ir.Type) -> ir.VectorType:
    return ir.VectorType(number, TILE_SIZE)


def _repeated(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    one = builder.insert_element(_vector_of(number.type)(None), number, _HALF(0))
    return builder.shuffle_vector(one, one, _vector_of(_HALF)(None))


def _loaded(builder: ir.IRBuilder, pointer: ir.Value, start: ir.Value) -> ir.Value:
    vector = _vector_of(pointer.type.pointee).as_pointer()
    return builder.load(builder.bitcast(builder.gep(pointer, [start]), vector), align=4)


def _operation(write: Callable[..., ir.Value], result: types.Type | None = None) -> Any:
    """Make a vector function for numba from a function that writes its LLVM instructions."""

    def declare(_: Any, *kinds: types.Type) -> _Lowering:
        vector = next(kind for kind in kinds if isinstance(kind, VectorType))

        def generate(context: Any, builder: ir.IRBuilder, _: Any, packed: Any) -> ir.Value:
            values = cgutils.unpack_tuple(builder, packed[0])
            for place, kind in enumerate(kinds):
                if kind != vector:
                    number = context.cast(builder, values[place], kind, vector.number)
                    values[place] = _repeated(builder, number)
            return write(builder, *values)

        return (result or vector)(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(declare)


def _choose(builder: ir.IRBuilder, test: str, *values: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(test, *values[:2]), *values[2:])


def _add_product(builder: ir.IRBuilder, total: ir.Value, one: ir.Value, two: ir.Value) -> ir.Value:
    return builder.fadd(total, builder.fmul(one, two, flags=["contract"]), flags=["contract"])


plus = _operation(lambda builder, one, two: builder.fadd(one, two))
minus = _operation(lambda builder, one, two: builder.fsub(one, two))
times = _operation(lambda builder, one, two: builder.fmul(one, two))
add_product = _operation(_add_product)
minimum = _operation(lambda builder, one, two: _choose(builder, "<", one, two, one, two))
maximum = _operation(lambda builder, one, two: _choose(builder, ">", one, two, one, two))
if_less = _operation(lambda builder, *values: _choose(builder, "<", *values))
if_equal = _operation(lambda builder, *values: _choose(builder, "==", *values))
less = _operation(
    lambda builder, one, two: builder.bitcast(builder.fcmp_ordered("<", one, two), _WORD),
    types.int64,
)


@intrinsic
def load(_: Any, pointer: types.CPointer, start: types.Integer) -> _Lowering:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return _loaded(builder, *values)

    return VectorType(pointer.dtype)(pointer, types.int64), generate


@intrinsic
def vector_tie_breakers(
    _: Any, keys: types.CPointer, start: Any, key: Any, shift: Any
) -> _Lowering:
    """The tie-breakers, in steps, of one key with each of TILE_SIZE keys."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        key, shift, half, low = (
            _repeated(builder, word) for word in (*values[2:], _WORD(32), _WORD(0xFFFFFFFF))
        )
        mixed = builder.mul(_loaded(builder, *values[:2]), key)
        tie_breaker = builder.lshr(
            builder.add(builder.lshr(mixed, half), builder.and_(mixed, low)), shift
        )
        return builder.sitofp(
            builder.trunc(tie_breaker, _vector_of(_HALF)), _vector_of(ir.DoubleType())
        )

    return VectorType(types.float64)(keys, types.int64, types.int64, types.int64), generate


@intrinsic
def highest_bit(_: Any, bits: types.Integer) -> _Lowering:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return builder.sub(_WORD(63), builder.ctlz(values[0], ir.IntType(1)(1)))

    return types.int64(types.int64), generate


@intrinsic
def count_bits(_: Any, bits: types.Integer) -> _Lowering:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        return builder.ctpop(values[0])

    return types.int64(types.int64), generate


# ---- Pricing a cost formula ----------------------------------------------------------------------
# A bound for each tile rules out most pairs of `StructuredCosts`. The rest are screened in single
# precision, on terms from which their rounding error has been subtracted. Where many pass, as
# among ties, they are screened again in double precision. Those left are priced in integers.


_FEW = 10  # pairs that take less time in integers than a tile does in double precision


@kernel
def _integer_cost(memory: Memory, unit: int, other: int) -> int:
    """A pair's cost with its tie-breaker, as an even integer."""
    task, unit_terms, points = memory.task, memory.unit_terms, memory.points
    one, two, width = unit_terms[unit], unit_terms[other], task.dimensions
    real = (one.dose - two.dose) * (one.penalty - two.penalty)
    for axis in range(width):
        gap = points[unit * width + axis] - points[other * width + axis]
        real += gap * gap
    reward = one.reward - two.reward if one.dose > two.dose else two.reward - one.reward
    mixed = np.int64(np.uint64(memory.keys[unit]) * np.uint64(memory.keys[other]))
    tie_breaker = ((mixed >> 32 & 0xFFFFFFFF) + (mixed & 0xFFFFFFFF)) >> task.tie_shift
    return 2 * (np.int64(np.rint(real * task.steps)) - reward + tie_breaker)


@entry_point
def cost_candidates(memory: Memory) -> None:
    """Bring the costs of all units' candidate edges up to date."""
    task, candidates = memory.task, memory.candidates
    for unit in range(task.count):
        for place in range(unit * task.kept, (unit + 1) * task.kept):
            if candidates[place].other != NONE:
                candidates[place].cost = _integer_cost(memory, unit, candidates[place].other)


@kernel
def _within_rules(memory: Memory, of_tiles: bool, start: int, unit: int) -> int:
    """The units or tiles, as bits, whose range of ranks may hold a partner that the rules allow."""
    task, bits = memory.task, -1
    lows, highs = (memory.lows, memory.highs) if of_tiles else (memory.units, memory.units)
    for rule in range(task.rules):
        at = start + (COORDINATES + task.dimensions + rule) * TILE_SIZE
        place = 2 * (unit * task.rules + rule)
        first, last = memory.reach[place], memory.reach[place + 1]
        if rule < task.inside:
            bits &= ~(less(load(highs, at), first) | less(last, load(lows, at)))
        else:
            bits &= less(load(lows, at), first) | less(last, load(highs, at))
    return bits


@kernel
def _near_tiles(memory: Memory, start: int, limit: float) -> int:
    """The tiles, of TILE_SIZE from `start`, whose bound on the slack is under the limit."""
    lows, highs, own = memory.lows, memory.highs, memory.own
    rank, at = own[DOSE_RANK], start + DOSE_RANK * TILE_SIZE
    below = plus(load(lows, start + AS_LOW * TILE_SIZE), own[AS_HIGH])
    above = plus(load(lows, start + AS_HIGH * TILE_SIZE), own[AS_LOW])
    total = minimum(
        if_less(load(lows, at), rank, below, np.inf),
        if_less(rank, load(highs, at), above, np.inf),
    )
    penalty = plus(total, np.inf)
    for corner in range(4):
        gap = minus(load(highs if corner & 1 else lows, start + DOSE * TILE_SIZE), own[DOSE])
        penalty_gap = minus(
            load(highs if corner & 2 else lows, start + PENALTY * TILE_SIZE), own[PENALTY]
        )
        penalty = minimum(penalty, times(gap, penalty_gap))
    total = plus(total, penalty)
    for field in range(COORDINATES, COORDINATES + memory.task.dimensions):
        at = start + field * TILE_SIZE
        gap = minus(minimum(maximum(load(lows, at), own[field]), load(highs, at)), own[field])
        total = add_product(total, gap, gap)
    return less(total, limit)


@njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
def _least_slacks(units: Any, own: Any, start: int, dimensions: int) -> Vector:
    """Lower bounds on the slacks to the units of a tile, leaving out the tie-breakers."""
    total = times(
        minus(load(units, start + DOSE * TILE_SIZE), own[DOSE]),
        minus(load(units, start + PENALTY * TILE_SIZE), own[PENALTY]),
    )
    for field in range(COORDINATES, COORDINATES + dimensions):
        gap = minus(load(units, start + field * TILE_SIZE), own[field])
        total = add_product(total, gap, gap)
    ranks = load(units, start + DOSE_RANK * TILE_SIZE)
    below = plus(load(units, start + AS_LOW * TILE_SIZE), own[AS_HIGH])
    above = plus(load(units, start + AS_HIGH * TILE_SIZE), own[AS_LOW])
    above = if_less(own[DOSE_RANK], ranks, above, np.inf)
    total = plus(total, if_less(ranks, own[DOSE_RANK], below, above))
    if own[CORE] > 0:  # two units of one blossom share at least the lesser of their cores
        shared = minimum(load(units, start + CORE * TILE_SIZE), own[CORE])
        total = plus(total, if_equal(load(units, start + TOP * TILE_SIZE), own[TOP], shared, 0))
    return total


@kernel
def _near_in_double(memory: Memory, unit: int, tile: int, stride: int, limit: int) -> int:
    """The units of a tile that also pass in double precision, where tie-breakers count."""
    task = memory.task
    slacks = _least_slacks(memory.fine_units, memory.fine_own, tile * stride, task.dimensions)
    tie_breakers = vector_tie_breakers(
        memory.keys, tile * TILE_SIZE, memory.keys[unit], task.tie_shift
    )
    real = limit * task.screen
    return less(add_product(slacks, tie_breakers, 2 * task.screen), real + abs(real) * 2.0**-50)


@kernel
def _screen_limit(memory: Memory, limit: int) -> np.float32:
    """A limit on the slack in the screen's units, rounded up."""
    real = limit * memory.task.screen
    return np.float32(real + abs(real) * 2.0**-22)


@entry_point
def price_formula(memory: Memory) -> None:
    """Find each row's allowed pairs of least slack."""
    task = memory.task
    fields = COORDINATES + task.dimensions + task.rules
    stride, bands = fields * TILE_SIZE, (task.count - 1) // TILE_SIZE**2 + 1
    for row in range(task.rows):
        unit, limit = memory.rows[row], clear_candidates(memory, row)
        rough = _screen_limit(memory, limit)
        for field in range(fields):
            place = unit // TILE_SIZE * stride + field * TILE_SIZE + unit % TILE_SIZE
            memory.own[field], memory.fine_own[field] = (
                memory.units[place],
                memory.fine_units[place],
            )
        early = (2 << unit // TILE_SIZE % TILE_SIZE) - 1
        for turn in range(bands):
            band = (unit // TILE_SIZE**2 + turn) % bands  # near tiles first: they lower the limit
            near = _within_rules(memory, True, band * stride, unit)
            if near:
                near &= _near_tiles(memory, band * stride, rough)
            while near:
                bit = highest_bit(near & early or near & -near)  # outwards from its own
                near ^= 1 << bit
                tile = band * TILE_SIZE + bit
                slacks = _least_slacks(memory.units, memory.own, tile * stride, task.dimensions)
                passed = less(slacks, rough)
                if passed:
                    passed &= _within_rules(memory, False, tile * stride, unit)
                if count_bits(passed) > _FEW:
                    passed &= _near_in_double(memory, unit, tile, stride, limit)
                while passed:
                    bit = highest_bit(passed)
                    passed ^= 1 << bit
                    other = tile * TILE_SIZE + bit
                    cost = _integer_cost(memory, unit, other)
                    slack = slack_of(memory, unit, other, cost)
                    if slack < limit:
                        limit = add_candidate(memory, row, other, cost, slack)
                        rough = _screen_limit(memory, limit)
