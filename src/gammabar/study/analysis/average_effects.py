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
from gammabar.inference.effects.estimands import Estimand, estimand_of, high_side
from gammabar.inference.effects.studentized import SamplingUnits
from gammabar.inference.pairs.bias import Bias
from gammabar.regression.group_models import GroupModels
from gammabar.study.analysis.specification import Specification
from gammabar.study.model import StudyDesign

_MOST_SHARING = 5  # units that one partner can stand for
_MANY_EXTRAPOLATED = 0.1  # in small studies with sound overlap, 5% often lie beyond every control


class MatchedEffect:
    """The average effect on `values` in the matched sets, per unit of dose or of `received`.

    Both arrays cover the cohort. `kind` overrides the option effects.estimand. In a survey each
    unit's residual is multiplied by its own weight.
    """

    def __init__(
        self, spec: Specification, values: Floats, received: Floats | None = None, kind: str = ""
    ) -> None:
        self.spec, self.design = spec, spec.outcome.design
        self._kind = kind or spec.options.effects.estimand
        self._values, self._received = values, received
        self._everyone = spec.options.effects.target == "all" and self.design.doses.binary
        self._models: GroupModels | None = None
        self._weights = self.design.survey_weights
        self.estimand = self._unadjusted(values, received).weighted(self._set_factors())
        dose = self.design.doses.values
        fit = None if spec.adjust == "none" else spec.outcome.adjustment(spec.adjust)
        if fit and self.design.doses.binary and fit.dose.any():
            self._models, taken = self._fit(values), self.estimand.contrasts.dose
            if received is not None:
                taken = self._contrasts(self._fit(received).residuals)
            elif self._weights is not None:
                taken = self._contrasts(dose - np.array([[dose.min()], [dose.max()]]))
            self.estimand = self.estimand.with_contrasts(
                self._contrasts(self._models.residuals), taken
            )
        elif fit:
            # The fit is linear, so two residuals adjust the outcome less any effect.
            exposure = fit.dose if received is None else fit.residuals(received)
            self._compare(fit.residuals(values), exposure)
        elif self._weights is not None:
            # Uncentred, a difference in weight within a set would look like an effect.
            self._compare(values - values.mean(), dose - dose.mean())
        if self.design.units["psus"]:
            self.estimand = replace(self.estimand, sampling=_sampling_units(self.design))

    def _set_factors(self) -> Floats | float:
        """Under target: all, what makes a set count by all its units and not its treated."""
        treated, controls = _group_sizes(self.design)
        return 1 + controls / treated if self._everyone else 1.0

    def _weighted(self, values: Floats) -> Floats:
        return values if self._weights is None else values * self._weights / self._weights.mean()

    def _compare(self, outcome: Floats, exposure: Floats) -> None:
        """Take the contrasts of these two vectors in place of the raw ones."""
        sample = self.spec.outcome.arranged(self._weighted(outcome))
        sample = sample._with_exposure(self._in_sets(self._weighted(exposure)))
        found = estimand_of(sample, estimand=self._kind).weighted(self._set_factors())
        self.estimand = replace(self.estimand, contrasts=found.contrasts, excess=found.excess)

    def analysis(self, members: Flags | None = None) -> AverageAnalysis:
        """The test and interval for all sets, or for these."""
        members = np.ones(len(self.design.match.sets), bool) if members is None else members
        target = self._with_error_of_fit(self.estimand.among(members), members)
        return self._analysis(target)

    def _analysis(self, target: Estimand) -> AverageAnalysis:
        options = self.spec.options
        return AverageAnalysis(
            target,
            alternative="two-sided",
            method=options.effects.method,
            alpha=options.alpha,
            draws=options.effects.draws,
            rng=options.effects.seed,
        )

    def risk_ratio(self) -> AverageAnalysis:
        """The same for the ratio of the two `risks`."""
        target = self._with_error_of_fit(self.estimand, np.ones(len(self.design.match.sets), bool))
        return self._analysis(target.risk_ratio(self._high_side(self._values)))

    def risks(self) -> tuple[float, float]:
        """The mean at the sets' lower doses and at their higher ones. They differ by the effect."""
        ones = np.ones_like(self._values)
        weights = self._high_side(self._weighted(ones))
        high = self._high_side(self._weighted(self._values)).sum() / weights.sum()
        gap = np.average(self.estimand.observed.dose / self._high_side(ones), weights=weights)
        return float(high - self.estimand.contrasts.estimate * gap), float(high)

    def _high_side(self, values: Floats) -> Floats:
        return high_side(self.spec.outcome.arranged(values)) * self._set_factors()

    def without_bias(self, members: Flags | None = None) -> AverageEffect:
        analysis = self.analysis(members)
        return analysis.at(Bias.at(0.0, analysis.target.dose_gaps))

    def _in_sets(self, values: Floats) -> Floats:
        sets = self.design.match.sets
        return values[sets.units if sets.pairs is None else sets.pairs]

    def _unadjusted(self, values: Floats, received: Floats | None = None) -> Estimand:
        return estimand_of(
            self.spec.outcome.arranged(values),
            estimand=self._kind,
            received=None if received is None else self._in_sets(received),
            link=self.spec.shared["link"],
        )

    def _fit(self, values: Floats) -> GroupModels:
        return self.spec.outcome.group_models(self.spec.adjust, values, everyone=self._everyone)

    def _contrasts(self, residuals: Floats) -> Floats:
        """Each set's summed effect in its treated units and, if wanted, in its controls."""
        treated, controls = _group_sizes(self.design)
        first, second = (self._unadjusted(self._weighted(x)).contrasts.outcome for x in residuals)
        return first + self._everyone * controls / treated * second

    def _with_error_of_fit(self, target: Estimand, members: Flags) -> Estimand:
        """Widen the scatter of the sets' contrasts until it covers the regressions' error too."""
        contrasts, models = target.contrasts, self._models
        if models is None or not (contrasts.direction and contrasts.residual.any()):
            return target
        if self._received is not None:
            models = self._fit(self._values - contrasts.estimate * self._received)
        weights = self._weighted(_set_weights(self.design, members, everyone=self._everyone))
        if target.name == "slopes":
            weights /= np.ptp(self.design.doses.values)
        count, scatter = len(contrasts.dose), contrasts.residual
        ratio = models.estimate(weights).variance / (scatter @ scatter) * (count - 1) / count
        outcome = contrasts.outcome + (np.sqrt(np.maximum(ratio, 1)) - 1) * scatter
        return target.with_contrasts(outcome, contrasts.dose)


def _sampling_units(design: StudyDesign) -> SamplingUnits:
    units, sets = design.units, design.match.sets
    first = sets.units[sets.starts]
    labels = units.only("cluster"), next(iter(units["strata"].values()), np.zeros(len(units.ids)))
    psu, stratum = (np.unique(each[first], return_inverse=True)[1] for each in labels)
    return SamplingUnits(psu, stratum, units.only("psus")[first])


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


def cohort_effect(spec: Specification, values: Floats) -> Row:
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
    models = outcome.group_models(adjust, values, everyone=everyone)
    value, variance, df = models.estimate(weights / count)
    error = np.sqrt(variance)
    reach, largest = -stdtrit(df, alpha / 2) * error, np.inf
    p_value = 2 * stdtr(df, -(abs(value) / error if error else np.inf if value else 0.0))
    if np.isin(values, (0, 1)).all():  # so few effects could leave no trace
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
        f" all {kind} ({name.upper()}) extrapolates a regression."
    )
    many = count > max(_MANY_EXTRAPOLATED * total, 2)
    advice = " Its confidence interval is right only if that model is."
    if 2 * unlike[sets.units].sum() > count:
        note += " The main effect does too, because these units are matched to unlike partners."
    else:
        advice += " The effect in the matched units depends less on it."
    message = f"{spec.outcome.name}: {note}{advice * many}"
    warnings.warn(message, ValidityWarning if many else GammabarWarning, stacklevel=1)
    return note
