"""What all groups of options share: their base class, common types, and the wording of errors."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import ErrorDetails

from gammabar.errors import did_you_mean
from gammabar.study.options.other_tools import translation, value_translation

TYPO = 0.75  # how alike two spellings must be; less alike, a key often means something else


class Section(BaseModel):
    """A group of options. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )


def listed(value: Any) -> Any:
    """Accept a single value where a list is expected."""
    return value if value is None or isinstance(value, list | tuple) else [value]


def shorthand(key: str) -> BeforeValidator:
    """Accept a bare value in place of a mapping with that one key."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict | Section) else {key: value}
    )


def _distinct(values: list[Any]) -> list[Any]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"{value!r} is listed twice")
    return values


def _plain_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(
            "a name becomes a folder, so use up to 64 letters (A to Z), digits, '_', '-' and '.', "
            "starting with a letter or digit"
        )
    return name


NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
Item = TypeVar("Item")
Several = Annotated[
    list[Item], Field(max_length=1000), BeforeValidator(listed), AfterValidator(_distinct)
]
Some = Annotated[
    list[Item],
    Field(min_length=1, max_length=1000),
    BeforeValidator(listed),
    AfterValidator(_distinct),
]
Name = Annotated[str, AfterValidator(_plain_name)]
Text = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Bound = Annotated[float, Field(ge=1)]
Alpha = Annotated[float, Field(gt=0, lt=0.5)]
Seed = Annotated[int, Field(ge=0)]
Alternative = Literal["greater", "less", "two-sided"]
Ties = Literal["ignore", "against"]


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
        is_ours = place[-1] == "estimand" and value in ("ratio", "slopes")
        foreign = "" if is_ours else translation(str(place[-1]))
        hint = f" {foreign}" if foreign else _key_hint(place, root)
        return f"{key} is not a known key (its value is {shown}).{hint}"
    if place and (foreign := value_translation(str(place[-1]), value)):
        return f"{key} is {shown}, which is not supported. {foreign}"
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if kind in ("model_type", "dict_type"):
        message = "it should be a mapping of keys to values"
        message += ', such as {"age": 5}' * (place[-1:] == ["calipers"])
    message += "" if message.endswith((".", "?")) else "."
    if kind == "literal_error":
        message += did_you_mean(
            str(value), re.findall(r"'(.*?)'", details["ctx"]["expected"]), likeness=TYPO
        )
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
    return did_you_mean(word, [info.alias or name for name, info in fields.items()], likeness=TYPO)
