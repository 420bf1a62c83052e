"""Covariate distances, as coordinates in which the distance is the squared Euclidean one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats
from gammabar.errors import check_choice
from gammabar.matching.transform import ranks
from gammabar.regression.terms import Covariates, is_categorical, standardized

DISTANCES = ("mahalanobis", "rank_mahalanobis", "predicted_dose")
_REDUNDANT = 1e-7  # share of a column's spread that the earlier columns leave unexplained


def expand(name: str, values: NDArray) -> dict[str, Floats]:
    """A numeric covariate as it is, or an indicator for each level of a categorical one."""
    if not is_categorical(values):
        return {name: values.astype(float)}
    return {f"{name}={level}": (values == level).astype(float) for level in np.unique(values)}


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A point for each unit, and the `redundant` covariates, which earlier ones determine."""

    points: Floats
    redundant: tuple[str, ...]


class _Basis:
    """An orthonormal basis of the centred columns offered so far."""

    def __init__(self, count: int) -> None:
        self.vectors = np.empty((0, count))

    def extend(self, column: Floats) -> bool:
        rest = standardized(column) / np.sqrt(len(column) - 1)
        for _ in range(2):  # the second pass removes the first one's rounding
            rest = rest - (self.vectors @ rest) @ self.vectors
        length = np.linalg.norm(rest)
        if length > _REDUNDANT:
            self.vectors = np.vstack([self.vectors, rest / length])
        return bool(length > _REDUNDANT)


def coordinates(
    covariates: Covariates, dose: Floats, distance: str, predicted_dose_weight: float = 0.0
) -> Coordinates:
    """Coordinates for one of the `DISTANCES`.

    The predicted dose is the least-squares fit on the covariates. A Mahalanobis distance gains
    `predicted_dose_weight` times the squared standardized gap in it.
    """
    check_choice("distance", distance, DISTANCES)
    basis, kept, redundant = _Basis(len(dose)), [], []
    for name, values in covariates.items():
        new = [column for column in expand(name, values).values() if basis.extend(column)]
        kept += new
        if not new:
            redundant.append(name)
    if not kept:
        return Coordinates(np.zeros((len(dose), 1)), tuple(redundant))
    columns = np.column_stack([standardized(column) for column in kept])
    weights = np.linalg.lstsq(columns, dose - dose.mean())[0]
    # Row by row, so that identical units get identical coordinates, to the last bit.
    predicted = (columns * weights).sum(axis=1)
    if distance == "predicted_dose":
        return Coordinates(predicted[:, None], tuple(redundant))
    if distance == "mahalanobis":
        points = _whitened(columns, columns)
    else:
        ranked = np.column_stack([ranks(column) for column in kept])
        # Rosenbaum's form: every rank keeps the variance of untied ranks, so that a rare binary
        # covariate does not dominate.
        untied = np.arange(len(dose)).std(ddof=1)
        points = _whitened((ranked - ranked.mean(axis=0)) / untied, ranked)
    if predicted_dose_weight and predicted.std() > 1e-12 * np.abs(dose - dose.mean()).max():
        points = np.column_stack([points, np.sqrt(predicted_dose_weight) * standardized(predicted)])
    return Coordinates(points, tuple(redundant))


def _whitened(columns: Floats, correlated_like: Floats) -> Floats:
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(correlated_like, rowvar=False)))
    real = variances > 1e-13
    rotation = axes[:, real] / np.sqrt(variances[real])
    return np.column_stack([(columns * axis).sum(axis=1) for axis in rotation.T])
