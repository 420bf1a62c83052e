"""Loading the config and checking the data against it, before any job starts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gammabar.config.loading import Config, InvalidConfigError, Origin, Study
from gammabar.config.parsing import DEFAULT
from gammabar.config.sources import CohortRequest
from gammabar.errors import InputError, ProblemsError
from gammabar.inference.pairs.gaps import transformed_doses
from gammabar.matching.matched_sets import usable_sets
from gammabar.progress import ProgressPrinter
from gammabar.readers.read_sources import absence, read_cohort
from gammabar.store.files import portable
from gammabar.study.match import parts_of, transform_doses
from gammabar.study.model import Units
from gammabar.study.options.formulas import dose_function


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
                built = read_cohort(cohort, run_checks=False)
                if study := studies.get(name):
                    units = built.units
                    built.check_labels(study.labels)
                    _check_doses(units, study)
                    found.part_sizes[name] = list(map(len, parts_of(units, study.design_options())))
        except ProblemsError as error:
            found.problems += [f"studies.{name}: {problem}" for problem in error.problems]
        except InputError as error:
            found.problems.append(f"studies.{name}: {error}")
    return found


def _check_doses(units: Units, study: Study) -> None:
    """Raise an error if the transform or a dose function is undefined at some unit's dose."""
    transform, functions = study.transform, study.dose_functions()
    if not functions:  # any lambda shows whether the doses fit the method, and saves fitting it
        transform = transform.model_copy(update={"lambda_": 0.0})
    dose = transform_doses(units, transform).values
    if units["pair"]:
        dose = dose[usable_sets(units.only("pair"), dose)[0].units]
    for role, text in functions:
        transformed_doses(role, dose_function(text), dose)


FILE_KEY = "config_file"  # names a config to Snakemake, which then does not read it itself
_CONTENT_KEYS = ("studies", "planning", "paper")


def load_config(origin: Origin) -> Config:
    """Load a config. If it is refused, check its data too, so that one run lists all problems."""
    try:
        return origin.load()
    except InvalidConfigError as error:
        raise ProblemsError([*error.problems, *check_data(error.cohorts, {}).problems]) from None


def origin_of(
    config: Mapping[str, Any], overrides: Mapping[str, Any], files: Sequence[Any]
) -> Origin:
    """Find which config a plain Snakemake run means, from its `config` and its command line.

    A config with studies or planning of its own inherits nothing from the default one.
    """
    given = {key: value for key, value in overrides.items() if key != FILE_KEY}
    if FILE_KEY in config:
        return Origin(
            portable(config[FILE_KEY]), {k: v for k, v in config.items() if k != FILE_KEY}
        )
    if not any(key in config for key in _CONTENT_KEYS) or dict(config) == given:
        return Origin(DEFAULT, dict(config))
    return Origin(portable(files[0]), given) if len(files) == 1 else Origin(None, dict(config))
