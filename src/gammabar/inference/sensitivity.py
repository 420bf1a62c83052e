"""The public functions for a sharp null: p-values, sensitivity values and confidence intervals.

Each calls `scored_test`, which hands pairs to `pairs/p_values.py` and larger sets to
`sets/set_p_values.py`. The choice of default tests is at the end.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import DIRECTIONS
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.gaps import DoseFunction, Gap
from gammabar.inference.pairs.matched_pairs import Effect, Pairs
from gammabar.inference.pairs.p_values import ScoredPairs
from gammabar.inference.pairs.pair_intervals import MANY_PAIRS, LargePairInversion, PairInversion
from gammabar.inference.pairs.score_names import BINARY_TESTS, PAPER_TESTS, TestLike, procedure
from gammabar.inference.pairs.scores import McNemar, Ranks
from gammabar.inference.pairs.sensitivity_value import ScoredTest
from gammabar.inference.results import (
    EffectInterval,
    SensitivityTest,
    SensitivityValue,
    bias_fields,
)
from gammabar.inference.sets.matched_sets import Sample, Sets, as_pairs
from gammabar.inference.sets.set_intervals import SetInversion
from gammabar.inference.sets.set_p_values import BOUNDS, ScoredSets
from gammabar.inference.sets.set_scores import WithinSetDifferences

if TYPE_CHECKING:
    import pandas as pd


def link_gaps(sample: Sample, link: DoseFunction) -> Gap:
    """Return the range of link(dose) in each pair or set."""
    if not isinstance(sample, Pairs | Sets):
        raise InputError(
            "pairs must be Pairs(dose, outcome), Pairs.from_differences(d) or "
            "Sets(dose, outcome, labels)."
        )
    return sample._gap("link", link)


def scored_test(
    sample: Sample, test: TestLike | None, *, bound: str | None = None, **options: Any
) -> ScoredTest:
    """Score the pairs or sets for one test, which can then be bounded at any level of bias.

    Pairs, and sets that all have two units, get `ScoredPairs`: the paper's method. The options are
    those of `sensitivity_test`.
    """
    link_gaps(sample, "identity")  # refuses anything but Pairs and Sets
    resolved = procedure(given_or_default(test, sample))
    if bound is not None:
        check_choice("bound", bound, BOUNDS)
    if isinstance(sample, Pairs):
        return ScoredPairs(sample, resolved, **options)  # for pairs the two bounds are the same
    if sample._pairs is None or any(isinstance(score, Ranks) for score in resolved.scores):
        return ScoredSets(sample, resolved, bound=bound, **options)
    return ScoredPairs(sample._pairs, resolved, **options)


def sensitivity_test(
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
    effect: Effect = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
    ties: str = "ignore",
    bound: str | None = None,
) -> SensitivityTest:
    """Bound the p-value for the sharp null hypothesis under hidden bias (equations 5 and 7).

    The null is that the dose changes each outcome by exactly `effect` per unit. Pair or set i has
    the bound Gamma_i = exp(gamma x its range of link(dose)). Give the bias on one scale; with none
    there is no hidden bias.

    Parameters
    ----------
    pairs : Pairs or Sets
        The matched doses and outcomes.
    test : str, Score, callable or list, optional
        A name such as "wilcoxon", "huber", "dose_u" or "aligned_ranks", or a score such as
        ``U(8, 7, 8)``. A list is the adaptive test of its members. The default is "wilcoxon", or
        "aligned_ranks" for sets of unequal size.
    gamma_bar : float, optional
        The mean of the Gamma_i. With a binary treatment it is Rosenbaum's Gamma.
    gamma : float, optional
        The logarithm of Gamma_i per unit of link(dose).
    gamma_max : float, optional
        The largest Gamma_i.
    gamma_quantile : (float, float), optional
        A level, and the Gamma_i at that quantile.
    bounds : array_like, optional
        The Gamma_i themselves, one for each pair or set.
    alternative : {"greater", "less", "two-sided"}
        "greater" is that the dose adds more than `effect`.
    method : {"normal", "exact", "saddlepoint"}
        How the tail is computed. Sets larger than pairs take "normal", or "exact" with "mcnemar".
    alpha : float, default 0.05
        The level for `rejects`, the critical value and the safe bound.
    effect : float, array_like or callable, default 0
        The null effect: a slope, a shift for each pair or set, or ``h(low dose, high dose)``.
    link, kappa : str or callable, default "identity"
        Transformations of the dose in the bias model, and in the scores.
    ties : {"ignore", "against"}
        For pairs: "against" counts equal outcomes against the effect.
    bound : {"separable", "safe"}, optional
        For sets. "separable" is exact only as the sets grow in number, and "safe" is a little more
        cautious. The default is "safe" if some set has several treated units and several controls.
        Sets with doses take "safe" too, and need it unless there are many hundreds of them.

    Returns
    -------
    SensitivityTest
        `p_value` is the largest p-value that this bias allows, and `p_value_lower` the smallest.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences([1, 2, 3, 4, 5])
    >>> round(gb.sensitivity_test(pairs, "sign", gamma_bar=2, method="exact").p_value, 6)
    0.131687

    In three sets of three, only the treated unit has the event:

    >>> sets = gb.Sets([1, 0, 0] * 3, [1, 0, 0] * 3, [1, 1, 1, 2, 2, 2, 3, 3, 3])
    >>> round(gb.sensitivity_test(sets, "mcnemar", gamma_bar=2, method="exact").p_value, 6)
    0.125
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
    test: TestLike | None = None,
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
    """Find the hidden bias at which the worst-case p-value first reaches `alpha` (Section 2.2).

    Parameters
    ----------
    pairs : Pairs or Sets
        The matched doses and outcomes.
    test : str, Score, callable or list, optional
        The test, as in `sensitivity_test`.
    alpha : float, default 0.05
        The level of the test.
    alternative, method, effect, link, kappa, ties, bound : optional
        The hypothesis and the method, as in `sensitivity_test`.

    Returns
    -------
    SensitivityValue
        The bias, as `gamma_bar`, `gamma` and `gamma_max`. It is NaN if the test does not reject
        even without bias.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences(range(1, 11))
    >>> round(gb.sensitivity_value(pairs, "sign", method="exact").gamma_bar, 3)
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
) -> "pd.DataFrame":
    """Tabulate `sensitivity_test` for several tests and levels of bias.

    Parameters
    ----------
    pairs : Pairs or Sets
        The matched doses and outcomes.
    tests : list, optional
        The tests, each run by itself. The default is the paper's six for pairs, and for larger
        sets those that a study would run.
    gamma_bar, gamma : list of float
        The levels of bias, on one of the two scales.
    **options
        Other options of `sensitivity_test`, such as `alternative` or `bound`.

    Returns
    -------
    pandas.DataFrame
        The scalar fields of each `SensitivityTest`.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences(range(-5, 60))
    >>> table = gb.sensitivity_table(pairs, ["sign", "wilcoxon"], gamma_bar=[1, 2, 10])
    >>> table.rejects.tolist()
    [True, True, False, True, True, True]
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


def has_events(sample: Sample) -> bool:
    """Whether every outcome is 0 or 1."""
    if isinstance(sample, Pairs):
        return bool(np.isin([sample.outcome_low, sample.outcome_high], (0, 1)).all())
    return bool(np.isin(sample.outcome[sample._units], (0, 1)).all())


def default_tests(sample: Sample, *, event_residuals: bool = False) -> tuple[str, ...]:
    """Choose tests for this sample. The main one is the first adaptive one, or else the first.

    `event_residuals` says that the outcomes are a 0/1 outcome's residuals or the scores of censored
    times, on which ranks lose nearly all power. The choice never depends on which unit of a set had
    which dose.

    >>> from gammabar import Sets
    >>> default_tests(Sets([1, 0, 0, 1, 0], [5, 2, 3, 8, 4], [1, 1, 1, 2, 2]))
    ('aligned_ranks', 'huber')
    """
    events = has_events(sample) and not event_residuals
    if isinstance(sample, Pairs) or as_pairs(sample):
        if event_residuals:
            return ("t", "dose_t", "adaptive_t")
        return BINARY_TESTS if events else PAPER_TESTS
    if not sample.is_binary:
        if events or sample._has_two_doses:
            family = "mcnemar" if events else "t" if event_residuals else "aligned_ranks"
            return (f"adaptive_{family}", family, f"dose_{family}")
        return ("dose_t",) if event_residuals else ("dose_aligned_ranks",)
    if events or event_residuals:
        return ("mcnemar",) if events else ("t",)
    ordered = sample._ordered(np.zeros_like(sample.outcome))
    has_scale = WithinSetDifferences(ordered.segments, ordered.values).quantile(0.5, 2) > 0
    tests = ("aligned_ranks", "huber") if has_scale else ("aligned_ranks",)
    return (*tests, "wilcoxon", "u") if ordered.segments.equal_sizes else tests


def default_bound(sample: Sample) -> str | None:
    """Choose a study's bound: "safe" for sets with doses, where the other rejects too often."""
    return None if isinstance(sample, Pairs) or sample._has_two_doses else "safe"


def given_or_default(test: TestLike | None, sample: Sample) -> TestLike:
    """Return `test` if it is given; else "wilcoxon", or "aligned_ranks" for unequal sets."""
    if test is not None:
        return test
    is_uneven = isinstance(sample, Sets) and not sample._segments.equal_sizes
    return "aligned_ranks" if is_uneven else "wilcoxon"
