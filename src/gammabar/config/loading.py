"""From a file and overrides to a checked config, or to a list of everything wrong with it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gammabar.config.cohort import CohortFiles, CohortRequest
from gammabar.config.parsing import DEFAULT, merged, read_mapping
from gammabar.config.root import Config
from gammabar.errors import ProblemsError
from gammabar.files.places import locate
from gammabar.study.options.checking import describe


class InvalidConfigError(ProblemsError):
    """A config's problems. `cohorts` holds the studies whose data can still be checked."""

    def __init__(self, problems: list[str], cohorts: dict[str, CohortRequest]) -> None:
        super().__init__(problems)
        self.cohorts = cohorts


@dataclass(frozen=True)
class Origin:
    """Where settings came from: a file by its portable name, and what was laid over it."""

    file: str | None = DEFAULT
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def load(self) -> Config:
        if self.file is None:
            return validate(self.overrides, Path())
        path = locate(self.file)
        return validate(merged(read_mapping(path), self.overrides), path.parent)


def validate(given: Mapping[str, Any], folder: Path) -> Config:
    """Check a config. Its paths are relative to `folder`."""
    context = {"folder": folder}
    try:
        return Config.model_validate(given, context=context)
    except ValidationError as error:
        problems = [describe(details, Config, "config") for details in error.errors()]
    cohorts, studies = {}, given.get("studies")
    for name, study in studies.items() if isinstance(studies, dict) else ():
        with suppress(ValidationError, AttributeError):
            known = {key: value for key, value in study.items() if key in CohortFiles.model_fields}
            cohorts[name] = CohortRequest.model_validate(known, context=context)
    raise InvalidConfigError(problems, cohorts)
