"""Odds ratios and hazard ratios within matched sets, and the E-value of a risk ratio.

The risk ratio itself is a ratio of summed contrasts: see `Estimand.risk_ratio`.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit, ndtr, ndtri

from gammabar.aliases import Floats, Indices, Row
from gammabar.errors import InputError
from gammabar.regression.strength import logistic_fit

_MOST_COMPARISONS = 10_000_000


@dataclass(frozen=True)
class ConditionalRatio:
    """A log ratio per unit of dose. `fewest` counts the comparisons that went the rarer way."""

    slope: float
    error: float
    fewest: int

    def at(self, gamma: float, alpha: float) -> Row:
        """The ratio with its limits, if hidden bias can add up to `gamma` to the slope."""
        reach = gamma - ndtri(alpha / 2) * self.error
        shifts = {"estimate": 0, "low": -reach, "high": reach}
        shifts |= {"estimate_low": -gamma, "estimate_high": gamma}
        with np.errstate(over="ignore"):
            ratios = {key: float(np.exp(self.slope + shift)) for key, shift in shifts.items()}
        p_value = 2 * ndtr((gamma - abs(self.slope)) / self.error)
        return ratios | {"p_value": min(float(p_value), 1.0)}


def conditional_ratio(
    labels: Indices, dose: Floats, time: Floats, event: Floats, prognosis: Floats | None = None
) -> ConditionalRatio:
    """Fit the hazard ratio or, if all times are equal, the odds ratio.

    Units come set by set, from the lowest dose. Any two of a set with different doses are compared
    if one had the event while the other was still without it. A logistic regression explains which
    one that was. In pairs it is the stratified Cox model, or conditional logistic regression. An
    `InputError` says why there is no estimate.
    """
    low, high = _with_different_doses(labels, dose)

    def comes_first(one: Indices, other: Indices) -> Floats:
        outlasts = (time[other] > time[one]) | ((time[other] == time[one]) & (event[other] == 0))
        return event[one] * outlasts

    response = comes_first(high, low)
    used = response + comes_first(low, high) > 0
    low, high, response = low[used], high[used], response[used]
    if not (fewest := int(min(response.sum(), len(response) - response.sum()))):
        raise InputError("no matched set has an event on one of the two sides alone")
    design = np.column_stack([x[high] - x[low] for x in (dose, prognosis) if x is not None])
    scales = np.abs(design).max(axis=0)
    design = design / np.where(scales > 0, scales, 1)
    design = design[:, : np.linalg.matrix_rank(design, rtol=1e-8)]
    weights = 1 / np.bincount(labels)[labels[low]]
    slopes, settled = logistic_fit(response, design, np.zeros(design.shape[1]), weights)
    fitted = expit(design @ slopes)
    bread = np.linalg.pinv((design.T * (weights * fitted * (1 - fitted))) @ design)[0]
    influence = np.bincount(labels[low], weights * (response - fitted) * (design @ bread))
    if not settled or (error := np.linalg.norm(influence)) < 1e-8:
        raise InputError("there are too few events for its regression")
    return ConditionalRatio(float(slopes[0] / scales[0]), float(error / scales[0]), fewest)


def _with_different_doses(labels: Indices, dose: Floats) -> tuple[Indices, Indices]:
    """Every two units of a set whose doses differ: the lower, and the higher."""
    places, opens_set = np.arange(len(labels)), np.diff(labels, prepend=-1) != 0
    set_starts, dose_starts = (
        np.maximum.accumulate(places * opens)
        for opens in (opens_set, opens_set | (np.diff(dose, prepend=np.nan) != 0))
    )
    below = dose_starts - set_starts
    if below.sum() > _MOST_COMPARISONS:
        raise InputError("the matched sets are too large to compare all their units")
    high = np.repeat(places, below)
    return np.arange(len(high)) + np.repeat(set_starts - below.cumsum() + below, below), high


def e_value(ratio: float) -> float:
    """The E-value of a risk ratio (VanderWeele and Ding 2017).

    To explain the ratio away, an unmeasured confounder would need a risk ratio this large with
    both the treatment and the outcome. It is not Gamma, which bounds only the confounder's link to
    the treatment.

    Parameters
    ----------
    ratio : float
        A risk ratio, or the limit of its confidence interval that is nearer to 1. An odds ratio
        or a ratio per unit of dose does not suit the formula.

    Returns
    -------
    float

    Examples
    --------
    >>> import gammabar as gb
    >>> round(gb.e_value(2), 2), round(gb.e_value(0.5), 2)
    (3.41, 3.41)
    """
    if not (isinstance(ratio, Real) and ratio > 0):
        raise InputError(f"ratio is {ratio!r}; give one risk ratio, above 0.")
    ratio = float(max(ratio, 1 / ratio))
    return ratio + math.sqrt(ratio * (ratio - 1))
