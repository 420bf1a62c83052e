"""Absolute within-pair differences: all that a score may depend on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.ranks import midranks, subtraction_noise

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
