"""Data-generating models for matched pairs, and the distributions of their doses and errors.

Every distribution is drawn by inversion from a stream of uniforms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import finite_array
from gammabar.inference.pairs.bias import probability_against
from gammabar.inference.pairs.gaps import DoseFunction, transformed_doses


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


# The dose-response curves of Section 3.4.
CURVES: dict[str, Callable[[Floats], Floats]] = {
    "square": lambda z: 0.5 * z * z,
    "kink": lambda z: 1.5 * np.maximum(z - 0.8, 0),
    "linear": lambda z: z - 1.2,
    "sqrt": lambda z: 1.6 * np.sqrt(z) - 1.8,
    "flat": lambda z: 1.2 * np.minimum(z, 1.2) - 1.5,
    "log": lambda z: 0.75 * np.log(z) - 0.8,
}
_PAPER_DOSES = Uniform(0.1, 1.0)


def dose_by_dose(role: str, function: DoseFunction, doses: Floats) -> Floats:
    """Apply a function to doses from many simulated studies, which it must not mix."""
    values = transformed_doses(role, function, doses)
    if callable(function):
        with np.errstate(all="ignore"):
            alone = [function(doses[:1, at]) for at in (slice(1), slice(-1, None))]
        if not np.allclose(np.ravel(alone), values[0, [0, -1]], rtol=1e-9, atol=0):
            raise InputError(
                f"In planning, the {role} must treat each dose by itself, unlike a rank or a"
                " z-score."
            )
    return values


class Model(ABC):
    """How matched pairs arise. Models with equal `inputs` share their random draws."""

    @property
    @abstractmethod
    def inputs(self) -> tuple[Distribution, ...]:
        """What is drawn for each pair, in order: the lower dose, the dose gap, then errors."""

    @abstractmethod
    def outcomes(
        self, low: Floats, high: Floats, errors: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The outcomes of pairs with these doses and errors.

        Parameters
        ----------
        low, high : numpy.ndarray
            The doses, with a row for each study.
        errors : sequence of numpy.ndarray
            Draws of that shape, from each of the `inputs` after the first two.

        Returns
        -------
        tuple of numpy.ndarray
            The outcomes at the lower and at the higher dose.

        Examples
        --------
        >>> import numpy as np
        >>> import gammabar as gb
        >>> low, none = np.ones((1, 1)), np.zeros((1, 1))
        >>> gb.DoseResponse("square").outcomes(low, 2 * low, [none, none])
        (array([[0.5]]), array([[2.]]))
        """

    def _convert_distributions(self, *names: str) -> None:
        for name in names:
            object.__setattr__(self, name, distribution(name, getattr(self, name)))


@dataclass(frozen=True)
class DoseResponse(Model):
    """A planning model: outcome = curve(dose) + noise. The defaults are those of Section 3.4.

    A distribution is `Uniform`, `Normal`, `Discrete`, a number, or a frozen one of `scipy.stats`.

    Parameters
    ----------
    curve : callable or str
        A function of an array of doses, or one of square, kink, linear, sqrt, flat and log.
    low_dose, dose_gap : distribution, optional
        The lower dose of a pair, and how far the higher one exceeds it. Both are uniform from 0.1
        to 1 by default. For a binary treatment, use ``low_dose=0, dose_gap=1``.
    noise : distribution, optional
        Each unit's error. It is standard normal by default.

    Examples
    --------
    >>> import gammabar as gb
    >>> model = gb.DoseResponse(lambda dose: dose / 2, low_dose=0, dose_gap=1)
    >>> round(gb.design_sensitivity(model, "sign", population=100_000).gamma_bar, 1)
    1.8
    """

    curve: str | Callable[[Floats], Floats]
    low_dose: Any = field(default=_PAPER_DOSES, kw_only=True)
    dose_gap: Any = field(default=_PAPER_DOSES, kw_only=True)
    noise: Any = field(default=Normal(), kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.curve):
            check_choice("curve", self.curve, CURVES)
        self._convert_distributions("low_dose", "dose_gap", "noise")

    @property
    def inputs(self) -> tuple[Distribution, ...]:
        return self.low_dose, self.dose_gap, self.noise, self.noise

    def outcomes(
        self, low: Floats, high: Floats, errors: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        if isinstance(self.curve, str):
            curve, apply = CURVES[self.curve], transformed_doses
        else:
            curve, apply = self.curve, dose_by_dose
        at_low, at_high = (apply("curve", curve, dose) for dose in (low, high))
        return at_low + errors[0], at_high + errors[1]


@dataclass(frozen=True)
class BinaryOutcome(Model):
    """A planning model: outcome = 1 if beta * dose + pair effect >= noise, as in Appendix C.1.

    A distribution is `Uniform`, `Normal`, `Discrete`, a number, or a frozen one of `scipy.stats`.

    Parameters
    ----------
    beta : float
        The effect of a unit of dose.
    low_dose, dose_gap : distribution, optional
        The lower dose of a pair, by default normal around -1; and how far the higher one exceeds
        it, by default uniform from 1 to 5.
    pair_effect, noise : distribution, optional
        What the units of a pair share, and each one's error. Both are standard normal by default.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.power(gb.BinaryOutcome(beta=1), "mcnemar", n_pairs=100, replicates=50).power
    1.0
    """

    beta: float
    low_dose: Any = field(default=Normal(-1.0), kw_only=True)
    dose_gap: Any = field(default=Uniform(1.0, 5.0), kw_only=True)
    pair_effect: Any = field(default=Normal(), kw_only=True)
    noise: Any = field(default=Normal(), kw_only=True)

    def __post_init__(self) -> None:
        if not np.isfinite(self.beta):
            raise InputError(f"beta is {self.beta}; use a finite number.")
        self._convert_distributions("low_dose", "dose_gap", "pair_effect", "noise")

    @property
    def inputs(self) -> tuple[Distribution, ...]:
        return self.low_dose, self.dose_gap, self.pair_effect, self.noise, self.noise

    def outcomes(
        self, low: Floats, high: Floats, errors: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        shared, at_low, at_high = errors
        events = self.beta * low + shared >= at_low, self.beta * high + shared >= at_high
        return events[0].astype(float), events[1].astype(float)


@dataclass(frozen=True)
class ConfoundedNull(Model):
    """No effect, and the worst confounding that `gamma` allows.

    The unit with the higher outcome gets the higher dose with odds exp(gamma * dose gap).
    """

    gamma: float

    @property
    def inputs(self) -> tuple[Distribution, ...]:
        return _PAPER_DOSES, _PAPER_DOSES, Normal(), Normal(), Uniform(0.0, 1.0)

    def outcomes(
        self, low: Floats, high: Floats, errors: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        first, second, uniform = errors
        contrary = uniform < probability_against(self.gamma * (high - low))
        swap = contrary == (second > first)
        return np.where(swap, second, first), np.where(swap, first, second)


def model_of(model: Model | str) -> Model:
    """A model, or the name of one of the paper's: a curve, or `binary_beta3` for any beta."""
    if isinstance(model, Model):
        return model
    if isinstance(model, str) and model.startswith("binary_beta"):
        try:
            return BinaryOutcome(float(model.removeprefix("binary_beta")))
        except ValueError:
            pass
    check_choice("model", model, [*CURVES, "binary_beta3", "binary_beta5"])
    return DoseResponse(model)
