"""The rows of the subgroups table, for one spec."""

from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Flags, Row
from gammabar.inference.bias import Bias
from gammabar.inference.multiple.groups import groups_of
from gammabar.inference.multiple.subgroups import GroupFamily
from gammabar.inference.naming import procedure
from gammabar.inference.scored import sensitivity_gamma_bar
from gammabar.inference.sets import as_pairs
from gammabar.study.cases import Specification
from gammabar.study.effects import average_analysis, bias_levels, can_estimate, study_estimand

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
    if can_estimate(spec):
        target = study_estimand(spec, spec.outcome.values, spec.outcome.received)
        for row, members in zip(found, groups.values(), strict=True):
            if members.sum() > 1:
                unbiased = Bias.at(0.0, spec.gaps.size[members])
                effect = average_analysis(spec, target.among(members)).at(unbiased)
                row.update({key: getattr(effect, key) for key in _EFFECT})
    return found
