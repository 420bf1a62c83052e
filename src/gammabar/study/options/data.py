"""Which rows and columns make up a study."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gammabar.columns.names import ROW_NAMES, fold
from gammabar.study.options.base import Section, Several, Some, Text, listed
from gammabar.study.options.formulas import ExpressionText

EVERY_COLUMN = "*"
SuspicionName = Literal[
    "special_codes",
    "one_two_coding",
    "missing_labels",
    "choice_lists",
    "dates_as_numbers",
    "many_labels",
    "merged_set_ids",
    "row_names",
    "repeated_rows",
    "repeated_people",
    "summary_rows",
    "clustered_dose",
    "censored_time",
    "reversed_event",
    "label_order",
    "restated_outcome",
    "stacked_imputations",
    "counted_rows",
    "restarted_set_ids",
    "unmatched_code",
]
# A column of ids may be the first one, with no name.
IdColumn = Annotated[Text, BeforeValidator(lambda name: ROW_NAMES if name == "" else name)]


class PairColumns(Section):
    """How to read a separate table with a row for each pair."""

    columns: tuple[IdColumn, IdColumn]
    refers_to: Literal["id", "row"] = "id"


def _by_column(codes: Any) -> Any:
    return codes if isinstance(codes, dict) else {EVERY_COLUMN: listed(codes)}


def _by_suspicion(given: Any) -> Any:
    if isinstance(given, dict) or not all(isinstance(name, str) for name in listed(given) or [0]):
        return given or {}
    return dict.fromkeys(listed(given), EVERY_COLUMN)


def _date_format(text: str) -> str:
    try:
        datetime.strptime(datetime(2019, 3, 19, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        text = ""
    if not re.search("%[YyG]", text):
        raise ValueError('write a format with a year, such as "%d/%m/%Y" or "%d-%b-%y"')
    return text


class CohortOptions(Section):
    dose: Text
    outcome: Several[Text] = Field(default_factory=list)
    covariates: Several[Text] = Field(default_factory=list)
    instrument: Text | None = None
    subgroups: Several[Text] = Field(default_factory=list)
    cluster: Text | None = None
    weights: Text | None = None
    strata: Text | None = None
    id: IdColumn | None = None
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
    dates: dict[Text, Annotated[str, AfterValidator(_date_format)]] = Field(default_factory=dict)
    confirmed: Annotated[dict[SuspicionName, Some[Text]], BeforeValidator(_by_suspicion)] = Field(
        default_factory=dict
    )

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
        roles, spellings = dict[str, str](), dict[str, str]()
        for role, name in (
            ("the dose", self.dose),
            *([("the instrument", self.instrument)] if self.instrument else []),
            *(("an outcome", name) for name in self.outcome),
            *(("a covariate", name) for name in self.covariates),
            *([("the survey weight", self.weights)] if self.weights else []),
        ):
            if (other := spellings.setdefault(fold(name), name)) != name:
                raise ValueError(
                    f"{other!r} and {name!r} differ only in case, and a study can use just one of"
                    " them. If they are two columns, rename one in the data"
                )
            if fold(name) in roles:
                raise ValueError(f"{name!r} is both {roles[fold(name)]} and {role}")
            roles[fold(name)] = role
        for name in self.subgroups:
            if (role := roles.get(fold(name), "a covariate")) != "a covariate":
                raise ValueError(f"{name!r} is {role}, so it cannot define subgroups")
        return self

    @model_validator(mode="after")
    def _survey_is_complete(self) -> Self:
        if self.strata and not self.weights:
            raise ValueError(
                "strata names the strata of a survey, so it needs weights. To match within groups,"
                " list the column under matching.exact"
            )
        if self.instrument and (self.cluster or self.weights):
            raise ValueError(
                f"an instrument cannot be combined with {'weights' if self.weights else 'cluster'},"
                " since the error rate of that analysis is unknown. If the instrument varies within"
                " clusters, list the column under matching.exact"
            )
        return self

    def confirms(self, suspicion: str, column: str = "") -> bool:
        """Whether the data are declared right as they are, in this column or in all."""
        named = [
            c for name, columns in self.confirmed.items() if name == suspicion for c in columns
        ]
        return EVERY_COLUMN in named or fold(column) in map(fold, named)

    @property
    def is_paired(self) -> bool:
        """Whether the match was made elsewhere, in pairs or in larger sets."""
        return bool(self.pair or self.set or self.wide or self.pair_list)


class CohortNeeds(CohortOptions):
    """A cohort, with the further columns that its design and analysis need, by config key."""

    labels_for: dict[str, list[str]] = Field(default_factory=dict)
    numbers_for: dict[str, list[str]] = Field(default_factory=dict)
