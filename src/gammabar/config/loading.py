"""The top level of a config, and how a file and its overrides become one, or a list of problems."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from gammabar.config.parsing import DEFAULT, merged, read_mapping
from gammabar.config.simulation import Paper, Planning
from gammabar.config.sources import CohortFiles, CohortRequest, Source
from gammabar.errors import ProblemsError, did_you_mean
from gammabar.store.files import locate
from gammabar.study.options.base import Name, Positive, Section, Some, describe
from gammabar.study.options.study import StudyOptions


class Study(CohortFiles, StudyOptions):
    batches: int | None = Field(None, ge=1, le=1000)

    def cohort_request(self) -> CohortRequest:
        return CohortRequest.model_construct(data=self.data, **dict(self.cohort_needs()))


class Downloads(Section):
    timeout: Positive = 30.0
    retries: int = Field(3, ge=0, le=10)


class Config(Section):
    """A whole config file."""

    studies: dict[Name, Study] = Field(default_factory=dict)
    comparisons: dict[Name, Some[Name]] = Field(default_factory=dict)
    planning: dict[Name, Planning] = Field(default_factory=dict)
    paper: Paper | None = None
    strict: bool = False
    downloads: Downloads = Field(default_factory=Downloads)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not (self.studies or self.planning or self.paper):
            raise ValueError("there is nothing to build; add studies or planning")
        wanted = {f"comparisons.{name}": studies for name, studies in self.comparisons.items()}
        wanted["paper.study"] = [self.paper.study] if self.paper and self.paper.study else []
        for key, names in wanted.items():
            for name in set(names) - set(self.studies):
                raise ValueError(
                    f"{key} names {name!r}, which is no study.{did_you_mean(name, self.studies)}"
                )
        for section in (self.studies, self.planning, self.comparisons):
            if len({name.lower() for name in section}) < len(section):
                raise ValueError("two names differ only in case; on some disks they share a folder")
        chosen = self.remote_files()
        for study in self.studies.values():
            for file in study.files():
                if file.url and chosen[file.name].sha256 != file.sha256:
                    raise ValueError(
                        f"two downloads are both named {file.name} but differ in sha256"
                    )
        return self

    def downloads_of(self, studies: Iterable[str]) -> list[str]:
        return [file.name for name in studies for file in self.studies[name].files() if file.url]

    def remote_files(self) -> dict[str, Source]:
        files = (file for study in self.studies.values() for file in study.files())
        return {file.name: file for file in files if file.url}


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
