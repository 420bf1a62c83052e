"""Making, opening and rematching blossoms, and their places in alternating trees."""

from gammabar.matching.compiled.kernels.events import schedule
from gammabar.matching.compiled.kernels.jit import Shared, kernel
from gammabar.matching.compiled.kernels.records import NONE


@kernel
def label(memory: Shared, top: int, rate: int, tree: int) -> None:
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
def _upward(memory: Shared, top: int) -> tuple[int, int]:
    """The edge from a group to its parent in the tree, whose far end is NONE at the root."""
    group = memory.groups[top]
    if memory.vertices[top].rate < 0:
        return group.entry, group.source
    base = memory.nodes[group.node].base
    return base, memory.vertices[base].mate


@kernel
def _merge(memory: Shared, fork: int, largest: int) -> None:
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
def shrink(memory: Shared, first: int, second: int) -> None:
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
def split(memory: Shared, top: int) -> None:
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
def expand(memory: Shared, top: int) -> None:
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
def rebase(memory: Shared, vertex: int) -> None:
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
