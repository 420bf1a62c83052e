"""An average effect as the ratio of summed contrasts in the outcome and in the dose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import InputError, check_choice
from gammabar.inference.effects.studentized import Reweighting, SamplingUnits
from gammabar.inference.inputs import finite_array
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.pairs.gaps import DoseFunction, subtraction_noise
from gammabar.inference.pairs.matched_pairs import Effect, Pairs
from gammabar.inference.sensitivity import has_events
from gammabar.inference.sets.matched_sets import Sample, Sets, as_pairs

Margins = Callable[[Floats], Floats]
_SCANNED_CELLS = 4_000  # sets times ratios: p-values jump most in small samples
_FEWEST_SCANNED, _MOST_SCANNED = 6, 24


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each set's contrast in the outcome and in the dose. The target is the ratio of their sums.

    `noise` is how far rounding may have moved each outcome contrast.
    """

    outcome: Floats
    dose: Floats
    noise: Floats

    @cached_property
    def direction(self) -> int:
        """The sign of the summed dose contrasts; 0 if the sum is within rounding of 0."""
        total = self.dose.sum()
        return int(np.sign(total)) if abs(total) > 1e-12 * np.abs(self.dose).sum() else 0

    @cached_property
    def estimate(self) -> float:
        return float(self.outcome.sum() / self.dose.sum()) if self.direction else np.nan

    @cached_property
    def residual(self) -> Floats:
        return self.excess(self.estimate if self.direction else 0.0)

    def among(self, members: Flags) -> "Contrasts":
        return Contrasts(self.outcome[members], self.dose[members], self.noise[members])

    def weighted(self, weights: Floats | float) -> "Contrasts":
        return Contrasts(self.outcome * weights, self.dose * weights, self.noise * weights)

    def excess(self, ratio: float) -> Floats:
        """The outcome contrasts less the effect `ratio`, with rounding noise set to 0."""
        shift = ratio * self.dose
        excess = self.outcome - shift
        return np.where(np.abs(excess) <= self.noise + 1e-14 * np.abs(shift), 0.0, excess)

    def limit(self, margins: Margins, side: int) -> float:
        """The lowest (side 1) or highest (side -1) ratio whose margin is not positive.

        Ratios are searched by angle, from the estimate at 0 to infinity at a right angle. So an
        unbounded end is found as such, and is never the edge of a search.
        """
        if not self.direction:
            return -side * np.inf
        residual_unit, dose_unit = (typical_size(part) for part in (self.residual, self.dose))
        residual = self.direction * side * self.residual / residual_unit
        dose = self.direction * self.dose / dose_unit

        def margin(angles: Floats) -> Floats:
            turns = np.stack([np.sin(np.pi / 2 - angles), np.sin(angles)], axis=-1)
            return margins(turns @ np.stack([residual, dose]))

        count = int(np.clip(_SCANNED_CELLS // len(dose), _FEWEST_SCANNED, _MOST_SCANNED))
        angles = np.pi / 2 * np.linspace(1, 0, count) ** 1.5
        # The margin need not be monotone, so the scan goes inwards to the outermost crossing.
        scanned = margin(angles)
        first = int(np.argmax(scanned <= 0))
        if scanned[0] <= 0:
            return -side * np.inf
        if first == 0 or not residual.any():
            return self.estimate
        known = dict(zip(angles.tolist(), scanned.tolist(), strict=True))
        angle = scipy.optimize.brentq(
            lambda at: known[at] if at in known else margin(np.array([at]))[0],
            angles[first],
            angles[first - 1],
            xtol=1e-10,
        )
        return self.estimate - side * float(np.tan(angle)) * residual_unit / dose_unit


def typical_size(values: Floats) -> float:
    """The root mean square, found without overflow; 1 if all are zero."""
    largest = float(np.abs(values).max())
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 1.0


_SUBJECTS = {
    "average": "the average effect per unit of dose",
    "risk_difference": "the risk difference per unit of dose",
    "slopes": "the mean of the pairs' effects per unit of dose",
    "effect_ratio": "the effect ratio",
    "risk_ratio": "the risk ratio",
}
_CLAIMS = {"greater": "larger", "less": "smaller", "two-sided": "larger or smaller"}


@dataclass(frozen=True, eq=False)
class Estimand:
    """A ratio to estimate, and one null value of it to test."""

    name: str
    contrasts: Contrasts
    excess: Floats  # the outcome contrasts less the null effect
    null: float | None  # None if it was given set by set
    dose_gaps: Floats
    assignments: Floats | None  # the rows of `_assignments`; None for pairs
    observed: Contrasts  # before any covariance adjustment
    ranges: Floats | None  # the most that each outcome contrast can be, if the outcome is 0/1
    sampling: SamplingUnits | None = None  # in a survey

    @property
    def largest(self) -> float | None:
        """The largest effect that a 0/1 outcome allows; None for other outcomes."""
        return None if self.ranges is None else float(self.ranges.sum() / self.observed.dose.sum())

    @cached_property
    def differing(self) -> int:
        """The number of sets whose outcome contrast is not 0."""
        return int(np.count_nonzero(self.observed.excess(0.0)))

    def among(self, members: Flags) -> "Estimand":
        return replace(
            self,
            contrasts=self.contrasts.among(members),
            excess=self.excess[members],
            dose_gaps=self.dose_gaps[members],
            assignments=None if self.assignments is None else self.assignments[:, members],
            observed=self.observed.among(members),
            ranges=None if self.ranges is None else self.ranges[members],
            sampling=self.sampling and self.sampling.among(members),
        )

    def hypothesis(self, alternative: str) -> str:
        null = "that of the given effects" if self.null is None else f"{self.null:g}"
        return f"H0: {_SUBJECTS[self.name]} is {null}. H1: it is {_CLAIMS[alternative]}."

    def reweighting(self, bias: Bias) -> Reweighting:
        if self.assignments is None:
            return Reweighting.at(bias.log_bounds)
        shares, reach = self.assignments
        return Reweighting.at(bias.log_bounds * reach, shares)

    def with_contrasts(self, outcome: Floats, dose: Floats) -> "Estimand":
        """This estimand with other contrasts, such as those of residuals, and a null of 0."""
        contrasts = replace(self.contrasts, outcome=outcome, dose=dose)
        return replace(self, contrasts=contrasts, excess=contrasts.excess(0.0), null=0.0)

    def risk_ratio(self, high: Floats) -> "Estimand":
        """From a risk difference, the ratio of the risks at the sets' higher and lower doses.

        `high` is the higher doses' part of each contrast. The lower doses' part is that less the
        effect, which is the adjusted contrast if this estimand is adjusted.
        """
        effects = self.contrasts.outcome * self.observed.dose.sum() / self.contrasts.dose.sum()
        parts = replace(self.contrasts, outcome=high, dose=high - effects)
        ratio = replace(self, name="risk_ratio", contrasts=parts, ranges=None)
        return replace(ratio, excess=parts.excess(1.0), null=1.0)

    def weighted(self, weights: Floats | float) -> "Estimand":
        """This estimand, with each set counting `weights` times as much."""
        return replace(
            self,
            contrasts=self.contrasts.weighted(weights),
            excess=self.excess * weights,
            observed=self.observed.weighted(weights),
            ranges=None if self.ranges is None else self.ranges * weights,
        )


def estimand_of(
    sample: Sample,
    *,
    estimand: str = "ratio",
    received: ArrayLike | None = None,
    effect: Effect = 0.0,
    link: DoseFunction = "identity",
) -> Estimand:
    """Build the contrasts and the null for the options of `average_effect`."""
    check_choice("estimand", estimand, ("ratio", "slopes"))
    is_slope = not callable(effect) and np.ndim(effect) == 0
    if received is not None:
        if estimand == "slopes" or not is_slope:
            raise InputError(
                "With received, the estimand is the effect ratio and its null is one number. "
                "Leave out estimand, and give effect as a number."
            )
        sample = sample._with_exposure(_checked_received(sample, received))
    pairs = as_pairs(sample)
    if len(sample) < 2:
        raise InputError("An average effect needs two sets or more, to estimate its variance.")
    assignments = None
    if pairs is not None:
        signs, sizes = pairs._adjusted(effect)
        excess, weights = signs * sizes.size, np.ones(len(pairs))
        contrasts = Contrasts(pairs.difference, pairs._exposure_difference, pairs._noise)
    else:
        assert isinstance(sample, Sets)
        contrasts, excess, weights = _set_contrasts(sample, effect)
        assignments = _assignments(sample, link)
    if estimand == "slopes":
        scale = weights / contrasts.dose
        contrasts = Contrasts(contrasts.outcome * scale, weights, contrasts.noise * scale)
        excess, weights = excess * scale, weights * scale
    is_risk = received is None and has_events(sample)
    name = "risk_difference" if is_risk else "average"
    return Estimand(
        name="effect_ratio" if received is not None else name if estimand == "ratio" else estimand,
        contrasts=contrasts,
        excess=excess,
        null=finite_array("effect", effect).item() if is_slope else None,  # type: ignore[arg-type]
        dose_gaps=sample.dose_gap,
        observed=contrasts,
        ranges=weights if is_risk else None,
        assignments=assignments,
    )


def _checked_received(sample: Sample, received: ArrayLike) -> Floats:
    values = finite_array("received", received)
    if isinstance(sample, Sets) and values.shape != sample.dose.shape:
        raise InputError(f"received has shape {values.shape}; give one number for each unit.")
    if isinstance(sample, Pairs) and values.shape != (len(sample), 2):
        raise InputError(
            f"received has shape {values.shape}; give a ({len(sample)}, 2) array, with the unit "
            "that has the lower dose first in each row."
        )
    return values


def _assignments(sets: Sets, link: DoseFunction) -> Floats:
    """Two rows: one over the number of ways to assign each set's doses, and how far bias reaches.

    The likeliest and the least likely assignment differ in log-odds by gamma times the sum of the
    upper half of the doses less that of the lower half. The second row is that over the range.
    """
    segments, doses = sets._segments, sets._doses("link", link)[sets._units]
    ties = segments.ties(sets.dose[sets._by_dose])
    log_ties = segments.sum(ties.repeat(scipy.special.gammaln(ties.sizes + 1) / ties.sizes))
    shares = np.exp(log_ties - scipy.special.gammaln(segments.sizes + 1))
    ordered = segments.centred(doses[segments.order(doses)])
    halves = segments.sum(np.abs(ordered - ordered[segments.mirror])) / 2
    ranges = segments.max(ordered) - segments.min(ordered)
    return np.array([shares, halves / np.where(ranges > 0, ranges, np.inf)])


def _comparisons(sets: Sets) -> tuple[Indices, Floats, Floats, Floats]:
    """How sets compare their units: the order of dose, two shares for each unit, and set weights.

    A set's contrast is the mean, over all its pairs of units with different doses, of high minus
    low. With a binary treatment that is the treated mean less the control mean. The shares are a
    unit's part in the contrast, and in its high side alone.
    """
    segments = sets._segments
    units = sets._units[segments.order(sets.dose[sets._units])]
    ties, sizes = segments.ties(sets.dose[units]), segments.sizes.astype(float)
    tied, doubled_ranks = ties.repeat(ties.sizes), 2 * segments.midranks(ties)
    weights = sets._treated_counts.astype(float) if sets.is_binary else sizes
    each = segments.repeat(weights / ((sizes**2 - segments.sum(tied)) / 2))
    # Each unit enters once for each unit below it, and is subtracted for each above.
    net, below = doubled_ranks - segments.repeat(sizes + 1), (doubled_ranks - tied - 1) / 2
    return units, net * each, below * each, weights


def high_side(sample: Sample) -> Floats:
    """The higher doses' part of each set's contrast in the outcome."""
    if (pairs := as_pairs(sample)) is not None:
        return pairs.outcome_high
    assert isinstance(sample, Sets)
    units, _, shares, _ = _comparisons(sample)
    return sample._segments.sum(shares * sample.outcome[units])


def _set_contrasts(sets: Sets, effect: Effect) -> tuple[Contrasts, Floats, Floats]:
    """The contrasts, those less the null effect, and the weights that both include."""
    segments, (units, shares, _, weights) = sets._segments, _comparisons(sets)

    def contrast(values: Floats) -> tuple[Floats, Floats]:
        ordered = values[units]
        total = segments.sum(shares * segments.centred(ordered))
        noise = segments.sum(np.abs(shares) * subtraction_noise(ordered, ordered))
        return np.where(np.abs(total) <= noise, 0.0, total), noise

    outcome, noise = contrast(sets.outcome)
    contrasts = Contrasts(outcome, contrast(sets._exposures())[0], noise)
    return contrasts, contrast(sets.outcome - sets._shift(effect))[0], weights
