"""Sums, extremes and ranks within sets of unequal size, laid end to end along an array."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gammabar.aliases import Floats, Indices


@dataclass(frozen=True, eq=False)
class Segments:
    """Consecutive segments of these sizes, none of them empty.

    >>> Segments(np.array([2, 3])).sum(np.arange(5.0))
    array([1., 9.])
    """

    sizes: Indices

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def ends(self) -> Indices:
        return np.cumsum(self.sizes)

    @cached_property
    def starts(self) -> Indices:
        return self.ends - self.sizes

    @cached_property
    def total(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def index(self) -> Indices:
        """The segment that each position is in."""
        return self.repeat(np.arange(len(self)))

    @cached_property
    def place(self) -> Indices:
        """Each position's place in its segment, from 0."""
        return np.arange(self.total) - self.repeat(self.starts)

    @cached_property
    def mirror(self) -> Indices:
        """The positions, with each segment reversed."""
        return self.repeat(self.ends - 1) - self.place

    @cached_property
    def equal_sizes(self) -> bool:
        return bool(self.sizes.min() == self.sizes.max())

    def repeat(self, values: np.ndarray) -> np.ndarray:
        """A value for each segment, repeated at its positions."""
        return np.repeat(values, self.sizes, axis=-1)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=-1)

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.starts, axis=-1)

    def min(self, values: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(values, self.starts, axis=-1)

    def argmax(self, values: Floats) -> Indices:
        """The first position of each segment's largest value."""
        hits = np.flatnonzero(values == self.repeat(self.max(values)))
        return hits[np.diff(self.index[hits], prepend=-1) > 0]

    def centred(self, values: Floats) -> Floats:
        """Subtract each segment's mean. A segment of equal values gives exact zeros."""
        shifted = values - self.repeat(values[..., self.starts])
        return shifted - self.repeat(self.sum(shifted) / self.sizes)

    def order(self, values: Floats) -> Indices:
        """The positions that sort each segment upwards."""
        if self.equal_sizes:
            return (np.argsort(values.reshape(len(self), -1)) + self.starts[:, None]).ravel()
        order = np.argsort(values)
        # NumPy sorts short integers by radix, in linear time.
        members = self.index[order].astype(np.min_scalar_type(len(self)))
        return order[np.argsort(members, kind="stable")]

    def ties(self, ascending: Floats, noise: Floats | float = 0.0) -> "Segments":
        """The segments split further, into groups of values that are equal up to their noise."""
        allowed = np.broadcast_to(noise, ascending.shape)
        opens = np.append(True, np.diff(ascending) > np.maximum(allowed[1:], allowed[:-1]))
        opens[self.starts] = True
        return Segments(np.diff(np.flatnonzero(opens), append=len(ascending)))

    def midranks(self, ties: "Segments") -> Floats:
        """The rank of each position in its segment, from 1, shared among `ties`."""
        return ties.repeat(self.place[ties.starts] + (ties.sizes + 1) / 2)

    def blocks(self) -> list[tuple[Indices, Indices]]:
        """For each size n: the S segments of that size, and their positions as an (S, n) array."""
        groups = (np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes))
        return [
            (members, self.starts[members, None] + np.arange(self.sizes[members[0]]))
            for members in groups
        ]
