"""Edmonds' primal-dual blossom algorithm on a sparse graph, in exact integer arithmetic.

A blossom is a nested odd cycle of tight edges, which the matching treats as one vertex. A library's
solver will not do here: the proof over all pairs needs the duals, and adding edges needs a warm
start.
"""

from __future__ import annotations

from collections.abc import Iterable
from heapq import heappop, heappush

Edge = tuple[int, int]
FREE = -1


class Blossom:
    """A single vertex, or an odd cycle of blossoms that starts at the child holding the base.

    `edges[j]` joins `children[j]` to the next child; those with odd j are matched. `layout` lists
    the children in the order of their vertices, which stays fixed while the cycle turns.
    """

    __slots__ = ("base", "children", "dual", "edges", "layout", "parent", "size")

    def __init__(self, base: int, children: list[Blossom], edges: list[Edge]) -> None:
        self.base, self.children, self.edges = base, children, edges
        self.layout: list[Blossom] = []
        self.parent: Blossom | None = None
        self.size = 1
        self.dual = 0


class Group:
    """An outermost blossom, with its place in an alternating tree.

    `label` is the rate at which its vertices' duals move: +1 (outer), -1 (inner) or 0 (no tree).
    """

    __slots__ = ("blossom", "entry", "label", "tree", "vertices")

    def __init__(self, blossom: Blossom, vertices: list[int], label: int = 0) -> None:
        self.blossom, self.vertices, self.label = blossom, vertices, label
        self.tree: list[Group] | None = None
        self.entry: Edge = (FREE, FREE)  # of an inner group: from its parent into it


def merge(cycle: list[Group], edges: list[Edge], top: list[Group]) -> Group:
    """Join a cycle into one blossom. The largest group lives on, so few vertices move."""
    blossom = Blossom(cycle[0].blossom.base, [group.blossom for group in cycle], edges)
    kept, *others = sorted(cycle, key=lambda group: -len(group.vertices))
    for group in others:
        kept.vertices += group.vertices
        for vertex in group.vertices:
            top[vertex] = kept
        group.tree = None
    blossom.layout = [group.blossom for group in (kept, *others)]
    blossom.size = len(kept.vertices)
    for child in blossom.children:
        child.parent = blossom
    kept.blossom = blossom
    return kept


def split(group: Group, top: list[Group]) -> list[Group]:
    """Undo the outermost `merge`. The parts keep the label and come in the order of the cycle."""
    blossom = group.blossom
    largest, *others = blossom.layout
    start = largest.size
    for child in others:
        part = Group(child, group.vertices[start : start + child.size], group.label)
        for vertex in part.vertices:
            top[vertex] = part
        start += child.size
    del group.vertices[largest.size :]
    group.blossom = largest
    for child in blossom.children:
        child.parent = None
    return [top[child.base] for child in blossom.children]


def rebase(blossom: Blossom, vertex: int, leaves: list[Blossom], mate: list[int]) -> None:
    """Rematch inside a blossom so that `vertex` is the one left to pair outside it."""
    pending = [(blossom, vertex)]
    while pending:
        outer, base = pending.pop()
        if outer.base == base:
            continue
        child = leaves[base]
        while child is not outer:
            ring = child.parent
            assert ring is not None
            children, edges = ring.children, ring.edges
            at, count = children.index(child), len(children)
            for step in range(at + 1, count, 2) if at % 2 else range(0, at, 2):
                near, far = edges[step]
                mate[near], mate[far] = far, near
                pending += (children[step], near), (children[(step + 1) % count], far)
            ring.children, ring.edges = children[at:] + children[:at], edges[at:] + edges[:at]
            ring.base = base
            child = ring


_EDGE, _EXPAND, _CAP, _PLANT = range(4)


class Forest:
    """A matching with its duals. Costs must be even, which keeps every dual an integer.

    For every edge, cost(u, v) >= dual[u] + dual[v] - (duals of the blossoms that hold both), with
    equality on matched edges. And dual[v] <= cap, with equality on free vertices. The matching is
    then the cheapest of its size. All trees grow at once against one clock. A dual is stored as its
    value at time 0, so that moving the clock costs nothing.
    """

    def __init__(self, count: int, cap: int) -> None:
        self.neighbours: list[list[tuple[int, int]]] = [[] for _ in range(count)]
        self.mate = [FREE] * count
        self.leaves = [Blossom(vertex, [], []) for vertex in range(count)]
        self.top = [Group(leaf, [leaf.base]) for leaf in self.leaves]
        self.dual, self.cap, self.size = [cap] * count, cap, 0
        self._rate = [0] * count
        self._ticket = [0] * count  # the one edge event of each vertex that still counts
        self._events: list[tuple] = []
        self._tickets = self._now = 0
        self._capped = False

    def settle(self) -> None:
        """Match each free vertex whose dual is under the cap, or bring it up to the cap."""
        self._capped = True
        self._run([vertex for vertex in self.free() if self.dual[vertex] < self.cap])

    def enlarge(self, size: int, most_rise: int) -> list[int] | None:
        """Raise the cap until there are `size` pairs, but by no more than `most_rise`.

        If the graph's edges can give no further pair, returns the rate at which each dual would
        go on moving: only an edge whose ends have a positive sum of rates could help.
        """
        self._capped = False
        return self._run(self.free(), size, most_rise)

    def free(self) -> list[int]:
        return [vertex for vertex, mate in enumerate(self.mate) if mate == FREE]

    def _run(self, roots: list[int], size: int = -1, until: int | None = None) -> list[int] | None:
        events, top, rate, dual = self._events, self.top, self._rate, self.dual
        # Two outer duals must have an even sum, so roots with an odd dual start one tick later.
        parity = 0 if self._capped else self.cap % 2
        planted = [vertex for vertex in roots if dual[vertex] % 2 == parity]
        for vertex in planted:
            self._label(top[vertex], 1, [], scan=False)
        for vertex in roots:
            if rate[vertex]:
                self._scan_all(top[vertex].vertices)
            else:
                self._post(1, _PLANT, vertex)
        while events and self.size != size:
            if until is not None and events[0][0] > until:
                self._now = until
                break
            time, ticket, kind, subject, other, cost = heappop(events)
            if kind == _EDGE:
                if ticket == self._ticket[subject]:
                    self._now = time
                    closing = rate[subject] + rate[other]
                    tight = cost - dual[subject] - dual[other] == closing * time
                    if closing > 0 and tight and top[subject] is not top[other]:
                        self._use_tight_edge(
                            *((subject, other) if rate[subject] > 0 else (other, subject))
                        )
                    if ticket == self._ticket[subject] and rate[subject] >= 0:
                        self._scan_all((subject,))
            elif kind == _EXPAND:
                group = top[subject.base]
                if group.blossom is subject and group.label < 0 and subject.dual == 2 * time:
                    self._now = time
                    self._expand(group)
            elif kind == _CAP:
                if rate[subject] > 0 and dual[subject] + time == self.cap:
                    self._now = time
                    self._augment(subject, FREE)
            elif self.mate[subject] == FREE and not rate[subject]:
                self._now = time
                self._label(top[subject], 1, [])
        stuck = list(rate) if not events and self.size != size else None
        for vertex in roots:
            if top[vertex].label:
                self._dissolve_tree(top[vertex])
        events.clear()
        if not self._capped:
            self.cap += self._now
        self._now = 0
        return stuck

    def _post(self, time: int, kind: int, subject: object) -> None:
        self._tickets += 1
        heappush(self._events, (time, self._tickets, kind, subject, 0, 0))

    def _scan_all(self, vertices: Iterable[int]) -> None:
        """Post, for each vertex, the first of its edges that will become tight."""
        top, rate, dual = self.top, self._rate, self.dual
        for vertex in vertices:
            group, own = top[vertex], dual[vertex]
            best = None  # twice the time
            if rate[vertex]:
                for other, cost in self.neighbours[vertex]:
                    if rate[other] == 0:
                        time = 2 * (cost - dual[other] - own)
                    elif rate[other] > 0 and top[other] is not group:
                        time = cost - dual[other] - own
                    else:
                        continue
                    if best is None or time < best:
                        best, target, weight = time, other, cost
            else:
                for other, cost in self.neighbours[vertex]:
                    if rate[other] > 0:
                        time = 2 * (cost - dual[other] - own)
                        if best is None or time < best:
                            best, target, weight = time, other, cost
            self._tickets += 1
            self._ticket[vertex] = self._tickets
            if best is not None:
                heappush(self._events, (best >> 1, self._tickets, _EDGE, vertex, target, weight))

    def _label(self, group: Group, label: int, tree: list[Group] | None, scan: bool = True) -> None:
        change, group.label = label - group.label, label
        if tree is not None and group.tree is not tree:
            tree.append(group)
        group.tree = tree
        if change:
            shift, rate, dual = change * self._now, self._rate, self.dual
            for vertex in group.vertices:
                rate[vertex] = label
                dual[vertex] -= shift
            if group.blossom.children:
                group.blossom.dual -= 2 * shift
            if label > 0 and self._capped:
                highest = max(group.vertices, key=dual.__getitem__)
                self._post(self.cap - dual[highest], _CAP, highest)
            if change > 0 and scan:
                self._scan_all(group.vertices)
        if label < 0 and group.blossom.children:
            self._post(group.blossom.dual >> 1, _EXPAND, group.blossom)

    def _use_tight_edge(self, outer: int, other: int) -> None:
        """Act on a tight edge that leaves an outer vertex."""
        near, far = self.top[outer], self.top[other]
        partner = self.mate[far.blossom.base]
        if far.tree is near.tree:
            self._shrink(outer, other)
        elif far.label or partner == FREE:
            self.size += 1
            self._augment(outer, other)
        else:
            far.entry = (outer, other)
            self._label(far, -1, near.tree)
            self._label(self.top[partner], 1, near.tree)

    def _augment(self, first: int, second: int) -> None:
        """Match `first` to `second` (or free it), flipping the paths to their roots."""
        top, mate = self.top, self.mate
        ends = [(first, second)] if second == FREE else [(first, second), (second, first)]
        for vertex, partner in ends:
            while True:
                parent = mate[top[vertex].blossom.base]
                rebase(top[vertex].blossom, vertex, self.leaves, mate)
                mate[vertex] = partner
                if parent == FREE:
                    break
                vertex, partner = top[parent].entry
                rebase(top[partner].blossom, partner, self.leaves, mate)
                mate[partner] = vertex
        risen = [vertex for end, _ in ends for vertex in self._dissolve_tree(top[end])]
        self._scan_all(risen)

    def _dissolve_tree(self, member: Group) -> list[int]:
        """Take a tree apart. Returns the vertices whose duals stop falling."""
        tree, inner = member.tree, []
        for group in tree or ():
            if group.tree is tree:
                if group.label < 0:
                    inner += group.vertices
                self._label(group, 0, None, scan=False)
        return inner

    def _shrink(self, first: int, second: int) -> None:
        """Turn the cycle that an edge closes within one tree into a blossom."""
        top, mate = self.top, self.mate
        paths: tuple[list[Group], ...] = ([top[first]], [top[second]])
        steps: tuple[list[Edge], ...] = ([], [])
        seen = {id(path[0]) for path in paths}
        side = 0
        while True:  # climb both sides in turn, until one reaches the other's path
            path, base = paths[side], paths[side][-1].blossom.base
            if mate[base] != FREE:
                inner = top[mate[base]]
                above = top[inner.entry[0]]
                path += inner, above
                steps[side].extend([(base, mate[base]), (inner.entry[1], inner.entry[0])])
                if id(above) in seen:
                    break
                seen.add(id(above))
            side = 1 - side
        left, right = paths[0].index(above), paths[1].index(above)
        cycle = paths[0][: left + 1][::-1] + paths[1][:right]
        edges = [(far, near) for near, far in steps[0][:left][::-1]]
        edges += [(first, second), *steps[1][:right]]
        risen = [vertex for group in cycle if group.label < 0 for vertex in group.vertices]
        for group in cycle:
            self._label(group, 1, above.tree, scan=False)
            if group.blossom.children:  # inside another blossom, a dual stands still
                group.blossom.dual += 2 * self._now
        merge(cycle, edges, top).blossom.dual = -2 * self._now
        self._scan_all(risen)

    def _expand(self, group: Group) -> None:
        """Open an inner blossom whose dual has fallen to 0."""
        edges, tree, entry = group.blossom.edges, group.tree, group.entry
        parts = split(group, self.top)
        for part in parts:
            if part.blossom.children:
                part.blossom.dual += 2 * self._now
        at, count = parts.index(self.top[entry[1]]), len(parts)
        # The even way round from the entry to the base stays in the tree.
        path = [*range(at, count), 0] if at % 2 else list(range(at, -1, -1))
        labels = dict.fromkeys(range(count), 0)
        for step, index in enumerate(path):
            labels[index] = 1 if step % 2 else -1
            if step % 2 == 0:
                onward = edges[index - 1] if at % 2 else edges[index][::-1]
                parts[index].entry = onward if step else entry
        for index, label in labels.items():
            self._label(parts[index], label, tree if label else None, scan=False)
        for index, label in labels.items():
            if label >= 0:
                self._scan_all(parts[index].vertices)

    def add(self, edges: Iterable[tuple[int, int, int]]) -> None:
        for first, second, cost in edges:
            self.neighbours[first].append((second, cost))
            self.neighbours[second].append((first, cost))

    def release(self, vertices: Iterable[int]) -> None:
        """Open every blossom around these vertices, at the expense of its members' duals."""
        owed: dict[Group, int] = {}
        for vertex in vertices:
            while (group := self.top[vertex]).blossom.children:
                share = group.blossom.dual >> 1
                if share:
                    self.unmatch(group.blossom.base)
                debt = owed.get(group, 0) + share
                owed.update(dict.fromkeys(split(group, self.top), debt))
        for group, debt in owed.items():
            for vertex in group.vertices:
                self.dual[vertex] -= debt

    def lower(self, vertex: int, dual: int) -> None:
        """Lower the dual of a vertex that is in no blossom, which frees it."""
        self.dual[vertex] = dual
        self.unmatch(vertex)

    def match(self, first: int, second: int, cost: int) -> None:
        """Pair two free vertices, moving their duals to make the edge tight, if the cap allows."""
        if cost <= 2 * self.cap:
            self.dual[second] = min(cost - self.dual[first], self.cap)
            self.dual[first] = cost - self.dual[second]
            self.mate[first], self.mate[second] = second, first
            self.size += 1

    def unmatch(self, vertex: int) -> None:
        partner = self.mate[vertex]
        if partner != FREE:
            self.mate[vertex] = self.mate[partner] = FREE
            self.size -= 1
