"""Simulated values with their Monte Carlo standard errors, and the public planning results.

A `note` explains a value that is doubtful or not finite.
"""

from dataclasses import dataclass
from math import isfinite, isnan, nan, sqrt

from gammabar.inference.results import Result

# Two independent simulations rarely differ by more than this many standard errors of either.
ERROR_MULTIPLE = 4 * sqrt(2)


@dataclass(frozen=True)
class Answer:
    """A simulated value. If it is doubtful or not finite, the note says why."""

    value: float | str
    standard_error: float = nan
    note: str = ""


def small_sample_note(pairs: float) -> str:
    """Return a caution below 20 pairs, where the normal method rejects and no exact test could."""
    return "by the normal approximation, which is doubtful with so few pairs" if pairs < 20 else ""


def power_answer(count: int, replicates: int, pairs: int) -> Answer:
    """Turn a count of rejections into a power, with its binomial standard error."""
    power = count / replicates
    return Answer(power, sqrt(power * (1 - power) / replicates), small_sample_note(pairs))


def _with_error(value: float, error: float, note: str) -> str:
    if note and not isfinite(error):
        return f"{value:.4g} ({note})"
    remark = f"; {note}" if note else ""
    return f"{value:.4g} (Monte Carlo SE {error:.2g}{remark})"


@dataclass(frozen=True, repr=False)
class _Planned(Result):
    test: str
    gamma_bar: float
    gamma: float
    standard_error: float
    note: str

    def _at(self) -> str:
        by_gamma = isnan(self.gamma_bar)
        return f"gamma = {self.gamma:.4g}" if by_gamma else f"Gamma-bar = {self.gamma_bar:.4g}"


@dataclass(frozen=True, repr=False)
class DesignSensitivity(_Planned):
    """Below this bias power tends to 1 as the study grows, and above it to 0.

    Attributes
    ----------
    test : str
        The name of the test.
    gamma_bar, gamma : float
        The design sensitivity, on both scales.
    standard_error, gamma_standard_error : float
        Their Monte Carlo standard errors.
    note : str
        Why the value is doubtful or not finite, if it is.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.design_sensitivity("linear", "wilcoxon", population=5000)
    >>> 2 < found.gamma_bar < 3
    True
    """

    gamma_standard_error: float

    def __str__(self) -> str:
        value = _with_error(self.gamma_bar, self.standard_error, self.note)
        return f"Design sensitivity of {self.test}: Gamma-bar = {value}, gamma = {self.gamma:.4g}"


@dataclass(frozen=True, repr=False)
class BahadurSlope(_Planned):
    """The worst-case p-value falls like exp(-pairs * slope / 2).

    Attributes
    ----------
    test : str
        The name of the test.
    slope : float
        NaN at or past the design sensitivity.
    gamma_bar, gamma : float
        The bias allowed for, on both scales.
    standard_error : float
        The Monte Carlo standard error of `slope`.
    note : str
        Why the value is doubtful or not finite, if it is.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.bahadur_slope("linear", "wilcoxon", gamma_bar=1.5, population=5000).slope > 0
    True
    """

    slope: float

    def __str__(self) -> str:
        value = _with_error(self.slope, self.standard_error, self.note)
        return f"Bahadur-Rosenbaum slope of {self.test} at {self._at()}: {value}"


@dataclass(frozen=True, repr=False)
class RelativeEfficiency(_Planned):
    """`baseline` needs about `ratio` times as many pairs as `test`.

    Attributes
    ----------
    test, baseline : str
        The names of the tests.
    ratio : float
        The slope of `test` over that of `baseline`.
    gamma_bar, gamma : float
        The bias allowed for, on both scales.
    standard_error : float
        The Monte Carlo standard error of `ratio`.
    note : str
        Why the value is doubtful or not finite, if it is.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.relative_efficiency("linear", "sign", "wilcoxon", population=20_000).ratio < 1
    True
    """

    baseline: str
    ratio: float

    def __str__(self) -> str:
        value = _with_error(self.ratio, self.standard_error, self.note)
        return f"Efficiency of {self.test} relative to {self.baseline} at {self._at()}: {value}"


@dataclass(frozen=True, repr=False)
class _Simulated(_Planned):
    power: float
    n_pairs: float
    alpha: float
    replicates: int


@dataclass(frozen=True, repr=False)
class Power(_Simulated):
    """The share of simulated studies that reject.

    Attributes
    ----------
    test : str
        The name of the test.
    power : float
        That share.
    n_pairs : int
        The size of each study.
    gamma_bar, gamma : float
        The bias allowed for. The scale that was not given is NaN.
    alpha : float
        The level of the test.
    replicates : int
        The number of simulated studies.
    standard_error : float
        The Monte Carlo standard error of `power`.
    note : str
        Why the value is doubtful or not finite, if it is.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.power("linear", n_pairs=500, replicates=50).power
    1.0
    """

    def __str__(self) -> str:
        value = _with_error(self.power, self.standard_error, self.note)
        return (
            f"Power of {self.test} with {self.n_pairs} pairs at {self._at()}, level {self.alpha:g}:"
            f" {value}"
        )


@dataclass(frozen=True, repr=False)
class SampleSize(_Simulated):
    """The pairs needed to reach a power.

    Attributes
    ----------
    test : str
        The name of the test.
    n_pairs : float
        Infinite if the target cannot be reached.
    power : float
        The target.
    gamma_bar, gamma : float
        The bias allowed for. The scale that was not given is NaN.
    alpha : float
        The level of the test.
    replicates : int
        The number of simulated studies.
    standard_error : float
        The Monte Carlo standard error of `n_pairs`.
    note : str
        Why the value is doubtful or not finite, if it is.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.sample_size("linear", power=0.9, max_pairs=10, replicates=50)
    >>> found.n_pairs, found.note[:31]
    (inf, 'unreachable with up to 10 pairs')
    """

    def __str__(self) -> str:
        value = _with_error(self.n_pairs, self.standard_error, self.note)
        return (
            f"Pairs for power {self.power:g} of {self.test} at {self._at()}, level {self.alpha:g}:"
            f" {value}"
        )
