"""Worst-case p-values and sensitivity values."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, ndtri_exp

from gammabar.errors import InputError
from gammabar.inference.adaptive import critical_value
from gammabar.inference.arrays import check_alpha
from gammabar.inference.bias import Bias, Odds, resolve_bias, warn_if_one_pair_dominates
from gammabar.inference.evidence import Evidence
from gammabar.inference.gaps import DoseFunction, Gap, function_name
from gammabar.inference.naming import PAPER_TESTS, TestLike, procedure
from gammabar.inference.normal import standardize
from gammabar.inference.pairs import Effect, Pairs
from gammabar.inference.results import (
    SensitivityTest,
    SensitivityValue,
    bias_fields,
    state_hypothesis,
)
from gammabar.inference.roots import crossing

if TYPE_CHECKING:
    import pandas as pd


def link_gaps(pairs: Pairs, link: DoseFunction) -> Gap:
    """|phi(high) - phi(low)| for each pair."""
    if not isinstance(pairs, Pairs):
        raise InputError("pairs must be Pairs(dose, outcome) or Pairs.from_differences(d).")
    return pairs._gap("link", link)


class ScoredTest:
    """One test of one hypothesis, scored once and then bounded at any level of bias."""

    def __init__(
        self,
        pairs: Pairs,
        test: TestLike,
        *,
        alternative: str = "greater",
        method: str = "normal",
        alpha: float = 0.05,
        effect: Effect = 0.0,
        link: DoseFunction = "identity",
        kappa: DoseFunction = "identity",
        ties: str = "ignore",
    ) -> None:
        check_alpha(alpha)
        self.gaps, self.alpha = link_gaps(pairs, link).size, alpha
        self.evidence = Evidence.of(
            procedure(test),
            pairs._gap("kappa", kappa),
            *pairs._adjusted(effect),
            alternative=alternative,
            method=method,
            ties=ties,
        )
        self.evidence.warn_if_doubtful()
        self.settings: dict[str, Any] = {
            "test": self.evidence.name,
            "alternative": alternative,
            "method": method,
            "alpha": alpha,
            "link": function_name(link),
            "kappa": function_name(kappa),
            "n_pairs": len(pairs),
            "hypothesis": state_hypothesis(effect, alternative),
        }

    def at(self, bias: Bias) -> SensitivityTest:
        sides = self.evidence.sides
        upper = self.evidence.log_p(bias.odds)
        lower = min(self.evidence.log_p(bias.odds.reversed()), upper)
        chance, spread = bias.odds.chance[None], bias.odds.spread[None]
        excess, variance = np.concatenate([side.moments(chance, spread) for side in sides], axis=1)
        deviates = standardize(excess, variance)
        side, best = np.unravel_index(deviates.argmax(), deviates.shape)
        unit = float(self.evidence.units[best])
        statistic = float(sides[side].scores[best].sum() - sides[side].shortfall[best])
        correlation = sides[0].correlation(spread)[0] if deviates.shape[1] > 1 else np.ones((1, 1))
        return SensitivityTest(
            p_value=float(np.exp(upper)),
            log_p_value=upper,
            p_value_lower=float(np.exp(lower)),
            log_p_value_lower=lower,
            rejects=bool(np.exp(upper) <= self.alpha),
            statistic=statistic * unit,
            expectation=(statistic - float(excess[side, best])) * unit,
            variance=float(variance[side, best]) * unit * unit,
            deviate=float(deviates[side, best]),
            critical_value=critical_value(self.alpha / len(sides), correlation),
            deviates=tuple(deviates[side].tolist()),
            correlation=correlation,
            **bias_fields(bias),
            **self.settings,
        )

    def value(self) -> SensitivityValue:
        unbiased = float(np.exp(self.evidence.log_p(Odds.of(0 * self.gaps))))
        rejects = unbiased <= self.alpha
        gamma = self._first_gamma_to_accept() if rejects else np.nan
        if np.isfinite(gamma):
            warn_if_one_pair_dominates(gamma, self.gaps)
            note, scales = "", bias_fields(Bias.at(gamma, self.gaps))
        else:
            note = (
                "rejects at every level of bias"
                if rejects
                else f"does not reject even without hidden bias (p = {unbiased:.3g})"
            )
            scales = {"gamma": gamma, "gamma_bar": gamma, "gamma_max": gamma, "_bias": None}
        return SensitivityValue(
            rejects_without_bias=rejects,
            p_value_without_bias=unbiased,
            note=note,
            **scales,
            **self.settings,
        )

    def _first_gamma_to_accept(self) -> float:
        if not self.gaps.any():
            return np.inf

        @cache
        def margin(gamma: float) -> float:
            # On the normal scale the curve is nearly straight, so the search is short.
            height = ndtri_exp(self.evidence.log_p(Odds.of(gamma * self.gaps)))
            return float(np.clip(height, -1e6, 10) - ndtri(self.alpha))

        positive = self.gaps[self.gaps > 0]
        low, high = 0.0, 0.5 / float(np.sum(positive / len(positive)))
        while margin(high) <= 0:
            if high * positive.min() > 750:  # every Gamma_i that can grow is infinite by now
                return np.inf
            low, high = high, 2 * high
        return crossing(margin, low, high)


def sensitivity_test(
    pairs: Pairs,
    test: TestLike = "wilcoxon",
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str = "greater",
    method: str = "normal",
    alpha: float = 0.05,
    effect: Effect = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
    ties: str = "ignore",
) -> SensitivityTest:
    """Bound the p-value for the sharp null hypothesis under hidden bias (equations 5 and 7).

    The null is that the dose changes each outcome by exactly `effect` per unit; "greater" is the
    alternative that it adds more. A list of tests is their adaptive test. Give the bias on one
    scale: the mean, the maximum or a (level, value) quantile of the Gamma_i; `gamma`, their
    logarithm per unit of `link(dose)`; or the `bounds` Gamma_i themselves. `kappa` transforms
    doses in the scores only. `ties="against"` counts equal outcomes against the effect.

    >>> pairs = Pairs.from_differences([1, 2, 3, 4, 5])
    >>> round(sensitivity_test(pairs, "sign", gamma_bar=2, method="exact").p_value, 6)
    0.131687
    """
    bias = resolve_bias(
        link_gaps(pairs, link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    options: dict[str, Any] = {"effect": effect, "link": link, "kappa": kappa, "ties": ties}
    analysis = ScoredTest(
        pairs, test, alternative=alternative, method=method, alpha=alpha, **options
    )
    return analysis.at(bias)


def sensitivity_value(
    pairs: Pairs,
    test: TestLike = "wilcoxon",
    *,
    alpha: float = 0.05,
    alternative: str = "greater",
    method: str = "normal",
    effect: Effect = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
    ties: str = "ignore",
) -> SensitivityValue:
    """The hidden bias at which the worst-case p-value first reaches `alpha` (Section 2.2).

    The hypothesis and options are those of `sensitivity_test`.

    >>> pairs = Pairs.from_differences(range(1, 11))
    >>> round(sensitivity_value(pairs, "sign", method="exact").gamma_bar, 3)
    2.863
    """
    options: dict[str, Any] = {"effect": effect, "link": link, "kappa": kappa, "ties": ties}
    analysis = ScoredTest(
        pairs, test, alternative=alternative, method=method, alpha=alpha, **options
    )
    return analysis.value()


def sensitivity_table(
    pairs: Pairs,
    tests: Sequence[TestLike] = PAPER_TESTS,
    *,
    gamma_bar: Sequence[float] | None = None,
    gamma: Sequence[float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row of `sensitivity_test` for each test and level of bias, sharing the work.

    >>> pairs = Pairs.from_differences(range(-5, 60))
    >>> sensitivity_table(pairs, ["sign", "wilcoxon"], gamma_bar=[1, 2, 3]).shape[0]
    6
    """
    import pandas as pd

    if (gamma_bar is None) == (gamma is None):
        raise InputError("Give a list of levels as either gamma_bar or gamma.")
    scale, levels = ("gamma", gamma) if gamma_bar is None else ("gamma_bar", gamma_bar)
    gaps = link_gaps(pairs, options.get("link", "identity"))
    biases = [resolve_bias(gaps, **{scale: level}) for level in np.array(levels, ndmin=1).tolist()]
    rows = []
    for test in [tests] if isinstance(tests, str) else tests:
        analysis = ScoredTest(pairs, test, **options)
        rows += [analysis.at(bias)._row() for bias in biases]
    return pd.DataFrame(rows)
