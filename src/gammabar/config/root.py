"""The top level of a config."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field, model_validator

from gammabar.config.simulation import Paper, Planning
from gammabar.config.sources import Source
from gammabar.config.study import Study
from gammabar.errors import did_you_mean
from gammabar.study.options.base import Name, Positive, Section, Some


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
