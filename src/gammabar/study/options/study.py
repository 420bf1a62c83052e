"""All options of a study: its cohort, its design and its analysis."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gammabar.columns.names import fold
from gammabar.errors import did_you_mean
from gammabar.study.options.analysis import AnalysisOptions
from gammabar.study.options.base import (
    Positive,
    Text,
    shorthand,
)
from gammabar.study.options.data import CohortNeeds, CohortOptions
from gammabar.study.options.design import PLAIN_DISTANCES, DesignOptions, MatchingOptions, Transform
from gammabar.study.options.formulas import Formula, effect_of

# Given pairs can be scored under a distance, but not chosen again.
_DISTANCE_KEYS = {
    "distance",
    "covariates",
    "predicted_dose_weight",
    "dose_gap_reward",
    "offset",
    "scale",
}


class StudyOptions(CohortOptions, AnalysisOptions):
    """Every option of a study. Its methods give each stage the part that it depends on."""

    title: Text | None = None
    labels: dict[Text, Text] = Field(default_factory=dict)
    transform: Annotated[Transform, shorthand("method")] = Field(default_factory=Transform)
    matching: MatchingOptions = Field(default_factory=MatchingOptions)
    balance_limit: Positive = 0.1

    @model_validator(mode="after")
    def _design_fits_cohort(self) -> Self:
        matching = self.matching
        if self.is_paired and (idle := sorted(matching.model_fields_set - _DISTANCE_KEYS)):
            raise ValueError(f"matching.{idle[0]} has no effect on data that are already paired")
        if self.is_paired and matching.distance == "propensity":
            raise ValueError("distance: propensity cannot score a match that is given; remove it")
        if not (
            self.is_paired
            or self.covariates
            or matching.exact
            or self.subgroups
            or matching.propensity
        ):
            raise ValueError("give covariates to match on, or pair if the units are already paired")
        known = {fold(name) for name in self.covariates}
        groups = [] if isinstance(self.benchmarks, bool) else self.benchmarks
        named = [("matching.covariates", name) for name in matching.covariates or ()]
        for key, name in named + [("benchmarks", name) for group in groups for name in group]:
            if fold(name) not in known:
                hint = did_you_mean(name, self.covariates)
                raise ValueError(f"{key} has {name!r}, which covariates lacks.{hint}")
        for name in (
            *matching.exact,
            *matching.calipers,
            *matching.fine_balance,
            matching.propensity or "",
        ):
            if fold(name) in map(fold, self._outcome_columns):
                raise ValueError(f"matching may not use the outcome {name!r}")
        return self

    @model_validator(mode="after")
    def _analysis_fits_cohort(self) -> Self:
        if self.adjust not in (None, "none") and not self.covariates:
            raise ValueError(f"adjust: {self.adjust} needs covariates to adjust for")
        if self.instrument and self.effects.estimand == "slopes":
            raise ValueError("effects.estimand: slopes does not apply with an instrument")
        if self.instrument and isinstance(effect_of(self.effect), Formula):
            raise ValueError("with an instrument, effect must be one number: the effect ratio")
        weights, count = self.combine.weights, len(self.outcome)
        if self.combine.methods and count == 1:
            raise ValueError("combine needs two outcomes or more")
        if weights is not None and count and len(weights) != count:
            raise ValueError(f"combine.weights needs {count} numbers, one for each outcome")
        if self.instrument and self.intervals.enabled:
            raise ValueError(
                "intervals do not apply with an instrument; effects has the effect ratio's interval"
            )
        return self

    @property
    def _outcome_columns(self) -> list[str]:
        return [*self.outcome, *filter(None, [self.event]), *self.negative_controls]

    @model_validator(mode="after")
    def _outcomes_have_one_role(self) -> Self:
        others = {"the dose": [self.dose, self.instrument or self.dose], "an outcome": self.outcome}
        others |= {"a covariate": self.covariates, "in subgroups": self.subgroups}
        named = [("a negative control", name) for name in self.negative_controls]
        for role, name in named + [("the event", self.event)] * bool(self.event):
            for other, names in others.items():
                if name and fold(name) in map(fold, names):
                    raise ValueError(f"{name!r} is both {other} and {role}")
        if self.effects.estimand == "slopes" and (self.weights or self.event):
            raise ValueError("effects.estimand: slopes does not apply with weights or an event")
        return self

    @model_validator(mode="after")
    def _times_fit_analysis(self) -> Self:
        if not self.event:
            if self.horizon or self.survival_scores != "logrank":
                key = "horizon" if self.horizon else "survival_scores"
                raise ValueError(f"{key} needs event: the column that says who had the event")
            return self
        if len(self.outcome) > 1:
            raise ValueError("with event, give one outcome: its time. Use a study for each time")
        if self.instrument:
            raise ValueError(
                "an instrument cannot be combined with event, since the error rate of that analysis"
                " is unknown. Use the instrument as the dose, to test its own effect"
            )
        if effect_of(self.effect) or self.intervals.enabled:
            raise ValueError(
                f"{'intervals' if self.intervals.enabled else 'effect'} concerns a constant shift"
                " in the outcome, which has no meaning for a censored time. Set horizon to get"
                " differences in risk and in mean time"
            )
        return self

    def design_options(self) -> DesignOptions:
        matching: MatchingOptions | None = self.matching
        if self.is_paired and not self.matching.model_fields_set:
            matching = None
        elif self.is_paired and self.matching.distance == "balanced":
            # Balance is a constraint and no cost, so given pairs cannot be scored under it.
            matching = self.matching.model_copy(update={"distance": "combined"})
        return DesignOptions(
            matching=matching, balance_limit=self.balance_limit, instrumented=bool(self.instrument)
        )

    def analysis_options(self) -> AnalysisOptions:
        """The analysis options, with `adjust` decided. By default it is off for a given match and
        under the plain distances.
        """
        off = self.is_paired or self.matching.distance in PLAIN_DISTANCES or not self.covariates
        own = {key: getattr(self, key) for key in AnalysisOptions.model_fields}
        own["adjust"] = self.adjust or ("none" if off else "flexible")
        return AnalysisOptions.model_construct(**own)

    def design_settings(self) -> dict[str, Any]:
        """The data and design options, as a config writes them."""
        keys = StudyOptions.model_fields.keys() - AnalysisOptions.model_fields.keys()
        return self.model_dump(include=keys - {"pair_list"})

    def dose_functions(self) -> list[tuple[str, str]]:
        """The links and kappas that may be undefined at some dose, each with its key."""
        given = (("link", self.link), ("kappa", self.kappa))
        return [(key, text) for key, texts in given for text in texts if text != "identity"]

    def cohort_needs(self) -> CohortNeeds:
        return CohortNeeds.model_construct(
            **{key: getattr(self, key) for key in CohortOptions.model_fields},
            labels_for={
                "matching.exact": self.matching.exact,
                "matching.fine_balance": self.matching.fine_balance,
            },
            numbers_for={
                "matching.calipers": list(self.matching.calipers),
                "matching.propensity": list(filter(None, [self.matching.propensity])),
                "bounds": [self.bounds] if self.bounds else [],
                "event": [self.event] if self.event else [],
                "negative_controls": self.negative_controls,
            },
        )
