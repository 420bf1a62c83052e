"""Balance on squares and products of the covariates, which equal means do not ensure."""

from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.matching.distances import expand
from gammabar.matching.sets import MatchedSets
from gammabar.matching.sides import NO_SPREAD, Sides, is_two_valued
from gammabar.regression.variables import Covariates, standardized

MOST_PRODUCT_COLUMNS = 150
MOST_PRODUCT_ROWS = 200
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class ProductBalance:
    """The square of a centred covariate, or the product of two."""

    term: str
    difference_before: float
    difference_after: float
    gap_weighted_difference: float


def product_balance(
    covariates: Covariates, dose: Floats, sets: MatchedSets
) -> list[ProductBalance]:
    """Squares and products: the `MOST_PRODUCT_ROWS` least balanced after matching, worst first."""
    labels, owners, columns = _factors(covariates)
    if not columns:
        return []
    sides = Sides(dose, sets)
    halves = [half / half.sum() for half in (~sides.higher, sides.higher)]
    # Sums of all products are matrix products, so no product is ever held as a column.
    means = np.zeros((4, len(columns), len(columns)))
    squares = np.zeros_like(means[:2])
    step = max(_BLOCK_CELLS // len(columns), 1)
    for rows in (slice(start, start + step) for start in range(0, len(dose), step)):
        block = np.column_stack([column[rows] for column in columns])
        for index, weights in enumerate([*halves, sides.after, sides.by_gap]):
            used = np.flatnonzero(weights[rows])
            part, weight = block[used], weights[rows][used, None]
            means[index] += (part * weight).T @ part
            if index < 2:
                squares[index] += (np.square(part, out=part) * weight).T @ part

    share = sides.higher.mean()
    mean, square = ((1 - share) * both[0] + share * both[1] for both in (means, squares))
    overall = square - mean**2
    counts = np.array([(~sides.higher).sum(), sides.higher.sum()])[:, None, None]
    low, high = (squares - means[:2] ** 2) * counts / np.maximum(counts - 1, 1)
    # The square of an indicator, or a product of two levels of one covariate, says nothing new.
    wanted = np.triu(owners[:, None] != owners) | np.diag([not is_two_valued(x) for x in columns])
    first, second = np.nonzero(wanted & (overall > NO_SPREAD * square))
    scale = sides.denominator(*(variance[first, second] for variance in (low, high, overall)))
    table = np.array([means[0] - means[1], means[2], means[3]])[:, first, second] / scale
    rows_kept = np.argsort(-np.abs(table[1]).round(12), kind="stable")[:MOST_PRODUCT_ROWS]
    return [
        ProductBalance(
            f"{labels[one]}²" if one == other else f"{labels[one]} × {labels[other]}",
            *table[:, row].tolist(),
        )
        for row, one, other in zip(rows_kept, first[rows_kept], second[rows_kept], strict=True)
    ]


def _factors(covariates: Covariates) -> tuple[list[str], Indices, list[Floats]]:
    """The standardized columns that enter products. Beyond the limit, the rarest levels go."""
    found: list[tuple[float, int, str, Floats]] = []
    for owner, (name, values) in enumerate(covariates.items()):
        levels = list(expand(name, values).items())
        for label, column in levels[len(levels) == 2 :]:
            if np.ptp(column):
                common = (column == column.min()).mean() if is_two_valued(column) else 0.5
                found.append((abs(common - 0.5), owner, label, standardized(column)))
        rarest = np.argsort([entry[0] for entry in found], kind="stable")
        found = [found[index] for index in np.sort(rarest[:MOST_PRODUCT_COLUMNS])]
    owners = np.array([entry[1] for entry in found], dtype=np.intp)
    return [entry[2] for entry in found], owners, [entry[3] for entry in found]
