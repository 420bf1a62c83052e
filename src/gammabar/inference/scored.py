"""A test that is scored once and then bounded at any level of bias, on pairs or on sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri, ndtri_exp

from gammabar.aliases import Floats
from gammabar.errors import check_choice
from gammabar.inference.arrays import DIRECTIONS, METHODS, TIE_RULES, check_alpha
from gammabar.inference.bias import Bias, warn_if_one_pair_dominates
from gammabar.inference.gaps import DoseFunction, Gap, function_name
from gammabar.inference.naming import Procedure
from gammabar.inference.pairs import Effect
from gammabar.inference.results import (
    SensitivityTest,
    SensitivityValue,
    bias_fields,
    state_hypothesis,
)
from gammabar.inference.roots import find_root


class MatchedSample(Protocol):
    """What `Pairs` and `Sets` share: a length, and a dose gap for each pair or set."""

    def __len__(self) -> int: ...

    def _gap(self, role: str, function: DoseFunction) -> Gap: ...


class ScoredTest(ABC):
    """A test whose scores are computed once, and whose p-value is then bounded at any bias.

    `ScoredPairs` and `ScoredSets` supply the p-value, and this class finds the sensitivity value.
    """

    def __init__(
        self,
        sample: MatchedSample,
        test: Procedure,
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
        check_choice("alternative", alternative, DIRECTIONS)
        check_choice("method", method, METHODS)
        check_choice("ties", ties, TIE_RULES)
        self.test, self.alternative, self.method, self.alpha = test, alternative, method, alpha
        self.effect, self.link, self.kappa, self.ties = effect, link, kappa, ties
        self.gaps, self.dose = sample._gap("link", link).size, sample._gap("kappa", kappa)
        self.settings: dict[str, Any] = {
            "test": test.name,
            "alternative": alternative,
            "method": method,
            "alpha": alpha,
            "link": function_name(link),
            "kappa": function_name(kappa),
            "n_pairs": len(sample),
        }

    @property
    def _fields(self) -> dict[str, Any]:
        return self.settings | {"hypothesis": state_hypothesis(self.effect, self.alternative)}

    @abstractmethod
    def at(self, bias: Bias) -> SensitivityTest:
        """Bound the p-value from both sides at this bias, with the worst case's moments."""

    @abstractmethod
    def _log_p(self, log_bounds: Floats) -> float: ...

    def p_value(self, bias: Bias) -> float:
        """Return the worst-case p-value alone, which is quicker than `at`."""
        return float(np.exp(self._log_p(bias.log_bounds)))

    def value(self) -> SensitivityValue:
        """Find the sensitivity value: where the worst-case p-value first reaches alpha."""
        unbiased = float(np.exp(self._log_p(0 * self.gaps)))
        rejects = unbiased <= self.alpha
        gamma = np.nan
        if rejects:
            gamma = sensitivity_gamma(lambda at: self._log_p(at * self.gaps), self.gaps, self.alpha)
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
            **self._fields,
        )


def sensitivity_gamma(log_p: Callable[[float], float], gaps: Floats, alpha: float) -> float:
    """Solve log_p(gamma) = log(alpha) for a test that rejects at gamma = 0; inf if none does."""
    if not gaps.any():
        return np.inf

    @cache
    def margin(gamma: float) -> float:
        # On the normal scale the curve is nearly straight, so the search is short.
        z = ndtri_exp(log_p(gamma))
        return float(np.clip(z, -1e6, 10) - ndtri(alpha))

    positive = gaps[gaps > 0]
    low, high = 0.0, 0.5 / float(np.sum(positive / len(positive)))
    while margin(high) <= 0:
        if high * positive.min() > 750:  # every Gamma_i that can grow is infinite by now
            return np.inf
        low, high = high, 2 * high
    return find_root(margin, low, high)


def sensitivity_gamma_bar(p_value: Callable[[float], float], gaps: Floats, alpha: float) -> float:
    """Find the Gamma-bar at which `p_value(gamma)` reaches alpha; NaN if it never rejects."""
    if p_value(0.0) > alpha:
        return np.nan
    gamma = sensitivity_gamma(lambda at: float(np.log(max(p_value(at), 1e-300))), gaps, alpha)
    return Bias.at(gamma, gaps).gamma_bar if gamma < np.inf else gamma
