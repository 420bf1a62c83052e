"""Several outcomes in one study: Holm's adjustment, and the tests that combine them."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import cycle

import numpy as np

from gammabar.errors import InputError
from gammabar.inference.bias import Bias
from gammabar.inference.multiple.outcome_family import OutcomeFamily, holm
from gammabar.inference.naming import procedure
from gammabar.inference.scored import withstood_gamma_bar
from gammabar.inference.scores import Huber
from gammabar.study.cases import Case, FittedTest
from gammabar.study.effects import levels
from gammabar.study.model import Floats, Row

# A Huber scale must not be 0. The last, nearly the largest difference, suits a yes/no outcome.
_SCALE_QUANTILES = (0.5, 0.9, 0.999)


class OutcomeSet:
    """All outcomes under one link and one kappa. Holm's method adjusts their headline tests."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases, self.options = list(cases), cases[0].options
        self._holm_at = lru_cache(maxsize=256)(self._holm_at_gamma)

    def holm(self, bias: Bias) -> Floats:
        """Each outcome's adjusted p-value."""
        return holm([case.headline.scored.p_value(bias) for case in self.cases])

    def _holm_at_gamma(self, gamma: float) -> Floats:
        return self.holm(Bias.at(gamma, self.cases[0].gaps.size))

    @cached_property
    def summaries(self) -> dict[Case, Row]:
        """Each outcome's adjusted p-value without bias, and the bias up to which it rejects."""
        return {case: self._summary(at) for at, case in enumerate(self.cases)}

    def _summary(self, at: int) -> Row:
        def p_value(gamma: float) -> float:
            return float(self._holm_at(gamma)[at])

        withstood = withstood_gamma_bar(p_value, self.cases[0].gaps.size, self.options.alpha)
        return {"p_value_holm": p_value(0.0), "gamma_bar_holm": withstood}

    def rows(self) -> Iterator[Row]:
        biases = max(map(levels, self.cases), key=lambda each: max(x.gamma_bar for x in each))
        headlines = [case.headline for case in self.cases]
        for bias in biases:
            own, adjusted = [each.scored.p_value(bias) for each in headlines], self.holm(bias)
            yield from self._level("holm", headlines, bias, float(adjusted.min()), own, adjusted)
        for combine in (name for name in self.options.combine.methods if name != "holm"):
            fitted = [_m_test(case) for case in self.cases]
            names = [case.outcome.name for case in self.cases]
            family = OutcomeFamily(names, [x.sample for x in fitted], [x.scored for x in fitted])
            weights = None if combine == "joint" else self.options.combine.weights
            for bias in biases:
                found = family.at(bias, combine, weights)
                yield from self._level(
                    combine, fitted, bias, found.p_value, found.p_values, found.adjusted_p_values
                )

    def _level(
        self,
        combine: str,
        fitted: list[FittedTest],
        bias: Bias,
        overall: float,
        own: Sequence[float],
        adjusted: Sequence[float] | Floats,
    ) -> Iterator[Row]:
        """A row for all outcomes together, and then one for each."""

        def row(outcome: str, tests: list[FittedTest], p_value: float, fair: float) -> Row:
            return self.cases[0].place | {
                "outcome": outcome,
                "combine": combine,
                "test": " and ".join(dict.fromkeys(each.test.name for each in tests)),
                "gamma_bar": bias.gamma_bar,
                "gamma": bias.gamma,
                "p_value": p_value,
                "adjusted_p_value": float(fair),
                "adjusted": all(each.adjust != "none" for each in tests),
            }

        yield row("", fitted, overall, overall)
        for case, each, p_value, fair in zip(self.cases, fitted, own, adjusted, strict=True):
            yield row(case.outcome.name, [each], p_value, fair)


def outcome_sets(cases: Sequence[Case]) -> dict[Case, OutcomeSet]:
    """The set that each case is in. A study with one outcome has none."""
    grouped: dict[tuple[str, str], list[Case]] = {}
    for case in cases:
        grouped.setdefault((case.link, case.kappa), []).append(case)
    sets = [OutcomeSet(group) for group in grouped.values() if len(group) > 1]
    return {case: each for each in sets for case in each.cases}


def _m_test(case: Case) -> FittedTest:
    """Huber's scores, which put outcomes in different units on one scale."""
    with warnings.catch_warnings(action="ignore"):
        for quantile in _SCALE_QUANTILES[-1:] if case.outcome.two_valued else _SCALE_QUANTILES:
            with suppress(InputError):
                return case.fit(procedure(Huber(quantile=quantile)), case.adjust)
        return case.fit(procedure("t"), case.adjust)


def with_holm_values(case: Case, rows: Iterable[Row], among: OutcomeSet | None) -> Iterator[Row]:
    """Rows of sensitivity values, with the headline test's Holm-adjusted ones beside its own."""
    for row in rows:
        summary = among.summaries[case] if among else {}
        yield row | (summary if row["headline"] else dict.fromkeys(summary, np.nan))


def with_holm_p_values(case: Case, rows: Iterable[Row], among: OutcomeSet | None) -> Iterator[Row]:
    """The same for the rows of p-values, which run through the levels of bias for each test."""
    for row, bias in zip(rows, cycle(case.biases)):
        if among:
            is_headline = row["test"] == case.headline.test.name
            adjusted = among.holm(bias)[among.cases.index(case)] if is_headline else np.nan
            row["p_value_holm"] = float(adjusted)
        yield row
