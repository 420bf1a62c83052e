"""Distributions of doses and errors, all drawn by inversion from a stream of uniforms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.arrays import finite_array


class Distribution:
    """A distribution that is drawn by inversion, from `width` uniforms for each draw."""

    width: ClassVar[int] = 1
    has_ties: ClassVar[bool] = False

    def draw(self, uniforms: Floats) -> Floats:
        """Turn uniforms into draws from this distribution, by inversion.

        Parameters
        ----------
        uniforms : numpy.ndarray
            Numbers between 0 and 1, with `width` of them on the last axis.

        Returns
        -------
        numpy.ndarray
            A draw for each entry of the other axes.

        Examples
        --------
        >>> import numpy as np
        >>> import gammabar as gb
        >>> gb.Uniform(0, 10).draw(np.array([[0.25], [0.5]]))
        array([2.5, 5. ])
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform distribution, for a dose, a dose gap or an error of a planning model.

    Parameters
    ----------
    low, high : float
        The ends of its range.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.DoseResponse("linear", dose_gap=gb.Uniform(1, 2)).dose_gap
    Uniform(low=1, high=2)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if not -np.inf < self.low < self.high < np.inf:
            raise InputError(f"Uniform needs finite low < high, not {self.low} and {self.high}.")

    def draw(self, uniforms: Floats) -> Floats:
        return self.low + (self.high - self.low) * uniforms[..., 0]


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution, for a dose or an error of a planning model.

    Parameters
    ----------
    mean : float, default 0
        Its mean.
    sd : float, default 1
        Its standard deviation.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.DoseResponse("linear", noise=gb.Normal(sd=2.0)).noise
    Normal(mean=0.0, sd=2.0)
    """

    width = 2  # as in R, which gains precision in the tails from a second uniform
    mean: float = 0.0
    sd: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.sd < np.inf:
            raise InputError(f"Normal needs a positive sd, not {self.sd}.")

    def draw(self, uniforms: Floats) -> Floats:
        fine = (np.floor(2**27 * uniforms[..., 0]) + uniforms[..., 1]) / 2**27
        return self.mean + self.sd * ndtri(np.minimum(fine, 1 - 2.0**-53))


@dataclass(frozen=True)
class Discrete(Distribution):
    """A few values, such as the steps of an ordinal dose.

    Parameters
    ----------
    values : sequence of float
        The values.
    probabilities : sequence of float, optional
        One for each value. They are equal by default.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.Discrete([1, 2]).probabilities
    (0.5, 0.5)
    """

    has_ties = True
    values: Sequence[float]
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values = finite_array("values", self.values)
        even = np.ones_like(values) / max(len(values), 1)
        probabilities = (
            even
            if self.probabilities is None
            else finite_array("probabilities", self.probabilities)
        )
        if (
            probabilities.shape != values.shape
            or (probabilities < 0).any()
            or abs(probabilities.sum() - 1) > 1e-6
        ):
            raise InputError("Give one probability for each value; they must add up to 1.")
        object.__setattr__(self, "values", tuple(values.tolist()))
        object.__setattr__(self, "probabilities", tuple(probabilities.tolist()))

    def draw(self, uniforms: Floats) -> Floats:
        edges = np.cumsum(np.array(self.probabilities))[:-1]
        return np.array(self.values)[np.searchsorted(edges, uniforms[..., 0])]


@dataclass(frozen=True)
class _Quantiles(Distribution):
    has_ties = True  # unknown, so allow for them
    quantile: Callable[[Floats], Floats]

    def draw(self, uniforms: Floats) -> Floats:
        return np.asarray(self.quantile(uniforms[..., 0]), dtype=float)


def distribution(name: str, given: Any) -> Distribution:
    """Accept one of the classes above, a constant, or a frozen `scipy.stats` distribution."""
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "ppf"):
        return _Quantiles(given.ppf)
    if isinstance(given, int | float):
        return Discrete([given])
    raise InputError(f"{name} is {given!r}; use a number or a distribution such as Uniform(0, 1).")
