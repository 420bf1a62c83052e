"""From a file and overrides to a checked config, or to a list of everything wrong with it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gammabar.config.cohort import CohortFiles, CohortRequest
from gammabar.config.parsing import read_mapping
from gammabar.config.root import Config
from gammabar.errors import ProblemsError, did_you_mean
from gammabar.files.places import locate
from gammabar.study.options.base import Section

DEFAULT = "gammabar:config.yaml"


class InvalidConfigError(ProblemsError):
    """`cohorts` holds the studies whose data can still be checked, so that one run finds all."""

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


def merged(base: Any, over: Any) -> Any:
    """Mappings merge and anything else replaces, as in Snakemake."""
    if not (isinstance(base, Mapping) and isinstance(over, Mapping)):
        return over
    return {**base, **{key: merged(base.get(key), value) for key, value in over.items()}}


def validate(given: Mapping[str, Any], folder: Path) -> Config:
    context = {"folder": folder}
    try:
        return Config.model_validate(given, context=context)
    except ValidationError as error:
        problems = [_describe(details) for details in error.errors()]
    cohorts, studies = {}, given.get("studies")
    for name, study in studies.items() if isinstance(studies, dict) else ():
        with suppress(ValidationError, AttributeError):
            known = {key: value for key, value in study.items() if key in CohortFiles.model_fields}
            cohorts[name] = CohortRequest.model_validate(known, context=context)
    raise InvalidConfigError(problems, cohorts)


def _describe(details: ErrorDetails) -> str:
    place = [part for part in details["loc"] if part != "[key]"]
    key = (
        "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
        or "config"
    )
    kind, value = details["type"], details["input"]
    if kind == "missing":
        return f"{key} is required."
    shown = "empty" if value is None else repr(value)
    shown = shown if len(shown) <= 70 else shown[:67] + "..."
    if kind == "extra_forbidden":
        return f"{key} is not a known key (its value is {shown}).{_key_hint(place)}"
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if kind in ("model_type", "dict_type"):
        message = "it should be a mapping of keys to values"
    message += "" if message.endswith((".", "?")) else "."
    if kind == "literal_error":
        message += did_you_mean(str(value), re.findall(r"'(.*?)'", details["ctx"]["expected"]))
    whole = kind == "value_error" and isinstance(value, dict | list)
    return f"{key}: {message}" if whole else f"{key} is {shown}: {message}"


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _key_hint(place: Sequence[str | int]) -> str:
    """Suggest a key of the same section or, failing that, of a section just inside it."""
    section: type[Section] = Config
    parts = iter(place[:-1])
    for part in parts:
        if part in section.model_fields:
            annotation = section.model_fields[str(part)].annotation
            section = _section_in(annotation) or section
            if getattr(annotation, "__origin__", None) is dict:
                next(parts, None)  # a name chosen by the user
    word, fields = str(place[-1]), section.model_fields
    for name, info in fields.items():
        if (inner := _section_in(info.annotation)) and word in inner.model_fields:
            return f" It belongs under {name}."
    return did_you_mean(word, [info.alias or name for name, info in fields.items()])
