"""Candidate terms that are screened together."""

from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Floats
from gammabar.regression.terms import Term, TermSpace

_POOL_CELLS = 2**22
_TIE = 1e-6


class Pool:
    """Candidate terms that must pass one `threshold`: a squared t statistic that rises with their
    number.
    """

    def __init__(self, space: TermSpace, terms: list[Term], penalty: float) -> None:
        self.space, self.terms = space, terms
        self.threshold = penalty * float(np.log(max(len(terms), 20)))
        self._kept: list[tuple[slice, Floats, Floats]] = []

    def sums(self, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Over the sample: each term times each vector, and its square times each weight."""
        products = np.zeros((len(self.terms), len(vectors)))
        squares = np.zeros((len(self.terms), len(weights)))
        for at, columns, squared in self._kept or self._blocks():
            products += columns @ vectors[:, at].T
            squares += squared @ weights[:, at].T
        return products, squares

    def _blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        for at, rows in self.space.blocks(len(self.terms), sample=True):
            columns = self.space.columns(self.terms, rows)
            block = at, columns, np.square(columns)
            if len(self.terms) * self.space.count <= _POOL_CELLS:
                self._kept.append(block)
            yield block


def top_scoring(scores: Floats, most: int) -> list[int]:
    """The places of the `most` highest scores, and of all that tie with the last of them."""
    least = np.partition(scores, -most)[-most] if len(scores) > most else -np.inf
    return np.flatnonzero(scores >= least - _TIE * abs(least)).tolist()
