"""Warns where a verdict may be right as a test, and yet mislead. None of this changes a status."""

import warnings
from collections import Counter

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import ValidityWarning
from gammabar.inference.effects.estimands import estimand_of
from gammabar.inference.effects.smoothing import fit_spline
from gammabar.inference.pairs.scores import PermutationT
from gammabar.regression.terms import Numeric, is_categorical
from gammabar.study.analysis.average_effects import MatchedEffect
from gammabar.study.analysis.benchmarks import fit_benchmarks
from gammabar.study.analysis.outcome import OutcomeSample
from gammabar.study.analysis.specification import Specification
from gammabar.study.analysis.verdict import Judgement
from gammabar.study.model import MISSING_LEVEL, indicator_name
from gammabar.study.options.formulas import effect_of
from gammabar.study.phrases import significant

_LEVEL, _CLEAR_DEVIATE = 0.01, 2.58  # two-sided
_CLEAR_ARM = 2.0
_NOTABLE_SHIFT = 0.5  # standard errors, which turn a level of 5% into 13%
_FEWEST_SETS = 30


def warn_of_doubts(spec: Specification, judgement: Judgement) -> None:
    for find in (_seed, _spread, _curve, _imputation):
        if message := find(spec, judgement):
            warnings.warn(message, ValidityWarning, stacklevel=1)


def _seed(spec: Specification, judgement: Judgement) -> str:
    if not judgement.depends_on_seed:
        return ""
    counts = Counter(each.status for each in (judgement, *judgement.others))
    found = " and ".join(f"{status} in {count}" for status, count in counts.items())
    return (
        f"The status for {spec.outcome.name} depends on the seed of the match. In"
        f" {counts.total()} equally good matches, it is {found}. Report the finding as"
        " inconclusive, and do not choose a seed by its result."
    )


def _adjusted(outcome: OutcomeSample, values: Floats) -> Floats:
    if not outcome.design.units["covariate"]:
        return values
    return outcome.adjustment("flexible").residuals(values)


def _contrasts(outcome: OutcomeSample, values: Floats) -> Floats:
    """Each set's high-minus-low contrast in a vector of the cohort."""
    return estimand_of(outcome.arranged(values)).contrasts.outcome


def _spread(spec: Specification, judgement: Judgement) -> str:
    """A dose that changes the spread of a skewed outcome moves its ranks, even at one mean."""
    outcome, design = spec.outcome, spec.outcome.design
    by_mean = all(isinstance(score, PermutationT) for score in spec.headline.test.scores)
    null = effect_of(spec.options.effect)
    if by_mean or outcome.two_valued or len(design.match.sets) < _FEWEST_SETS or callable(null):
        return ""
    # On normal scores, a few huge outcomes cannot hide a change in spread.
    scores = Numeric(outcome.name, outcome.values).normal_scores()
    residuals, dose = (_adjusted(outcome, values) for values in (scores, design.doses.values))
    gaps = _contrasts(outcome, dose)
    if not gaps.sum():
        return ""
    residuals = residuals - _contrasts(outcome, residuals).sum() / gaps.sum() * dose
    sizes = Numeric("size", np.abs(residuals - residuals.mean()), noise=1e-9).rank()
    changes = _contrasts(outcome, _adjusted(outcome, sizes)) * gaps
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
    outcome, design = spec.outcome, spec.outcome.design
    doses, matched = design.doses, design.match.sets.units
    if doses.binary or len(design.match.sets) < _FEWEST_SETS:
        return ""
    fit = fit_spline(
        doses.values,
        doses.values[matched],
        outcome.values,
        design.dose_model("flexible").predicted if design.units["covariate"] else None,
        lambda values: _contrasts(outcome, _adjusted(outcome, values)),
    )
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
        " one range of doses, select it with filter."
    )


def _imputation(spec: Specification, _: Judgement) -> str:
    """The real value of an imputed covariate is a hidden cause. The other rows tell how strong."""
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
