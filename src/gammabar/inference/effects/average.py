"""Average effects, risk differences and effect ratios, with tests and intervals."""

import warnings

from numpy.typing import ArrayLike

from gammabar.errors import ApproximationWarning, ValidityWarning
from gammabar.inference.bias import resolve_bias
from gammabar.inference.effects.average_analysis import WEAK_NOTE, AverageAnalysis, Seed
from gammabar.inference.effects.estimands import estimand_of
from gammabar.inference.effects.results import AverageEffect
from gammabar.inference.gaps import DoseFunction
from gammabar.inference.pairs import Effect
from gammabar.inference.sensitivity import link_gaps
from gammabar.inference.sets import Sample


def average_effect(
    pairs: Sample,
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str = "greater",
    method: str = "flips",
    alpha: float = 0.05,
    effect: Effect = 0.0,
    estimand: str = "ratio",
    received: ArrayLike | None = None,
    link: DoseFunction = "identity",
    draws: int | None = None,
    rng: Seed = 0,
) -> AverageEffect:
    """Estimate and test the average effect per unit of dose, which may differ between units.

    The target is the summed effect of moving from each pair's low dose to its high dose, over the
    summed dose gaps (Fogarty 2020; Zhang and Heng 2025). For a 0/1 outcome it is the risk
    difference. The null is that it equals `effect`. With flips the level holds in any sample of
    pairs whose effects are all equal, and otherwise in large samples.

    Parameters
    ----------
    pairs : Pairs or Sets
        Larger sets allow no hidden bias. With a binary treatment they count by their treated
        units, and with doses by all their units.
    gamma_bar, gamma, gamma_max, gamma_quantile, bounds
        The hidden bias, on one scale, as for `sensitivity_test`. The default is none.
    alternative : {"greater", "less", "two-sided"}
        "greater" gives a lower limit, "less" an upper one and "two-sided" both.
    method : {"flips", "normal"}
        Flips refer the t statistic to its values under random signs; up to 20 pairs, to all of
        them. Beyond 2,000 pairs they give way to the normal form unless `draws` is given.
    alpha : float
        The level of the test; the interval has confidence 1 - alpha.
    effect : float, array or function
        The null effect, as for `sensitivity_test`.
    estimand : {"ratio", "slopes"}
        "slopes" is the mean over pairs of effect / gap, which small gaps make unstable.
    received : array, optional
        The treatment taken, if the dose is an instrument. The target is then the effect ratio
        (Fogarty et al. 2021). For `Pairs`, (I, 2): first the unit with the lower dose, like
        `outcome_low` and `outcome_high`. For `Sets`, one entry a unit, like the outcome given.
    link : str or function
        The scale of the dose on which the bias acts.
    draws : int, optional
        The number of random sign vectors: 9,999 up to 100 pairs, 4,999 up to 300, then 2,999.
    rng : int or numpy.random.Generator
        The seed of those draws.

    Returns
    -------
    AverageEffect
        With `estimate`, `low`, `high` and `p_value`.

    Warns
    -----
    ValidityWarning
        If the instrument is so weak, at this bias, that the interval is unbounded.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences([3, -1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
    >>> found = gb.average_effect(pairs, gamma_bar=1.5, alternative="two-sided")
    >>> round(found.estimate, 2), round(found.low, 2), round(found.high, 2)
    (4.17, 1.71, 6.69)
    """
    bias = resolve_bias(
        link_gaps(pairs, link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    target = estimand_of(pairs, estimand=estimand, received=received, effect=effect)
    analysis = AverageAnalysis(
        target, alternative=alternative, method=method, alpha=alpha, link=link, draws=draws, rng=rng
    )
    found = analysis.at(bias)
    if found.weak_instrument:
        warnings.warn(
            f"At Gamma-bar = {bias.gamma_bar:.4g}: {WEAK_NOTE}", ValidityWarning, stacklevel=2
        )
    if doubt := analysis.doubt(bias):
        warnings.warn(doubt, ApproximationWarning, stacklevel=2)
    return found
