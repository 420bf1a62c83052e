"""Scores that a user writes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.arrays import finite_array
from gammabar.inference.gaps import Gap
from gammabar.inference.scores.base import PREFIXES, Score


@dataclass(frozen=True)
class Polynomial(Score):
    """The score c0 + c1 r + c2 r^2 + ... in the scaled rank r of the outcome gap.

    The twin takes the product of the two scaled ranks for r. For other mixed terms, see `Custom`.

    Parameters
    ----------
    coefficients : sequence of float
        c0, c1 and so on. No score may be negative.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Polynomial([0, 0, 1]).name
    'polynomial(0,0,1)'
    """

    family = "polynomial"
    coefficients: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        values = finite_array("coefficients", self.coefficients)
        if values.ndim != 1 or not values.any():
            raise InputError("A polynomial needs a flat list of coefficients, not all zero.")
        object.__setattr__(self, "coefficients", tuple(values.tolist()))

    def _arguments(self) -> str:
        return ",".join(f"{coefficient:g}" for coefficient in self.coefficients)

    def _plain(self, outcome: Gap) -> Floats:
        return self._at(outcome.rank)

    def _weighted(self, dose: Gap, outcome: Gap) -> Floats:
        return self._at(dose.weight * outcome.rank)

    def _at(self, rank: Floats) -> Floats:
        return _checked_scores(self.name, np.polyval(self.coefficients[::-1], rank), rank.shape)


@dataclass(frozen=True)
class Custom(Score):
    """Your own scores. In sets of one size they weight the ranks within each set.

    Parameters
    ----------
    function : callable
        ``function(dose, outcome)`` gives a score of 0 or more for each pair, element by element,
        from the two gaps. A set's gaps are its ranges.
    label : str, default "custom"
        The test's name in results.
    ranks : bool, default True
        Pass the gaps' ranks, divided by the number of pairs, and not the gaps themselves.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Custom(lambda dose, outcome: dose * outcome**2, "steep").name
    'steep'
    """

    function: Callable[[Floats, Floats], Floats]
    label: str = "custom"
    ranks: bool = field(default=True, kw_only=True)

    @property
    def name(self) -> str:
        return PREFIXES[self.dose] + self.label

    @property
    def _uses_dose(self) -> bool:
        return True

    def _values(self, dose: Gap, outcome: Gap) -> Floats:
        if self.dose == "product":
            outcome = outcome.times(dose)
        given = (dose.weight, outcome.rank) if self.ranks else (dose.size, outcome.size)
        # Copies, so that a function that works in place cannot spoil the cached ranks.
        arguments = [array.copy() for array in np.broadcast_arrays(*given)]
        scores = _checked_scores(self.name, self.function(*arguments), outcome.size.shape)
        return dose.weight * scores if self.dose == "weighted" else scores

    def _plain(self, outcome: Gap) -> Floats:
        return self._values(Gap(np.ones_like(outcome.size)), outcome)


def _checked_scores(name: str, scores: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Check that a user's scores are finite, not negative and one for each pair."""
    values = np.asarray(scores, dtype=float)
    if values.shape not in ((), shape):
        raise InputError(f"The test {name} must give one score for each pair.")
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise InputError(f"The test {name} gave a negative or undefined score; use scores >= 0.")
    return np.broadcast_to(values, shape)
