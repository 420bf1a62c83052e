"""Checking data against the config before any job starts."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from gammabar.config.cohort import CohortRequest
from gammabar.config.study import Study
from gammabar.data.cohort import read_cohort
from gammabar.data.reading import absence
from gammabar.errors import InputError, ProblemsError
from gammabar.inference.gaps import transformed_doses
from gammabar.matching.given import usable_sets
from gammabar.matching.transform import transform_dose
from gammabar.runner.progress import ProgressPrinter
from gammabar.study.options.formulas import dose_function
from gammabar.study.parts import parts_of
from gammabar.study.units import Units


@dataclass
class DataCheck:
    problems: list[str] = field(default_factory=list)
    part_sizes: dict[str, list[int]] = field(default_factory=dict)  # of each study's match


def check_data(cohorts: Mapping[str, CohortRequest], studies: Mapping[str, Study]) -> DataCheck:
    """Build each cohort whose files are here, and list its problems.

    The others are checked by their own jobs, after their download.
    """
    found = DataCheck()
    for name, cohort in cohorts.items():
        absent = [file for file in cohort.files() if absence(file)]
        found.problems += [
            f"studies.{name}.data: {absence(file)}" for file in absent if not file.url
        ]
        if absent:
            continue
        try:
            # The jobs will give the warnings, and record them.
            with (
                ProgressPrinter(f"checking the data of {name}"),
                warnings.catch_warnings(action="ignore"),
            ):
                units = read_cohort(cohort).units
                if study := studies.get(name):
                    _check_doses(units, study)
                    found.part_sizes[name] = list(map(len, parts_of(units, study.design_options())))
        except ProblemsError as error:
            found.problems += [f"studies.{name}: {problem}" for problem in error.problems]
        except InputError as error:
            found.problems.append(f"studies.{name}: {error}")
    return found


def _check_doses(units: Units, study: Study) -> None:
    """Raise an error if the transform or a dose function is undefined at some unit's dose."""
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
