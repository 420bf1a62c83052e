"""Edmonds' primal-dual algorithm on a sparse graph, with the duals of `matching.forest`."""

from gammabar.matching.compiled.kernels.blossoms import expand, label, rebase, shrink, split
from gammabar.matching.compiled.kernels.events import scan_risen, schedule
from gammabar.matching.compiled.kernels.jit import Shared, entry, kernel
from gammabar.matching.compiled.kernels.records import NEVER, NONE


@kernel
def _fell(memory: Shared, tree: int) -> None:
    ring = memory.state.count + tree
    while memory.groups[ring].after != ring:
        label(memory, memory.groups[ring].after, 0, tree)


@kernel
def _flip(memory: Shared, vertex: int, partner: int) -> None:
    """Give a vertex this partner (or NONE), flip the path to its root, and fell its tree."""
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
        _fell(memory, tree)


@kernel
def _meet(memory: Shared, outer: int, other: int) -> None:
    """Act on a tight edge that leaves an outer vertex."""
    vertices, groups = memory.vertices, memory.groups
    tree, far = groups[vertices[outer].top].tree, groups[vertices[other].top]
    partner = vertices[memory.nodes[far.node].base].mate
    if far.tree == tree:
        shrink(memory, outer, other)
    elif far.tree != NONE or partner == NONE:
        memory.state.size += 1
        _flip(memory, outer, other)
        _flip(memory, other, outer)
    else:
        far.source, far.entry = outer, other
        label(memory, vertices[other].top, -1, tree)
        label(memory, vertices[partner].top, 1, tree)


@kernel
def _run(memory: Shared, until: int) -> None:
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
                _flip(memory, vertex, NONE)
        else:
            far = vertices[event.other]
            closing = rate + far.rate
            tight = event.cost - own.dual - far.dual == closing * due
            if closing > 0 and tight and own.top != far.top:
                state.now = due
                _meet(memory, vertex if rate else event.other, event.other if rate else vertex)
        if 0 <= own.rate <= rate:
            memory.risen[state.risen] = vertex
            state.risen += 1


@entry
def grow(memory: Shared) -> None:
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
        _fell(memory, vertex)
    if not state.capped:
        state.cap += state.now
    state.now = state.queued = state.risen = 0


@kernel
def _unmatch(memory: Shared, vertex: int) -> None:
    partner = memory.vertices[vertex].mate
    if partner != NONE:
        memory.vertices[vertex].mate = memory.vertices[partner].mate = NONE
        memory.state.size -= 1


@entry
def refit(memory: Shared) -> None:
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
            room = arc.cost - vertices[arc.other].dual
            if room <= best:
                free = vertices[arc.other].mate == NONE
                if room < best or free:
                    best, partner = room, arc.other if free else NONE
        if best != vertices[vertex].dual:
            _unmatch(memory, vertex)
            vertices[vertex].dual = best
        if partner != NONE and vertices[vertex].mate == NONE:
            vertices[vertex].mate, vertices[partner].mate = partner, vertex
            state.size += 1


@entry
def describe(memory: Shared) -> None:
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
