"""Leaving out the few pairs that keep a match from balance."""

from collections.abc import Callable

import numpy as np

from gammabar.aliases import Floats, Indices

_MARGIN = 0.97  # differences are pushed this far inside their limits
_DIGITS = 9


def balanced_part(
    low: Floats, high: Floats, allowed: Callable[[Floats, int], Floats], fewest: int
) -> Indices | None:
    """Drop pairs until each column's mean difference is allowed, and return those kept.

    Returns None if fewer than `fewest` would remain. `allowed(variances, size)` gives the limits.
    Pairs are dropped greedily, by what they add to the excess, and the first of equals is dropped.
    """
    kept = np.arange(len(low))
    differences = high - low
    totals = differences.sum(axis=0)
    sums, squares = (low + high).sum(axis=0), (low * low + high * high).sum(axis=0)
    while (size := len(kept)) >= max(fewest, 1):
        variances = (squares - sums * sums / (2 * size)) / (2 * size - 1)
        limits = allowed(variances, size)
        if (np.abs(totals) <= (1 - 1e-6) * size * limits).all():
            return kept
        excess = np.maximum(np.abs(totals) / limits - _MARGIN * size, 0)
        near = np.abs(totals) > 0.5 * size * limits
        after = np.abs(totals[near] - differences[kept][:, near]) / limits[near]
        after = np.maximum(after - _MARGIN * (size - 1), 0)
        scores = np.round(np.vecdot(after, after) / (excess @ excess), _DIGITS)
        # Far from balance, several go at once: at most a tenth of those that must.
        largest = np.abs(differences[kept][:, near] / limits[near]).max()
        count = 1 + int(min(excess.max() / largest / 10, size / 100) + 1e-6)
        going = np.argsort(scores, kind="stable")[:count]
        if scores[going[0]] >= 1:
            return None
        gone, kept = kept[going], np.delete(kept, going)
        totals -= differences[gone].sum(axis=0)
        sums -= (low[gone] + high[gone]).sum(axis=0)
        squares -= (low[gone] ** 2 + high[gone] ** 2).sum(axis=0)
    return None
