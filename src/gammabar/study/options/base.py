"""What all groups of options share."""

import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A group of options. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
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
