"""The results of `sensitivity_test`, `sensitivity_value` and `effect_interval`, and their base."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gammabar.aliases import Floats
from gammabar.inference.pairs.bias import Bias

if TYPE_CHECKING:
    import pandas as pd

_TRENDS = {"greater": "raises", "less": "lowers", "two-sided": "changes"}


class Result:
    """A dataclass that turns into a one-row table of its scalar fields."""

    def _row(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if np.isscalar(value)}

    def to_frame(self) -> "pd.DataFrame":
        """The result as a table.

        Returns
        -------
        pandas.DataFrame
            One row, with a column for each number or text in the result.

        Examples
        --------
        >>> import gammabar as gb
        >>> list(gb.amplify(2, 3).to_frame())
        ['bound', 'lambda_', 'delta']
        """
        import pandas as pd

        return pd.DataFrame([self._row()])

    def __repr__(self) -> str:
        return str(self) if type(self).__str__ is not object.__str__ else object.__repr__(self)


def state_hypothesis(effect: Any, alternative: str) -> str:
    """Write the null and the alternative hypothesis in words."""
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
        """A quantile of the bounds Gamma_i (Appendix D.9).

        Parameters
        ----------
        level : float
            Between 0 and 1.

        Returns
        -------
        float
            The smallest Gamma_i that this share of the pairs or sets do not exceed.

        Examples
        --------
        >>> import gammabar as gb
        >>> pairs = gb.Pairs.from_differences([1, 2, 3])
        >>> gb.sensitivity_test(pairs, bounds=[1, 2, 4], method="exact").gamma_quantile(0.5)
        2.0
        """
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
    """Bounds on the p-value at one level of hidden bias.

    Attributes
    ----------
    p_value, p_value_lower : float
        The worst case and the best.
    log_p_value, log_p_value_lower : float
        Their natural logarithms, which do not underflow.
    rejects : bool
        Whether `p_value` is at most `alpha`.
    statistic, expectation, variance, deviate : float
        Of the component and direction with the largest deviate, under the worst bias.
    critical_value : float
        The deviate at which the normal approximation rejects.
    deviates : tuple of float
        One for each component of an adaptive test.
    correlation : ndarray
        Of those components.
    margin : float or None
        For the safe bound with a binary treatment: it rejects if this is 0 or less.
    gamma_bar, gamma, gamma_max : float
        The bias: the mean Gamma_i, its logarithm per unit of dose, and the largest Gamma_i.
    test, alternative, method, alpha, link, kappa, hypothesis
        What was asked.
    n_pairs : int
        The number of pairs or sets.
    bound : str or None
        For sets larger than pairs: "separable", "safe", or with doses "sharp" or "relaxed".

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.sensitivity_test(gb.Pairs.from_differences(range(1, 17)), "sign", gamma_bar=4)
    >>> round(found.deviate, 6), found.rejects
    (2.0, True)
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

    Attributes
    ----------
    rejects_without_bias : bool
        Whether there is a finding to explain away.
    p_value_without_bias : float
        The p-value at Gamma = 1.
    note : str
        Why the value is not finite, or else empty.
    gamma_bar, gamma, gamma_max : float
        The bias: the mean Gamma_i, its logarithm per unit of dose, and the largest Gamma_i.
    test, alternative, method, alpha, link, kappa, hypothesis
        What was asked.
    n_pairs : int
        The number of pairs or sets.
    bound : str or None
        For sets larger than pairs: "separable", "safe", or with doses "sharp" or "relaxed".

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.sensitivity_value(gb.Pairs.from_differences([1, -1] * 8), "sign").note
    'does not reject even without hidden bias (p = 0.5)'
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
    """Confidence limits and the range of point estimates for the effect per unit of dose.

    Attributes
    ----------
    low, high : float
        The limits. An unbounded one is infinite.
    estimate_low, estimate_high : float
        The smallest and the largest point estimate that the bias allows.
    gamma_bar, gamma, gamma_max : float
        The bias: the mean Gamma_i, its logarithm per unit of dose, and the largest Gamma_i.
    test, alternative, method, alpha, link, kappa, hypothesis
        What was asked.
    n_pairs : int
        The number of pairs or sets.
    bound : str or None
        For sets larger than pairs: "separable", "safe", or with doses "sharp" or "relaxed".

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.effect_interval(gb.Pairs.from_differences(range(1, 31)))
    >>> found.estimate_low, found.high
    (15.5, inf)
    """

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
    """Return the fields with which a result describes its level of bias."""
    scales = {"gamma_bar": bias.gamma_bar, "gamma": bias.gamma, "gamma_max": bias.quantile(1)}
    return scales | {"_bias": bias}
