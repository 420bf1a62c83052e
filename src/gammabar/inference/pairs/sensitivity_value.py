"""The sensitivity value (Section 2.2): the bias at which the worst-case p-value reaches alpha.

`ScoredTest`, the base of the tests on pairs and on sets, finds it. Two aids to reporting it
follow: Rosenbaum and Silber's amplification, and a grid of Gamma-bar that spans it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri, ndtri_exp

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import DIRECTIONS, METHODS, TIE_RULES, check_alpha
from gammabar.inference.pairs.bias import Bias, checked_bound, warn_if_one_pair_dominates
from gammabar.inference.pairs.gaps import DoseFunction, Gap, function_name
from gammabar.inference.pairs.matched_pairs import Effect
from gammabar.inference.pairs.score_names import Procedure
from gammabar.inference.results import (
    Result,
    SensitivityTest,
    SensitivityValue,
    bias_fields,
    state_hypothesis,
)
from gammabar.inference.search import find_root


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


@dataclass(frozen=True, repr=False)
class Amplification(Result):
    """A confounder that is as damaging, in one pair, as a given bound.

    Attributes
    ----------
    bound : float
        The pair's Gamma.
    lambda_, delta : float
        What the confounder multiplies the odds of the higher dose by, and of the higher outcome.

    Examples
    --------
    >>> found = amplify(1.25, 2)
    >>> found.lambda_, found.delta
    (2.0, 2.0)
    """

    bound: float
    lambda_: float
    delta: float

    def __str__(self) -> str:
        return (
            f"In a pair with Gamma = {self.bound:.4g}, a confounder may multiply the odds of the "
            f"higher dose by {self.lambda_:.4g} and the odds of the higher outcome by "
            f"{self.delta:.4g}."
        )


def amplify(bound: float, lambda_: float) -> Amplification:
    """Split one pair's bound: Gamma = (Lambda Delta + 1) / (Lambda + Delta).

    With varying doses each pair has its own Gamma_i and so its own curve: amplifying Gamma-bar
    describes a pair whose bound equals the mean, not the whole study.

    Parameters
    ----------
    bound : float
        Gamma, 1 or more.
    lambda_ : float
        The confounder's effect on the odds of the higher dose. It must exceed `bound`.

    Returns
    -------
    Amplification
        `delta` is the effect on the odds of the higher outcome that goes with it.

    Examples
    --------
    >>> amplify(2, 3).delta
    5.0
    """
    bound = checked_bound("Gamma", bound)
    if not checked_bound("lambda_", lambda_) > bound:
        raise InputError(f"lambda_ is {lambda_}; it must exceed Gamma, which is {bound:g}.")
    return Amplification(bound, float(lambda_), (bound * lambda_ - 1) / (lambda_ - bound))


_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0)
_MOST_POINTS = 11


def spanning_grid(sensitivity_values: Iterable[float]) -> list[float]:
    """Round numbers from 1 to just past the largest finite sensitivity value.

    >>> spanning_grid([1.43, np.nan, 2.7])
    [1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8]
    >>> spanning_grid([70])
    [1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0]
    """
    top = min(max(filter(np.isfinite, sensitivity_values), default=1.49), 1e300)
    for step in _STEPS:
        count = int((top - 1) / step) + 2
        if count <= _MOST_POINTS:
            return [round(1 + step * index, 2) for index in range(max(count, 4))]
    decades = int(np.log10(top)) + 1
    if decades > 3:
        stride = -(-decades // (_MOST_POINTS - 1))
        return [10.0**power for power in range(0, decades + stride, stride)]
    ladder = [digit * 10.0**power for power in range(decades + 1) for digit in (1, 2, 5)]
    return ladder[: int(np.searchsorted(ladder, top, side="right")) + 1]
