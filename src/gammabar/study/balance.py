"""The tables that describe a match, and the warnings that they call for."""

import warnings
from dataclasses import asdict, dataclass

import numpy as np

from gammabar.aliases import Floats, Row
from gammabar.errors import BalanceWarning
from gammabar.matching.balance import covariate_balance, gap_summary, pair_distances
from gammabar.matching.products import product_balance
from gammabar.study.advice import balance_advice
from gammabar.study.imbalance import MATCHED_SCALE, largest, unbalanced
from gammabar.study.model import Doses, StudyMatch
from gammabar.study.options.design import DesignOptions
from gammabar.study.population import TargetPopulation
from gammabar.study.units import Units


@dataclass(frozen=True, eq=False)
class Assessment:
    """The balance tables, and each pair's Mahalanobis distance (NaN in larger sets)."""

    tables: dict[str, list[Row]]
    distances: Floats


def assess_match(
    units: Units, doses: Doses, match: StudyMatch, options: DesignOptions
) -> Assessment:
    """Measure the balance of a match, and warn of imbalance or of units left out."""
    covariates, sets, dose = units["covariate"], match.sets, doses.raw
    balance = [asdict(row) for row in covariate_balance(covariates, doses.values, sets)]
    distances = np.full(len(sets), np.nan)
    if covariates and sets.pairs is not None:
        distances = pair_distances(covariates, dose, sets.pairs)
    population = TargetPopulation(units, doses, match, options)
    population.warn()
    worst = largest(balance, "standardized_difference")
    if worst > options.balance_limit:
        advice = balance_advice(units, doses, match, options, worst)
        _warn_of_imbalance(balance, options.balance_limit, advice)
    summary = {
        "units": len(units.ids),
        "sets": len(sets),
        "matched_units": len(sets.units),
        "largest_difference": worst,
        "mean_pair_distance": float(distances.mean()),
        **asdict(sets.effective_sizes(doses.values)),
        "population": population.sentence(),
    }
    tables = {
        "balance": balance,
        "balance_terms": [asdict(row) for row in product_balance(covariates, doses.values, sets)],
        "dose_gaps": [asdict(gap_summary(doses.values, sets))],
        "left_out": population.rows,
        "design": [summary],
    }
    return Assessment(tables, distances)


def _warn_of_imbalance(balance: list[Row], limit: float, advice: str) -> None:
    listed = unbalanced(balance, limit)
    message = (
        f"Poor balance: the standardized difference exceeds {limit:g} for {listed},"
        f" {MATCHED_SCALE}. {advice}"
    )
    warnings.warn(message, BalanceWarning, stacklevel=3)
