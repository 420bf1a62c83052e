"""The propensity score, on the logit scale."""

import warnings

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats
from gammabar.errors import GammabarWarning, ValidityWarning

_MOST_STEPS = 20  # Newton's method needs about 8, unless the maximum lies at infinity


def propensity_logits(columns: Floats, treated: NDArray[np.bool_]) -> Floats:
    """Fitted logits of a logistic regression on centred, linearly independent columns."""
    if not columns.any():
        return np.zeros(len(treated))
    design = np.column_stack([np.ones(len(treated)), columns])
    logits = _fitted(design, treated.astype(float), _MOST_STEPS)
    if logits is not None:
        return logits
    # One made-up unit for each coefficient, spread over all units, keeps every logit finite. As
    # it touches no covariate, their units and labels still do not matter.
    share = design.shape[1] / sum(design.shape)
    logits = _fitted(design, (1 - share) * treated + share * treated.mean(), 200)
    if logits is None:
        raise AssertionError("The propensity model did not converge. Please report this.")
    if logits[treated].min() > logits[~treated].max():
        message = (
            "The covariates separate the treated from the controls completely, so no control is "
            "like a treated unit. Remove any covariate that records the treatment itself."
        )
        warnings.warn(message, ValidityWarning, stacklevel=2)
    else:
        message = (
            "The covariates nearly separate the treated from the controls: some of their values "
            "occur only, or almost only, in one group. The propensity model was shrunk slightly, "
            "to keep the logits finite."
        )
        warnings.warn(message, GammabarWarning, stacklevel=2)
    return logits


def _fitted(design: Floats, response: Floats, steps: int) -> Floats | None:
    from statsmodels.discrete.discrete_model import Logit

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = Logit(response, design, check_rank=False).fit(maxiter=steps, disp=False)
        except np.linalg.LinAlgError:
            return None
    # Row by row, so that identical units get identical logits, to the last bit.
    logits = (design * fit.params).sum(axis=1)
    return logits if fit.mle_retvals["converged"] and np.isfinite(logits).all() else None
