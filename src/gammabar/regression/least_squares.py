"""Least squares on terms that are computed block by block, so that no n × p matrix need be held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gammabar.aliases import Floats
from gammabar.regression.terms import Term, TermSpace

_COLLINEAR = 1e-10  # share of a column's sum of squares that the others leave unexplained
_KEPT_CELLS = 2**23
_EXACT = 1e-10  # residuals this small, beside the values, are the fit's own rounding


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A least-squares model with linearly independent terms. `whitener` times their columns is
    orthonormal.

    `aliases` were chosen too, but tied with a term that left them nothing to add.
    """

    space: TermSpace
    terms: tuple[Term, ...]
    whitener: Floats
    kept: Floats | None = None  # the columns, if they are few
    aliases: tuple[Term, ...] = ()

    @classmethod
    def constant(cls, space: TermSpace) -> Self:
        return cls(space, ((),), np.full((1, 1), space.count**-0.5), np.ones((1, space.count)))

    @property
    def residual_df(self) -> int:
        """The residual degrees of freedom."""
        return self.space.count - len(self.terms)

    def blocks(self, more: int = 0) -> Iterator[tuple[slice, Floats]]:
        """Stretches of the rows, each with a row of values for each term."""
        for at, rows in self.space.blocks(len(self.terms) + more):
            yield (
                at,
                self.space.columns(self.terms, rows) if self.kept is None else self.kept[:, at],
            )

    def coefficients(self, vectors: Floats) -> Floats:
        """The coefficients for each row of `vectors`."""
        sums = sum(vectors[:, at] @ columns.T for at, columns in self.blocks())
        return sums @ self.whitener.T @ self.whitener

    def residuals(self, vectors: Floats) -> Floats:
        """The residuals of each row of `vectors`: exactly 0 where the terms determine that row."""
        rest = vectors - np.median(vectors, axis=1, keepdims=True)
        noise = _EXACT * np.abs(rest).mean(axis=1)
        noise += 4 * np.finfo(float).eps * np.abs(vectors).mean(axis=1)
        coefficients = self.coefficients(rest)
        sums = np.zeros_like(coefficients)  # gathered on the way, since blocks are costly to make
        for at, columns in self.blocks():
            rest[:, at] -= coefficients @ columns
            sums += rest[:, at] @ columns.T
        correction = sums @ self.whitener.T @ self.whitener  # for the rounding in the first fit
        for at, columns in self.blocks():
            rest[:, at] -= correction @ columns
        rest[np.abs(rest).mean(axis=1) <= noise] = 0
        return rest

    def sample_basis(self) -> Floats:
        """Orthonormal rows that span the terms on the space's sample."""
        if self.kept is not None and not self.space.is_sampled:
            return self.whitener @ self.kept
        basis = self.whitener @ self.space.columns(self.terms, self.space.sample)
        variances, axes = np.linalg.eigh(basis @ basis.T)
        real = variances > 1e-9 * variances[-1]
        return (axes[:, real] / np.sqrt(variances[real])).T @ basis

    def extension(self, terms: Sequence[Term], residuals: Floats | None = None) -> "Extension":
        """Prepare to add any of `terms`, and to see how much each explains of some residuals."""
        vectors = np.empty((0, self.space.count)) if residuals is None else residuals
        width = len(terms) + len(vectors)
        inner, cross = np.zeros((width, width)), np.zeros((len(self.terms), width))
        for at, columns in self.blocks(width):
            new = np.concatenate([self.space.columns(terms, at), vectors[:, at]])
            inner += new @ new.T
            cross += columns @ new.T
        return Extension(self, terms, inner, self.whitener @ cross)

    def with_terms(self, terms: Sequence[Term]) -> "LinearModel":
        """This model and those of `terms` that add to it."""
        extension = self.extension(terms)
        for place in range(len(terms)):
            extension.add(place, _COLLINEAR)
        return extension.model()


class Extension:
    """A model that gains terms one at a time.

    `rest` holds the inner products of the candidate terms, then of the residuals, once the model
    and the terms added so far are taken out of them.
    """

    def __init__(
        self, base: LinearModel, terms: Sequence[Term], inner: Floats, known: Floats
    ) -> None:
        self.base, self.terms, self.known = base, terms, known
        self.totals = inner.diagonal().copy()
        self.rest = inner - known.T @ known
        self.added: list[int] = []
        self._factor: list[Floats] = []

    def add(self, place: int, least_share: float) -> None:
        """Add a candidate term, unless less than this share of it is new."""
        if self.rest[place, place] > least_share * self.totals[place]:
            row = self.rest[place] / np.sqrt(self.rest[place, place])
            self.rest -= row[:, None] * row
            self.added.append(place)
            self._factor.append(row)

    def model(self) -> LinearModel:
        base, space = self.base, self.base.space
        if not self.added:
            return base
        terms = [self.terms[place] for place in self.added]
        triangle = np.triu(np.array(self._factor)[:, self.added])
        inverse = np.linalg.inv(triangle).T
        whitener = np.block(
            [
                [base.whitener, np.zeros((len(base.terms), len(terms)))],
                [-inverse @ self.known[:, self.added].T @ base.whitener, inverse],
            ]
        )
        kept = None
        if base.kept is not None and len(whitener) * space.count <= _KEPT_CELLS:
            kept = np.concatenate([base.kept, space.columns(terms)])
        return LinearModel(space, (*base.terms, *terms), whitener, kept, base.aliases)
