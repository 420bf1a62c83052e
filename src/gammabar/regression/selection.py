"""Forward selection: screen all candidates, then choose among the best of them exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gammabar.regression.candidates import leading
from gammabar.regression.least_squares import LinearModel
from gammabar.regression.terms import Term
from gammabar.regression.variables import Floats

_PASSES = 6
_SHORTLIST = 60
_NEW = 1e-6  # the least share of a candidate that the model must leave unexplained
_SPENT = 1e-10  # share of a residual's sum of squares below which inner products cannot judge it


@dataclass(frozen=True)
class Bar:
    """The squared t statistics that admit a term: for the last target, or summed over both."""

    alone: float
    together: float = np.inf

    def merit(self, products: Floats, sizes: Floats, targets: Floats, freedom: int) -> Floats:
        """Above 1 for a term that passes. The second target is judged given the first.

        The arguments are inner products: candidates by targets, of each candidate with itself, and
        targets by targets.
        """
        products, targets, shares = products.copy(), targets.copy(), []
        for target in range(len(targets)):
            if targets[target, target] <= _SPENT:
                shares.append(np.zeros(len(sizes)))
                continue
            explained = products[:, target] ** 2 / targets[target, target]
            shares.append(explained / sizes)
            sizes = np.maximum(sizes - explained, _NEW * sizes)
            slopes = targets[target] / targets[target, target]
            products -= products[:, target, None] * slopes
            targets -= targets[:, target, None] * slopes
        return freedom * np.maximum(shares[-1] / self.alone, sum(shares) / self.together)


def select(
    model: LinearModel,
    targets: Floats,
    candidates: Sequence[Term],
    around: Callable[[Sequence[Term]], list[Term]],
    bar: Bar,
    most: int,
) -> LinearModel:
    """Add up to `most` terms that help to predict the one or two rows of `targets`."""
    limit, pool = len(model.terms) + most, list(candidates)
    for _ in range(_PASSES):
        if not pool or len(model.terms) >= limit:
            break
        residuals = _orthonormal(model.residuals(targets))
        if not residuals[-1].any():
            break
        merits = _screen(model, pool, residuals, bar)
        # A sample cannot tell which terms will pass on all rows.
        if merits.max() <= (0 if model.space.is_sampled else 1):
            break
        shortlist = [pool[place] for place in leading(merits, _SHORTLIST) if merits[place] > 0]
        before, aliases = len(model.terms), len(model.aliases)
        model = _choose(model, shortlist, residuals, bar, limit)
        if len(model.terms) == before:
            break
        pool = list(dict.fromkeys(pool + around(model.terms[before:] + model.aliases[aliases:])))
    return model


def _orthonormal(residuals: Floats) -> Floats:
    for row, vector in enumerate(residuals):
        size = np.linalg.norm(vector)
        vector -= (residuals[:row] @ vector) @ residuals[:row]
        left = np.linalg.norm(vector)
        vector *= 1 / left if left > 1e-9 * size else 0
    return residuals


def _screen(model: LinearModel, pool: Sequence[Term], residuals: Floats, bar: Bar) -> Floats:
    space, count = model.space, len(residuals)
    vectors = space.sampled(residuals)
    width = len(model.terms) + count
    inner, cross = np.zeros((width, width)), np.zeros((len(pool), width))
    totals = np.zeros(len(pool))
    for at, rows in space.blocks(len(pool), sample=True):
        known = np.concatenate([vectors[:, at], model.whitener @ space.columns(model.terms, rows)])
        columns = space.columns(pool, rows)
        inner += known @ known.T
        cross += columns @ known.T
        totals += np.vecdot(columns, columns)
    products, targets, shared = cross[:, :count], inner[:count, :count], cross[:, count:]
    if space.is_sampled:  # on a sample, the model's columns are orthonormal no longer
        variances, axes = np.linalg.eigh(inner[count:, count:])
        real = variances > 1e-9 * variances[-1]
        rotation = axes[:, real] / np.sqrt(variances[real])
        shared = shared @ rotation
        products = products - shared @ (inner[:count, count:] @ rotation).T
    sizes = totals - np.vecdot(shared, shared)
    return _merits(bar, products, sizes, totals, targets, model.freedom)


def _merits(
    bar: Bar, products: Floats, sizes: Floats, totals: Floats, targets: Floats, freedom: int
) -> Floats:
    new, merits = sizes > _NEW * totals, np.zeros(len(sizes))
    merits[new] = bar.merit(products[new], sizes[new], targets, freedom)
    return merits


def _choose(
    model: LinearModel, shortlist: Sequence[Term], residuals: Floats, bar: Bar, limit: int
) -> LinearModel:
    extension, count = model.offered(shortlist, residuals), len(shortlist)
    rest, totals = extension.rest, extension.totals[:count]
    chosen: list[int] = []
    while len(model.terms) + len(extension.added) < limit:
        freedom = model.freedom - len(extension.added)
        products, targets = rest[:count, count:], rest[count:, count:]
        merits = _merits(bar, products, rest.diagonal()[:count], totals, targets, freedom)
        if merits.max() <= 1:
            break
        # Terms that tie all enter, so that neither rounding nor their order picks one.
        for place in leading(merits, 1):
            extension.add(place, _NEW)
            chosen.append(place)
    aliases = [shortlist[place] for place in chosen if place not in extension.added]
    return replace(extension.model(), aliases=(*model.aliases, *aliases))
