"""Worst-case p-values and sensitivity values, for pairs and for sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gammabar.errors import InputError, check_choice
from gammabar.inference.bias import resolve_bias
from gammabar.inference.defaults import default_tests, given_or_default
from gammabar.inference.gaps import DoseFunction, Gap
from gammabar.inference.naming import PAPER_TESTS, TestLike, procedure
from gammabar.inference.pairs import Effect, Pairs
from gammabar.inference.results import SensitivityTest, SensitivityValue
from gammabar.inference.scored import ScoredTest
from gammabar.inference.scored_pairs import ScoredPairs
from gammabar.inference.scored_sets import BOUNDS, ScoredSets
from gammabar.inference.scores import Ranks
from gammabar.inference.sets import Sample, Sets, as_pairs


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
) -> pd.DataFrame:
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
