"""How alike the low-dose and high-dose units of a match are."""

import warnings
from dataclasses import dataclass

import numpy as np

from gammabar.errors import BalanceWarning, some_of
from gammabar.matching.distances import Covariates, coordinates, expand, standardized
from gammabar.matching.edges import Floats, Indices


@dataclass(frozen=True)
class CovariateBalance:
    """Differences are low minus high, in standard deviations of all matched units.

    `standardized_difference_before` compares all units below and above the median dose, and
    `mean_pair_distance` is the mean absolute difference within pairs.
    """

    covariate: str
    mean_low: float
    mean_high: float
    standardized_difference: float
    standardized_difference_before: float
    variance_ratio: float
    mean_pair_distance: float


def covariate_balance(
    covariates: Covariates, dose: Floats, pairs: Indices
) -> list[CovariateBalance]:
    """A row for each numeric covariate and each level of a categorical one."""
    middle = np.median(dose)
    higher = dose > middle if (dose > middle).any() else dose >= middle
    rows = []
    for name, values in covariates.items():
        for label, column in expand(name, values).items():
            low, high = standardized(column[pairs.T].ravel()).reshape(2, -1)
            everyone = standardized(column)
            spreads = [side.var() if np.ptp(side) else 0.0 for side in (low, high)]
            rows.append(
                CovariateBalance(
                    label,
                    mean_low=float(column[pairs[:, 0]].mean()),
                    mean_high=float(column[pairs[:, 1]].mean()),
                    standardized_difference=float(low.mean() - high.mean()),
                    standardized_difference_before=float(
                        everyone[~higher].mean() - everyone[higher].mean()
                    ),
                    variance_ratio=float(spreads[0] / spreads[1]) if spreads[1] else np.nan,
                    mean_pair_distance=float(np.abs(low - high).mean()),
                )
            )
    return rows


def pair_distances(covariates: Covariates, dose: Floats, pairs: Indices) -> Floats:
    """Each pair's Mahalanobis distance on all covariates, whichever distance formed the pairs."""
    points = coordinates(covariates, dose, "mahalanobis").points
    return np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)


def warn_if_unbalanced(rows: list[CovariateBalance], limit: float, *, can_rematch: bool) -> None:
    poor = [row for row in rows if abs(row.standardized_difference) > limit]
    if poor:
        poor.sort(key=lambda row: -abs(row.standardized_difference))
        listed = some_of(f"{row.covariate} ({row.standardized_difference:.2f})" for row in poor)
        remedy = (
            "Under matching, try keep: 0.8, or exact or calipers on these, with no dose_gap_reward."
            if can_rematch
            else "The pairs were given; try letting gammabar match the units instead."
        )
        message = (
            f"Poor balance: the standardized difference exceeds {limit:g} for {listed}. {remedy}"
        )
        warnings.warn(message, BalanceWarning, stacklevel=2)
