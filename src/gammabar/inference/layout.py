"""Sets of unequal size, laid end to end along the last axis of an array."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gammabar.inference.arrays import Floats

Integers = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Layout:
    """Consecutive runs of these sizes, none of them empty.

    >>> Layout(np.array([2, 3])).sum(np.arange(5.0))
    array([1., 9.])
    """

    sizes: Integers

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def ends(self) -> Integers:
        return np.cumsum(self.sizes)

    @cached_property
    def starts(self) -> Integers:
        return self.ends - self.sizes

    @cached_property
    def total(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def index(self) -> Integers:
        """The run that each position is in."""
        return self.each(np.arange(len(self)))

    @cached_property
    def place(self) -> Integers:
        """Each position's place in its run, from 0."""
        return np.arange(self.total) - self.each(self.starts)

    @cached_property
    def mirror(self) -> Integers:
        """The positions, with each run reversed."""
        return self.each(self.ends - 1) - self.place

    @cached_property
    def is_even(self) -> bool:
        return bool(self.sizes.min() == self.sizes.max())

    def each(self, values: np.ndarray) -> np.ndarray:
        """A value for each run, repeated at its positions."""
        return np.repeat(values, self.sizes, axis=-1)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=-1)

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.starts, axis=-1)

    def min(self, values: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(values, self.starts, axis=-1)

    def argmax(self, values: Floats) -> Integers:
        """The first position of each run's largest value."""
        hits = np.flatnonzero(values == self.each(self.max(values)))
        return hits[np.diff(self.index[hits], prepend=-1) > 0]

    def centred(self, values: Floats) -> Floats:
        """Less the mean of the run. A run of equal values gives exact zeros."""
        shifted = values - self.each(values[..., self.starts])
        return shifted - self.each(self.sum(shifted) / self.sizes)

    def order(self, values: Floats) -> Integers:
        """The positions that sort each run upwards."""
        if self.is_even:
            return (np.argsort(values.reshape(len(self), -1)) + self.starts[:, None]).ravel()
        order = np.argsort(values)
        # NumPy sorts short integers by radix, in linear time.
        runs = self.index[order].astype(np.min_scalar_type(len(self)))
        return order[np.argsort(runs, kind="stable")]

    def ties(self, ascending: Floats, noise: Floats | float = 0.0) -> "Layout":
        """The runs split further, into groups of values that are equal up to their noise."""
        allowed = np.broadcast_to(noise, ascending.shape)
        opens = np.append(True, np.diff(ascending) > np.maximum(allowed[1:], allowed[:-1]))
        opens[self.starts] = True
        return Layout(np.diff(np.flatnonzero(opens), append=len(ascending)))

    def midranks(self, ties: "Layout") -> Floats:
        """The rank of each position in its run, from 1, shared among `ties`."""
        return ties.each(self.place[ties.starts] + (ties.sizes + 1) / 2)

    def blocks(self) -> list[tuple[Integers, Integers]]:
        """For each size n: the S runs of that size, and their positions as an (S, n) array."""
        groups = (np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes))
        return [(runs, self.starts[runs, None] + np.arange(self.sizes[runs[0]])) for runs in groups]
