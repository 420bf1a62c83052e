"""The terms of a model: products of simple functions of single covariates.

Covariates are first put in a form that is free of their units, origin, order and labels.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices

Rows = slice | Indices
# Float arrays are numeric covariates; arrays of text are categorical.
Covariates = Mapping[str, NDArray]
_ROUNDING = 4 * np.finfo(float).eps


def is_categorical(values: NDArray) -> bool:
    return values.dtype.kind in "OUT"


def standardized(values: Floats) -> Floats:
    """Centred, with standard deviation 1 (or all 0), whatever the magnitude."""
    centred = values - np.median(values)
    if not centred.any():
        return centred
    centred /= np.abs(centred).max()
    return (centred - centred.mean()) / centred.std(ddof=1)


class Numeric:
    """A numeric column, in which values that differ by rounding or by `noise` are one value."""

    def __init__(self, name: str, raw: Floats, noise: float = 0.0, sign: int = 1) -> None:
        self.name = self.source = name
        self.sign = sign
        levels, where = np.unique(sign * raw.astype(float), return_inverse=True)
        size = np.abs(levels)
        opens = np.append(True, np.diff(levels) > noise + _ROUNDING * (size[1:] + size[:-1]) / 2)
        self.levels = levels[opens]
        self.codes = (np.cumsum(opens, dtype=np.int32) - 1)[where]
        self.values = standardized(self.levels[self.codes])
        self.at_or_below = np.cumsum(np.bincount(self.codes))

    def __len__(self) -> int:
        return len(self.codes)

    def linear(self, rows: Rows) -> Floats:
        return self.values[rows]

    def rank(self, rows: Rows = slice(None)) -> Floats:
        """Midranks, scaled to lie inside (0, 1)."""
        return self._level_ranks[self.codes[rows]]

    def normal_scores(self, rows: Rows = slice(None)) -> Floats:
        return self._level_scores[self.codes[rows]]

    @cached_property
    def _level_ranks(self) -> Floats:
        return (self.at_or_below + np.append(0, self.at_or_below[:-1])) / (2 * len(self))

    @cached_property
    def _level_scores(self) -> Floats:
        return scipy.special.ndtri(self._level_ranks)

    @cached_property
    def level_values(self) -> Floats:
        """Each level, standardized."""
        values = np.empty(len(self.levels))
        values[self.codes] = self.values
        return values


@dataclass(frozen=True, eq=False)
class Indicator:
    """The indicator of one level of a categorical covariate."""

    name: str
    source: str
    codes: NDArray[np.int32]
    code: int
    count: int

    def linear(self, rows: Rows) -> Floats:
        return (self.codes[rows] == self.code) - self.count / len(self.codes)


Variable = Numeric | Indicator


def level_codes(values: NDArray) -> tuple[list[str], NDArray[np.int32]]:
    """The sorted labels of a categorical column, and each unit's place among them."""
    cells = values.tolist()
    labels = sorted(set(cells), key=str)
    places = {label: place for place, label in enumerate(labels)}
    return list(map(str, labels)), np.fromiter(map(places.__getitem__, cells), np.int32, len(cells))


def variables_of(covariates: Covariates, dose: Numeric) -> list[Variable]:
    """The covariates that vary. Numeric ones are turned to rise with the dose."""
    centred_ranks = np.rint((2 * dose.rank() - 1) * len(dose))
    variables: list[Variable] = []
    for name in sorted(covariates):
        values = covariates[name]
        if is_categorical(values):
            labels, codes = level_codes(values)
            counts = np.bincount(codes).tolist()
            first = 0 if len(labels) > 2 else 1  # of two levels, one says everything
            variables += [
                Indicator(f"{name}={labels[code]}", name, codes, code, counts[code])
                for code in range(first, len(labels))
            ]
        elif len((column := Numeric(name, values)).levels) > 1:
            falls = np.rint(column.rank() * 2 * len(dose)) @ centred_ranks < 0
            variables.append(Numeric(name, values, sign=-1) if falls else column)
    return variables


def fingerprints(variables: list[Variable], dose: Numeric) -> NDArray[np.uint64]:
    """A hash of each unit's dose and covariates, free of their units, order and labels."""
    prints = _mixed(dose.codes.astype(np.uint64))
    for variable in variables:
        if isinstance(variable, Numeric):
            prints += _mixed(_mixed(variable.codes.astype(np.uint64)) + _total(variable.codes))
    factors = {each.source: each.codes for each in variables if isinstance(each, Indicator)}
    # A level is known by the units in it; the second round tells apart more of them.
    for _ in range(2):
        known = _mixed(prints)
        for codes in factors.values():
            sums = np.zeros(codes.max() + 1, np.uint64)
            np.add.at(sums, codes, known)
            prints += _mixed(sums)[codes]
    return prints


def _total(codes: NDArray[np.int32]) -> np.uint64:
    return np.uint64(codes.sum(dtype=np.int64))


def _mixed(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finalizer."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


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
        factors = {factor for term in terms if len(term) > 1 for factor in term}
        values = {factor: self._centred(factor, rows) for factor in factors}
        count = len(range(self.count)[rows]) if isinstance(rows, slice) else len(rows)
        columns = np.empty((len(terms), count))
        for column, term in zip(columns, terms, strict=True):
            if len(term) < 2:
                column[:] = self._centred(term[0], rows) if term else 1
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
