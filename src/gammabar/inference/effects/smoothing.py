"""The shape of the dose-response: an unadjusted smooth, and an adjusted spline with its band."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from gammabar.aliases import Floats

_BINS, _POINTS = 200, 101
_BANDWIDTH = 0.17  # as a share of the range of doses
_FEWEST_FOR_SPLINE = 6
_KNOTS = (0.05, 0.35, 0.65, 0.95)
_FEWEST_SETS = 30


def dose_response(dose: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Fit a stiff cubic smoothing spline or, with few distinct doses, the mean at each.

    >>> dose_response(np.array([0.0, 0, 1, 1]), np.array([1.0, 2, 3, 5]))
    (array([0., 1.]), array([1.5, 4. ]))
    """
    low, width = dose.min(), np.ptp(dose)
    unit = (dose - low) / width
    _, bins, counts = np.unique(np.round(unit * _BINS), return_inverse=True, return_counts=True)
    centres, means = (np.bincount(bins, values) / counts for values in (unit, outcome))
    if len(centres) < _FEWEST_FOR_SPLINE:
        return low + width * centres, means
    # The penalty lambda acts like a kernel of bandwidth lambda ** (1 / 4).
    spline = scipy.interpolate.make_smoothing_spline(
        centres, means, w=counts / len(dose), lam=_BANDWIDTH**4
    )
    grid = np.linspace(0, 1, _POINTS)
    return low + width * grid, np.clip(spline(grid), outcome.min(), outcome.max())


@dataclass(frozen=True, eq=False)
class SplineFit:
    """A natural cubic spline in the dose. Its first coefficient is that of the straight line."""

    knots: Floats
    coefficients: Floats
    covariance: Floats
    linearity_p_value: float
    flatness_p_value: float

    def band(self, doses: Floats, reference: float, alpha: float) -> Floats:
        """Three rows: the effect of each dose against `reference`, and its lower and upper limit.

        The limits are Scheffé's, so they hold at all doses at once.
        """
        changes = _spline_basis(doses, self.knots) - _spline_basis(
            np.array([reference]), self.knots
        )
        variances = np.maximum(np.vecdot(changes @ self.covariance, changes), 0)
        reach = np.sqrt(scipy.special.chdtri(len(self.coefficients), alpha) * variances)
        return changes @ self.coefficients + np.outer([0, -1, 1], reach)

    def turn(self) -> tuple[float, float]:
        """The dose at which the curve turns most clearly, and the deviate of its weaker arm.

        The deviate is positive at a trough, negative at a peak, and 0 if the curve is monotone.
        """
        grid = np.linspace(self.knots[0], self.knots[-1], 41)
        basis = _spline_basis(grid, self.knots)
        arms = basis[[0, -1], None] - basis[1:-1]
        deviates = arms @ self.coefficients / np.sqrt(np.vecdot(arms @ self.covariance, arms))
        weaker = np.sign(deviates).sum(axis=0) / 2 * np.abs(deviates).min(axis=0)
        clearest = np.abs(weaker).argmax()
        return float(grid[1 + clearest]), float(weaker[clearest])


def fit_spline(
    dose: Floats,
    matched: Floats,
    outcome: Floats,
    predicted: Floats | None,
    contrasts: Callable[[Floats], Floats],
) -> SplineFit | None:
    """Regress the sets' contrasts in the outcome on those in a spline; None if too little varies.

    `contrasts` turns a vector of the cohort into each set's adjusted high-minus-low contrast.
    `matched` holds the matched doses. The slope may vary with the `predicted` dose, since a slope
    that varies with the covariates would otherwise look like a curve. The errors are HC3's.
    """
    knots, response = np.unique(np.quantile(matched, _KNOTS)), contrasts(outcome)
    if len(knots) < 3 or len(np.unique(matched)) < len(knots) or len(response) < _FEWEST_SETS:
        return None
    columns = list(_spline_basis(dose, knots).T)
    if predicted is not None and np.ptp(predicted) > 1e-9:
        columns.append((dose - np.median(matched)) / np.ptp(knots) * (predicted - predicted.mean()))
    design = np.column_stack([contrasts(column) for column in columns])
    if np.linalg.matrix_rank(design, rtol=1e-8) < len(columns):
        return None
    if (whole := _least_squares(design, response)) is None:
        return None
    spline, curved = slice(len(knots) - 1), slice(1, len(knots) - 1)
    coefficients, influence = whole
    alone = _least_squares(design[:, spline], response) or whole
    p_values = _wald(coefficients[curved], influence[curved]), _wald(*alone)
    return SplineFit(
        knots, coefficients[spline], influence[spline] @ influence[spline].T, *p_values
    )


def _least_squares(design: Floats, response: Floats) -> tuple[Floats, Floats] | None:
    """The coefficients and each row's influence on them; None if the fit is exact."""
    solver = np.linalg.pinv(design)
    residuals = response - design @ (solver @ response)
    if np.abs(residuals).max() <= 1e-9 * np.abs(response).max():
        return None
    return solver @ response, solver * residuals / np.maximum(1 - np.vecdot(design, solver.T), 1e-6)


def _wald(coefficients: Floats, influence: Floats) -> float:
    """The p-value for all these coefficients being 0."""
    statistic = coefficients @ np.linalg.pinv(influence @ influence.T) @ coefficients
    return float(scipy.special.chdtrc(len(coefficients), statistic))


def _spline_basis(dose: Floats, knots: Floats) -> Floats:
    """A column for the dose, and one for each inner knot. It is straight beyond the outer knots."""
    dose, knots = ((values - knots[0]) / np.ptp(knots) for values in (dose, knots))
    cubes = np.maximum(dose[:, None] - knots, 0) ** 3
    pieces = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([dose, pieces[:, :-1] - pieces[:, -1:]])
