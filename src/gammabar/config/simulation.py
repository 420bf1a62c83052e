"""The paper's simulation grids, and a user's own planning problems."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from gammabar.study.options.analysis import TestText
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
)
from gammabar.study.options.formulas import DoseFunctionText, Formula, ScoreText, resolve_test

CURVE_NAMES = ("square", "kink", "linear", "sqrt", "flat", "log")
Size = Annotated[int, Field(ge=2, le=1_000_000)]
Replicates = Annotated[int, Field(ge=10, le=1_000_000)]
PopulationSize = Annotated[int, Field(ge=1000, le=5_000_000)]
Quantity = Literal[
    "design_sensitivity",
    "power",
    "slope",
    "highest_slope",
    "sample_size",
    "slope_ratio",
    "size_ratio",
]
# The parameters of each distribution; None marks one that must be given.
DISTRIBUTIONS: dict[str, dict[str, float | None]] = {
    "uniform": {"low": None, "high": None},
    "normal": {"mean": 0.0, "sd": 1.0},
    "t": {"df": None, "location": 0.0, "scale": 1.0},
    "logistic": {"location": 0.0, "scale": 1.0},
    "exponential": {"location": 0.0, "scale": 1.0},
    "lognormal": {"meanlog": 0.0, "sdlog": 1.0},
    "gamma": {"shape": None, "scale": 1.0},
}


def _check_test(test: str, scores: dict[str, str]) -> None:
    split = re.fullmatch(r"split[1-9]\d?_(.+)", test)
    resolve_test("adaptive_" + split[1] if split else test, scores)


class Grid(Section):
    """The cells of one table: every quantity at every combination of the rest."""

    quantities: Some[Quantity]
    models: Some[Text]
    tests: Some[Text]
    kappas: Some[DoseFunctionText] = Field(default_factory=lambda: ["identity"])
    gamma_bar: Several[Bound] = Field(default_factory=list)
    pairs: Several[Size] = Field(default_factory=list)
    ties: Ties = "ignore"

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        for model in self.models:
            if model not in CURVE_NAMES and not re.fullmatch(r"binary_beta\d+(\.\d+)?", model):
                raise ValueError(
                    f"the model {model!r} is none of {', '.join(CURVE_NAMES)}, binary_beta3"
                )
        for test in self.tests:
            _check_test(test, {})
        if "power" in self.quantities and not self.pairs:
            raise ValueError("power needs pairs")
        if self.quantities != ["design_sensitivity"] and not self.gamma_bar:
            raise ValueError("these quantities need gamma_bar")
        return self


class NullExhibits(Section):
    """Rejection rates when there is no effect and confounding is at its worst."""

    gamma: Some[Positive]
    pairs: Some[Size]
    tests: Some[Text]
    alpha: Alpha = 0.05
    replicates: Replicates = 4000
    effect_model: Literal["square", "kink", "linear", "sqrt", "flat", "log"]

    @field_validator("tests")
    @classmethod
    def _known_tests(cls, tests: list[str]) -> list[str]:
        for test in tests:
            _check_test(test, {})
        return tests


class Paper(Section):
    """The settings of the paper's simulations, and the grids of its tables and figures."""

    seed: Seed | None = None
    replicates: Replicates = 1000
    population: PopulationSize = 500_000
    alpha: Alpha = 0.01
    power: float = Field(0.95, ge=0.5, lt=1)
    max_pairs: Size = 20_000
    batches: int = Field(2, ge=1, le=10)
    study: Name | None = None
    tables: dict[Name, Grid] = Field(default_factory=dict)
    evidence: dict[Name, Grid] = Field(default_factory=dict)
    figure_1: dict[Literal["a", "b"], Grid] = Field(default_factory=dict)
    figure_2: Grid | None = None
    null_exhibits: NullExhibits | None = None

    @model_validator(mode="after")
    def _check_exhibits(self) -> Self:
        if self.figure_1 and (
            len(self.figure_1) < 2
            or any("power" not in grid.quantities for grid in self.figure_1.values())
        ):
            raise ValueError("figure_1 needs the panels a and b, each with the quantity power")
        if self.figure_2 and (
            self.figure_2.quantities != ["design_sensitivity"]
            or set(self.figure_2.models) - set(CURVE_NAMES)
        ):
            raise ValueError(
                "figure_2 takes the quantity design_sensitivity and the six curves only"
            )
        if self.study and {"5", "S13"} & set(self.tables):
            raise ValueError("tables 5 and S13 come from the study, not from a grid")
        return self

    @property
    def replays_paper(self) -> bool:
        """Whether the draws are the authors' own, so that cells must agree to the printed digit."""
        keys = ("seed", "replicates", "population", "alpha", "power")
        return all(getattr(self, key) == Paper.model_fields[key].default for key in keys)

    def grids(self) -> dict[str, Grid]:
        panels = {f"figure_1{panel}": grid for panel, grid in self.figure_1.items()}
        second = {"figure_2": self.figure_2} if self.figure_2 else {}
        return self.tables | self.evidence | panels | second


class DistributionOptions(Section):
    distribution: Literal[
        "uniform", "normal", "t", "logistic", "exponential", "lognormal", "gamma", "discrete"
    ]
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sd: Positive | None = None
    df: Positive | None = None
    location: float | None = None
    scale: Positive | None = None
    meanlog: float | None = None
    sdlog: Positive | None = None
    shape: Positive | None = None
    values: Some[float] | None = None
    probabilities: list[Annotated[float, Field(ge=0)]] | None = None

    @model_validator(mode="after")
    def _right_parameters(self) -> Self:
        takes = DISTRIBUTIONS.get(self.distribution, {"values": None, "probabilities": 0.0})
        given = set(self.model_dump(exclude_none=True)) - {"distribution"}
        if given - set(takes) or any(takes[key] is None for key in set(takes) - given):
            raise ValueError(f"the {self.distribution} distribution takes {' and '.join(takes)}")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be below high")
        weights = self.probabilities
        if weights and (len(weights) != len(self.values or ()) or abs(sum(weights) - 1) > 1e-6):
            raise ValueError("give one probability for each value; they must add up to 1")
        return self


def _constant(given: Any) -> Any:
    """Read a number or a list as a discrete distribution."""
    return given if isinstance(given, dict) else {"distribution": "discrete", "values": given}


AnyDistribution = Annotated[DistributionOptions, BeforeValidator(_constant)]


class Planning(Section):
    """A user's own planning problem. A distribution left out is the paper's."""

    curve: Text | None = None
    beta: float | None = None
    low_dose: AnyDistribution | None = None
    dose_gap: AnyDistribution | None = None
    noise: AnyDistribution | None = None
    scores: dict[Name, ScoreText] = Field(default_factory=dict)
    tests: Some[TestText] | None = None
    link: DoseFunctionText = "identity"
    kappa: Some[DoseFunctionText] = Field(default_factory=lambda: ["identity"])
    alternative: Alternative = "greater"
    ties: Ties = "ignore"
    gamma_bar: Some[Bound] = Field(default_factory=lambda: [1.0, 1.5, 2.0])
    pairs: Several[Size] = Field(default_factory=lambda: [100, 500])
    alpha: Alpha = 0.05
    power: Annotated[float, Field(ge=0.5, lt=1)] | None = 0.8
    max_pairs: Size = 5000
    replicates: Replicates = 1000
    population: PopulationSize = 200_000
    seed: Seed = 0

    @field_validator("curve")
    @classmethod
    def _curve_is_known(cls, curve: str | None) -> str | None:
        if curve is not None and curve not in CURVE_NAMES:
            Formula(curve, ("z",))
        return curve

    @field_validator("tests")
    @classmethod
    def _known_tests(cls, tests: list[str] | None, info: ValidationInfo) -> list[str] | None:
        for test in (tests or ()) if "scores" in info.data else ():
            _check_test(test, info.data["scores"])
        return tests

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if (self.curve is None) == (self.beta is None):
            raise ValueError("give either curve (a numeric outcome) or beta (a binary one)")
        return self
