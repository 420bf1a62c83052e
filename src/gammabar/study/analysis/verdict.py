"""Judges whether a finding stands, by more than its p-value."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gammabar.aliases import Row
from gammabar.errors import InputError
from gammabar.study.analysis.specification import OPPOSITE, FittedTest, Specification
from gammabar.study.match import can_reseed
from gammabar.study.phrases import FRAGILE, unbalanced

SEVERE_IMBALANCE = 0.25  # a standardized difference that no test should be trusted across


@dataclass(frozen=True, eq=False)
class Judgement:
    """A finding's status, with the tests behind it. `direction` is greater or less.

    `check` is the adjusted form of the headline test, if that is another test, and `contrary` says
    that it rejects against `direction`. `reverse` tests the direction that was not asked for.
    `others` are the judgements of the matches that other seeds give, unless those were `untried`.
    `controls` are the rows of the negative controls that show an effect.
    """

    status: str
    direction: str
    gamma_bar: float
    check: FittedTest | None = None
    contrary: bool = False
    reverse: FittedTest | None = None
    imbalance: str = ""
    others: tuple["Judgement", ...] = ()
    untried: bool = False
    controls: tuple[Row, ...] = ()

    @property
    def depends_on_seed(self) -> bool:
        return any(other.status != self.status for other in self.others)

    @property
    def fragile(self) -> bool:
        return bool(self.gamma_bar < FRAGILE) or self.depends_on_seed

    @property
    def gamma_bar_range(self) -> tuple[float, float]:
        """Over the matches tried. One that does not reject counts as 1, unless none does."""
        if self.untried:
            return np.nan, np.nan
        values = np.array([each.gamma_bar for each in (self, *self.others)])
        if not np.isnan(values).all():
            values[np.isnan(values)] = 1
        return float(values.min()), float(values.max())


def judge(spec: Specification, negative_controls: Iterable[Row]) -> Judgement:
    """Give the status: supported, not_supported, opposite or unreliable."""
    controls = tuple(row for row in negative_controls if row["rejects"])
    own, others = _judge_one_match(spec, controls), []
    for sets in spec.outcome.design.other_matches():
        # A link, say, may be undefined for a unit that only another match includes.
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            others.append(_judge_one_match(spec.rematched(sets), controls))
    match = spec.outcome.design.match
    untried = not match.facts["given"] and not can_reseed(match)
    return replace(own, others=tuple(others), untried=untried, controls=controls)


def _judge_one_match(spec: Specification, controls: tuple[Row, ...]) -> Judgement:
    headline, gamma_bar = spec.headline, spec.headline.value.gamma_bar
    direction = _direction(spec, headline.adjust)
    imbalance = unbalanced(spec.outcome.design.tables["balance"], SEVERE_IMBALANCE)
    check = _adjusted_check(spec)
    if not headline.value.rejects_without_bias:
        reverse = spec.headline_under(headline.adjust, OPPOSITE[spec.alternative])
        if reverse.value.rejects_without_bias:
            other, contrary = OPPOSITE[direction], bool(check and check.value.rejects_without_bias)
            check = check if contrary else _adjusted_check(spec, other)
            return Judgement("opposite", other, gamma_bar, check, contrary, reverse, imbalance)
        return Judgement("not_supported", direction, gamma_bar, check)
    confirmed = check is None or check.value.rejects_without_bias
    contrary = confirmed and check is not None and _direction(spec, check.adjust) != direction
    if imbalance or contrary or controls or not confirmed:
        return Judgement("unreliable", direction, gamma_bar, check, contrary, imbalance=imbalance)
    return Judgement("supported", direction, gamma_bar, check)


def _adjusted_check(spec: Specification, alternative: str | None = None) -> FittedTest | None:
    """The flexibly adjusted headline test, unless that is the headline itself.

    A linear adjustment is checked too, since curved confounding passes through it.
    """
    needed = spec.headline.adjust != "flexible" and spec.outcome.design.units["covariate"]
    return spec.headline_under("flexible", alternative) if needed else None


def _direction(spec: Specification, adjust: str) -> str:
    if spec.alternative != "two-sided":
        return spec.alternative
    return min(
        ("greater", "less"),
        key=lambda side: spec.headline_under(adjust, side).value.p_value_without_bias,
    )


def summary_of(fitted: FittedTest) -> Row:
    value = fitted.value
    return {
        "test": value.test,
        "p_value": value.p_value_without_bias,
        "gamma_bar": value.gamma_bar,
        "gamma": value.gamma,
    }


def adjustment_rows(spec: Specification) -> Iterator[Row]:
    """The headline test without adjustment and, if there are covariates, with it."""
    forms = ["none", spec.adjust, *(["flexible"] if spec.outcome.design.units["covariate"] else [])]
    for adjust in dict.fromkeys(forms):
        fitted = spec.headline_under(adjust)
        marks = {"headline": fitted is spec.headline}
        yield (
            {"outcome": spec.outcome.name, "adjust": adjust}
            | summary_of(fitted)
            | spec.labels
            | marks
        )
