"""Missing values in a cohort: imputing covariates, and noticing when a loss may bias a finding."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Flags, Floats
from gammabar.errors import GammabarWarning, InputError, ValidityWarning
from gammabar.regression.adjustment import fit_dose_model
from gammabar.study.model import MISSING_LEVEL, indicator_name

Named = dict[str, NDArray[Any]]
_CLEAR_DEVIATE = 2.58  # two-sided, at 1%
_NOTABLE_RATE = 0.005  # the change in the share lost, for one standard deviation of the dose
_FEWEST_LOST, _MOST_ROWS = 10, 50_000


def is_missing(values: NDArray[Any]) -> Flags:
    return np.isnan(values) if values.dtype.kind == "f" else values == ""


def is_target(dose: Floats, kept: Flags) -> Flags:
    """The rows that a finding should be about: the treated, if the `kept` doses are yes/no."""
    low, high = dose[kept].min(), dose[kept].max()
    return dose == high if np.isin(dose[kept], (low, high)).all() else np.ones_like(kept)


def imputed(covariates: Named) -> Named:
    """Fill in the mean and add an indicator; a missing label becomes a level of its own."""
    complete, notes = {}, []
    for name, values in covariates.items():
        missing = is_missing(values)
        if missing.all():
            raise InputError(f"The covariate {name!r} is missing in every row. Remove it.")
        complete[name] = values
        if missing.any():
            notes.append(f"{name} in {missing.sum()}")
            if values.dtype.kind == "f":
                complete[name] = np.where(missing, np.sort(values[~missing]).mean(), values)
                complete[indicator_name(name)] = missing.astype(float)
            else:
                complete[name] = np.where(missing, MISSING_LEVEL, values)
    if notes:
        warnings.warn(
            f"Missing covariates were imputed, with indicators: {'; '.join(notes)}.",
            GammabarWarning,
            stacklevel=3,
        )
    return complete


def warn_of_selective_loss(
    name: str, outcome: Floats, roles: Mapping[str, Named], rows: Flags, *, impute: bool
) -> None:
    """Warn if, among `rows`, the dose predicts a missing outcome beyond what the covariates do.

    Those who remain at different doses are then no longer alike, however well they are matched.
    """
    for values in roles["covariate"].values():
        if values.dtype.kind == "f":
            rows = rows & ~np.isinf(values)
        rows = rows & (impute | ~is_missing(values))
    lost = ~np.isfinite(outcome)
    if min(lost[rows].sum(), (~lost)[rows].sum()) < _FEWEST_LOST:
        return
    ((column, dose),) = roles["dose"].items()
    sample = np.flatnonzero(rows)[:: 1 + rows.sum() // _MOST_ROWS]
    covariates = {key: x[sample] for key, x in roles["covariate"].items()}
    with warnings.catch_warnings(action="ignore"):
        covariates = imputed({key: x for key, x in covariates.items() if not is_missing(x).all()})
    fit = fit_dose_model(covariates, dose[sample], "linear")
    products = fit.unexplained * fit.model.residuals(lost[None, sample] * 1.0)[0]
    is_clear = abs(products.sum()) > _CLEAR_DEVIATE * np.linalg.norm(products)
    if is_clear and abs(products.mean()) > _NOTABLE_RATE * fit.unexplained.std():
        middle = np.median(dose[rows])
        high = dose > middle if (dose[rows] > middle).any() else dose >= middle
        warnings.warn(
            f"The loss of outcomes depends on the dose: {name} is missing for"
            f" {lost[rows & high].mean():.0%} of the units with a higher {column} and for"
            f" {lost[rows & ~high].mean():.0%} of the others, and the covariates do not account for"
            " that. If the loss also depends on the outcome itself, it can create or hide an"
            " effect. Find out why these outcomes are missing.",
            ValidityWarning,
            stacklevel=3,
        )
