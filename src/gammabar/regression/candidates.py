"""The terms that a flexible model may choose from, in pools that are screened together."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from gammabar.aliases import Floats
from gammabar.regression.terms import Factor, Indicator, Numeric, Term, TermSpace, Variable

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


_KNOTS = np.array([0.01, *np.arange(1, 20) / 20, 0.99])
_QUARTILES = np.array([0.25, 0.5, 0.75])
_WAVES = range(2, 7)
_FEWEST_UNITS = 5  # on either side of a knot, or in a level that enters a product
_MOST_FACTORS = 3
# Of the variables most related to the targets, this many enter each kind of product.
_IN_PLAIN_PRODUCTS, _IN_SHAPED_PRODUCTS = 80, 12
# The squared t statistic that admits a term, over the log of how many are in its pool.
_COMMON_PENALTY, _UNUSUAL_PENALTY, _NEARBY_PENALTY = 1.5, 1.7, 1.4


def linear_pool(space: TermSpace, count: int) -> Pool:
    """The first `count` variables, as they are."""
    return Pool(space, [(Factor(number),) for number in range(count)], _COMMON_PENALTY)


def shapes_pool(space: TermSpace) -> Pool:
    """Hinges in the space's last variable."""
    number, variable = len(space.variables) - 1, space.variables[-1]
    assert isinstance(variable, Numeric)
    hinges = knots(number, variable, _KNOTS, ("hinge",))
    return Pool(space, [(hinge,) for hinge in hinges], _NEARBY_PENALTY)


class Candidates:
    """The candidate terms: shapes of single covariates, their products, and variations on the terms
    chosen.

    `strengths` says how much each covariate's variable matters, for when there are too many.
    """

    def __init__(self, space: TermSpace, strengths: Floats) -> None:
        self.space, count = space, len(strengths)
        self._shapes: dict[int, list[Factor]] = {}
        self.is_complete = count <= _IN_SHAPED_PRODUCTS  # the strengths made no difference
        rare = [_is_rare(variable, space.count) for variable in space.variables[:count]]
        strengths = np.where(rare, -1, strengths)
        plain = [Factor(number) for number in _strongest(strengths, _IN_PLAIN_PRODUCTS)]
        lines = [Factor(number) for number in _strongest(strengths, _IN_SHAPED_PRODUCTS)]
        self.partners = [factor for line in lines for factor in self._coarse(line.variable)]
        middles = [
            factor
            for line in lines
            for factor in self._knots(line.variable, _QUARTILES[1:2], ("step",))
        ]
        singles: list[Term] = [(factor,) for number in range(count) for factor in self._all(number)]
        common = [term for term in singles if term[0].shape in ("linear", "square", "scores")]
        common += self._distinct(combinations(plain, 2))
        unusual = singles + self._distinct(
            [*product(lines, self.partners), *combinations(middles, 2), *combinations(lines, 3)]
        )
        listed = set(common)
        self.pools = [
            Pool(space, common, _COMMON_PENALTY),
            Pool(space, [term for term in unusual if term not in listed], _UNUSUAL_PENALTY),
        ]
        squares = [(factor,) for factor in self.partners if factor.shape == "square"]
        self.quadratic = squares + self._distinct(combinations(lines, 2))

    def around(self, chosen: Sequence[Term]) -> Pool:
        """Vary each term: move a knot, reshape or drop a factor, or add one."""
        terms = self._distinct(variation for term in chosen for variation in self._variations(term))
        return Pool(self.space, terms, _NEARBY_PENALTY)

    def _variations(self, term: Term) -> Iterator[Term]:
        for place, factor in enumerate(term):
            rest = term[:place] + term[place + 1 :]
            others = self._moved(factor) + self._all(factor.variable)
            yield from ((*rest, other) for other in others)
            if rest:
                yield rest
        if len(term) < _MOST_FACTORS:
            yield from ((*term, partner) for partner in self.partners)

    def _distinct(self, products: Iterable[Term]) -> list[Term]:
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
        if number not in self._shapes:
            smooth = [Factor(number, shape) for shape in ("linear", "square", "scores")]
            waves = [Factor(number, "wave", periods) for periods in _WAVES]
            self._shapes[number] = smooth + self._knots(number, _KNOTS, ("step", "hinge")) + waves
        return self._shapes[number]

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


def _is_rare(variable: Variable, count: int) -> bool:
    if isinstance(variable, Indicator):
        return min(variable.count, count - variable.count) < _FEWEST_UNITS
    return count - np.diff(variable.at_or_below, prepend=0).max() < _FEWEST_UNITS


def _strongest(strengths: Floats, most: int) -> list[int]:
    return [number for number in top_scoring(strengths, most) if strengths[number] >= 0]
