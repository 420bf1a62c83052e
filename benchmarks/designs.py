"""Balance and dose gaps under each design. No real outcome is looked at."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gammabar as gb
from benchmarks.measure import header, mirror, row
from benchmarks.units import COVARIATES, simulated_units
from benchmarks.worlds import draw
from gammabar.config.loading import Origin
from gammabar.matching.constraints import Design
from gammabar.matching.diagnostics import covariate_balance
from gammabar.matching.match_pairs import match_units
from gammabar.matching.matched_sets import MatchedSets
from gammabar.matching.transform import transform_dose
from gammabar.readers.read_sources import read_cohort
from gammabar.regression.terms import Covariates
from gammabar.study.options.design import MatchingOptions

_REWARDS, _DRAWS = (0, 1, 2, 4, 10), 20
_CANDIDATES = {
    "`balanced` (the default)": {},
    "`combined`": {"distance": "combined"},
    "`mahalanobis`": {"distance": "mahalanobis"},
    "`rank_mahalanobis`": {"distance": "rank_mahalanobis"},
    "`rank_mahalanobis`, gap rewarded": {"distance": "rank_mahalanobis", "dose_gap_reward": True},
    "`combined`, weight 40, gap rewarded": {"predicted_dose_weight": 40, "dose_gap_reward": True},
}


def data_sets() -> Iterator[tuple[str, Covariates, np.ndarray]]:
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


def _pairs(covariates: Covariates, dose: np.ndarray, **options: object) -> np.ndarray:
    design = Design(**MatchingOptions(**options).design() | {"covariates": covariates, "exact": {}})
    return match_units(list(map(str, range(len(dose)))), dose, dose, design).matching.pairs


def _rewards() -> None:
    """The default study's sensitivity value for a true effect, as the gap is rewarded more."""
    header("Reward for the gap", *map(str, _REWARDS))
    logs = np.zeros(len(_REWARDS))
    for seed in range(_DRAWS):
        study = draw("linear", seed)
        for place, reward in enumerate(_REWARDS):
            with patch("gammabar.matching.balanced_pairs.GAP_REWARD", reward):
                match = gb.match(study.table(0.5), dose="dose", covariates=list(study.covariates))
            logs[place] += np.log(match.analyze("outcome").verdict.gamma_bar) / _DRAWS
    row(f"Γ̄, geometric mean of {_DRAWS} draws", *(f"{value:.2f}" for value in np.exp(logs)))


def run() -> None:
    with warnings.catch_warnings(action="ignore"):
        cohorts = list(data_sets())
        print("The largest standardized difference, and the mean dose gap.\n")
        header("Design", *(name for name, _, _ in cohorts))
        for title, options in _CANDIDATES.items():
            cells, sizes = [], []
            for _, covariates, dose in cohorts:
                pairs = _pairs(covariates, dose, **options)
                rows = covariate_balance(covariates, dose, MatchedSets.from_pairs(pairs))
                worst = max(abs(balance.standardized_difference) for balance in rows)
                cells.append(f"{worst:.2f}, {np.diff(dose[pairs]).mean():.3g}")
                sizes.append(len(pairs))
            if not options:
                row("Pairs", *sizes)
            row(title, *cells)
        print()
        _rewards()
