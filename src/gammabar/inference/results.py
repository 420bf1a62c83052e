"""What the inference functions return."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gammabar.inference.arrays import Floats
from gammabar.inference.bias import Bias

if TYPE_CHECKING:
    import pandas as pd

_TRENDS = {"greater": "raises", "less": "lowers", "two-sided": "changes"}


class Result:
    """A dataclass that turns into a one-row table of its scalar fields."""

    def _row(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if np.isscalar(value)}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame([self._row()])

    def __repr__(self) -> str:
        return str(self) if type(self).__str__ is not object.__str__ else object.__repr__(self)


def state_hypothesis(effect: Any, alternative: str) -> str:
    if callable(effect) or np.ndim(effect):
        null, beyond = "the given effect in each pair", " beyond that"
    elif effect:
        null, beyond = f"an effect of {effect:g} per unit of dose", " beyond that"
    else:
        null, beyond = "no effect of the dose in any unit", ""
    return f"H0: {null}. H1: a higher dose {_TRENDS[alternative]} the outcome{beyond}."


@dataclass(frozen=True, repr=False)
class _AtBias(Result):
    test: str
    gamma_bar: float
    gamma: float
    gamma_max: float
    alternative: str
    method: str
    link: str
    kappa: str
    n_pairs: int
    hypothesis: str
    _bias: Bias | None = field(compare=False)
    bound: str | None = field(default=None, kw_only=True)

    def gamma_quantile(self, level: float) -> float:
        """A quantile of the pair-specific bounds Gamma_i (Appendix D.9)."""
        return self._bias.quantile(level) if self._bias else self.gamma_max

    def _heading(self) -> str:
        how = (
            f"sets ({self.method}, {self.bound} bound)" if self.bound else f"pairs ({self.method})"
        )
        return f"{self.test} on {self.n_pairs} {how}\n{self.hypothesis}\n"

    def _scales(self) -> str:
        unit = "set" if self.bound else "pair"
        gamma = (
            f"bounds given {unit} by {unit}"
            if np.isnan(self.gamma)
            else f"gamma = {self.gamma:.4g}"
        )
        return f"Gamma-bar = {self.gamma_bar:.4g} ({gamma}, largest Gamma = {self.gamma_max:.4g})"


@dataclass(frozen=True, repr=False)
class SensitivityTest(_AtBias):
    """Bounds on the p-value at one level of hidden bias. `p_value` is the worst case.

    `statistic`, `expectation`, `variance` and `deviate` belong to the component and direction
    with the largest deviate. `critical_value` is on the scale of the deviate, from the normal
    approximation; `rejects` compares `p_value` with `alpha`.
    """

    p_value: float
    log_p_value: float
    p_value_lower: float
    log_p_value_lower: float
    alpha: float
    rejects: bool
    statistic: float
    expectation: float
    variance: float
    deviate: float
    critical_value: float
    deviates: tuple[float, ...]
    correlation: Floats = field(compare=False)
    margin: float | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        worst = _p_text(self.p_value, self.log_p_value)
        best = _p_text(self.p_value_lower, self.log_p_value_lower)
        return f"{self._heading()}At {self._scales()}: worst-case p = {worst}, best-case p = {best}"


def _p_text(p_value: float, log_p_value: float) -> str:
    return f"{p_value:.4g}" if p_value > 0 else f"10^{log_p_value / np.log(10):.1f}"


@dataclass(frozen=True, repr=False)
class SensitivityValue(_AtBias):
    """The bias at which the worst-case p-value reaches `alpha`.

    It is NaN if the test does not reject even without bias, and infinite if it always rejects.
    """

    alpha: float
    rejects_without_bias: bool
    p_value_without_bias: float
    note: str

    def __str__(self) -> str:
        if self.note:
            return f"{self._heading()}The test {self.note}."
        return f"{self._heading()}The test rejects at level {self.alpha:g} up to {self._scales()}"


@dataclass(frozen=True, repr=False)
class EffectInterval(_AtBias):
    """Confidence limits and the range of point estimates for the effect per unit of dose."""

    low: float
    high: float
    estimate_low: float
    estimate_high: float
    alpha: float

    def __str__(self) -> str:
        return (
            f"{self._heading()}At {self._scales()}: estimates {self.estimate_low:.4g} to "
            f"{self.estimate_high:.4g}, {100 * (1 - self.alpha):g}% interval "
            f"[{self.low:.4g}, {self.high:.4g}]"
        )


def bias_fields(bias: Bias) -> dict[str, Any]:
    scales = {"gamma_bar": bias.gamma_bar, "gamma": bias.gamma, "gamma_max": bias.quantile(1)}
    return scales | {"_bias": bias}
