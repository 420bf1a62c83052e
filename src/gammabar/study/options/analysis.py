"""What is tested, at which levels of hidden bias, and how effects are estimated."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gammabar.errors import InputError
from gammabar.study.options.base import (
    Alpha,
    Alternative,
    Bound,
    Name,
    Positive,
    Section,
    Seed,
    Several,
    Some,
    Text,
    Ties,
    listed,
    shorthand,
)
from gammabar.study.options.formulas import DoseFunctionText, EffectText, ScoreText, resolve_test


class EffectOptions(Section):
    enabled: bool = True
    method: Literal["flips", "normal"] = "flips"
    estimand: Literal["ratio", "slopes"] = "ratio"
    target: Literal["treated", "all"] = "treated"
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


USUAL_LAMBDAS = [2.0, 3.0, 5.0, 10.0]
Method = Literal["normal", "exact", "saddlepoint"]
# A list within the list of tests is their adaptive test.
TestText = Annotated[
    str, BeforeValidator(lambda test: "+".join(map(str, test)) if isinstance(test, list) else test)
]


class Quantile(Section):
    level: float = Field(ge=0, le=1)
    values: Some[Bound]


class Intervals(Section):
    """Options of the constant-effect intervals, which are on unless the outcome is 0/1."""

    enabled: bool | None = None
    alternative: Alternative | None = None
    method: Method = "normal"


def check_tests(tests: list[str] | None, scores: dict[str, str]) -> list[str] | None:
    """Give each test its canonical name, and report all that have none."""
    names, problems = [], []
    for test in tests or ():
        try:
            names.append(resolve_test(test, scores).name)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise ValueError(" ".join(problems))
    return tests and list(dict.fromkeys(names))


def _benchmarks(given: Any) -> bool | list[list[str]]:
    """Read true, false, or a list of covariates in which an inner list is one group."""
    with suppress(ValidationError):
        return TypeAdapter(bool).validate_python(given)
    groups = [listed(group) or [None] for group in listed(given) or [None]]
    if not all(isinstance(name, str | int) for group in groups for name in group):
        raise ValueError("use true, false, or a list of covariates such as [age, [height, weight]]")
    return [list(dict.fromkeys(map(str, group))) for group in groups]


class AnalysisOptions(Section):
    event: Text | None = None
    horizon: Positive | None = None
    survival_scores: Literal["logrank", "prentice"] = "logrank"
    negative_controls: Several[Text] = Field(default_factory=list)
    scores: dict[Name, ScoreText] = Field(default_factory=dict)
    tests: Some[TestText] | None = None
    adjust: Literal["flexible", "linear", "none"] | None = None
    alternative: Alternative = "greater"
    alpha: Alpha = 0.05
    method: Method = "normal"
    gamma_bar: Some[Bound] | None = None
    gamma: Some[Annotated[float, Field(ge=0)]] | None = None
    gamma_max: Some[Bound] | None = None
    gamma_quantile: Quantile | None = None
    bound: Literal["separable", "safe"] | None = None
    bounds: Text | None = None
    link: Some[DoseFunctionText] = Field(default_factory=lambda: ["identity"])
    kappa: Some[DoseFunctionText] = Field(default_factory=lambda: ["identity"])
    effect: EffectText = "0"
    ties: Ties = "ignore"
    intervals: Annotated[Intervals, shorthand("enabled")] = Field(default_factory=Intervals)
    effects: Annotated[EffectOptions, shorthand("enabled")] = Field(default_factory=EffectOptions)
    benchmarks: Annotated[bool | list[list[str]], PlainValidator(_benchmarks)] = True
    combine: Annotated[CombineOptions, shorthand("methods")] = Field(default_factory=CombineOptions)
    amplify: Several[Annotated[float, Field(gt=1)]] = Field(default_factory=USUAL_LAMBDAS.copy)

    @field_validator("tests")
    @classmethod
    def _known_tests(cls, tests: list[str] | None, info: ValidationInfo) -> list[str] | None:
        return check_tests(tests, info.data["scores"]) if "scores" in info.data else tests

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        grids = [
            key
            for key in ("gamma_bar", "gamma", "gamma_max", "gamma_quantile")
            if getattr(self, key)
        ]
        if len(grids) > 1:
            raise ValueError(f"give the grid on one scale only, not {' and '.join(grids)}")
        return self
