"""A matching with its duals on a sparse graph, held in the kernels' memory."""

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Indices
from gammabar.matching.compiled import kernels
from gammabar.matching.compiled.kernels import MOST_CAP, NEVER, NONE, Memory

Ints = NDArray[np.int64]
Candidates = NDArray[np.void]  # a row of `kernels.CANDIDATE` for each of some units, best first


class MatchingState:
    """A matching and its duals on a sparse graph, in the arrays that the kernels work on.

    The duals obey the conditions stated in `Forest`, so the matching is the cheapest of its size.
    Costs are even integers. `task` holds the settings of the `Pricer`.
    """

    def __init__(self, task: NDArray[np.void], duals: Ints, cap: int) -> None:
        count = len(duals)
        self.count, self.everyone, self.task = count, np.arange(count), task
        self.state = np.zeros((), kernels.FOREST)
        self.state["count"] = self.state["spare"] = task["count"] = count
        self.state["cap"] = cap = min(max(cap, -MOST_CAP // 2), MOST_CAP // 2)
        self.state["scans"] = NEVER
        self.vertices = vertices = np.zeros(count, kernels.VERTEX)
        vertices["dual"] = np.maximum(np.minimum(duals, cap), -MOST_CAP // 2)
        vertices["due"], vertices["top"], vertices["mate"] = NEVER, self.everyone, NONE
        events = np.zeros(count, kernels.EVENT)
        events["place"] = NONE
        slots = np.arange(2 * count)
        self.nodes = nodes = np.zeros(2 * count, kernels.NODE)
        groups = np.zeros(2 * count, kernels.GROUP)
        nodes["base"] = nodes["first"] = nodes["last"] = slots
        nodes["size"], nodes["sibling"] = slots < count, slots + 1
        groups["node"] = groups["after"] = groups["before"] = slots
        groups["tree"] = NONE
        self.rates, self.prices = np.zeros(count, np.int64), np.zeros(count, kernels.PRICE)
        self.starts, self.arcs = np.zeros(count + 1, np.int64), np.zeros(0, kernels.ARC)
        self._minima = np.zeros((count.bit_length(), count), np.int64)
        self.memory = Memory()
        self.memory.bind(state=self.state, task=task, vertices=vertices, nodes=nodes, groups=groups)
        self.memory.bind(events=events, heap=np.zeros(count, kernels.HEAP_ENTRY), rates=self.rates)
        self.memory.bind(stack=np.zeros(4 * count, np.int64), risen=np.zeros(count + 1, np.int64))
        self.memory.bind(
            prices=self.prices, minima=self._minima, starts=self.starts, arcs=self.arcs
        )

    @property
    def size(self) -> int:
        return int(self.state["size"])

    @property
    def cap(self) -> int:
        return int(self.state["cap"])

    @property
    def out_of_scans(self) -> bool:
        """Whether the `scans` allowed in the `state` have run out."""
        return bool(self.state["scans"] < 0)

    @property
    def pairs(self) -> Indices:
        mates = self.vertices["mate"]
        first = np.flatnonzero(self.everyone < mates)
        return np.column_stack([first, mates[first]])

    def add_edges(self, rows: Indices, candidates: Candidates) -> None:
        """Add edges. One that has negative slack needs `repair_duals` at one end."""
        self.memory.bind(old_starts=self.starts, old_arcs=self.arcs)
        self.starts = np.empty_like(self.starts)
        arcs = np.empty(len(self.arcs) + 2 * candidates.size, kernels.ARC)
        self.task["rows"], self.task["kept"] = candidates.shape
        self.memory.run(
            kernels.add_edges, starts=self.starts, arcs=arcs, rows=rows, candidates=candidates
        )
        self.arcs = arcs[: self.starts[-1]]

    def repair_duals(self, rows: Indices) -> None:
        """Give these units the highest duals that their edges allow, unmatching them if need be."""
        self.task["rows"] = len(rows)
        self.memory.run(kernels.repair_duals, rows=rows)

    def resize(self, size: int, fall: int, rise: int) -> bool:
        """Restore optimality, with as near `size` pairs as a cap raised by `rise` allows.

        `fall` is a first guess at how far to lower a cap that is too high. Returns whether the
        graph is stuck: only an edge whose ends have a positive sum of `rates` could add a pair.
        """
        self._grow(capped=True, wanted=NONE, until=NEVER)
        while self.size > size and not self.out_of_scans:
            self.state["cap"] -= fall
            fall = min(3 * fall, kernels.MOST_COST)
            self.repair_duals(np.flatnonzero(self.vertices["dual"] > self.cap))
            self._grow(capped=True, wanted=NONE, until=NEVER)
        if self.size == size or self.out_of_scans:
            return False
        if self.cap == MOST_CAP:
            raise OverflowError("The duals need a coarser scale.")
        self._grow(capped=False, wanted=size, until=min(rise, MOST_CAP - self.cap))
        return bool(self.state["stuck"])

    def _grow(self, *, capped: bool, wanted: int, until: int) -> None:
        self.state["capped"], self.state["wanted"], self.state["until"] = capped, wanted, until
        self.memory.run(kernels.grow)

    def auction(self, values: Ints, margin: int) -> bool:
        """Bid down the units' `values` as partners. False if the `margin` is too fine to finish."""
        self.state["until"] = margin
        self.memory.run(kernels.auction, limits=values)
        return not self.state["stuck"]

    def update_prices(self) -> None:
        """Bring `prices` up to date."""
        self.memory.run(kernels.update_prices)
        minima, longest = self._minima, int(self.nodes["size"].max())
        for level in range(1, (longest - 1).bit_length()):
            half, shorter = 1 << level - 1, minima[level - 1]
            np.minimum(shorter[:-half], shorter[half:], out=minima[level, :-half])

    def tightest(self, rows: Indices, kept: int) -> Candidates:
        """These units' edges of least slack in the graph."""
        candidates = np.empty((len(rows), kept), kernels.CANDIDATE)
        self.task["rows"], self.task["kept"] = candidates.shape
        self.memory.run(
            kernels.price_graph, rows=rows, limits=np.full(self.count, NEVER), candidates=candidates
        )
        return candidates

    def prune(self, kept: int) -> bool:
        """Keep only each unit's tightest edges, unless a tight one might be lost."""
        candidates = self.tightest(self.everyone, kept)
        if np.count_nonzero(candidates["slack"][:, -1] == 0) > 1:
            return False
        self.starts, self.arcs = np.zeros_like(self.starts), self.arcs[:0]
        self.add_edges(self.everyone, candidates)
        return True

    def matched_arcs(self) -> NDArray[np.bool_]:
        return self.arcs["other"] == np.repeat(self.vertices["mate"], np.diff(self.starts))

    def objective(self) -> int:
        """The dual objective: a lower bound for matchings of this size with no negative slack."""
        blossoms = self.nodes[["dual", "size"]][self.nodes["size"] > 1].tolist()
        left_out = (self.count - 2 * self.size) * self.cap
        shared = sum(dual * (size // 2) for dual, size in blossoms)
        return sum(self.vertices["dual"].tolist()) - left_out - shared
