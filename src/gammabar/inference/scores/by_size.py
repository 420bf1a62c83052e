"""Scores that depend on the size of a difference in outcome."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.gaps import Gap
from gammabar.inference.scores.base import Score


@dataclass(frozen=True)
class PermutationT(Score):
    """The permutational t-test: a pair's score is its outcome gap.

    In sets a unit's score is its outcome. The twin multiplies by the dose itself, not by a rank
    (Appendix B.1).

    Parameters
    ----------
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> PermutationT(dose="weighted").name
    'dose_t'
    """

    family = "t"

    def _plain(self, outcome: Gap) -> Floats:
        return outcome.size

    def _weighted(self, dose: Gap, outcome: Gap) -> Floats:
        return outcome.size * dose.size


@dataclass(frozen=True)
class Huber(Score):
    """Huber's M: a difference in outcomes counts 0 up to `inner` scales, and 1 beyond `trim`.

    In a set, a unit's score is the mean of this over its differences from the units of its set.

    Parameters
    ----------
    inner, trim : float, default 0 and 3
        Where the score starts to rise, and where it stops. ``trim=inf`` never stops.
    quantile : float, default 0.5
        The scale is this quantile of all absolute differences within sets: R's ``lambda``.
    per_treated : bool, default False
        Weight sets so that each treated unit counts the same: ``TonT`` in ``senm``.
    strata : bool, default False
        Weight sets as ``senstrat::mscores`` does, dividing by n - 1 and not by n.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Huber(0.5, 2.5, quantile=0.8).name
    'huber(inner=0.5,trim=2.5,quantile=0.8)'
    """

    family = "huber"
    inner: float = 0.0
    trim: float = 3.0
    quantile: float = field(default=0.5, kw_only=True)
    per_treated: bool = field(default=False, kw_only=True)
    strata: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.inner < self.trim:
            raise InputError(f"Huber needs 0 <= inner < trim, not {self.inner} and {self.trim}.")
        if not 0 < self.quantile < 1:
            raise InputError(f"Huber's quantile is {self.quantile}; use a share between 0 and 1.")
        if self.per_treated and self.strata:
            raise InputError("per_treated and strata are two ways to weight sets; choose one.")

    def _arguments(self) -> str:
        given = {
            f"inner={self.inner:g},trim={self.trim:g}": (self.inner, self.trim) != (0, 3),
            f"quantile={self.quantile:g}": self.quantile != 0.5,
            "per_treated=true": self.per_treated,
            "strata=true": self.strata,
        }
        return ",".join(text for text, unusual in given.items() if unusual)

    @property
    def _copies(self) -> int:
        """How often the scale counts each difference: senm takes both orders, senstrat one."""
        return 1 if self.strata else 2

    def _plain(self, outcome: Gap) -> Floats:
        if self.quantile == 0.5:
            scale = np.median(outcome.size, axis=-1, keepdims=True)
        else:
            pooled = np.repeat(outcome.size, self._copies, axis=-1)
            scale = np.quantile(pooled, self.quantile, axis=-1, keepdims=True)
        if (scale == 0).any():
            which, share = "median", "half"
            if self.quantile != 0.5:
                which, share = f"{self.quantile:g} quantile of the", f"{self.quantile:.0%}"
            raise InputError(
                f"The scale of the Huber scores, the {which} absolute difference, is 0: more than "
                f"{share} of the pairs have equal outcomes. Use the t, sign or Wilcoxon test."
            )
        return self._psi(outcome.size, scale)

    def _psi(self, size: Floats, scale: Floats | float) -> Floats:
        excess = np.maximum(size - self.inner * scale, 0)
        if self.trim == inf:
            return excess / scale
        width = (self.trim - self.inner) * scale
        return np.minimum(excess, width) / width
