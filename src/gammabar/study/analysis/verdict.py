"""Judges whether a finding stands, by more than its p-value, and says so in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Row
from gammabar.study.analysis.specification import OPPOSITE, FittedTest, Specification
from gammabar.study.phrases import (
    GAMMA_BAR,
    MATCHED_SCALE,
    fixed,
    heading_of_test,
    in_prose,
    significant,
    unbalanced,
)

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


_TRENDS = {"greater": "higher", "less": "lower", "two-sided": "different"}
_FRAGILE = 1.1  # a bias this small is hard to rule out in any observational study


def _p(fitted: FittedTest) -> str:
    return _p_text(fitted.value.p_value_without_bias)


def _p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {significant(p_value, 2)}"


class VerdictText:
    """Writes the text of a verdict.

    `benchmarks` are its rows of benchmarks.csv. `holm` has the values that allow for the other
    outcomes, if there are several.
    """

    def __init__(
        self, spec: Specification, judgement: Judgement, benchmarks: Sequence[Row], holm: Row
    ) -> None:
        self.spec, self.judgement, self.benchmarks, self.holm = spec, judgement, benchmarks, holm
        self.headline, self.design = spec.headline, spec.outcome.design
        self.binary = self.design.doses.binary
        self.symbol = "Γ" if self.binary else GAMMA_BAR
        self.kind = "set" if self.design.match.sets.pairs is None else "pair"
        self.instrumented = spec.outcome.received is not None

    def text(self) -> str:
        sentences = getattr(self, f"_{self.judgement.status}")()
        return " ".join(filter(None, [*sentences, self._discouraged(), self._method()]))

    def _claim(self, direction: str) -> str:
        column = self.design.doses.column
        cause = f"treatment ({column})" if self.binary else f"a higher dose ({column})"
        if self.instrumented:
            cause = f"a higher value of the instrument ({column})"
        beyond = "beyond that" in self.headline.value.hypothesis
        return (
            f"{cause} goes with {_TRENDS[direction]} {self.spec.outcome.name}"
            f"{' than the null effect predicts' * beyond}"
        )

    def _method(self) -> str:
        spec, value = self.spec, self.headline.value
        sides = f"one-sided, for {_TRENDS[spec.alternative]} outcomes"
        parts = [
            self._name(self.headline),
            "two-sided" if spec.alternative == "two-sided" else sides,
            *(["adjusted for the covariates"] if self.headline.adjust != "none" else []),
            *(
                f"{key} {spec.labels[key]}"
                for key in ("link", "kappa")
                if spec.labels[key] != "identity"
            ),
            f"{value.n_pairs:,} {self.kind}{'s' * (value.n_pairs != 1)}",
            f"α = {value.alpha:g}",
        ]
        return f"(Test: {'; '.join(parts)}.)"

    def _name(self, fitted: FittedTest) -> str:
        paired = self.kind == "pair"
        return in_prose(heading_of_test(fitted.test.name, binary=self.binary, paired=paired))

    def _discouraged(self) -> str:
        taken = self.spec.outcome.received_name
        text = f"The instrument lowers {taken}, so the effect of {taken} has the opposite sign."
        return text * self.spec.discouraged

    def _not_supported(self) -> list[str]:
        check = self.judgement.check
        return [
            f"The test does not reject even without hidden bias ({_p(self.headline)}): no clear"
            f" evidence that {self._claim(self.spec.alternative)}.",
            f"After adjustment for the covariates it does reject ({_p(check)})."
            if check and check.value.rejects_without_bias
            else "",
        ]

    def _opposite(self) -> list[str]:
        judgement = self.judgement
        assert judgement.reverse
        return [
            f"The data point the other way. The test for {_TRENDS[OPPOSITE[judgement.direction]]}"
            f" outcomes does not reject ({_p(self.headline)}), but the opposite test would have"
            f" ({_p(judgement.reverse)}): {self._claim(judgement.direction)}.",
            f"But {fault}."
            if (fault := self._adjusted_away())
            else "That direction was not chosen in advance, so report it with alternative:"
            " two-sided.",
            f"It may be due to poor balance in {judgement.imbalance}."
            if judgement.imbalance
            else "",
        ]

    def _adjusted_away(self) -> str:
        check = self.judgement.check
        if check and self.judgement.contrary:
            return f"after adjustment for the covariates it is reversed ({_p(check)})"
        if check and not check.value.rejects_without_bias:
            return (
                f"after adjustment for the covariates it is gone ({_p(check)}), so what still"
                f" differs within {self.kind}s can explain it"
            )
        return ""

    def _unreliable(self) -> list[str]:
        judgement, faults = self.judgement, list(filter(None, [self._adjusted_away()]))
        if judgement.imbalance:
            faults.append(
                f"a standardized difference above {SEVERE_IMBALANCE:g} remains in"
                f" {judgement.imbalance}, {MATCHED_SCALE}"
            )
        return [
            f"The finding that {self._claim(judgement.direction)} ({_p(self.headline)}) cannot be"
            f" trusted: {'; and '.join(faults)}."
        ]

    def _supported(self) -> list[str]:
        value = self.headline.value
        finding = f"The finding that {self._claim(self.judgement.direction)} ({_p(self.headline)})"
        if value.note:
            return [f"{finding} holds at any hidden bias under this link."]
        scales = self._bound(value.gamma_bar)
        scales += "" if self.binary else f", or γ = {significant(value.gamma, 2)}"
        odds = "treatment" if self.binary and not self.instrumented else "the higher dose"
        odds = "the higher value of the instrument" if self.instrumented else odds
        where = f"within a {self.kind}" if self.binary else f"within a {self.kind}, on average,"
        cause = f"a hidden cause that {self._raises(value.gamma_bar, odds)} {where}"
        if value.gamma_bar < _FRAGILE:
            strength = (
                f"{finding} is fragile: it withstands almost no hidden bias ({scales}). Even"
                f" {cause} could explain it away."
            )
        else:
            strength = (
                f"{finding} survives hidden bias up to {scales}. To explain it away would take"
                f" {cause} and also bears strongly on the outcome."
            )
        return [strength, self._holm(), self._benchmark(), self._adjusted(), self._ties()]

    def _bound(self, gamma_bar: float) -> str:
        return f"{self.symbol} = {fixed(gamma_bar, 2 if gamma_bar >= 1.005 else 3)}"

    @staticmethod
    def _raises(gamma_bar: float, odds: str) -> str:
        if gamma_bar < 2:
            return f"raises the odds of {odds} by {significant(100 * (gamma_bar - 1), 2)}%"
        return f"multiplies the odds of {odds} by {significant(gamma_bar, 2)}"

    def _holm(self) -> str:
        if not self.holm:
            return ""
        start, withstood = (
            "Allowing for the study's other outcomes (Holm)",
            self.holm["gamma_bar_holm"],
        )
        if math.isnan(withstood):
            return f"{start}, it is not significant ({_p_text(self.holm['p_value_holm'])})."
        return f"{start}, it holds up to {self._bound(withstood)}."

    def _benchmark(self) -> str:
        """Compare the bias with the covariates. One that rounds to it counts as enough."""
        known = [row for row in self.benchmarks if not math.isnan(row["gamma_bar"])]
        known.sort(key=lambda row: (row["gamma_bar"], row["covariate"]))
        value = self.headline.value.gamma_bar
        weaker = [
            row
            for row in known
            if row["gamma_bar"] < value and self._bound(row["gamma_bar"]) != self._bound(value)
        ]
        if not known:
            return ""

        def named(row: Row) -> str:
            return f"the covariate {row['covariate']} ({self._bound(row['gamma_bar'])})"

        if not weaker:
            return f"A hidden cause as strong as {named(known[0])}, the weakest, could be enough."
        stronger = "A hidden cause would have to be stronger than"
        if len(weaker) == len(known):
            return f"{stronger} {named(weaker[-1])}, the strongest measured."
        enough = named(known[len(weaker)])
        return f"{stronger} {named(weaker[-1])}; one as strong as {enough} could be enough."

    def _adjusted(self) -> str:
        if not (check := self.judgement.check):
            return ""
        kind = "flexible adjustment" if self.headline.adjust == "linear" else "adjustment"
        return (
            f"With {kind} for the covariates it holds up to {self._bound(check.value.gamma_bar)}."
        )

    def _ties(self) -> str:
        low, high = (fixed(end, 2) for end in tied_range(self.spec, self.judgement))
        if low == high:
            return ""
        count = len(self.judgement.tied_values) + 1
        return f"Over {count} equally good matches, {self.symbol} ranges from {low} to {high}."
