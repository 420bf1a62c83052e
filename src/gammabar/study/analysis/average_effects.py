"""Estimates a study's average effects, adjusted for the covariates (Abadie and Imbens 2011).

With doses, one regression gives the residuals that the sets compare. With a yes/no treatment each
group has its own: the controls' predicts what the treated would have had without treatment.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import stdtr, stdtrit

from gammabar.aliases import Flags, Floats, Row
from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.inference.effects.average import AverageAnalysis
from gammabar.inference.effects.effect_results import AverageEffect
from gammabar.inference.effects.estimands import Estimand, estimand_of
from gammabar.inference.pairs.bias import Bias
from gammabar.regression.group_models import GroupModels
from gammabar.study.analysis.specification import Specification
from gammabar.study.model import StudyDesign

_MOST_SHARING = 5  # units that one partner can stand for
_MANY_EXTRAPOLATED = 0.05


class MatchedEffect:
    """The average effect on `values` in the matched sets, per unit of dose or of `received`.

    Both arrays cover the cohort.
    """

    def __init__(self, spec: Specification, values: Floats, received: Floats | None = None) -> None:
        self.spec, self.design = spec, spec.outcome.design
        self._values, self._received = values, received
        self._everyone = spec.options.effects.target == "all" and self.design.doses.binary
        self._models: GroupModels | None = None
        self.estimand = self._unadjusted(values, received)
        if self._everyone:
            treated, controls = _group_sizes(self.design)
            self.estimand = self.estimand.weighted(1 + controls / treated)
        if spec.adjust == "none":
            return
        fit = spec.outcome.adjustment(spec.adjust)
        if self.design.doses.binary and fit.dose.any():
            self._models, dose = self._fit(values), self.estimand.contrasts.dose
            taken = dose if received is None else self._contrasts(self._fit(received))
            self.estimand = self.estimand.with_contrasts(self._contrasts(self._models), taken)
        else:
            # The fit is linear, so two residuals adjust the outcome less any effect.
            exposure = fit.dose if received is None else fit.residuals(received)
            sample = spec.outcome.arranged(fit.residuals(values))._with_exposure(
                self._in_sets(exposure)
            )
            adjusted = estimand_of(sample, estimand=spec.options.effects.estimand)
            self.estimand = replace(
                self.estimand, contrasts=adjusted.contrasts, excess=adjusted.excess
            )

    def analysis(self, members: Flags | None = None) -> AverageAnalysis:
        """The test and interval for all sets, or for these."""
        options = self.spec.options
        members = np.ones(len(self.design.match.sets), bool) if members is None else members
        return AverageAnalysis(
            self._with_error_of_fit(self.estimand.among(members), members),
            alternative="two-sided",
            method=options.effects.method,
            alpha=options.alpha,
            draws=options.effects.draws,
            rng=options.effects.seed,
        )

    def without_bias(self, members: Flags | None = None) -> AverageEffect:
        analysis = self.analysis(members)
        return analysis.at(Bias.at(0.0, analysis.target.dose_gaps))

    def _in_sets(self, values: Floats) -> Floats:
        sets = self.design.match.sets
        return values[sets.units if sets.pairs is None else sets.pairs]

    def _unadjusted(self, values: Floats, received: Floats | None = None) -> Estimand:
        return estimand_of(
            self.spec.outcome.arranged(values),
            estimand=self.spec.options.effects.estimand,
            received=None if received is None else self._in_sets(received),
            link=self.spec.shared["link"],
        )

    def _fit(self, values: Floats) -> GroupModels:
        return self.spec.outcome.group_models(self.spec.adjust, values, everyone=self._everyone)

    def _contrasts(self, models: GroupModels) -> Floats:
        """Each set's summed effect in its treated units and, if wanted, in its controls."""
        treated, controls = _group_sizes(self.design)
        first, second = (self._unadjusted(row).contrasts.outcome for row in models.residuals)
        return first + self._everyone * controls / treated * second

    def _with_error_of_fit(self, target: Estimand, members: Flags) -> Estimand:
        """Widen the scatter of the sets' contrasts until it covers the regressions' error too."""
        contrasts, models = target.contrasts, self._models
        if models is None or not (contrasts.direction and contrasts.residual.any()):
            return target
        if self._received is not None:
            models = self._fit(self._values - contrasts.estimate * self._received)
        weights = _set_weights(self.design, members, everyone=self._everyone)
        if target.name == "slopes":
            weights /= np.ptp(self.design.doses.values)
        count, scatter = len(contrasts.dose), contrasts.residual
        ratio = models.estimate(weights).variance / (scatter @ scatter) * (count - 1) / count
        outcome = contrasts.outcome + (np.sqrt(np.maximum(ratio, 1)) - 1) * scatter
        return target.with_contrasts(outcome, contrasts.dose)


def _group_sizes(design: StudyDesign) -> tuple[Floats, Floats]:
    """The numbers of treated units and of controls in each set."""
    sets = design.match.sets
    treated = np.bincount(sets.labels, design.doses.treated[sets.units]).astype(float)
    return treated, sets.sizes - treated


def _set_weights(design: StudyDesign, members: Flags, *, everyone: bool) -> Floats:
    """Weights for `GroupModels.estimate` that compare treated and controls within these sets."""
    sets = design.match.sets
    treated, controls = (sizes[sets.labels] for sizes in _group_sizes(design))
    contrast = np.where(design.doses.treated[sets.units], 1 / treated, -1 / controls)
    weights = np.zeros((2, len(design.doses.values)))
    weights[:, sets.units] = contrast * members[sets.labels] * [treated, controls * everyone]
    return weights


def cohort_effect(spec: Specification) -> Row:
    """The effect of a yes/no treatment in all treated units, or in everyone, without hidden bias.

    A matched unit is compared with its partners, and an unmatched one with the regression alone.
    """
    outcome, design, alpha = spec.outcome, spec.outcome.design, spec.options.alpha
    adjust = "linear" if spec.adjust == "linear" else "flexible"
    marks = {"method": "regression", "adjusted": True}
    if not outcome.adjustment(adjust).dose.any():
        unknown = {"estimate": np.nan, "low": -np.inf, "high": np.inf, "p_value": np.nan}
        return unknown | marks | {"note": "The covariates determine the treatment."}
    sets, treated, everyone = (
        design.match.sets,
        design.doses.treated,
        spec.options.effects.target == "all",
    )
    weights = _set_weights(design, np.ones(len(sets), bool), everyone=everyone)
    weights[0, treated], weights[1, ~treated] = 1, -1 * everyone
    count, step = int((treated | everyone).sum()), np.ptp(design.doses.values)
    models = outcome.group_models(adjust, outcome.values, everyone=everyone)
    value, variance, df = models.estimate(weights / count)
    error = np.sqrt(variance)
    reach, largest = -stdtrit(df, alpha / 2) * error, np.inf
    p_value = 2 * stdtr(df, -(abs(value) / error if error else np.inf if value else 0.0))
    if np.isin(outcome.values, (0, 1)).all():  # so few effects could leave no trace
        reach, largest = max(reach, -np.log(alpha / 2) / count), 1
        p_value = np.clip(2 * np.exp(-count * abs(value)), p_value, 1)
    ends = np.clip([value, value - reach, value + reach], -largest, largest) / step
    return marks | {
        **dict(zip(("estimate", "low", "high"), ends.tolist(), strict=True)),
        "p_value": float(p_value),
        "note": _warn_of_extrapolation(spec, models, adjust, everyone=everyone),
    }


def _warn_of_extrapolation(
    spec: Specification, models: GroupModels, adjust: str, *, everyone: bool
) -> str:
    """Count the units that have no partner of their own, and none like them in the other group."""
    design = spec.outcome.design
    sets, treated, score = (
        design.match.sets,
        design.doses.treated,
        design.dose_model(adjust).predicted,
    )
    beyond = np.where(treated, score > score[~treated].max(), score < score[treated].min())
    unlike = (treated | everyone) & (beyond | (models.leverage_in_other_group() > 1))
    ratios = np.divide(*_group_sizes(design))[sets.labels]
    unlike[sets.units] &= np.where(treated[sets.units], ratios, 1 / ratios) > _MOST_SHARING
    if not (count := int(unlike.sum())):
        return ""
    total = int((treated | everyone).sum())
    name, kind, other = (
        ("ate", "units", "nobody in the other group")
        if everyone
        else ("att", "treated units", "no control")
    )
    note = (
        f"For {count:,} of the {total:,} {kind}, {other} has similar covariates, so the effect in"
        f" all {kind} ({name}) extrapolates a regression."
    )
    many = count > max(_MANY_EXTRAPOLATED * total, 2)
    advice = " Its confidence interval is right only if that model is."
    if 2 * unlike[sets.units].sum() > count:
        note += " So does the effect in the matched units, where they share distant partners."
    else:
        advice += " The effect in the matched units depends less on it."
    message = f"{spec.outcome.name}: {note}{advice * many}"
    warnings.warn(message, ValidityWarning if many else GammabarWarning, stacklevel=1)
    return note
