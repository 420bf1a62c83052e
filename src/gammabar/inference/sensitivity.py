"""Worst-case p-values and sensitivity values, for pairs and for sets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.errors import InputError, check_choice
from gammabar.inference.bias import resolve_bias
from gammabar.inference.defaults import default_tests
from gammabar.inference.gaps import DoseFunction, Gap
from gammabar.inference.naming import PAPER_TESTS, TestLike, procedure
from gammabar.inference.pairs import Effect, Pairs
from gammabar.inference.results import SensitivityTest, SensitivityValue
from gammabar.inference.scored import ScoredTest
from gammabar.inference.scored_pairs import ScoredPairs
from gammabar.inference.scored_sets import BOUNDS, ScoredSets
from gammabar.inference.scores import Ranks
from gammabar.inference.sets import Sample, Sets, as_pairs

if TYPE_CHECKING:
    import pandas as pd


def link_gaps(sample: Sample, link: DoseFunction) -> Gap:
    """The range of link(dose) in each pair or set."""
    if not isinstance(sample, Pairs | Sets):
        raise InputError(
            "pairs must be Pairs(dose, outcome), Pairs.from_differences(d) or "
            "Sets(dose, outcome, labels)."
        )
    return sample._gap("link", link)


def scored_test(
    sample: Sample, test: TestLike, *, bound: str | None = None, **options: Any
) -> ScoredTest:
    """Score a test once, to bound it at many levels. The options are `sensitivity_test`'s."""
    link_gaps(sample, "identity")
    resolved = procedure(test)
    if bound is not None:
        check_choice("bound", bound, BOUNDS)
    if isinstance(sample, Pairs):
        return ScoredPairs(sample, resolved, **options)  # one split a pair, so the bounds agree
    if sample._pairs is None or any(isinstance(score, Ranks) for score in resolved.scores):
        return ScoredSets(sample, resolved, bound=bound, **options)
    return ScoredPairs(sample._pairs, resolved, **options)


def sensitivity_test(
    pairs: Sample,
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
    bound: str | None = None,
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
    analysis = scored_test(
        pairs, test, alternative=alternative, method=method, alpha=alpha, bound=bound, **options
    )
    return analysis.at(bias)


def sensitivity_value(
    pairs: Sample,
    test: TestLike = "wilcoxon",
    *,
    alpha: float = 0.05,
    alternative: str = "greater",
    method: str = "normal",
    effect: Effect = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
    ties: str = "ignore",
    bound: str | None = None,
) -> SensitivityValue:
    """The hidden bias at which the worst-case p-value first reaches `alpha` (Section 2.2).

    The hypothesis and options are those of `sensitivity_test`.

    >>> pairs = Pairs.from_differences(range(1, 11))
    >>> round(sensitivity_value(pairs, "sign", method="exact").gamma_bar, 3)
    2.863
    """
    options: dict[str, Any] = {"effect": effect, "link": link, "kappa": kappa, "ties": ties}
    analysis = scored_test(
        pairs, test, alternative=alternative, method=method, alpha=alpha, bound=bound, **options
    )
    return analysis.value()


def sensitivity_table(
    pairs: Sample,
    tests: Sequence[TestLike] | None = None,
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
    if tests is None:
        tests = PAPER_TESTS if as_pairs(pairs) else default_tests(pairs)
    rows = []
    for test in [tests] if isinstance(tests, str) else tests:
        analysis = scored_test(pairs, test, **options)
        rows += [analysis.at(bias)._row() for bias in biases]
    return pd.DataFrame(rows)
