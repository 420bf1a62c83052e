"""How effects are estimated, and how several outcomes are combined."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gammabar.study.options.base import Section, Seed, Several


class EffectOptions(Section):
    enabled: bool = True
    method: Literal["flips", "normal"] = "flips"
    estimand: Literal["ratio", "slopes"] = "ratio"
    draws: int | None = Field(None, ge=99)
    seed: Seed = 0

    @field_validator("enabled", mode="before")
    @classmethod
    def _is_no_number(cls, value: Any) -> Any:
        if isinstance(value, int | float) and not isinstance(value, bool):
            raise ValueError("use true or false. A null effect goes under effect")
        return value


class CombineOptions(Section):
    """How to test several outcomes together. Holm's adjustment is always made, and `weights` follow
    the order of the outcomes.
    """

    methods: Several[Literal["holm", "scheffe", "planned", "joint"]] = Field(default_factory=list)
    weights: list[float] | None = None

    @model_validator(mode="after")
    def _weights_are_used(self) -> Self:
        if self.weights is not None and not {"scheffe", "planned"} & set(self.methods):
            raise ValueError("weights apply only with the methods scheffe or planned")
        if self.weights is not None and not any(self.weights):
            raise ValueError("weights needs a number other than 0")
        return self
