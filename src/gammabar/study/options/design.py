"""How the dose is transformed, and how units are matched."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gammabar.matching.binary.set_design import SetDesign, check_combination
from gammabar.study.options.base import (
    Positive,
    Section,
    Seed,
    Several,
    Some,
    Text,
)

_COMBINED_WEIGHT = 10.0
# One solve of a fixed cost. Choosing one of these also turns the default adjustment off.
PLAIN_DISTANCES = ("combined", "mahalanobis", "rank_mahalanobis", "predicted_dose")
_PLAIN_KEYS = ("predicted_dose_weight", "dose_gap_reward")


class Transform(Section):
    method: Literal["none", "boxcox", "log", "rank", "distance"] = "none"
    lambda_: float | None = Field(None, alias="lambda")
    shift: float = 0.0
    from_: float | None = Field(None, alias="from")

    @model_validator(mode="after")
    def _keys_fit_method(self) -> Self:
        if self.lambda_ is not None and self.method != "boxcox":
            raise ValueError("lambda applies only with method: boxcox")
        if self.from_ is not None and self.method != "distance":
            raise ValueError("from applies only with method: distance")
        if self.shift and self.method == "distance":
            raise ValueError("shift does not apply with method: distance; use from")
        return self


def _controls(given: Any) -> Any:
    """Read `controls` as a number, a range or "full"."""
    if isinstance(given, str) and given == "full":
        return given
    is_range = isinstance(given, list | tuple)
    texts = [str(count).removesuffix(".0") for count in (given if is_range else [given] * 2)]
    if len(texts) != 2 or not all(text.isdecimal() and int(text) for text in texts):
        raise ValueError(
            "use a whole number of controls, 1 or more; or two, as in [1, 4]; or the word full"
        )
    least, most = map(int, texts)
    return least if least == most else [least, most]


class MatchingOptions(Section):
    distance: Literal[
        "balanced", "combined", "mahalanobis", "rank_mahalanobis", "predicted_dose", "propensity"
    ] = "balanced"
    covariates: Some[Text] | None = None
    predicted_dose_weight: float | None = Field(None, ge=0, le=1e6)
    dose_gap_reward: bool = False
    offset: float | None = Field(None, ge=0)
    scale: float = Field(1.0, ge=1e-12, le=1e12)
    exact: Several[Text] = Field(default_factory=list)
    calipers: dict[Text, Positive] = Field(default_factory=dict)
    controls: Annotated[int | list[int] | Literal["full"], BeforeValidator(_controls)] = 1
    mean_controls: float | None = Field(None, ge=1)
    fine_balance: Several[Text] = Field(default_factory=list)
    propensity: Text | None = None
    propensity_caliper: Positive | None = None
    min_dose_gap: Positive | None = None
    pairs: int | None = Field(None, ge=1)
    keep: float | None = Field(None, gt=0, le=1)
    seed: Seed = 0
    time_limit: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _keys_imply_distance(cls, given: Any) -> Any:
        if isinstance(given, dict) and any(given.get(key) is not None for key in _PLAIN_KEYS):
            return {"distance": "combined"} | given
        if isinstance(given, dict) and given.get("propensity"):
            return {"distance": "propensity"} | given
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.distance not in PLAIN_DISTANCES and (
            self.dose_gap_reward or self.predicted_dose_weight is not None
        ):
            raise ValueError(
                f"{' and '.join(_PLAIN_KEYS)} do not apply to distance: {self.distance}. Remove"
                " them, or choose distance: combined"
            )
        if self.propensity and self.distance != "propensity" and not self.propensity_caliper:
            raise ValueError(
                f"propensity has no effect under distance: {self.distance}. Remove distance, or add"
                " propensity_caliper"
            )
        if self.pairs is not None and self.keep is not None:
            raise ValueError("give either pairs (a number) or keep (a share), not both")
        if self.distance == "predicted_dose" and self.predicted_dose_weight is not None:
            raise ValueError("predicted_dose_weight adds to a Mahalanobis distance only")
        check_combination(
            self.set_design({}).controls,
            mean_controls=self.mean_controls,
            fine_balance=bool(self.fine_balance),
            pairs=self.pairs,
            keep=self.keep,
        )
        return self

    def design(self) -> dict[str, Any]:
        """The arguments of `matching.design.Design`."""
        combined, weight = self.distance == "combined", self.predicted_dose_weight
        return self.model_dump(exclude=set(SetDesign.__annotations__)) | {
            "distance": "rank_mahalanobis" if combined else self.distance,
            "predicted_dose_weight": _COMBINED_WEIGHT * combined if weight is None else weight,
        }

    def set_design(self, columns: Mapping[str, Mapping[str, Any]]) -> SetDesign:
        """The options for a binary treatment, given the cohort's columns by their roles."""
        counts = [self.controls] if isinstance(self.controls, int) else self.controls
        return SetDesign(
            controls="full" if isinstance(counts, str) else (counts[0], counts[-1]),
            mean_controls=self.mean_controls,
            fine_balance=columns.get("matching.fine_balance", {}),
            propensity=next(iter(columns.get("matching.propensity", {}).values()), None),
            propensity_caliper=self.propensity_caliper,
        )


class DesignOptions(Section):
    """The options that the match and its balance depend on. `matching` is None for given sets with
    no distance to score them.
    """

    matching: MatchingOptions | None
    balance_limit: Positive
    instrumented: bool = False
