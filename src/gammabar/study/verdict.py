"""Whether a finding stands, judged by more than its p-value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Row
from gammabar.study.cases import OPPOSITE, FittedTest, Specification
from gammabar.study.imbalance import unbalanced

SEVERE_IMBALANCE = 0.25  # a standardized difference that no test should be trusted across


@dataclass(frozen=True, eq=False)
class Judgement:
    """A finding's status, with the tests behind it. `direction` is greater or less.

    `check` is the adjusted form of the headline test, if that is another test, and `contrary` says
    that it rejects against `direction`. `reverse` tests the direction that was not asked for.
    """

    status: str
    direction: str
    check: FittedTest | None = None
    contrary: bool = False
    reverse: FittedTest | None = None
    imbalance: str = ""
    tied_values: tuple[float, ...] = ()


def judge(spec: Specification) -> Judgement:
    """Give the status: supported, not_supported, opposite or unreliable."""
    headline = spec.headline
    direction = _direction(spec, headline.adjust)
    imbalance = unbalanced(spec.outcome.design.tables["balance"], SEVERE_IMBALANCE)
    check = _adjusted_check(spec)
    if not headline.value.rejects_without_bias:
        reverse = spec.headline_under(headline.adjust, OPPOSITE[spec.alternative])
        if reverse.value.rejects_without_bias:
            other, contrary = OPPOSITE[direction], bool(check and check.value.rejects_without_bias)
            check = check if contrary else _adjusted_check(spec, other)
            return Judgement("opposite", other, check, contrary, reverse, imbalance)
        return Judgement("not_supported", direction, check)
    confirmed = check is None or check.value.rejects_without_bias
    contrary = confirmed and check is not None and _direction(spec, check.adjust) != direction
    if imbalance or contrary or not confirmed:
        return Judgement("unreliable", direction, check, contrary, imbalance=imbalance)
    tied = (spec.headline_on(sets).value for sets in spec.outcome.design.match.alternatives)
    values = tuple(value.gamma_bar if value.rejects_without_bias else 1.0 for value in tied)
    return Judgement("supported", direction, check, tied_values=values)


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


def tied_range(spec: Specification, judgement: Judgement) -> tuple[float, float]:
    """The least and the largest sensitivity value over the equally good matches tried."""
    values = [spec.headline.value.gamma_bar, *judgement.tied_values]
    return float(np.min(values)), float(np.max(values))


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
