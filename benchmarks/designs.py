"""Balance under candidate default designs. No outcome is looked at."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np

from benchmarks.measure import header, mirror, row
from benchmarks.units import COVARIATES, simulated_units
from gammabar.config.loading import Origin
from gammabar.data.cohort import read_cohort
from gammabar.matching.balance import covariate_balance
from gammabar.matching.design import Design, match_units
from gammabar.matching.distances import Covariates
from gammabar.matching.sets import MatchedSets
from gammabar.matching.transform import transform_dose
from gammabar.study.options.design import MatchingOptions

_CANDIDATES = {
    "`combined` (the default)": {},
    "`mahalanobis`": {"distance": "mahalanobis"},
    "`rank_mahalanobis`": {"distance": "rank_mahalanobis"},
    "`rank_mahalanobis`, gap rewarded": {"distance": "rank_mahalanobis", "dose_gap_reward": True},
    "`combined`, weight 40, gap rewarded": {"predicted_dose_weight": 40, "dose_gap_reward": True},
}


def _data_sets() -> Iterator[tuple[str, Covariates, np.ndarray]]:
    files = mirror()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("data").mkdir()
        Path("data/raw").symlink_to(files)
        studies = Origin().load().studies
        women = studies["nhanes"].model_copy(update={"filter": ["RIAGENDR == 2", "RIDAGEYR >= 20"]})
        men, women_units, nhefs = (
            read_cohort(study.cohort_request()).units
            for study in (studies["nhanes"], women, studies["nhefs"])
        )
    yield "NHANES men, Box-Cox", men["covariate"], transform_dose(men.only("dose"), "boxcox").values
    yield "NHANES men, raw dose", men["covariate"], men.only("dose")
    yield "NHANES women, log", women_units["covariate"], np.log(women_units.only("dose"))
    yield "NHEFS", nhefs["covariate"], nhefs.only("dose")
    units = simulated_units(1000)
    yield "Simulated", {name: units[name].to_numpy() for name in COVARIATES}, units.dose.to_numpy()


def run() -> None:
    with warnings.catch_warnings(action="ignore"):
        data_sets = list(_data_sets())
    header("Design", *(name for name, _, _ in data_sets))
    for title, options in _CANDIDATES.items():
        worst = []
        for _, covariates, dose in data_sets:
            design = Design(
                **MatchingOptions(**options).design() | {"covariates": covariates, "exact": {}}
            )
            pairs = match_units(list(map(str, range(len(dose)))), dose, dose, design).matching.pairs
            rows = covariate_balance(covariates, dose, MatchedSets.from_pairs(pairs))
            worst.append(max(abs(balance.standardized_difference) for balance in rows))
        row(title, *(f"{value:.2f}" for value in worst))
