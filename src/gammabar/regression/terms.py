"""Terms of a model: products of simple functions of single covariates."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.regression.variables import Numeric, Rows, Variable, fingerprints

_SAMPLE = 20_000  # rows on which candidates are screened
_CELLS = 2**21  # of one block of columns
_KEPT_ROWS = 3_000  # up to this many, a factor's values are computed once


class Factor(NamedTuple):
    """One function of the variable with this number.

    `at` numbers the level after which a step or a hinge begins, or counts a wave's half periods.
    """

    variable: int
    shape: str = "linear"
    at: int = 0


Term = tuple[Factor, ...]  # the empty product is the intercept


class TermSpace:
    """Computes and names terms. Every factor is centred, so that no origin matters."""

    def __init__(self, variables: list[Variable], dose: Numeric) -> None:
        self.variables, self.count = variables, len(dose)
        self.sample: Rows = slice(None)
        self._cells: Indices | None = None
        if self.count > _SAMPLE:
            # Evenly spaced in the order of a hash: identical rows are drawn in proportion.
            self._cells = np.unique(fingerprints(variables, dose), return_inverse=True)[1]
            self.sample = np.argsort(self._cells)[np.arange(_SAMPLE) * self.count // _SAMPLE]
        self._centres: dict[Factor, float] = {}
        self._kept: dict[Factor, Floats] = {}

    @property
    def is_sampled(self) -> bool:
        return self._cells is not None

    def sampled(self, vectors: Floats) -> Floats:
        """Vectors at the sample's rows. Identical rows share a mean, so their order is moot."""
        if self._cells is None:
            return vectors
        cells, sizes = self._cells, np.bincount(self._cells)
        return np.array([(np.bincount(cells, row) / sizes)[cells[self.sample]] for row in vectors])

    def with_variable(self, variable: Variable) -> Self:
        """A space with one more variable, at the end."""
        space = copy(self)
        space.variables = [*self.variables, variable]
        space._centres, space._kept = dict(self._centres), dict(self._kept)
        return space

    def blocks(self, width: int, *, sample: bool = False) -> Iterator[tuple[slice, Rows]]:
        """Stretches of all rows or of the sample, with the units in them, for `width` columns."""
        units = self.sample if sample else slice(None)
        count = self.count if isinstance(units, slice) else len(units)
        step = max(_CELLS // max(width, 1), 1000)
        for start in range(0, count, step):
            at = slice(start, start + step)
            yield at, at if isinstance(units, slice) else units[at]

    def columns(self, terms: Sequence[Term], rows: Rows = slice(None)) -> Floats:
        """A row of values for each term."""
        factors = {factor for term in terms for factor in term}
        values = {factor: self._centred(factor, rows) for factor in factors}
        count = len(range(self.count)[rows]) if isinstance(rows, slice) else len(rows)
        columns = np.empty((len(terms), count))
        for column, term in zip(columns, terms, strict=True):
            if len(term) < 2:
                column[:] = values[term[0]] if term else 1
                continue
            np.multiply(values[term[0]], values[term[1]], out=column)
            for factor in term[2:]:
                column *= values[factor]
        return columns

    def _centred(self, factor: Factor, rows: Rows) -> Floats:
        if self.count <= _KEPT_ROWS:
            if (kept := self._kept.get(factor)) is None:
                values = self._values(factor, slice(None))
                kept = self._kept[factor] = values - values.sum() / self.count
            return kept[rows]
        if factor not in self._centres:
            self._centres[factor] = float(self._values(factor, self.sample).mean())
        return self._values(factor, rows) - self._centres[factor]

    def _values(self, factor: Factor, rows: Rows) -> Floats:
        variable = self.variables[factor.variable]
        if factor.shape == "linear" or not isinstance(variable, Numeric):
            return variable.linear(rows)
        match factor.shape:
            case "square":
                return np.square(variable.linear(rows))
            case "scores":
                return variable.normal_scores(rows)
            case "wave":
                return np.cos(factor.at * np.pi * variable.rank(rows))
            case "step":
                return (variable.codes[rows] > factor.at).astype(float)
        return np.maximum(variable.linear(rows) - variable.level_values[factor.at], 0)

    def name(self, term: Term) -> str:
        names = [self._name(factor) for factor in term]
        if len(names) == 1:
            return names[0]
        return " × ".join(f"({name})" if " " in name else name for name in names)

    def _name(self, factor: Factor) -> str:
        variable = self.variables[factor.variable]
        if factor.shape == "linear" or not isinstance(variable, Numeric):
            return variable.name
        if factor.shape in ("step", "hinge"):
            knot = f"{variable.sign * variable.levels[factor.at] + 0.0:.6g}"
            if factor.shape == "hinge":
                return f"hinge in {variable.name} at {knot}"
            return f"{variable.name} {'above' if variable.sign > 0 else 'below'} {knot}"
        return {
            "square": f"{variable.name} squared",
            "scores": f"normal score of {variable.name}",
            "wave": f"cosine {factor.at} of the rank of {variable.name}",
        }[factor.shape]
