"""The rows for several outcomes and for subgroups, with p-values that allow for all of them."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import cycle

import numpy as np

from gammabar.aliases import Flags, Floats, Row
from gammabar.errors import InputError
from gammabar.inference.multiple.outcomes import OutcomeFamily, holm
from gammabar.inference.multiple.subgroups import GroupFamily, groups_of
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.pairs.score_names import procedure
from gammabar.inference.pairs.scores import Huber
from gammabar.inference.pairs.sensitivity_value import sensitivity_gamma_bar
from gammabar.inference.sets.matched_sets import as_pairs
from gammabar.study.analysis.average_effects import MatchedEffect
from gammabar.study.analysis.effects import bias_levels, can_estimate
from gammabar.study.analysis.specification import FittedTest, Specification

# A Huber scale must not be 0. The last, nearly the largest difference, suits a yes/no outcome.
_SCALE_QUANTILES = (0.5, 0.9, 0.999)


class JointOutcomes:
    """Tests all outcomes together, under one link and one kappa. Holm's method adjusts their
    headline tests.
    """

    def __init__(self, specs: Sequence[Specification]) -> None:
        self.specs, self.options = list(specs), specs[0].options
        self._holm_at = lru_cache(maxsize=256)(self._holm_at_gamma)

    def holm(self, bias: Bias) -> Floats:
        """Each outcome's adjusted p-value."""
        return holm([spec.headline.scored.p_value(bias) for spec in self.specs])

    def _holm_at_gamma(self, gamma: float) -> Floats:
        return self.holm(Bias.at(gamma, self.specs[0].gaps.size))

    @cached_property
    def summaries(self) -> dict[Specification, Row]:
        """Each outcome's adjusted p-value without bias, and the bias up to which it rejects."""
        return {spec: self._summary(at) for at, spec in enumerate(self.specs)}

    def _summary(self, at: int) -> Row:
        def p_value(gamma: float) -> float:
            return float(self._holm_at(gamma)[at])

        withstood = sensitivity_gamma_bar(p_value, self.specs[0].gaps.size, self.options.alpha)
        return {"p_value_holm": p_value(0.0), "gamma_bar_holm": withstood}

    def rows(self) -> Iterator[Row]:
        biases = max(map(bias_levels, self.specs), key=lambda each: max(x.gamma_bar for x in each))
        headlines = [spec.headline for spec in self.specs]
        for bias in biases:
            own, adjusted = [each.scored.p_value(bias) for each in headlines], self.holm(bias)
            yield from self._level("holm", headlines, bias, float(adjusted.min()), own, adjusted)
        for combine in (name for name in self.options.combine.methods if name != "holm"):
            fitted = [_m_test(spec) for spec in self.specs]
            names = [spec.outcome.name for spec in self.specs]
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

        def row(outcome: str, tests: list[FittedTest], p_value: float, adjusted_p: float) -> Row:
            return self.specs[0].labels | {
                "outcome": outcome,
                "combine": combine,
                "test": " and ".join(dict.fromkeys(each.test.name for each in tests)),
                "gamma_bar": bias.gamma_bar,
                "gamma": bias.gamma,
                "p_value": p_value,
                "adjusted_p_value": float(adjusted_p),
                "adjusted": all(each.adjust != "none" for each in tests),
            }

        yield row("", fitted, overall, overall)
        for spec, each, p_value, adjusted_p in zip(self.specs, fitted, own, adjusted, strict=True):
            yield row(spec.outcome.name, [each], p_value, adjusted_p)


def joint_outcomes(specs: Sequence[Specification]) -> dict[Specification, JointOutcomes]:
    """The joint tests that each specification is part of. A study with one outcome has none."""
    grouped: dict[tuple[str, str], list[Specification]] = {}
    for spec in specs:
        grouped.setdefault((spec.link, spec.kappa), []).append(spec)
    sets = [JointOutcomes(group) for group in grouped.values() if len(group) > 1]
    return {spec: each for each in sets for spec in each.specs}


def _m_test(spec: Specification) -> FittedTest:
    """A test on Huber's scores, which put outcomes in different units on one scale."""
    with warnings.catch_warnings(action="ignore"):
        for quantile in _SCALE_QUANTILES[-1:] if spec.outcome.two_valued else _SCALE_QUANTILES:
            with suppress(InputError):
                return spec.fit(procedure(Huber(quantile=quantile)), spec.adjust)
        return spec.fit(procedure("t"), spec.adjust)


def with_holm_values(
    spec: Specification, rows: Iterable[Row], among: JointOutcomes | None
) -> Iterator[Row]:
    """Add the headline test's Holm-adjusted values to the rows of sensitivity values."""
    for row in rows:
        summary = among.summaries[spec] if among else {}
        yield row | (summary if row["headline"] else dict.fromkeys(summary, np.nan))


def with_holm_p_values(
    spec: Specification, rows: Iterable[Row], among: JointOutcomes | None
) -> Iterator[Row]:
    """Add them to the rows of p-values, which run through the levels of bias for each test."""
    for row, bias in zip(rows, cycle(spec.biases)):
        if among:
            is_headline = row["test"] == spec.headline.test.name
            adjusted = among.holm(bias)[among.specs.index(spec)] if is_headline else np.nan
            row["p_value_holm"] = float(adjusted)
        yield row


_EFFECT = ("estimate", "low", "high")


def subgroup_rows(spec: Specification) -> Iterator[Row]:
    design = spec.outcome.design
    if not design.units["subgroups"]:
        return
    sets, fitted = design.match.sets, spec.headline
    rows = sets.units if sets.pairs is None else sets.pairs
    columns = {name: labels[rows] for name, labels in design.units["subgroups"].items()}
    groups = groups_of(fitted.sample, columns)
    if as_pairs(fitted.sample) is None:  # with a binary treatment the twins are one statistic
        fitted = spec.fit(procedure(fitted.test.scores[0]), fitted.adjust)
    family = GroupFamily(fitted.sample, groups, fitted.scored)
    effects, gaps = _group_effects(spec, groups), spec.gaps.size
    withstood = sensitivity_gamma_bar(
        lambda gamma: family.p_value(Bias.at(gamma, gaps)), gaps, spec.options.alpha
    )
    for bias in bias_levels(spec):
        found = family.at(bias)
        for member, effect in zip(found._members(), effects, strict=True):
            yield {
                **spec.labels,
                **member,
                "test": found.test,
                "gamma_bar": bias.gamma_bar,
                "gamma": bias.gamma,
                "overall_p_value": found.p_value,
                "overall_gamma_bar": withstood,
                "adjusted": fitted.adjust != "none",
                **effect,
            }


def _group_effects(spec: Specification, groups: dict[str, Flags]) -> list[Row]:
    """Each group's average effect, or effect ratio, without hidden bias."""
    found = [dict.fromkeys(_EFFECT, np.nan) for _ in groups]
    if can_estimate(spec) and (values := spec.outcome.measured) is not None:
        average = MatchedEffect(spec, values, spec.outcome.received)
        for row, members in zip(found, groups.values(), strict=True):
            if members.sum() > 1:
                effect = average.without_bias(members)
                row.update({key: getattr(effect, key) for key in _EFFECT})
    return found
