"""Gaps, the absolute differences within pairs, and their midranks.

A score may depend only on the gaps in dose and in outcome (Section 2.2). Dose gaps are taken after
a link or a kappa. Values that differ only by rounding count as ties.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice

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


# A dose link (phi) or a score transformation (kappa): a name below, or a function of an array.
DoseFunction = str | Callable[[Floats], Floats]

DOSE_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "identity": lambda dose: dose,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "square": np.square,
}


@dataclass(frozen=True, eq=False)
class Gap:
    """One absolute difference for each pair, on the last axis; leading axes are a batch.

    `noise` is how far rounding may have moved each. Sizes that differ by no more count as ties.
    """

    size: Floats
    noise: Floats | None = None

    @classmethod
    def between(cls, low: Floats, high: Floats) -> Self:
        size, noise = np.abs(high - low), subtraction_noise(low, high)
        return cls(np.where(size <= noise, 0.0, size), noise)

    @cached_property
    def rank(self) -> Floats:
        """Midranks divided by the number of pairs: the r of Section 3.2. Zeros are ranked too."""
        ranks = midranks(self.size, self.noise)
        ranks /= self.size.shape[-1]
        return ranks

    @cached_property
    def weight(self) -> Floats:
        """The rank as a dose weight: 1 where all gaps are equal, as with a binary dose."""
        count = self.size.shape[-1]
        all_tied = self.rank.max(axis=-1, keepdims=True) == (count + 1) / 2 / count
        return np.where(all_tied, 1.0, self.rank) if all_tied.any() else self.rank

    @cached_property
    def cached_call(self) -> Callable[[Callable[[Floats, float], Any], float], Any]:
        """Call `function(self.size, value)`, and cache the last few answers for other tests."""
        size = self.size
        return lru_cache(maxsize=12)(lambda function, value: function(size, value))

    def __getstate__(self) -> dict[str, Any]:
        return {"size": self.size, "noise": self.noise}  # the caches cannot be pickled

    def times(self, other: "Gap") -> "Gap":
        if self.noise is None or other.noise is None:
            return Gap(self.size * other.size)
        return Gap(self.size * other.size, self.noise * other.size + other.noise * self.size)


def function_name(function: DoseFunction) -> str:
    return function if isinstance(function, str) else getattr(function, "__name__", "custom")


def transformed_doses(role: str, function: DoseFunction, doses: Floats) -> Floats:
    """Apply a link or a kappa, and refuse one that is undefined at some dose."""
    name = function_name(function)
    if not callable(function):
        check_choice(role, function, DOSE_FUNCTIONS)
        function = DOSE_FUNCTIONS[function]
    with np.errstate(all="ignore"):
        values = np.asarray(function(doses), dtype=float)
    if values.shape != doses.shape:
        raise InputError(f"The {role} {name!r} must return one number for each dose.")
    undefined = ~np.isfinite(values)
    if undefined.any():
        raise InputError(
            f"The {role} {name!r} is not finite at {undefined.sum()} dose(s), such as "
            f"{doses[undefined][0]:g}. Choose a {role} that is defined at every dose."
        )
    return values
