"""Average effects, risk differences and effect ratios, with tests and intervals under bias."""

import warnings
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit

from gammabar.aliases import Floats
from gammabar.errors import ApproximationWarning, InputError, ValidityWarning, check_choice
from gammabar.inference.effects.effect_results import AverageEffect
from gammabar.inference.effects.estimands import Estimand, estimand_of, typical_size
from gammabar.inference.effects.studentized import (
    MOST_ENUMERATED,
    AllSignFlips,
    NormalReference,
    RandomSignFlips,
    ReferenceDistribution,
    Reweighting,
    SurveyReference,
)
from gammabar.inference.inputs import DIRECTIONS, check_alpha
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.gaps import DoseFunction, function_name
from gammabar.inference.pairs.matched_pairs import Effect
from gammabar.inference.pairs.p_values import FEWEST_EFFECTIVE_PAIRS
from gammabar.inference.results import bias_fields
from gammabar.inference.sensitivity import link_gaps
from gammabar.inference.sets.matched_sets import Sample

Seed = int | np.random.Generator
AVERAGE_METHODS = ("flips", "normal")
MOST_FLIPPED = 2_000
_MOST_SIGNS = 50_000_000  # draws times sets; each takes 16 bytes
_LARGEST_SKEWNESS = 0.2  # it adds about 0.02 to a level of 0.05
WEAK_NOTE = (
    "The instrument is weak: the data are compatible with its having no effect on the treatment "
    "received. So the interval for the effect ratio is unbounded, though some values inside it "
    "may be rejected."
)


class AverageAnalysis:
    """The test and interval of one estimand, at any level of bias, with the same random draws."""

    def __init__(
        self,
        target: Estimand,
        *,
        alternative: str = "greater",
        method: str = "flips",
        alpha: float = 0.05,
        link: DoseFunction = "identity",
        draws: int | None = None,
        rng: Seed = 0,
    ) -> None:
        check_choice("alternative", alternative, DIRECTIONS)
        check_choice("method", method, AVERAGE_METHODS)
        check_alpha(alpha)
        self.target, self.contrasts, self.rng = target, target.contrasts, _generator(rng)
        self.sides, self.count = DIRECTIONS[alternative], len(target.contrasts.dose)
        # Where the dose contrasts sum to less than 0, a larger ratio gives smaller excesses.
        self.excess = (self.contrasts.direction or 1) * target.excess / typical_size(target.excess)
        self.level = alpha / len(self.sides)
        method = "student" if target.sampling else method
        self.fell_back = method == "flips" and draws is None and self.count > MOST_FLIPPED
        self.method = "normal" if self.fell_back else method
        drawn = self.method == "flips" and self.count > MOST_ENUMERATED
        self.draws = _checked_draws(draws, self.count, self.level) if drawn else 0
        self.settings: dict[str, Any] = {
            "estimand": target.name,
            "alpha": alpha,
            "alternative": alternative,
            "method": self.method,
            "link": function_name(link),
            "n_sets": self.count,
            "hypothesis": target.hypothesis(alternative),
            "draws": self.draws,
        }

    def at(self, bias: Bias) -> AverageEffect:
        weights = self.target.reweighting(bias)
        reference, contrasts = self._reference(weights), self.contrasts
        p_value = self._p_value(reference)
        smaller = p_value / len(self.sides)
        ends = {
            side: contrasts.limit(lambda rows: reference.margins(rows, self.level), side)
            for side in self.sides
        }
        weak = self.target.name == "effect_ratio" and bool(np.isinf(list(ends.values())).any())
        if self._is_sparse and self.target.largest is not None:
            reach = self._unseen_effect(bias)
            ends = {
                side: side * min(side * end, side * contrasts.estimate - reach)
                for side, end in ends.items()
            }
        estimates = [contrasts.estimate] * 2
        if bias.log_bounds.any():
            estimates = [contrasts.limit(weights.score, side) for side in (1, -1)]
        largest = self.target.largest or np.inf
        low, high, estimate_low, estimate_high = np.clip(
            [ends.get(1, -np.inf), ends.get(-1, np.inf), *estimates], -largest, largest
        ).tolist()
        error = np.sqrt(smaller * (1 - smaller) / self.draws) if self.draws else 0.0
        studentized = reference if isinstance(reference, SurveyReference) else weights
        return AverageEffect(
            estimate=contrasts.estimate,
            low=low,
            high=high,
            estimate_low=estimate_low,
            estimate_high=estimate_high,
            p_value=p_value,
            deviate=max(studentized.deviate(side * self.excess) for side in self.sides),
            rejects=p_value <= self.settings["alpha"],
            monte_carlo_error=float(error * len(self.sides)),
            weak_instrument=weak,
            note=self._note(weak),
            **bias_fields(bias),
            **self.settings,
        )

    def p_value(self, bias: Bias) -> float:
        """The worst-case p-value alone, which is quicker than `at`."""
        return self._p_value(self._reference(self.target.reweighting(bias)))

    def _p_value(self, reference: ReferenceDistribution) -> float:
        smaller = min(reference.p_value(side * self.excess) for side in self.sides)
        return min(smaller * len(self.sides), 1.0)

    def doubt(self, bias: Bias) -> str:
        """Say why the result at this bias may be inaccurate; empty if there is no reason."""
        if self._is_sparse:
            return (
                f"The outcome differs within only {self.target.differing} of {self.count} sets, "
                "so the p-value and the interval of the average effect are rough."
            )
        if self.method == "student" and self._is_far_from_normal(bias):
            return (
                f"At Gamma-bar = {bias.gamma_bar:.3g} the confidence interval of the weighted"
                " effect may be too short, since few sets carry most of the weight."
            )
        if self.method == "normal" and self._is_far_from_normal(bias):
            remedy = "Set draws, to use flips." if self.fell_back else "Use method 'flips'."
            return (
                f"At Gamma-bar = {bias.gamma_bar:.3g} the normal form of the average effect may "
                f"reject too often with these sets. {remedy}"
            )
        return ""

    @property
    def _is_sparse(self) -> bool:
        return self.target.differing < min(FEWEST_EFFECTIVE_PAIRS, self.count)

    def _is_far_from_normal(self, bias: Bias) -> bool:
        residual = self.contrasts.residual / typical_size(self.contrasts.residual)
        skewness = self.target.reweighting(bias).skewness(residual)
        return self.count < FEWEST_EFFECTIVE_PAIRS or skewness > _LARGEST_SKEWNESS

    def _unseen_effect(self, bias: Bias) -> float:
        """The effect on a 0/1 outcome that could leave no trace, like the rule of three.

        A pair with one affected unit adds 1/2 to the summed effect, and shows nothing with a
        probability of up to Gamma_i / (1 + Gamma_i). The sample variance cannot see such pairs.
        """
        unseen = np.cumsum(np.sort(-log_expit(bias.log_bounds)))
        count = np.count_nonzero(unseen < -np.log(self.level))
        return count / 2 * (self.target.largest or 0.0) / self.count

    def _note(self, weak: bool) -> str:
        fell_back = f"With more than {MOST_FLIPPED:,} sets, a normal approximation is used."
        return " ".join(
            text for text, due in ((WEAK_NOTE, weak), (fell_back, self.fell_back)) if due
        )

    def _reference(self, weights: Reweighting) -> ReferenceDistribution:
        if self.target.sampling:
            return SurveyReference(weights, self.target.sampling)
        if self.method == "normal":
            return NormalReference(weights)
        return RandomSignFlips(weights, self._uniforms) if self.draws else AllSignFlips(weights)

    @cached_property
    def _uniforms(self) -> Floats:
        """Draw the uniforms behind the sign flips, (sets, draws).

        Sets get theirs in order of size, so that the order of the rows changes nothing.
        """
        keys = (self.contrasts.residual, self.contrasts.dose, self.target.dose_gaps)
        # Single precision lets sizes that differ by rounding alone keep their order.
        sizes = [(np.abs(key) / typical_size(key)).astype(np.float32) for key in keys]
        uniforms = np.empty((self.count, self.draws))
        for row in np.lexsort(sizes):
            self.rng.random(out=uniforms[row])
        return uniforms


def _generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r}; give a seed of 0 or more, or a Generator.") from None


def _checked_draws(draws: int | None, count: int, level: float) -> int:
    fewest = int(np.ceil(1 / level))
    if draws is None:
        # A limit rests on the draws beyond the critical value, so a small level needs more.
        usual = 9_999 if count <= 100 else 4_999 if count <= 300 else 2_999
        draws = max(usual, min(10 * fewest - 1, _MOST_SIGNS // count))
    if not isinstance(draws, Integral) or draws + 1 < fewest:
        raise InputError(f"draws is {draws!r}; this level needs a whole number from {fewest - 1}.")
    if draws * count > _MOST_SIGNS:
        raise InputError(
            f"{draws:,} draws for {count:,} sets need too much memory. Use at most "
            f"{_MOST_SIGNS // count:,} draws, or method 'normal'."
        )
    return int(draws)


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
        With a binary treatment larger sets count by their treated units, and with doses by all
        their units. Under bias their limits are wide (Fogarty 2023).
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
    target = estimand_of(pairs, estimand=estimand, received=received, effect=effect, link=link)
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
