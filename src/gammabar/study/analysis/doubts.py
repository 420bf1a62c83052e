"""Warns where a verdict may be right as a test, and yet mislead. None of this changes a status."""

import warnings
from collections import Counter

import numpy as np

from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.inference.pairs.scores import PermutationT
from gammabar.regression.terms import Numeric, is_categorical
from gammabar.study.analysis.average_effects import MatchedEffect
from gammabar.study.analysis.benchmarks import fit_benchmarks
from gammabar.study.analysis.specification import Specification
from gammabar.study.analysis.verdict import Judgement
from gammabar.study.model import MISSING_LEVEL, indicator_name
from gammabar.study.options.formulas import effect_of
from gammabar.study.phrases import p_text, significant

_LEVEL, _CLEAR_DEVIATE = 0.01, 2.58  # two-sided
_CLEAR_ARM = 2.0
_NOTABLE_SHIFT = 0.5  # standard errors, which turn a level of 5% into 13%
_FEWEST_SETS = 30


def warn_of_doubts(spec: Specification, judgement: Judgement) -> None:
    for find in (_seed, _spread, _curve, _imputation):
        if message := find(spec, judgement):
            warnings.warn(message, ValidityWarning, stacklevel=1)
    _note_hidden_shape(spec, judgement)


def _seed(spec: Specification, judgement: Judgement) -> str:
    if not judgement.depends_on_seed:
        return ""
    counts = Counter(each.status for each in (judgement, *judgement.others))
    found = " and ".join(
        f"{status.replace('_', ' ')} in {count}" for status, count in counts.items()
    )
    return (
        f"The verdict for {spec.outcome.name} depends on the seed of the match. Of"
        f" {counts.total()} equally good matches from different random starts, it is {found}."
        " Report the finding as inconclusive, and do not choose a seed by its result."
    )


def _spread(spec: Specification, judgement: Judgement) -> str:
    """A dose that changes the spread of a skewed outcome moves its ranks, even at one mean."""
    outcome, design = spec.outcome, spec.outcome.design
    by_mean = all(isinstance(score, PermutationT) for score in spec.headline.test.scores)
    null = effect_of(spec.options.effect)
    if by_mean or outcome.two_valued or outcome.times or callable(null):
        return ""
    if len(design.match.sets) < _FEWEST_SETS:
        return ""
    # On normal scores, a few huge outcomes cannot hide a change in spread.
    scores = Numeric(outcome.name, outcome.values).normal_scores()
    residuals, dose = (outcome.residuals("flexible", x) for x in (scores, design.doses.values))
    gaps = outcome.contrasts(dose)
    if not gaps.sum():
        return ""
    residuals = residuals - outcome.contrasts(residuals).sum() / gaps.sum() * dose
    sizes = Numeric("size", np.abs(residuals - residuals.mean()), noise=1e-9).rank()
    changes = outcome.contrasts(outcome.residuals("flexible", sizes)) * gaps
    if abs(changes.sum()) <= _CLEAR_DEVIATE * np.linalg.norm(changes):
        return ""
    average = MatchedEffect(spec, outcome.values, outcome.received if null else None).without_bias()
    rises = (judgement.direction == "greater") != (bool(null) and spec.discouraged)
    if average.low > null if rises else average.high < null:
        return ""
    if judgement.status == "not_supported":
        finding = "So its ranks and its mean can move differently"
    else:
        finding = "Its ranks moved, but its mean may not have"
    return (
        f"The spread of {outcome.name} changes with {design.doses.column}. {finding}: the headline"
        " test is about typical units, and the confidence interval of the average effect runs from"
        f" {significant(average.low)} to {significant(average.high)}. If the mean is what matters,"
        " use tests: t."
    )


def _curve(spec: Specification, judgement: Judgement) -> str:
    """The tests look for a trend, so effects in opposite directions cancel."""
    outcome, doses, fit = spec.outcome, spec.outcome.design.doses, spec.outcome.curve("flexible")
    if fit is None or fit.linearity_p_value > _LEVEL:
        return ""
    at, arm = fit.turn()
    if abs(arm) < _CLEAR_ARM and judgement.status != "not_supported":
        return ""
    raw = significant(doses.raw[np.abs(doses.values - at).argmin()])
    shape = f"{'U-shaped, lowest' if arm > 0 else 'an inverted U, highest'} near {raw}"
    return (
        f"The relation of {outcome.name} to {doses.column} is not a straight line: it looks"
        f" {shape if abs(arm) >= _CLEAR_ARM else 'curved'}. The test sees only a trend, and the"
        " average effect only a mean slope, so both can miss or understate such an effect. To study"
        " one range of doses, select it with filter. If you knew in advance where a U would turn,"
        " use transform: {method: distance, from: that dose}."
    )


def _note_hidden_shape(spec: Specification, judgement: Judgement) -> None:
    """Say so if the curve is not flat, though the test of a trend finds nothing."""
    fit = spec.outcome.curve(spec.adjust)
    if judgement.status == "not_supported" and fit and fit.flatness_p_value <= spec.options.alpha:
        warnings.warn(
            f"The test finds no trend in {spec.outcome.name} in the direction tested, but its"
            f" dose-response curve is not flat ({p_text(fit.flatness_p_value)}). That"
            " is a second look at the data, and assumes no hidden bias.",
            GammabarWarning,
            stacklevel=1,
        )


def _imputation(spec: Specification, _: Judgement) -> str:
    """The real value of an imputed covariate is a confounder. The other rows tell how strong."""
    design, shares = spec.outcome.design, {}
    covariates = design.units["covariate"]
    for name, values in covariates.items():
        missing = (
            values == MISSING_LEVEL
            if is_categorical(values)
            else covariates.get(indicator_name(name))
        )
        if missing is not None and 0 < missing.mean() < 1:
            shares[name] = missing.mean()
    fit = fit_benchmarks(spec.outcome, design.doses.values, {name: [name] for name in shares})
    if fit is None:
        return ""
    shifts = {}
    for name, *both in zip(fit.names, *(each.each for each in fit.fits), strict=True):
        explained = np.prod([each.partial for each in both])
        hidden = np.nan_to_num(np.sqrt(explained)) * shares[name] / (1 - shares[name])
        shifts[name] = hidden * np.sqrt(len(design.match.sets.units))
    if (total := sum(shifts.values())) < _NOTABLE_SHIFT:
        return ""
    worst = max(shifts, key=shifts.__getitem__)
    return (
        f"Imputing leaves part of a confounder hidden: {worst} is missing in {shares[worst]:.0%} of"
        f" the units, and predicts both {design.doses.column} and {spec.outcome.name}. The imputed"
        f" covariates could shift the estimate by about {significant(total, 2)} standard errors, so"
        " the p-value and the confidence interval may mislead. Compare with missing_covariates:"
        " drop."
    )
