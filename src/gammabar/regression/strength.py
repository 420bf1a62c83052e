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
from scipy.special import expit, logit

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
    """The log odds ratio for a covariate's span and one unit of the response, or NaN."""

    value: float
    note: str = ""


def strengths(response: Floats, covariates: Sequence[Covariate], role: str) -> list[Strength]:
    """Each covariate's strength with the others held fixed. `role` names the response in notes."""
    low, high = response.min(), response.max()
    binary = bool(np.isin(response, (low, high)).all())
    rows = _sample(response == high if binary else None, len(response), covariates)
    bases = [covariate.basis(rows) for covariate in covariates]
    ends = np.cumsum([0, *(basis.shape[1] for basis in bases)])
    spans = [_span(basis) for basis in bases]
    matrix = np.column_stack(bases)
    del bases
    count = len(matrix)
    variances, axes = np.linalg.eigh(matrix.T @ matrix / count)
    kept = variances > _ALIASED
    if low == high or count <= kept.sum() + 1:
        return [Strength(np.nan, UNFITTED.format(role))] * len(covariates)
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    matrix = matrix @ whitening
    unit_response = (response[rows] - low) / (high - low)
    slopes, note = (_logistic if binary else _normal)(unit_response, matrix)
    slopes = whitening @ slopes / (high - low)
    notes = [note.format(role), SAMPLED.format(role, count) if count < len(response) else ""]
    found = []
    for start, end, span in zip(ends[:-1], ends[1:], spans, strict=True):
        # Only what a covariate shares with no other is identified. The rest is left out.
        directions, shared, _ = np.linalg.svd(axes[start:end, ~kept])
        own = directions[:, np.count_nonzero(shared > 1e-4) :]
        if not own.size:
            found.append(Strength(np.nan, COLLINEAR if end > start else CONSTANT))
        else:
            size = float(np.linalg.norm(slopes[start:end] @ own))
            found.append(Strength(span * size, " ".join(filter(None, notes))))
    return found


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


def _normal(response: Floats, matrix: Floats) -> tuple[Floats, str]:
    centred = response - response.mean()
    slopes = centred @ matrix / len(matrix)
    left = float(np.sum((centred - matrix @ slopes) ** 2))
    if left <= 1e-20 * (centred @ centred):
        return np.full(len(slopes), np.nan), UNFITTED
    return slopes * (len(matrix) - matrix.shape[1] - 1) / left, ""


def _logistic(events: Floats, matrix: Floats) -> tuple[Floats, str]:
    design = np.column_stack([np.ones(len(matrix)), matrix])
    slopes, settled = _logistic_fit(events, design)
    if settled:
        return slopes[1:], ""
    # Under separation the likelihood has no maximum. Pulling each response slightly towards the
    # mean, by one observation for each coefficient, gives it one (after Clogg et al. 1991).
    pull = design.shape[1] / len(design)
    return _logistic_fit((events + pull * events.mean()) / (1 + pull), design)[0][1:], SEPARATED


def _logistic_fit(response: Floats, design: Floats) -> tuple[Floats, bool]:
    """The coefficients, and whether they have stopped moving. The first column is the intercept.

    A test holds this equal to statsmodels.
    """

    def loss(slopes: Floats) -> tuple[float, Floats]:
        logits = design @ slopes
        mean = np.mean(np.logaddexp(0, logits) - response * logits)
        return float(mean), (expit(logits) - response) @ design / len(design)

    def curvature(slopes: Floats) -> Floats:
        logits = design @ slopes
        return (design.T * (expit(logits) * expit(-logits))) @ design / len(design)

    start = np.append(logit(response.mean()), np.zeros(design.shape[1] - 1))
    # Steps within a trust region cannot overshoot, as Newton's can with a rare event.
    options = {"gtol": 1e-9, "maxiter": 100}
    found = scipy.optimize.minimize(
        loss, start, jac=True, hess=curvature, method="trust-exact", options=options
    )
    step = np.linalg.lstsq(found.hess, found.jac, rcond=1e-30)[0]
    settled = bool(np.abs(design @ step).max() < 0.01)
    return found.x - settled * step, settled
