"""Which rows and columns make up a study."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gammabar.columns.names import fold
from gammabar.study.options.base import Section, Several, Some, Text, listed
from gammabar.study.options.checked import ExpressionText

EVERY_COLUMN = "*"


class PairColumns(Section):
    """How to read a separate table with a row for each pair."""

    columns: tuple[Text, Text]
    refers_to: Literal["id", "row"] = "id"


def _by_column(codes: Any) -> Any:
    return codes if isinstance(codes, dict) else {EVERY_COLUMN: listed(codes)}


class CohortOptions(Section):
    dose: Text
    outcome: Several[Text] = Field(default_factory=list)
    covariates: Several[Text] = Field(default_factory=list)
    instrument: Text | None = None
    subgroups: Several[Text] = Field(default_factory=list)
    id: Text | None = None
    pair: Text | None = None
    set: Text | None = None
    wide: dict[Text, tuple[Text, Text]] = Field(default_factory=dict)
    pair_list: PairColumns | None = None
    derive: dict[Text, ExpressionText] = Field(default_factory=dict)
    require: Several[Text] = Field(default_factory=list)
    filter: Several[ExpressionText] = Field(default_factory=list)
    categorical: Several[Text] = Field(default_factory=list)
    levels: dict[Text, Some[Text]] = Field(default_factory=dict)
    missing_codes: Annotated[dict[Text, Several[str]], BeforeValidator(_by_column)] = Field(
        default_factory=dict
    )
    missing_covariates: Literal["drop", "impute", "error"] = "drop"

    @model_validator(mode="before")
    @classmethod
    def _wide_shorthand(cls, given: Any) -> Any:
        """Two dose columns and two outcome columns mean a row for each pair."""
        if isinstance(given, dict) and isinstance(given.get("dose"), list) and "wide" not in given:
            wide = {key: given[key] for key in ("dose", "outcome") if given.get(key) is not None}
            return given | {"wide": wide} | {key: key for key in wide}
        return given

    @model_validator(mode="after")
    def _levels_are_distinct(self) -> Self:
        for column, labels in self.levels.items():
            if len({fold(label) for label in labels}) < len(labels):
                raise ValueError(f"levels lists a label of {column!r} twice")
        return self

    @model_validator(mode="after")
    def _roles_are_distinct(self) -> Self:
        if self.pair_list and (self.pair or self.wide):
            raise ValueError("pair_list cannot be combined with pair or wide")
        if self.set and (self.pair or self.wide or self.pair_list):
            raise ValueError("set cannot be combined with pair, wide or pair_list")
        roles: dict[str, str] = {}
        for role, name in (
            ("the dose", self.dose),
            *([("the instrument", self.instrument)] if self.instrument else []),
            *(("an outcome", name) for name in self.outcome),
            *(("a covariate", name) for name in self.covariates),
        ):
            if fold(name) in roles:
                raise ValueError(f"{name!r} is both {roles[fold(name)]} and {role}")
            roles[fold(name)] = role
        for name in self.subgroups:
            if (role := roles.get(fold(name), "a covariate")) != "a covariate":
                raise ValueError(f"{name!r} is {role}, so it cannot define subgroups")
        return self

    @property
    def is_paired(self) -> bool:
        """Whether the match was made elsewhere, in pairs or in larger sets."""
        return bool(self.pair or self.set or self.wide or self.pair_list)


class CohortNeeds(CohortOptions):
    """A cohort, with the further columns that its design and analysis need, by config key."""

    labels_for: dict[str, list[str]] = Field(default_factory=dict)
    numbers_for: dict[str, list[str]] = Field(default_factory=dict)
