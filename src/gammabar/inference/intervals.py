"""Intervals and estimates for the effect per unit of dose, by inverting a test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.errors import InputError
from gammabar.inference.arrays import DIRECTIONS
from gammabar.inference.bias import Bias, resolve_bias
from gammabar.inference.defaults import given_or_default
from gammabar.inference.gaps import DoseFunction
from gammabar.inference.inversion import PairInversion
from gammabar.inference.large_inversion import MANY_PAIRS, LargePairInversion
from gammabar.inference.naming import TestLike, procedure
from gammabar.inference.results import EffectInterval, bias_fields
from gammabar.inference.scored_pairs import ScoredPairs
from gammabar.inference.scores import McNemar
from gammabar.inference.sensitivity import link_gaps, scored_test
from gammabar.inference.set_inversion import SetInversion
from gammabar.inference.sets import Sample


def effect_interval(
    pairs: Sample,
    test: TestLike | None = None,
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str = "greater",
    method: str = "normal",
    alpha: float = 0.05,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
    bound: str | None = None,
) -> EffectInterval:
    """Find a confidence interval for the effect per unit of dose, under hidden bias.

    It holds the values of beta in the linear hypothesis of Section 2.1 that the test cannot reject.

    The model is that each unit of dose adds the same amount to every outcome. A 0/1 outcome cannot
    follow it, so McNemar's tests are refused: see `average_effect` and `attributable_effect`.

    Parameters
    ----------
    pairs : Pairs or Sets
        The matched doses and outcomes.
    test : str, Score or list, optional
        The test to invert, as in `sensitivity_test`. A list of tests is their adaptive test.
    gamma_bar, gamma, gamma_max, gamma_quantile, bounds : optional
        The hidden bias, on one of the scales of `sensitivity_test`. The default is none.
    alternative : {"greater", "less", "two-sided"}
        "greater" gives a lower limit, "less" an upper one and "two-sided" both.
    method : {"normal", "exact", "saddlepoint"}
        How p-values are computed.
    alpha : float, default 0.05
        One minus the confidence level.
    link, kappa : str or callable, default "identity"
        Transformations of the dose in the bias model, and in the scores.
    bound : {"separable", "safe"}, optional
        For sets, as in `sensitivity_test`.

    Returns
    -------
    EffectInterval
        `low` and `high` are the limits; an unbounded one is infinite. `estimate_low` and
        `estimate_high` are the effects at which the statistic equals its largest and its smallest
        expectation. Beyond 5,000 pairs, each is found to about a hundredth of a standard error.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences(range(1, 31))
    >>> found = gb.effect_interval(pairs, "wilcoxon", alternative="two-sided")
    >>> found.low, found.estimate_low, found.high
    (12.0, 15.5, 19.0)
    """
    test = given_or_default(test, pairs)
    if not has_interval(test):
        raise InputError(
            f"{procedure(test).name} is for a 0/1 outcome, to which a dose cannot add the same "
            "amount in every unit. Use average_effect for the risk difference, or "
            "attributable_effect for the number of events caused."
        )
    bias = resolve_bias(
        link_gaps(pairs, link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    return effect_intervals(
        pairs,
        test,
        [bias],
        alternative=alternative,
        method=method,
        alpha=alpha,
        link=link,
        kappa=kappa,
        bound=bound,
    )[0]


def has_interval(test: TestLike) -> bool:
    """Whether a constant effect makes sense for the outcomes that this test is meant for."""
    return not any(isinstance(score, McNemar) for score in procedure(test).scores)


def effect_intervals(
    sample: Sample, test: TestLike, biases: Sequence[Bias], **options: Any
) -> list[EffectInterval]:
    """Compute `effect_interval`, with its options, at several levels of bias in one search."""
    scored: Any = scored_test(sample, test, **options)
    inversion: Any = SetInversion
    if isinstance(scored, ScoredPairs):
        many = len(scored.pairs) > MANY_PAIRS and scored.method == "normal"
        inversion = LargePairInversion if many else PairInversion
    tested = DIRECTIONS[scored.alternative]
    log_bounds = np.array([bias.log_bounds for bias in biases])
    ends = {}
    for side in (1, -1):
        level = scored.alpha / len(tested) if side in tested else None
        ends[side] = side * inversion(scored, side, level).lower_ends(log_bounds) + 0.0  # no -0.0
    return [
        EffectInterval(
            low=low,
            high=high,
            estimate_low=min(estimate_low, estimate_high),
            estimate_high=max(estimate_low, estimate_high),
            **bias_fields(bias),
            hypothesis="Model: each unit of dose adds the same amount to every outcome.",
            **scored.settings,
        )
        for bias, (low, estimate_low), (high, estimate_high) in zip(
            biases, ends[1].tolist(), ends[-1].tolist(), strict=True
        )
    ]
