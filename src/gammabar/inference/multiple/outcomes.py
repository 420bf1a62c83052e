"""Several outcomes on the same matched sets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.bias import resolve_bias
from gammabar.inference.gaps import DoseFunction
from gammabar.inference.multiple.outcome_family import OutcomeFamily
from gammabar.inference.multiple.results import OutcomesTest
from gammabar.inference.naming import TestLike
from gammabar.inference.pairs import Effect, Pairs
from gammabar.inference.sensitivity import link_gaps, scored_test
from gammabar.inference.sets import Sample, Sets, as_pairs


def outcomes_test(
    outcomes: Sequence[Sample] | Mapping[str, Sample],
    test: TestLike = "huber",
    *,
    combine: str = "holm",
    weights: ArrayLike | None = None,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str | Sequence[str] = "greater",
    method: str = "normal",
    alpha: float = 0.05,
    effect: Effect | Sequence[Effect] = 0.0,
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
) -> OutcomesTest:
    """Test several outcomes of the same matched sets, allowing for having looked at them all.

    The null is that the dose changes every outcome by exactly `effect` per unit. Each outcome also
    gets its own p-value, adjusted for the others.

    Parameters
    ----------
    outcomes : list or dict of Pairs or Sets
        One for each outcome, with the same doses in the same order. A dict names them.
    test : str, Score or list
        The test of each outcome, as for `sensitivity_test`.
    combine : {"holm", "scheffe", "planned", "joint"}
        "holm" adjusts the separate p-values, and takes any test and any sets. "scheffe" tests the
        weighted sum of the outcomes' scores, and holds even if the data chose the weights
        (Rosenbaum 2016); "planned" is that test for weights fixed in advance. "joint" makes one
        hidden covariate serve all outcomes (Fogarty and Small 2016), and needs pairs.
    weights : array, optional
        For "scheffe" and "planned": one for each outcome's scores. The default is equal weights.
    gamma_bar, gamma, gamma_max, gamma_quantile, bounds
        The hidden bias, on one scale, as for `sensitivity_test`. The default is none.
    alternative : {"greater", "less", "two-sided"}, or a list with one for each outcome
        "less" reverses an outcome before it is weighted.
    method : {"normal", "exact", "saddlepoint"}
        Only "holm" takes the last two.
    alpha : float
        The family-wise error rate.
    effect : float or function, or a list with one for each outcome
        The null effect, as for `sensitivity_test`.
    link, kappa : str or function
        Transformations of the dose in the bias model, and in the scores.

    Returns
    -------
    OutcomesTest
        With `p_value`, and `p_values` and `adjusted_p_values` for the outcomes.

    Examples
    --------
    >>> import gammabar as gb
    >>> pain = gb.Pairs.from_differences([3, -1, 4, 1, 5, -2, 2, 6] * 5)
    >>> sleep = gb.Pairs.from_differences([-2, 7, 1, 8, -2, 8, 1, -3] * 5)
    >>> for combine in ("holm", "joint"):
    ...     found = gb.outcomes_test([pain, sleep], combine=combine, gamma_bar=3)
    ...     print(combine, round(found.p_value, 3))
    holm 0.114
    joint 0.033
    """
    names, samples = _named_samples(outcomes)
    if combine != "holm" and method != "normal":
        raise InputError(f"combine {combine!r} has the normal form only. Leave out method.")
    options: dict[str, Any] = {"method": method, "alpha": alpha, "link": link, "kappa": kappa}
    alternatives = _for_each("alternative", alternative, len(names))
    effects = _for_each("effect", effect, len(names))
    scored = [
        scored_test(sample, test, alternative=side, effect=null, **options)
        for sample, side, null in zip(samples, alternatives, effects, strict=True)
    ]
    bias = resolve_bias(
        link_gaps(samples[0], link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    return OutcomeFamily(names, samples, scored).at(bias, combine, weights)


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries; give one, or {count}: one an outcome.")
    return list(value)


def _named_samples(outcomes: Any) -> tuple[tuple[str, ...], list[Sample]]:
    """Return the outcomes' names and samples, after checking that they share one design."""
    if isinstance(outcomes, list | tuple):
        outcomes = {f"outcome {number}": each for number, each in enumerate(outcomes, start=1)}
    samples = list(outcomes.values()) if isinstance(outcomes, Mapping) else []
    if not samples or not all(isinstance(sample, Pairs | Sets) for sample in samples):
        raise InputError("outcomes must be a list or a dict of Pairs or Sets, one an outcome.")
    names = tuple(map(str, outcomes))
    for name, sample in zip(names[1:], samples[1:], strict=True):
        if not np.array_equal(_design(sample), _design(samples[0])):
            raise InputError(
                f"{name} and {names[0]} differ in their doses or sets. Give every outcome for the "
                "same units, in the same order."
            )
    return names, samples


def _design(sample: Sample) -> Floats:
    if (pairs := as_pairs(sample)) is not None:
        return np.append(pairs.dose_low, pairs.dose_high)
    assert isinstance(sample, Sets)
    return np.append(sample.dose, sample.index)
