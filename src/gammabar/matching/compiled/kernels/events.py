"""A heap that holds at most one event for each vertex."""

from gammabar.matching.compiled.kernels.jit import Shared, kernel
from gammabar.matching.compiled.kernels.records import NEVER, NONE


@kernel
def schedule(memory: Shared, vertex: int, due: int) -> None:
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
def scan_risen(memory: Shared) -> None:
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
