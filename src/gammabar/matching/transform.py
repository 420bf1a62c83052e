"""Increasing transformations of the dose."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from gammabar.aliases import Floats
from gammabar.errors import GammabarWarning, InputError, check_choice

METHODS = ("none", "boxcox", "log", "rank")
LAMBDA_LIMIT = 5.0
_MOST_LOSS = 1e6  # a formula may cost the gaps between doses six of their sixteen digits


@dataclass(frozen=True, eq=False)
class TransformedDose:
    """Transformed doses, with the exact `formula` that was applied to each dose z."""

    values: Floats
    formula: str
    lambda_: float | None = None


def transform_dose(
    dose: Floats, method: str, *, lambda_: float | None = None, shift: float = 0.0
) -> TransformedDose:
    """Transform `dose + shift`. Box-Cox fits lambda by maximum likelihood unless it is given.

    >>> transform_dose(np.array([0.0, 3.0, 8.0]), "boxcox", lambda_=0.5, shift=1).values.round(9)
    array([0., 2., 4.])
    """
    check_choice("transform", method, METHODS)
    if np.ptp(dose) == 0:
        raise InputError(
            f"Every dose is {dose[0]:g}. With no variation there is nothing to compare."
        )
    if method == "rank":
        return TransformedDose(ranks(dose), "rank of z")
    shifted, z = dose + shift, f"(z + {shift:g})" if shift else "z"
    if len(np.unique(shifted)) < len(np.unique(merge_equal_doses(dose))):
        raise InputError(f"The shift {shift:g} is so large that it makes distinct doses equal.")
    if method == "none":
        return TransformedDose(shifted, z)
    if shifted.min() <= 0:
        raise InputError(
            f"The {method} transformation needs positive doses, but {(shifted <= 0).sum()} are 0 or"
            f" less (the least is {shifted.min():g}). Declare a shift above {0 - dose.min():g}, as"
            f" in transform: {{method: {method}, shift: {1 - dose.min():g}}}."
        )
    if method == "log":
        return TransformedDose(*_box_cox(shifted, 0.0, z))
    power = _most_likely_lambda(shifted) if lambda_ is None else lambda_
    return TransformedDose(*_box_cox(shifted, power, z), power)


def ranks(values: Floats) -> Floats:
    """Midranks from 1."""
    _, where, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[where]


def merge_equal_doses(dose: Floats) -> Floats:
    """Give one value to doses that differ only by rounding, such as 0.1 + 0.2 and 0.3."""
    levels, where = np.unique(dose, return_inverse=True)
    noise = 2 * np.finfo(float).eps * (np.abs(levels[1:]) + np.abs(levels[:-1]))
    opens = np.append(True, np.diff(levels) > noise)
    return levels[opens][np.cumsum(opens) - 1][where]


def _log_ratio(values: Floats, reference: float) -> Floats:
    near = np.abs(values - reference) < reference / 2
    close = np.log1p(np.where(near, values - reference, 0) / reference)
    return np.where(near, close, np.log(values) - np.log(reference))


def _from_logs(logs: Floats, power: float) -> Floats:
    return np.expm1(power * logs) / power if power else logs


def _box_cox(values: Floats, power: float, z: str) -> tuple[Floats, str]:
    """The textbook formula or, where that would lose the gaps, a linear rescaling of it."""
    for reference in (1.0, float(np.median(values))):
        logs = _log_ratio(values, reference)
        ratio = z if reference == 1 else f"({z} / {reference!r})"
        with np.errstate(all="ignore"):
            result, slope = _from_logs(logs, power), np.exp(power * logs)
            if _keeps_gaps(result, slope):
                return result, f"({ratio}^{power!r} - 1) / {power!r}" if power else f"log {ratio}"
    if power and np.isfinite(slope).all() and _keeps_gaps(slope / power, slope):
        return slope / power, f"{ratio}^{power!r} / {power!r}"
    raise InputError(f"Box-Cox with lambda {power:g} overflows on these doses. Use log or rank.")


def _keeps_gaps(result: Floats, slope: Floats) -> bool:
    size = np.abs(result)
    precise = (size < _MOST_LOSS * np.minimum(slope, np.ptp(result))).all()
    return bool(precise and size.max() < 1e100)


def _most_likely_lambda(values: Floats) -> float:
    # Sorted, so that row order cannot reach the last digit.
    logs = _log_ratio(np.sort(values), float(np.median(values)))
    logs -= logs.mean()  # which makes the Jacobian constant

    def deviance(power: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.log(_from_logs(logs, power).var()), nan=1e300))

    limit = min(LAMBDA_LIMIT, 300 / np.abs(logs).max())
    fit = scipy.optimize.minimize_scalar(deviance, bounds=(-limit, limit), options={"xatol": 1e-10})
    if abs(fit.x) > limit - 1e-2:
        warnings.warn(
            f"The Box-Cox likelihood is highest at the limit of the search, lambda = {fit.x:.3g}. "
            "Consider another transformation, or a shift.",
            GammabarWarning,
            stacklevel=2,
        )
    return float(fit.x)
