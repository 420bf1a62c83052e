"""Checking data against the config before any job starts."""

import warnings
from collections.abc import Iterator, Mapping

from gammabar.config.cohort import CohortRequest
from gammabar.data.cohort import build_cohort
from gammabar.data.reading import absence
from gammabar.errors import InputError, ProblemsError
from gammabar.matching.transform import transform_dose


def data_problems(
    cohorts: Mapping[str, CohortRequest], transforms: Mapping[str, dict]
) -> Iterator[str]:
    """Build each cohort whose files are at hand. The others are checked after their download."""
    for name, cohort in cohorts.items():
        absent = [file for file in cohort.files() if absence(file)]
        yield from (f"studies.{name}.data: {absence(file)}" for file in absent if not file.url)
        if absent:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):  # the jobs will give and record them
                dose = build_cohort(cohort).units.only("dose")
                if settings := transforms.get(name):
                    # Any lambda shows whether the doses fit the method, and saves fitting it.
                    transform_dose(dose, settings["method"], lambda_=0.0, shift=settings["shift"])
        except ProblemsError as error:
            yield from (f"studies.{name}: {problem}" for problem in error.problems)
        except InputError as error:
            yield f"studies.{name}: {error}"
