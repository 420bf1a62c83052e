"""The terms that a flexible model may choose from."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from gammabar.regression.terms import Factor, Term, TermSpace
from gammabar.regression.variables import Floats, Level, Numeric, Variable

_KNOTS = np.array([0.01, *np.arange(1, 20) / 20, 0.99])
_QUARTILES = np.array([0.25, 0.5, 0.75])
_WAVES = range(2, 7)
_FEWEST_UNITS = 5  # on either side of a knot, or in a level that enters a product
_MOST_FACTORS = 3
_TIE = 1e-6
# Of the variables most related to the targets, this many enter each kind of product.
_IN_PLAIN_PRODUCTS, _IN_SHAPED_PRODUCTS = 80, 12


class Candidates:
    """Shapes of single covariates and their products; then variations on the terms chosen.

    `strengths` says how much each covariate's variable matters, for when there are too many.
    """

    def __init__(self, space: TermSpace, strengths: Floats) -> None:
        self.space = space
        rare = [_is_rare(variable, space.count) for variable in space.variables[: len(strengths)]]
        strengths = np.where(rare, -1, strengths)
        self.plain = _strongest(strengths, _IN_PLAIN_PRODUCTS)
        self.partners = [
            factor
            for number in _strongest(strengths, _IN_SHAPED_PRODUCTS)
            for factor in self._coarse(number)
        ]
        self.singles = [factor for number in range(len(strengths)) for factor in self._all(number)]

    def first(self) -> list[Term]:
        lines = [factor for factor in self.partners if factor.shape == "linear"]
        middles = [
            factor
            for line in lines
            for factor in self._knots(line.variable, _QUARTILES[1:2], ("step",))
        ]
        products = [
            *combinations(map(Factor, self.plain), 2),
            *((line, other) for line in lines for other in self.partners),
            *combinations(middles, 2),
        ]
        return [*((factor,) for factor in self.singles), *self._tidied(products)]

    def around(self, chosen: Sequence[Term]) -> list[Term]:
        """Each term with a knot moved, a factor reshaped or left out, or one factor more."""
        return self._tidied(variation for term in chosen for variation in self._variations(term))

    def _variations(self, term: Term) -> Iterator[Term]:
        for place, factor in enumerate(term):
            rest = term[:place] + term[place + 1 :]
            others = self._moved(factor) + (self._all(factor.variable) if rest else [])
            yield from ((*rest, other) for other in others)
            if rest:
                yield rest
        if len(term) < _MOST_FACTORS:
            yield from ((*term, partner) for partner in self.partners)

    def _tidied(self, products: Iterable[Term]) -> list[Term]:
        sources = [variable.source for variable in self.space.variables]
        distinct = (
            tuple(sorted(term))
            for term in products
            if len({sources[factor.variable] for factor in term}) == len(term)
        )
        return list(dict.fromkeys(distinct))

    def _curved(self, number: int) -> Numeric | None:
        variable = self.space.variables[number]
        return variable if isinstance(variable, Numeric) and len(variable.levels) > 2 else None

    def _coarse(self, number: int) -> list[Factor]:
        if self._curved(number) is None:
            return [Factor(number)]
        steps = self._knots(number, _QUARTILES, ("step",))
        return [Factor(number), Factor(number, "square"), *steps]

    def _all(self, number: int) -> list[Factor]:
        if self._curved(number) is None:
            return [Factor(number)]
        smooth = [Factor(number, shape) for shape in ("linear", "square", "scores")]
        waves = [Factor(number, "wave", periods) for periods in _WAVES]
        return smooth + self._knots(number, _KNOTS, ("step", "hinge")) + waves

    def _moved(self, factor: Factor) -> list[Factor]:
        """The same shape at knots nearby, more finely spaced the nearer they are."""
        variable = self._curved(factor.variable)
        if variable is None or factor.shape not in ("step", "hinge"):
            return []
        offsets = 0.04 / np.sqrt(2) ** np.arange(2 * np.log2(0.04 * len(variable)) + 1)
        shares = variable.at_or_below[factor.at] / len(variable) + np.append(offsets, -offsets)
        return self._knots(factor.variable, shares, (factor.shape,))

    def _knots(self, number: int, shares: Floats, shapes: Sequence[str]) -> list[Factor]:
        variable = self._curved(number)
        return [] if variable is None else knots(number, variable, shares, shapes)


def knots(number: int, variable: Numeric, shares: Floats, shapes: Sequence[str]) -> list[Factor]:
    """Steps or hinges at these quantiles. A commonest value gets one on either side."""
    below, count = variable.at_or_below, len(variable)
    levels = np.searchsorted(below, np.rint(np.clip(shares, 0, 1) * count))
    heavy = below[levels] - np.append(0, below)[levels] > count / 20
    return [
        Factor(number, shape, level)
        for level in sorted({*levels.tolist(), *(levels[heavy] - 1).tolist()})
        if level >= 0 and _FEWEST_UNITS <= below[level] <= count - _FEWEST_UNITS
        for shape in shapes
    ]


def leading(scores: Floats, most: int) -> list[int]:
    """The places of the `most` highest scores, and of all that tie with the last of them."""
    least = np.partition(scores, -most)[-most] if len(scores) > most else -np.inf
    return np.flatnonzero(scores >= least - _TIE * abs(least)).tolist()


def _is_rare(variable: Variable, count: int) -> bool:
    if isinstance(variable, Level):
        return min(variable.count, count - variable.count) < _FEWEST_UNITS
    return count - np.diff(variable.at_or_below, prepend=0).max() < _FEWEST_UNITS


def _strongest(strengths: Floats, most: int) -> list[int]:
    return [number for number in leading(strengths, most) if strengths[number] >= 0]
