"""Checking data against the config before any job starts."""

import warnings
from collections.abc import Iterator, Mapping

from gammabar.config.cohort import CohortRequest
from gammabar.config.study import Study
from gammabar.data.cohort import read_cohort
from gammabar.data.reading import absence
from gammabar.errors import InputError, ProblemsError
from gammabar.inference.gaps import transformed_doses
from gammabar.matching.given import usable_sets
from gammabar.matching.transform import transform_dose
from gammabar.study.options.formulas import dose_function
from gammabar.study.units import Units


def data_problems(
    cohorts: Mapping[str, CohortRequest], studies: Mapping[str, Study]
) -> Iterator[str]:
    """Build each cohort whose files are at hand. The others are checked after their download."""
    for name, cohort in cohorts.items():
        absent = [file for file in cohort.files() if absence(file)]
        yield from (f"studies.{name}.data: {absence(file)}" for file in absent if not file.url)
        if absent:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):  # the jobs will give and record them
                units = read_cohort(cohort).units
                if name in studies:
                    _check_doses(units, studies[name])
        except ProblemsError as error:
            yield from (f"studies.{name}: {problem}" for problem in error.problems)
        except InputError as error:
            yield f"studies.{name}: {error}"


def _check_doses(units: Units, study: Study) -> None:
    settings, functions = study.transform.model_dump(), study.dose_functions()
    # Any lambda shows whether the doses fit the method, and saves fitting it.
    lambda_ = settings["lambda"] if functions else 0.0
    dose = transform_dose(
        units.only("dose"), settings["method"], lambda_=lambda_, shift=settings["shift"]
    ).values
    if units["pair"]:
        dose = dose[usable_sets(units.only("pair"), dose)[0].units]
    for role, text in functions:
        transformed_doses(role, dose_function(text), dose)
