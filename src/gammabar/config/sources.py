"""Where a study's rows come from: files, downloads, and joins or stacks of them."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gammabar.store.files import RAW, locate, portable
from gammabar.study.options.base import Section, Some, Text
from gammabar.study.options.data import CohortNeeds, CohortOptions, PairColumns

Format = Literal["csv", "xlsx", "xpt", "sas7bdat", "dta", "sav", "parquet", "rds", "rdata"]
_INHERITED = (
    "base_url",
    "format",
    "encoding",
    "delimiter",
    "decimal",
    "header_row",
    "sheet",
    "object",
)


def _from_config_folder(path: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder")
    if folder is None:  # settings that a step reads back are portable already
        return path
    return portable(locate(str(Path(path).expanduser()), folder))


# Written relative to the config file; held as a portable name, which `locate` opens.
DataPath = Annotated[str, AfterValidator(_from_config_folder)]


def _as_mapping(value: Any) -> Any:
    if isinstance(value, list):
        raise ValueError("say how several files combine: {stack: [...]} or {join: [...], by: id}")
    return {"url" if "://" in value else "path": value} if isinstance(value, str) else value


class Source(Section):
    """One file, or several joined or stacked. Options of the whole apply to each part."""

    path: DataPath | None = None
    url: Text | None = None
    sha256: str | None = None
    join: list["AnySource"] | None = Field(None, min_length=2, max_length=200)
    by: Some[Text] | None = None
    stack: list["AnySource"] | None = Field(None, min_length=1, max_length=200)
    base_url: Text | None = None
    format: Format | None = None
    encoding: Text | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(None, ge=1)
    sheet: Text | None = None
    object: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _pass_options_down(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        shared = {key: given[key] for key in _INHERITED if given.get(key) is not None}
        for kind in ("join", "stack"):
            if isinstance(given.get(kind), list):
                parts = [_as_mapping(part) for part in given[kind]]
                given = given | {kind: [shared | p if isinstance(p, dict) else p for p in parts]}
        return given

    @field_validator("sha256")
    @classmethod
    def _hexadecimal(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", value):
            raise ValueError("a sha256 has 64 hexadecimal digits; `sha256sum FILE` prints it")
        return value and value.lower()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "".encode(value or "utf-8")
        except LookupError:
            raise ValueError("use an encoding such as utf-8, cp1252 or shift_jis") from None
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(bool(kind) for kind in (self.path, self.url, self.join, self.stack)) != 1:
            raise ValueError("give exactly one of path, url, join and stack")
        if bool(self.join) != bool(self.by):
            raise ValueError("join and by go together: by names the column that the files share")
        if self.sha256 and self.parts:
            raise ValueError("sha256 belongs to each file, not to a join or stack")
        if self.url:
            if urlsplit(self.address).scheme not in ("http", "https"):
                raise ValueError("a url starts with https:// or http://, or needs a base_url")
            if not self.sha256:
                raise ValueError("a url needs its checksum: {url: ..., sha256: ...}")
            if not re.fullmatch(r"\w[\w .+()-]*", self.name):
                raise ValueError("the url must end in a plain file name")
        return self

    @property
    def parts(self) -> list["Source"]:
        return self.join or self.stack or []

    @property
    def address(self) -> str:
        url = self.url or ""
        return url if "://" in url or not self.base_url else f"{self.base_url.rstrip('/')}/{url}"

    @property
    def name(self) -> str:
        if self.parts:
            return f"the {'join' if self.join else 'stack'} that starts with {self.parts[0].name}"
        return PurePosixPath(self.path or unquote(urlsplit(self.address).path)).name

    @property
    def location(self) -> str:
        """The portable name of the file, in the cache if it is a download."""
        return self.path or (RAW / self.name).as_posix()

    def files(self) -> Iterator["Source"]:
        if not self.parts:
            yield self
        for part in self.parts:
            yield from part.files()


AnySource = Annotated[Source, BeforeValidator(_as_mapping)]


class PairList(PairColumns):
    """A separate file with a row for each pair."""

    data: AnySource


class CohortFiles(CohortOptions):
    data: AnySource
    pair_list: PairList | None = None

    def files(self) -> Iterator[Source]:
        yield from self.data.files()
        if self.pair_list:
            yield from self.pair_list.data.files()


class CohortRequest(CohortFiles, CohortNeeds):
    """All that the cohort step needs."""
