"""One outcome on a study's matched units, as it is and adjusted for the covariates."""

import warnings
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError, ValidityWarning, some_of
from gammabar.inference.effects.estimands import estimand_of
from gammabar.inference.effects.smoothing import SplineFit, fit_spline
from gammabar.inference.pairs.gaps import Gap
from gammabar.inference.pairs.matched_pairs import FIT_NOISE, Pairs
from gammabar.inference.sets.matched_sets import Sample, Sets
from gammabar.matching.diagnostics import covariate_balance
from gammabar.matching.matched_sets import MatchedSets
from gammabar.regression.adjustment import Adjustment, fit_adjustment
from gammabar.regression.group_models import GroupModels
from gammabar.regression.least_squares import LinearModel
from gammabar.study.analysis.censored import CensoredTimes
from gammabar.study.model import StudyDesign
from gammabar.study.options.formulas import Formula


class OutcomeSample:
    """One outcome on the matched sets, raw and adjusted.

    `values` and `received` (the dose taken, under an instrument) cover the whole cohort. If the
    outcome is censored `times`, its values are their scores. If it is a 0/1 outcome of the members
    of clusters, they are `shares`.
    """

    def __init__(
        self,
        name: str,
        values: Floats,
        design: StudyDesign,
        received: Floats | None = None,
        received_name: str = "",
        *,
        times: CensoredTimes | None = None,
        shares: bool = False,
    ) -> None:
        self.received_name, self.times, self.shares = received_name, times, shares
        self.name, self.values, self.design, self.received = name, values, design, received
        self._fits: dict[str, Adjustment] = {}  # on the cohort, so for any match
        self._adjustments: dict[str, Adjustment] = {}
        self._control_terms: dict[str, LinearModel] = {}
        self._curves: dict[str, SplineFit | None] = {}
        self._samples: dict[tuple[str, Formula | None], Sample] = {}

    @classmethod
    def of_times(cls, times: CensoredTimes, kind: str, adjust: str) -> "OutcomeSample":
        """Score censored times, within groups of like risk if they are to be adjusted.

        A dose that shortens follow-up leaves frail units less time to earn their high scores. Among
        units of like risk, it does not.
        """
        name, design = times.name, times.design
        if adjust == "none" or not design.units["covariate"] or design.of_clusters:
            return cls(name, times.scores(kind), design, times=times)
        pooled = cls(name, times.logrank, design)
        scores = times.scores(kind, pooled.adjustment(adjust).prognosis(times.logrank))
        outcome = cls(name, scores, design, times=times)
        outcome._fits[adjust] = pooled._fits[adjust].of(scores)
        return outcome

    def rematched(self, sets: MatchedSets) -> "OutcomeSample":
        """This outcome on another match of the same cohort, with that match's balance."""
        old = self.design
        balance = covariate_balance(old.units["covariate"], old.doses.values, sets)
        tables = {"balance": [asdict(row) for row in balance]}
        match = replace(old.match, sets=sets)
        design = StudyDesign(old.units, old.doses, match, tables, old.settings)
        other = OutcomeSample(self.name, self.values, design, self.received, self.received_name)
        other._fits, other.times = self._fits, self.times
        return other

    @cached_property
    def _levels(self) -> Floats:
        return np.unique(self.values[self.design.match.sets.units])

    @property
    def binary(self) -> bool:
        """Whether the matched outcomes are all 0 or 1."""
        return bool(np.isin(self._levels, (0, 1)).all())

    @property
    def measured(self) -> Floats | None:
        """The values whose mean an effect changes. For times it is the risk by any horizon."""
        if self.times is None:
            return self.values
        return self.times.at_horizon[0] if self.times.horizon else None

    @property
    def is_risk(self) -> bool:
        """Whether the mean of the `measured` values is a risk."""
        return self.binary or self.shares or self.times is not None

    @property
    def two_valued(self) -> bool:
        return len(self._levels) <= 2

    @cached_property
    def mostly_tied(self) -> bool:
        """Whether two units share an outcome at least half the time: two values, or many zeros."""
        _, counts = np.unique(self.values[self.design.match.sets.units], return_counts=True)
        return bool(2 * (counts @ counts) >= counts.sum() ** 2)

    @cached_property
    def suits_ranks(self) -> bool:
        """Whether ranks of the residuals tell of the outcome, and not of the fit."""
        if self.mostly_tied or self.times:
            return False
        sets = self.design.match.sets
        if not self.design.units["covariate"] or len(self._levels) == len(sets.units):
            return True
        return not ranks_mislead(self.values, self.adjustment("flexible").outcome, sets)

    def adjustment(self, adjust: str) -> Adjustment:
        """The regression on the covariates, for `adjust` flexible or linear."""
        design, sets = self.design, self.design.match.sets
        if adjust not in self._fits:
            fit = self._fit(self.values, adjust)
            self._warn_if_crowded(fit)
            self._warn_if_determined(fit)
            self._fits[adjust] = fit
        if adjust not in self._adjustments:
            fit = self._fits[adjust]
            # Fixed terms on a given match are Rosenbaum's exact test, which needs no allowance.
            is_exact = adjust == "linear" and design.match.facts["given"]
            is_exact = is_exact and not fit.dose_model.left_out
            self._adjustments[adjust] = fit if is_exact else fit.within(sets.units, sets.labels)
        return self._adjustments[adjust]

    def group_models(self, adjust: str, values: Floats, *, everyone: bool) -> GroupModels:
        """For a yes/no treatment: each group's regression of any vector, on this outcome's terms.

        Unless the effect is wanted for `everyone`, the terms are chosen again with the effects
        taken out. Terms that only describe how effects vary would add noise to the controls'
        regression.
        """
        treated, model = self.design.doses.treated, self.adjustment(adjust).model
        if not everyone:
            if adjust not in self._control_terms:
                untreated = GroupModels(model, treated, self.values).untreated_outcomes()
                self._control_terms[adjust] = self._fit(untreated, adjust).model
            model = self._control_terms[adjust]
        return GroupModels(model, treated, values)

    def _fit(self, values: Floats, adjust: str) -> Adjustment:
        covariates, dose = self.design.units.adjusters, self.design.doses.values
        return fit_adjustment(
            covariates, dose, values, adjust, dose_model=self.design.dose_model(adjust)
        )

    def _warn_if_crowded(self, fit: Adjustment) -> None:
        if left_out := fit.dose_model.left_out:
            warnings.warn(
                f"There are too many covariates for {len(self.values):,} units, so"
                f" {some_of(left_out)} enter the adjustment only where the data call for them. It"
                " may miss their part in the outcome. Fewer covariates, or fewer levels, would be"
                " safer.",
                ValidityWarning,
                stacklevel=1,
            )

    def _warn_if_determined(self, fit: Adjustment) -> None:
        named = {self.design.doses.column: fit.dose}
        named |= {self.name: fit.outcome} if len(self._levels) > 1 else {}
        for name in (name for name, residuals in named.items() if not residuals.any()):
            warnings.warn(
                f"The covariates determine {name} exactly, so an adjusted analysis can find no"
                f" effect. Check that no covariate stands in for {name}, and that there are far"
                " fewer covariates than units.",
                ValidityWarning,
                stacklevel=1,
            )

    def residuals(self, adjust: str, values: Floats) -> Floats:
        """Any vector of the cohort, adjusted as this outcome is, if there are covariates."""
        if adjust == "none" or not self.design.units["covariate"]:
            return values
        return self.adjustment(adjust).residuals(values)

    def contrasts(self, values: Floats) -> Floats:
        """Each set's high-minus-low contrast in a vector of the cohort."""
        return estimand_of(self.arranged(values)).contrasts.outcome

    def curve(self, adjust: str) -> SplineFit | None:
        """The dose-response as a spline, if the doses and the sets allow one."""
        design = self.design
        if adjust not in self._curves and not design.doses.binary and len(design.match.sets) > 1:
            adjusted = adjust != "none" and design.units["covariate"]
            self._curves[adjust] = fit_spline(
                design.doses.values,
                design.doses.values[design.match.sets.units],
                self.values if self.measured is None else self.measured,
                design.dose_model(adjust).predicted if adjusted else None,
                lambda values: self.contrasts(self.residuals(adjust, values)),
            )
        return self._curves.get(adjust)

    def arranged(self, values: Floats) -> Sample:
        """Any vector of the cohort as the outcome of the sets: `Pairs`, if they all are pairs."""
        sets, dose = self.design.match.sets, self.design.doses.values
        if sets.pairs is not None:
            return Pairs(dose[sets.pairs], values[sets.pairs])
        return Sets(dose[sets.units], values[sets.units], sets.labels)

    def sample(self, adjust: str, shift: Formula | None = None) -> Sample:
        """The pairs or sets that a test uses. A null slope multiplies the dose, adjusted in the
        same way.

        An adjusted sample has the null `shift` taken out already. A raw one does not.
        """
        if (adjust, shift) not in self._samples:
            self._samples[adjust, shift] = self._sample(adjust, shift, self.design.match.sets)
        return self._samples[adjust, shift]

    def _sample(self, adjust: str, shift: Formula | None, sets: MatchedSets) -> Sample:
        outcome, exposure = self.values, self.received
        if adjust != "none":
            fit = self.adjustment(adjust)
            outcome = (
                fit.outcome - fit.residuals(self._shifts(shift, sets)) if shift else fit.outcome
            )
            exposure = fit.dose if exposure is None else fit.residuals(exposure)
        sample = self.arranged(outcome)
        if exposure is None:
            return sample
        return sample._with_exposure(exposure[sets.units if sets.pairs is None else sets.pairs])

    def _shifts(self, shift: Formula, sets: MatchedSets) -> Floats:
        """The null effect in each unit, counted from the lowest matched dose."""
        if sets.pairs is None:
            raise InputError("In sets larger than pairs, effect must be one slope.")
        dose, (low, high) = self.design.doses.values, sets.pairs.T
        with np.errstate(all="ignore"):
            shifts = np.array(shift(np.full(len(dose), dose[low].min()), dose), dtype=float)
            within = shift(dose[low], dose[high])
        # Only the shifts within pairs are tested, so elsewhere the formula need not be finite.
        known = np.flatnonzero(np.isfinite(shifts))
        known = known[np.argsort(dose[known])]
        filled = np.interp(dose, dose[known], shifts[known]) if known.size else 0.0
        shifts = np.where(np.isfinite(shifts), shifts, filled)
        if not np.isfinite(within).all():
            raise InputError(f"The effect {shift.text!r} is not finite in every pair.")
        shifts[high] = shifts[low] + within
        return shifts


_TOLERATED_SHIFT = 0.25  # of a standard error, which turns a level of 5% into 8%


def ranks_mislead(outcome: Floats, residuals: Floats, sets: MatchedSets) -> bool:
    """Whether ranks of a coarse outcome's residuals would suggest an effect that is not there.

    Many pairs share one raw difference, such as one point on a scale of five. Adjustment moves each
    by a fraction of a point, and ranks magnify that into the whole width of the tie. If the moves
    lean one way, as they do where a little imbalance remains, Wilcoxon's deviate shifts. A set
    counts by its two end units.
    """
    low, high = sets.units[sets.starts], sets.units[sets.starts + sets.sizes - 1]
    gaps = Gap.between(outcome[low], outcome[high])
    _, first, ties, counts = np.unique(
        gaps.rank, return_index=True, return_inverse=True, return_counts=True
    )
    if len(counts) < 2:
        return False
    # A move of more than half the way to the next difference leaves its tie.
    steps = np.diff(gaps.size[first])
    half_step = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))[ties] / 2
    moves = residuals[high] - residuals[low] - (outcome[high] - outcome[low])
    splits = (np.abs(moves) > FIT_NOISE * np.abs(residuals).mean()) & (np.abs(moves) < half_step)
    # Each split moves a rank by a quarter of its tie, on average; the variance is I³ / 3.
    shift = (splits * np.sign(moves)) @ (counts[ties] - 1) / 4
    return bool(abs(shift) > _TOLERATED_SHIFT * np.sqrt(len(low) ** 3 / 3))
