"""An exploratory dose-response curve."""

import numpy as np
import scipy

from gammabar.aliases import Floats

_BINS, _POINTS = 200, 101
_BANDWIDTH = 0.17  # as a share of the range of doses
_FEWEST_FOR_SPLINE = 6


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
