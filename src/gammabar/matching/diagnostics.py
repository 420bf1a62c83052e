"""Measure how alike the low-dose and high-dose units of a match are.

The tables cover each covariate, and also their squares and products, which equal means do not
balance. Every difference is low minus high: control minus treated, if the treatment is binary.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices
from gammabar.matching.distances import coordinates, expand
from gammabar.matching.matched_sets import MatchedSets
from gammabar.regression.terms import Covariates, standardized

NO_SPREAD = 1e-12  # a variance that is only rounding, as a share of the mean square


def is_two_valued(column: Floats) -> bool:
    return bool(((column == column.min()) | (column == column.max())).all())


class Sides:
    """The low and the high side of the cohort, and of its matched sets."""

    def __init__(self, dose: Floats, sets: MatchedSets) -> None:
        middle = np.median(dose)
        self.higher = dose > middle if (dose > middle).any() else dose >= middle
        self.binary = is_two_valued(dose)
        self.paired = sets.pairs is not None
        high, weights = sets.high(dose), sets.weights(dose)
        self.units = [sets.units[side] for side in (~high, high)]
        self.labels = [sets.labels[side] for side in (~high, high)]
        self.weights = [weights[side] for side in (~high, high)]
        self.counts = [np.bincount(labels) for labels in self.labels]
        # Each contrast has an entry for every unit, and sums to 1 on the low side, -1 on the high.
        self.before = np.where(self.higher, -1 / self.higher.sum(), 1 / (~self.higher).sum())
        self.after = self._contrast(np.ones(len(sets)))
        self.by_gap = self._contrast(sets.gaps(dose))

    def _contrast(self, set_weights: Floats) -> Floats:
        contrast = np.zeros(len(self.higher))
        for side, sign in enumerate((1, -1)):
            weights = self.weights[side] * set_weights[self.labels[side]]
            contrast[self.units[side]] = sign * weights / weights.sum()
        return contrast

    def denominator(self, low: Floats, high: Floats, overall: Floats) -> Floats:
        """The standard deviation before matching: that of the treated, or else the pooled one.

        Each falls back on the next where it is 0, so that no imbalance is hidden or infinite.
        """
        variance = overall
        for choice in ((low + high) / 2, high)[: 1 + self.binary]:
            variance = np.where(choice > NO_SPREAD * overall, choice, variance)
        return np.sqrt(variance)


@dataclass(frozen=True)
class CovariateBalance:
    """One numeric covariate, or one level of a categorical one: a row of balance.csv.

    `standardized_difference` is in standard deviations of all matched units, and
    `standardized_difference_before` in those of all units. `difference_before`,
    `difference_after` and `gap_weighted_difference` share one `denominator`.
    """

    covariate: str
    mean_low: float
    mean_high: float
    standardized_difference: float
    standardized_difference_before: float
    variance_ratio: float
    mean_pair_distance: float
    mean_low_before: float
    mean_high_before: float
    denominator: float
    difference_before: float
    difference_after: float
    gap_weighted_difference: float
    ks_before: float
    ks_after: float


@dataclass(frozen=True)
class GapSummary:
    """The distribution of the dose gap over the sets."""

    sets: int
    mean: float
    sd: float
    minimum: float
    p10: float
    p25: float
    median: float
    p75: float
    p90: float
    maximum: float


def covariate_balance(
    covariates: Covariates, dose: Floats, sets: MatchedSets
) -> list[CovariateBalance]:
    """A row for each numeric covariate and each level of a categorical one."""
    sides = Sides(dose, sets)
    return [
        _balance_of(label, column, sides)
        for name, values in covariates.items()
        for label, column in expand(name, values).items()
    ]


def _balance_of(label: str, column: Floats, sides: Sides) -> CovariateBalance:
    matched = standardized(column[np.concatenate(sides.units)])
    if not sides.paired and matched.any():
        # Both sides count alike, as they do in pairs.
        shares = np.concatenate([weights / weights.sum() for weights in sides.weights])
        matched /= np.sqrt(_variance(matched, shares) / _unbiased_share(shares))
    low, high = np.split(matched, [len(sides.units[0])])
    low_weights, high_weights = sides.weights
    spreads = _variance(low, low_weights), _variance(high, high_weights)
    ratio = np.nan
    if spreads[1]:
        correction = _unbiased_share(high_weights) / (_unbiased_share(low_weights) or 1.0)
        ratio = spreads[0] / spreads[1] * correction

    everyone = standardized(column)
    halves = everyone[~sides.higher], everyone[sides.higher]
    two_valued = is_two_valued(column)
    # As MatchIt and cobalt do, a proportion p has the variance p (1 - p).
    variances = [np.var(x, ddof=int(not two_valued and len(x) > 1)) for x in (*halves, everyone)]
    scale = float(sides.denominator(*np.array(variances)))
    before, after, by_gap = (
        float(contrast @ everyone / scale) if scale else 0.0
        for contrast in (sides.before, sides.after, sides.by_gap)
    )
    ks_before, ks_after = _ks_distances(column, two_valued, sides)
    return CovariateBalance(
        label,
        mean_low=_mean(column[sides.units[0]], low_weights),
        mean_high=_mean(column[sides.units[1]], high_weights),
        standardized_difference=_mean(low, low_weights) - _mean(high, high_weights),
        standardized_difference_before=float(halves[0].mean() - halves[1].mean()),
        variance_ratio=ratio,
        mean_pair_distance=_distance_within_sets(low, high, sides),
        mean_low_before=float(column[~sides.higher].mean()),
        mean_high_before=float(column[sides.higher].mean()),
        denominator=scale * float(np.ptp(column) / np.ptp(everyone)) if scale else 0.0,
        difference_before=before,
        difference_after=after,
        gap_weighted_difference=by_gap,
        ks_before=ks_before,
        ks_after=ks_after,
    )


def _mean(values: Floats, weights: NDArray) -> float:
    return float(np.average(values, weights=weights))


def _variance(values: Floats, weights: Floats) -> float:
    return _mean(np.square(values - _mean(values, weights)), weights) if np.ptp(values) else 0.0


def _unbiased_share(weights: Floats) -> float:
    """The bias factor of a weighted variance: (n - 1) / n if the weights are equal."""
    return float(1 - np.square(weights).sum() / weights.sum() ** 2)


def _distance_within_sets(low: Floats, high: Floats, sides: Sides) -> float:
    """The mean distance from a set's larger side to the mean of its other side."""
    values, distances = (low, high), []
    for own, other in ((0, 1), (1, 0)):
        centres = np.bincount(sides.labels[other], values[other]) / sides.counts[other]
        apart = np.abs(values[own] - centres[sides.labels[own]])
        distances.append(np.bincount(sides.labels[own], apart) / sides.counts[own])
    larger = np.where(sides.counts[0] >= sides.counts[1], *distances)
    return _mean(larger, sides.counts[1])


def _ks_distances(column: Floats, two_valued: bool, sides: Sides) -> list[float]:
    """The largest gap between the two sides' distribution functions, before and after."""
    steps = (
        (column > column.min()).astype(np.intp)
        if two_valued
        else np.unique(column, return_inverse=True)[1]
    )
    return [
        min(float(np.abs(np.cumsum(np.bincount(steps, contrast))[:-1]).max(initial=0)), 1.0)
        for contrast in (sides.before, sides.after)
    ]


def gap_summary(dose: Floats, sets: MatchedSets) -> GapSummary:
    gaps = sets.gaps(dose)
    quantiles = np.quantile(gaps, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
    spread = float(gaps.std(ddof=1)) if len(gaps) > 1 else np.nan
    return GapSummary(len(gaps), float(gaps.mean()), spread, *quantiles.tolist())


def pair_distances(covariates: Covariates, dose: Floats, pairs: Indices) -> Floats:
    """Each pair's Mahalanobis distance on all covariates, whichever distance formed the pairs."""
    points = coordinates(covariates, dose, "mahalanobis").points
    return np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)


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
