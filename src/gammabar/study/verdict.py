"""Whether a finding stands, judged by more than its p-value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gammabar.study.cases import OPPOSITE, Case, FittedTest
from gammabar.study.imbalance import unbalanced
from gammabar.study.model import Row

SEVERE_IMBALANCE = 0.25  # a standardized difference that no test should be trusted across


@dataclass(frozen=True, eq=False)
class Judgement:
    """`direction` is where the outcomes lean: greater or less.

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


def judge(case: Case) -> Judgement:
    headline = case.headline
    direction = _direction(case, headline.adjust)
    imbalance = unbalanced(case.outcome.design.tables["balance"], SEVERE_IMBALANCE)
    check = _check(case)
    if not headline.value.rejects_without_bias:
        reverse = case.headline_under(headline.adjust, OPPOSITE[case.alternative])
        if reverse.value.rejects_without_bias:
            other, contrary = OPPOSITE[direction], bool(check and check.value.rejects_without_bias)
            check = check if contrary else _check(case, other)
            return Judgement("opposite", other, check, contrary, reverse, imbalance)
        return Judgement("not_supported", direction, check)
    confirmed = check is None or check.value.rejects_without_bias
    contrary = confirmed and check is not None and _direction(case, check.adjust) != direction
    if imbalance or contrary or not confirmed:
        return Judgement("unreliable", direction, check, contrary, imbalance=imbalance)
    tied = (case.headline_on(sets).value for sets in case.outcome.design.match.alternatives)
    values = tuple(value.gamma_bar if value.rejects_without_bias else 1.0 for value in tied)
    return Judgement("supported", direction, check, tied_values=values)


def _check(case: Case, alternative: str | None = None) -> FittedTest | None:
    """A linear adjustment is checked too, since curved confounding passes through it."""
    needed = case.headline.adjust != "flexible" and case.outcome.design.units["covariate"]
    return case.headline_under("flexible", alternative) if needed else None


def _direction(case: Case, adjust: str) -> str:
    if case.alternative != "two-sided":
        return case.alternative
    return min(
        ("greater", "less"),
        key=lambda side: case.headline_under(adjust, side).value.p_value_without_bias,
    )


def summary_of(fitted: FittedTest) -> Row:
    value = fitted.value
    return {
        "test": value.test,
        "p_value": value.p_value_without_bias,
        "gamma_bar": value.gamma_bar,
        "gamma": value.gamma,
    }


def tied_range(case: Case, judgement: Judgement) -> tuple[float, float]:
    """The least and the largest sensitivity value over the equally good matches tried."""
    values = [case.headline.value.gamma_bar, *judgement.tied_values]
    return float(np.min(values)), float(np.max(values))


def adjustment_rows(case: Case) -> Iterator[Row]:
    """The headline test without adjustment and, if there are covariates, with it."""
    forms = ["none", case.adjust, *(["flexible"] if case.outcome.design.units["covariate"] else [])]
    for adjust in dict.fromkeys(forms):
        fitted = case.headline_under(adjust)
        marks = {"headline": fitted is case.headline}
        yield (
            {"outcome": case.outcome.name, "adjust": adjust}
            | summary_of(fitted)
            | case.place
            | marks
        )
