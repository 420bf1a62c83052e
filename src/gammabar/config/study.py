"""A study: its cohort, its design and its analysis."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from gammabar.config.base import (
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
    shorthand,
)
from gammabar.config.checked import DoseFunctionText, EffectText, ScoreText
from gammabar.config.cohort import Cohort, CohortRequest
from gammabar.config.formulas import resolve_test
from gammabar.data.names import fold
from gammabar.errors import InputError, did_you_mean

Method = Literal["normal", "exact", "saddlepoint"]
# A list within the list of tests is their adaptive test.
TestText = Annotated[
    str, BeforeValidator(lambda test: "+".join(map(str, test)) if isinstance(test, list) else test)
]
_COMBINED_WEIGHT = 10.0
# Given pairs can be scored under a distance, but not chosen again.
_DISTANCE_KEYS = {
    "distance",
    "covariates",
    "predicted_dose_weight",
    "dose_gap_reward",
    "offset",
    "scale",
}


class Transform(Section):
    method: Literal["none", "boxcox", "log", "rank"] = "none"
    lambda_: float | None = Field(None, alias="lambda")
    shift: float = 0.0

    @model_validator(mode="after")
    def _lambda_needs_boxcox(self) -> Self:
        if self.lambda_ is not None and self.method != "boxcox":
            raise ValueError("lambda applies only with method: boxcox")
        return self


class Matching(Section):
    distance: Literal["combined", "mahalanobis", "rank_mahalanobis", "predicted_dose"] = "combined"
    covariates: Some[Text] | None = None
    predicted_dose_weight: float | None = Field(None, ge=0, le=1e6)
    dose_gap_reward: bool = False
    offset: float | None = Field(None, ge=0)
    scale: float = Field(1.0, ge=1e-12, le=1e12)
    exact: Several[Text] = Field(default_factory=list)
    calipers: dict[Text, Positive] = Field(default_factory=dict)
    min_dose_gap: Positive | None = None
    pairs: int | None = Field(None, ge=1)
    keep: float | None = Field(None, gt=0, le=1)
    seed: Seed = 0
    time_limit: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.pairs is not None and self.keep is not None:
            raise ValueError("give either pairs (a number) or keep (a share), not both")
        if self.distance == "predicted_dose" and self.predicted_dose_weight is not None:
            raise ValueError("predicted_dose_weight adds to a Mahalanobis distance only")
        return self

    def design(self) -> dict[str, Any]:
        """The arguments of `matching.design.Design`."""
        combined, weight = self.distance == "combined", self.predicted_dose_weight
        return self.model_dump() | {
            "distance": "rank_mahalanobis" if combined else self.distance,
            "predicted_dose_weight": _COMBINED_WEIGHT * combined if weight is None else weight,
        }


class Quantile(Section):
    level: float = Field(ge=0, le=1)
    values: Some[Bound]


class Intervals(Section):
    """Left out, `enabled` means yes unless the outcome is binary."""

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


class Analysis(Section):
    scores: dict[Name, ScoreText] = Field(default_factory=dict)
    tests: Some[TestText] | None = None
    alternative: Alternative = "greater"
    alpha: Alpha = 0.05
    method: Method = "normal"
    gamma_bar: Some[Bound] | None = None
    gamma: Some[Annotated[float, Field(ge=0)]] | None = None
    gamma_max: Some[Bound] | None = None
    gamma_quantile: Quantile | None = None
    bounds: Text | None = None
    link: Some[DoseFunctionText] = Field(default_factory=lambda: ["identity"])
    kappa: Some[DoseFunctionText] = Field(default_factory=lambda: ["identity"])
    effect: EffectText = "0"
    ties: Ties = "ignore"
    intervals: Annotated[Intervals, shorthand("enabled")] = Field(default_factory=Intervals)
    amplify: Several[Annotated[float, Field(gt=1)]] = Field(
        default_factory=lambda: [2.0, 3.0, 5.0, 10.0]
    )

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


class Study(Cohort, Analysis):
    title: Text | None = None
    transform: Annotated[Transform, shorthand("method")] = Field(default_factory=Transform)
    matching: Matching = Field(default_factory=Matching)
    balance_limit: Positive = 0.1

    @model_validator(mode="after")
    def _design_fits_cohort(self) -> Self:
        matching = self.matching
        if self.is_paired and (idle := sorted(matching.model_fields_set - _DISTANCE_KEYS)):
            raise ValueError(f"matching.{idle[0]} has no effect on data that are already paired")
        if not (self.is_paired or self.covariates or matching.exact):
            raise ValueError("give covariates to match on, or pair if the units are already paired")
        known = {fold(name) for name in self.covariates}
        for name in matching.covariates or ():
            if fold(name) not in known:
                hint = did_you_mean(name, self.covariates)
                raise ValueError(f"matching.covariates has {name!r}, which covariates lacks.{hint}")
        for name in (*matching.exact, *matching.calipers):
            if fold(name) in map(fold, self.outcome):
                raise ValueError(f"matching may not use the outcome {name!r}")
        return self

    def dose_functions(self) -> list[tuple[str, str]]:
        """The links and kappas that may be undefined at some dose, each with its key."""
        given = (("link", self.link), ("kappa", self.kappa))
        return [(key, text) for key, texts in given for text in texts if text != "identity"]

    def cohort_request(self) -> CohortRequest:
        return CohortRequest.model_construct(
            **{key: getattr(self, key) for key in Cohort.model_fields},
            labels_for={"matching.exact": self.matching.exact},
            numbers_for={
                "matching.calipers": list(self.matching.calipers),
                "bounds": [self.bounds] if self.bounds else [],
            },
        )
