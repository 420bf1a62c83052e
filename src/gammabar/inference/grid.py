"""A grid of Gamma-bar that suits a study."""

from collections.abc import Iterable

import numpy as np

_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0)
_MOST_POINTS = 11


def spanning_grid(sensitivity_values: Iterable[float]) -> list[float]:
    """Round numbers from 1 to just past the largest finite sensitivity value.

    >>> spanning_grid([1.43, np.nan, 2.7])
    [1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8]
    >>> spanning_grid([70])
    [1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0]
    """
    top = min(max(filter(np.isfinite, sensitivity_values), default=1.49), 1e300)
    for step in _STEPS:
        count = int((top - 1) / step) + 2
        if count <= _MOST_POINTS:
            return [round(1 + step * index, 2) for index in range(max(count, 4))]
    decades = int(np.log10(top)) + 1
    if decades > 3:
        stride = -(-decades // (_MOST_POINTS - 1))
        return [10.0**power for power in range(0, decades + stride, stride)]
    ladder = [digit * 10.0**power for power in range(decades + 1) for digit in (1, 2, 5)]
    return ladder[: int(np.searchsorted(ladder, top, side="right")) + 1]
