"""Blossoms: nested odd cycles of tight edges, which the matching treats as one vertex."""

from __future__ import annotations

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
