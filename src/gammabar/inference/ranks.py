"""Midranks along the last axis that treat rounding noise as a tie."""

import numpy as np

from gammabar.aliases import Floats

_EPSILON = np.finfo(float).eps


def subtraction_noise(first: Floats, second: Floats) -> Floats:
    """How far rounding can move `first - second`, allowing for one rescaling of the operands."""
    return 2 * _EPSILON * np.abs(first) + 2 * _EPSILON * np.abs(second)


def midranks(values: Floats, noise: Floats | None = None) -> Floats:
    """Ranks from 1, with the mean rank for values that differ by no more than their noise.

    >>> midranks(np.array([0.3 - 0.1, 0.7 - 0.5, 0.1]), np.full(3, 1e-15))
    array([2.5, 2.5, 1. ])
    """
    count = values.shape[-1]
    rows = values.reshape(-1, count)
    ranks = np.empty(rows.size)
    # Flat indices gather and scatter faster than `take_along_axis`.
    order = np.argsort(rows, axis=-1)
    order += count * np.arange(len(rows))[:, None]
    steps = np.diff(rows.ravel()[order], axis=-1)
    if noise is None:
        tied = steps == 0
    else:
        allowed = np.broadcast_to(noise, values.shape).ravel()[order]
        tied = steps <= np.maximum(allowed[:, 1:], allowed[:, :-1])
    ranks[order] = _shared_ranks(tied) if tied.any() else np.arange(1.0, count + 1)
    return ranks.reshape(values.shape)


def _shared_ranks(tied: np.ndarray) -> Floats:
    """The midrank of each sorted position, given which neighbours tie."""
    rows, count = len(tied), tied.shape[1] + 1
    opens_run = np.ones((rows, count), dtype=bool)
    opens_run[:, 1:] = ~tied
    starts = np.flatnonzero(opens_run)
    lengths = np.diff(starts, append=rows * count)
    return np.repeat(starts % count + (lengths + 1) / 2, lengths).reshape(rows, count)
