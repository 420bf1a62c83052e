"""What is wrong with some options, in the same words for keywords and configs."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic_core import ErrorDetails

from gammabar.errors import did_you_mean
from gammabar.study.options.base import Section


def describe(details: ErrorDetails, root: type[Section], whole_name: str) -> str:
    """Word one validation problem of a `root` section. `whole_name` stands in if it concerns no
    single key.
    """
    place = [part for part in details["loc"] if part != "[key]"]
    key = (
        "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
        or whole_name
    )
    kind, value = details["type"], details["input"]
    if kind == "missing":
        return f"{key} is required."
    shown = "empty" if value is None else repr(value)
    shown = shown if len(shown) <= 70 else shown[:67] + "..."
    if kind == "extra_forbidden":
        return f"{key} is not a known key (its value is {shown}).{_key_hint(place, root)}"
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


def _key_hint(place: Sequence[str | int], section: type[Section]) -> str:
    """Suggest a key of the same section or, failing that, of a section just inside it."""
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
