"""How strongly each covariate predicts a response, on the scale of a hidden covariate.

The bias model gives the response the factor exp(strength * response * u), with u in [0, 1]. A
logistic regression has that form, and so has a normal one, with strength = slope / variance. A
covariate spans 1 if it has two values, and otherwise two standard deviations (Gelman 2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from gammabar.aliases import Floats

_MOST_CELLS, _FEWEST_SAMPLED = 5_000_000, 20_000
_ALIASED = 1e-10  # an eigenvalue of the covariates' correlations that counts as 0

COLLINEAR = "It is determined by the other covariates, so it has no strength of its own."
CONSTANT = "It has one value only."
SEPARATED = "Some covariates predict the {} without error, so a shrunken fit gives this value."
UNFITTED = "The covariates leave none of the {}'s variation unexplained."
SAMPLED = "The {} was fitted on a sample of {:,} units."


@dataclass(frozen=True, eq=False)
class Covariate:
    """Numbers, or the codes 0, 1, ... of a categorical covariate."""

    values: NDArray[np.generic]
    categorical: bool = False

    @property
    def width(self) -> int:
        return int(self.values.max()) if self.categorical else 1

    def basis(self, rows: NDArray[np.intp] | slice) -> Floats:
        """Uncorrelated columns of variance 1 with the covariate's span, whatever its coding."""
        values = self.values[rows]
        if self.categorical:
            _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
            shares = np.sqrt(counts / len(codes))
            contrasts = np.linalg.svd(shares[None])[2][1:]
            return (contrasts / shares).T[codes]
        numbers = values.astype(float)
        if numbers.min() == numbers.max():
            return np.empty((len(numbers), 0))
        numbers /= np.abs(numbers).max()
        return ((numbers - numbers.mean()) / numbers.std())[:, None]


@dataclass(frozen=True)
class Strength:
    """How strongly a covariate predicts a response. The numbers are NaN if that cannot be told.

    `value` is the log odds ratio for the covariate's span and one unit of the response. `partial`
    is the variance that only this covariate explains, over the residual variance (Cohen's f²),
    less what its columns would explain by chance.
    """

    value: float
    note: str = ""
    partial: float = np.nan


@dataclass(frozen=True, eq=False)
class Strengths:
    """One `Strength` for each group of covariates, with the deviance and residuals of the fit."""

    each: list[Strength]
    deviance: float = np.nan
    residuals: Floats | None = None  # of least squares, on the rows that were fitted


def strengths(
    response: Floats, covariates: Sequence[Covariate], groups: Sequence[Sequence[int]], role: str
) -> Strengths:
    """The strength of each group of covariates, given by their places, with the others held fixed.

    `role` names the response in notes.
    """
    low, high = response.min(), response.max()
    binary = bool(np.isin(response, (low, high)).all())
    rows = _sample(response == high if binary else None, len(response), covariates)
    bases = [covariate.basis(rows) for covariate in covariates]
    ends = np.cumsum([0, *(basis.shape[1] for basis in bases)])
    spans = [_span(np.column_stack([bases[place] for place in group])) for group in groups]
    matrix = np.column_stack(bases)
    del bases
    count = len(matrix)
    correlations = matrix.T @ matrix / count
    variances, axes = np.linalg.eigh(correlations)
    kept = variances > _ALIASED
    if low == high or count <= kept.sum() + 1:
        return Strengths([Strength(np.nan, UNFITTED.format(role))] * len(groups))
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    matrix = matrix @ whitening
    unit_response = (response[rows] - low) / (high - low)
    slopes, deviance, note = (_logistic if binary else _normal)(unit_response, matrix)
    slopes = whitening @ slopes / (high - low)
    plain_slopes = unit_response @ matrix / count
    residuals = unit_response - unit_response.mean() - matrix @ plain_slopes
    notes = [note.format(role), SAMPLED.format(role, count) if count < len(response) else ""]
    found = []
    for group, span in zip(groups, spans, strict=True):
        at = np.concatenate([np.arange(ends[place], ends[place + 1]) for place in group])
        # Only what a group shares with no other is identified. The rest is left out.
        directions, shared, _ = np.linalg.svd(axes[at][:, ~kept])
        own = directions[:, np.count_nonzero(shared > 1e-4) :]
        if not own.size:
            found.append(Strength(np.nan, COLLINEAR if at.size else CONSTANT))
            continue
        fitted = own @ (slopes[at] @ own)
        size = float(np.sqrt(fitted @ correlations[np.ix_(at, at)] @ fitted))
        only = plain_slopes @ np.linalg.qr(whitening[at].T @ own)[0]
        chance = own.shape[1] / (count - kept.sum() - 1)
        partial = max(float(only @ only / max(residuals.var(), 1e-20) - chance), 0.0)
        found.append(Strength(span * size, " ".join(filter(None, notes)), partial))
    return Strengths(found, deviance, residuals * (high - low))


def _span(basis: Floats) -> float:
    """A covariate's span, in its standard deviations."""
    if basis.shape[1] == 1 and np.isin(basis, (basis.min(), basis.max())).all():
        return float(np.ptp(basis))
    return 2 * float(np.sqrt(len(basis) / max(len(basis) - 1, 1)))


def _sample(
    events: NDArray[np.bool_] | None, count: int, covariates: Sequence[Covariate]
) -> NDArray[np.intp] | slice:
    """All units, or as many as memory allows. Sampling by a 0/1 response spares its slopes."""
    most = max(_MOST_CELLS // max(sum(each.width for each in covariates), 1), _FEWEST_SAMPLED)
    if count <= most:
        return slice(None)
    order = np.random.default_rng(0).permutation(count)
    if events is None:
        return np.sort(order[:most])
    rare, common = sorted((order[events[order]], order[~events[order]]), key=len)
    rare = rare[: most // 2]
    return np.sort(np.append(rare, common[: most - len(rare)]))


def _normal(response: Floats, matrix: Floats) -> tuple[Floats, float, str]:
    """The slopes over the residual variance, the deviance up to a constant, and a note."""
    centred = response - response.mean()
    slopes = centred @ matrix / len(matrix)
    left = float(np.sum((centred - matrix @ slopes) ** 2))
    if left <= 1e-20 * (centred @ centred):
        return np.full(len(slopes), np.nan), -np.inf, UNFITTED
    return slopes * (len(matrix) - matrix.shape[1] - 1) / left, len(matrix) * np.log(left), ""


def _logistic(events: Floats, matrix: Floats) -> tuple[Floats, float, str]:
    """The slopes, the deviance, and a note."""
    design = np.column_stack([np.ones(len(matrix)), matrix])
    start = np.append(scipy.special.logit(events.mean()), np.zeros(matrix.shape[1]))
    slopes, settled = logistic_fit(events, design, start)
    if not settled:
        # Under separation the likelihood has no maximum. Pulling each response slightly towards
        # the mean, by one observation for each coefficient, gives it one (after Clogg et al. 1991).
        pull = design.shape[1] / len(design)
        slopes = logistic_fit((events + pull * events.mean()) / (1 + pull), design, start)[0]
    logits = design @ slopes
    deviance = 2 * float(np.sum(np.logaddexp(0, logits) - events * logits))
    return slopes[1:], deviance, "" if settled else SEPARATED


def logistic_fit(
    response: Floats, design: Floats, start: Floats, weights: Floats | None = None
) -> tuple[Floats, bool]:
    """The coefficients, and whether they have stopped moving.

    A test holds this equal to statsmodels, whose steps can overshoot.
    """
    weights = np.ones(len(design)) if weights is None else weights / weights.mean()

    def loss(slopes: Floats) -> tuple[float, Floats]:
        logits = design @ slopes
        mean = np.mean(weights * (np.logaddexp(0, logits) - response * logits))
        errors = scipy.special.expit(logits) - response
        return float(mean), (weights * errors) @ design / len(design)

    def curvature(slopes: Floats) -> Floats:
        logits = design @ slopes
        variances = weights * scipy.special.expit(logits) * scipy.special.expit(-logits)
        return (design.T * variances) @ design / len(design)

    # Steps within a trust region cannot overshoot, as Newton's can with a rare event.
    options = {"gtol": 1e-9, "maxiter": 100}
    found = scipy.optimize.minimize(
        loss, start, jac=True, hess=curvature, method="trust-exact", options=options
    )
    step = np.linalg.lstsq(found.hess, found.jac, rcond=1e-30)[0]
    settled = bool(np.abs(design @ step).max() < 0.01)
    return found.x - settled * step, settled
