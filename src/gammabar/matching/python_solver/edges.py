"""Sets of edges, and costs as exact integers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices

# costs(rows, columns) is a new array with that block of the symmetric cost matrix, whose
# diagonal is inf.
CostBlocks = Callable[[Indices, Indices], Floats]

_BLOCK_CELLS = 2**17  # small enough to stay in the processor's cache


def row_blocks(rows: Indices, width: int) -> Iterator[Indices]:
    step = max(_BLOCK_CELLS // width, 1)
    return (rows[start : start + step] for start in range(0, len(rows), step))


@dataclass(frozen=True)
class Edges:
    """Edges by their ends, with their costs and how far each cost exceeds its duals."""

    first: Indices
    second: Indices
    cost: Floats
    slack: Floats

    @classmethod
    def join(cls, *parts: "Edges") -> "Edges":
        none = cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))
        columns = zip(*(vars(part).values() for part in (none, *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def keys(self) -> Indices:
        return edge_keys(self.first, self.second)

    def where(self, chosen: NDArray) -> "Edges":
        return Edges(*(column[chosen] for column in vars(self).values()))

    def with_slack(self, slack: Floats) -> "Edges":
        return replace(self, slack=slack)

    def both_ways(self) -> "Edges":
        return Edges.join(self, replace(self, first=self.second, second=self.first))

    def distinct(self) -> "Edges":
        """Each edge once, in the order of `keys`."""
        return self.where(np.unique(self.keys, return_index=True)[1])

    def tightest(self, most: int) -> "Edges":
        """For each first end, its few edges of least slack."""
        order = np.argsort(self.slack, kind="stable")
        order = order[np.argsort(self.first[order], kind="stable")]
        owners = self.first[order]
        return self.where(order[np.arange(len(order)) - np.searchsorted(owners, owners) < most])

    def cost_of(self, first: Indices, second: Indices) -> Floats:
        """Look edges up in a `distinct` set."""
        return self.cost[np.searchsorted(self.keys, edge_keys(first, second))]


def edge_keys(first: Indices, second: Indices) -> Indices:
    return np.minimum(first, second) << 32 | np.maximum(first, second)


@dataclass(frozen=True)
class Scale:
    """Converts costs to even integers, in units of 2**exponent, and back."""

    exponent: int

    @classmethod
    def holding(cls, finest: float) -> "Scale":
        """The scale that keeps every bit of all costs no smaller than `finest` in magnitude."""
        return cls(int(np.frexp(finest)[1]) - 54)

    def integers(self, costs: Floats) -> list[int]:
        fractions, exponents = np.frexp(costs)
        mantissas = np.ldexp(fractions, 53).astype(np.int64).tolist()
        shifts = (exponents - 53 - self.exponent).tolist()
        return [
            mantissa << shift if shift >= 0 else mantissa >> -shift
            for mantissa, shift in zip(mantissas, shifts, strict=True)
        ]

    def reals(self, values: list[int]) -> Floats:
        unit, shift = 1 << max(-self.exponent, 0), max(self.exponent, 0)
        return np.array([(value << shift) / unit for value in values])
