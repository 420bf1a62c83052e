"""What the planning functions return. A `note` explains a value that is doubtful or not finite."""

from dataclasses import dataclass
from math import isfinite

from gammabar.inference.results import Result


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
        by_gamma = self.gamma_bar != self.gamma_bar
        return f"gamma = {self.gamma:.4g}" if by_gamma else f"Gamma-bar = {self.gamma_bar:.4g}"


@dataclass(frozen=True, repr=False)
class DesignSensitivity(_Planned):
    """Below this bias power tends to 1, and above it to 0. `standard_error` is Gamma-bar's."""

    gamma_standard_error: float

    def __str__(self) -> str:
        value = _with_error(self.gamma_bar, self.standard_error, self.note)
        return f"Design sensitivity of {self.test}: Gamma-bar = {value}, gamma = {self.gamma:.4g}"


@dataclass(frozen=True, repr=False)
class BahadurSlope(_Planned):
    """The worst-case p-value falls like exp(-pairs * slope / 2)."""

    slope: float

    def __str__(self) -> str:
        value = _with_error(self.slope, self.standard_error, self.note)
        return f"Bahadur-Rosenbaum slope of {self.test} at {self._at()}: {value}"


@dataclass(frozen=True, repr=False)
class RelativeEfficiency(_Planned):
    """`baseline` needs about `ratio` times as many pairs as `test`."""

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
    """The share of simulated studies that reject. The scale of bias not given is NaN."""

    def __str__(self) -> str:
        value = _with_error(self.power, self.standard_error, self.note)
        return (
            f"Power of {self.test} with {self.n_pairs} pairs at {self._at()}, level {self.alpha:g}:"
            f" {value}"
        )


@dataclass(frozen=True, repr=False)
class SampleSize(_Simulated):
    """The pairs needed to reach `power`; infinite if it cannot be reached."""

    def __str__(self) -> str:
        value = _with_error(self.n_pairs, self.standard_error, self.note)
        return (
            f"Pairs for power {self.power:g} of {self.test} at {self._at()}, level {self.alpha:g}:"
            f" {value}"
        )
