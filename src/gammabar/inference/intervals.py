"""Intervals and estimates for the effect per unit of dose, by inverting a test."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from gammabar.errors import InputError
from gammabar.inference.adaptive import max_tails, undecided
from gammabar.inference.arrays import Flags, Floats
from gammabar.inference.bias import Bias, Odds, chance_against, resolve_bias
from gammabar.inference.evidence import DIRECTIONS, log_tail, rescale, score_matrix
from gammabar.inference.gaps import DoseFunction, Gap
from gammabar.inference.naming import TestLike, procedure
from gammabar.inference.normal import Statistics
from gammabar.inference.pairs import Pairs
from gammabar.inference.results import EffectInterval, bias_fields
from gammabar.inference.scores import McNemar
from gammabar.inference.sensitivity import ScoredTest, link_gaps

_DIGITS = 9  # of the spread of the pairs' own slopes; the tolerance for ties blurs the next
_FLAT = 1e-9  # deviates this small are zero, up to rounding
_SCANNED_CELLS = 50_000  # pairs times slopes in the first scan
_MOST_CELLS = 200_000  # pairs times slopes scored at once
# What makes a slope too small: the test rejects it, or the statistic exceeds or reaches its mean.
_REJECTED, _ABOVE, _NOT_BELOW = range(3)


def effect_interval(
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
    link: DoseFunction = "identity",
    kappa: DoseFunction = "identity",
) -> EffectInterval:
    """The effects per unit of dose (Section 2.1) that the test cannot reject under hidden bias.

    The model is that each unit of dose adds the same amount to every outcome. A 0/1 outcome cannot
    follow it, so McNemar's tests are refused: see `average_effect` and `attributable_effect`.

    Parameters
    ----------
    pairs : Pairs
        The matched doses and outcomes.
    test : str, Score or list, default "wilcoxon"
        The test to invert. A list of tests is their adaptive test.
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

    Returns
    -------
    EffectInterval
        `low` and `high` are the limits; an unbounded one is infinite. `estimate_low` and
        `estimate_high` are the effects at which the statistic equals its largest and its smallest
        expectation.

    Examples
    --------
    >>> pairs = Pairs.from_differences(range(1, 31))
    >>> found = effect_interval(pairs, "wilcoxon", alternative="two-sided")
    >>> found.low, found.estimate_low, found.high
    (12.0, 15.5, 19.0)
    """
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
    )[0]


def has_interval(test: TestLike) -> bool:
    """Whether a constant effect makes sense for the outcomes that this test is meant for."""
    return not any(isinstance(score, McNemar) for score in procedure(test).scores)


def effect_intervals(
    pairs: Pairs,
    test: TestLike,
    biases: Sequence[Bias],
    *,
    alternative: str,
    method: str,
    alpha: float,
    link: DoseFunction,
    kappa: DoseFunction,
) -> list[EffectInterval]:
    """`effect_interval` at several levels of bias, searched together."""
    settings = ScoredTest(
        pairs, test, alternative=alternative, method=method, alpha=alpha, link=link, kappa=kappa
    ).settings
    settings["hypothesis"] = "Model: each unit of dose adds the same amount to every outcome."
    tested = DIRECTIONS[alternative]
    log_bounds = np.array([bias.log_bounds for bias in biases])
    ends = {}
    for side in (1, -1):
        level = alpha / len(tested) if side in tested else None
        search = _Inversion(pairs, test, pairs._gap("kappa", kappa), side, level, method)
        ends[side] = side * search.lower_ends(log_bounds) + 0.0  # adding 0.0 turns -0.0 into 0.0
    return [
        EffectInterval(
            low=low,
            high=high,
            estimate_low=min(estimate_low, estimate_high),
            estimate_high=max(estimate_low, estimate_high),
            **bias_fields(bias),
            **settings,
        )
        for bias, (low, estimate_low), (high, estimate_high) in zip(
            biases, ends[1].tolist(), ends[-1].tolist(), strict=True
        )
    ]


class _Inversion:
    """Lower ends for `side` times the effect, so that one search serves both ends."""

    def __init__(
        self, pairs: Pairs, test: TestLike, dose: Gap, side: int, level: float | None, method: str
    ) -> None:
        self.pairs, self.scores, self.dose = pairs, procedure(test).scores, dose
        self.side, self.level, self.method = side, level, method
        exposure = pairs._exposure_difference
        moving = exposure != 0
        self.slopes = side * pairs.difference[moving] / exposure[moving]
        self.always_zero = ~moving & (pairs._unadjusted[0] == 0)
        centre = np.median(self.slopes) if moving.any() else 0.0
        distances = np.abs(self.slopes - centre)
        distances = distances[distances > 1e-9 * abs(centre)]
        self.spread = float(np.median(distances)) if distances.size else abs(centre) or 1.0

    def lower_ends(self, log_bounds: Floats) -> Floats:
        """(G, 2): the confidence limit and the estimate at each of G levels of bias."""
        if not self.slopes.size:  # no slope changes any difference, so the pairs cannot choose one
            return np.full((len(log_bounds), 2), -np.inf)
        kinds = [_ABOVE, _NOT_BELOW] + ([] if self.level is None else [_REJECTED])
        grid = self._grid()
        # The p-value need not be monotone in the effect, so a scan finds the outermost crossing.
        scan = self._too_small(grid, np.broadcast_to(log_bounds, (len(grid), *log_bounds.shape)))
        scan = scan[..., kinds].reshape(len(grid), -1)
        first = scan.argmin(axis=0)
        ends = np.where(scan.all(axis=0), np.inf, -np.inf)
        rows = np.flatnonzero(first > 0)
        ends[rows] = self._bisect(
            grid[first[rows] - 1],
            grid[first[rows]],
            log_bounds[rows // len(kinds), None],
            np.array(kinds)[rows % len(kinds)],
        )
        ends = ends.reshape(len(log_bounds), -1)
        limit = np.full(len(ends), -np.inf) if self.level is None else ends[:, 2]
        with np.errstate(invalid="ignore"):
            estimate = (ends[:, 0] + ends[:, 1]) / 2  # the middle of a flat stretch
        estimate[np.isnan(estimate)] = -np.inf
        digits = _DIGITS - int(np.ceil(np.log10(self.spread)))
        return np.array(
            [
                [round(float(end), digits) for end in row]
                for row in zip(limit, estimate, strict=True)
            ]
        )

    def _grid(self) -> Floats:
        # The p-value jumps most in small samples, where a fine scan also costs least.
        fine = _SCANNED_CELLS // len(self.pairs) if self.method == "normal" else 0
        count = min(max(fine, 41), 2001)
        inner = np.quantile(self.slopes, np.linspace(0, 1, count))
        steps = np.append(np.geomspace(0.01, 10, count // 10), [1e3, 1e6])
        outward = (self.spread + inner[-1] - inner[0]) * steps
        points = np.concatenate([inner[0] - outward, inner, inner[-1] + outward])
        return np.unique(points) + self.spread * np.pi * 1e-7  # off the pairs' own slopes

    def _bisect(self, low: Floats, high: Floats, log_bounds: Floats, kinds: np.ndarray) -> Floats:
        tolerance = self.spread * 10.0 ** -(_DIGITS + 1)
        while (rows := np.flatnonzero(high - low > tolerance + 1e-15 * np.abs(high))).size:
            middle = (low[rows] + high[rows]) / 2
            answers = self._too_small(middle, log_bounds[rows], kinds[rows] == _REJECTED)
            small = answers[np.arange(len(rows)), 0, kinds[rows]]
            low[rows[small]], high[rows[~small]] = middle[small], middle[~small]
        return (low + high) / 2

    def _too_small(self, slopes: Floats, log_bounds: Floats, tested: Flags | None = None) -> Flags:
        """(B, G, 3): each kind of verdict on B slopes, each at G levels of bias."""
        wanted = np.full(len(slopes), self.level is not None) if tested is None else tested
        step = max(_MOST_CELLS // log_bounds[0].size, 1)
        parts = [slice(start, start + step) for start in range(0, len(slopes), step)]
        return np.concatenate([self._judge(slopes[at], log_bounds[at], wanted[at]) for at in parts])

    def _judge(self, slopes: Floats, log_bounds: Floats, tested: Flags) -> Flags:
        difference, noise = self.pairs._without_slope(self.side * slopes[:, None])
        # An exact zero is read as the limit from the left; a Huber scale then never vanishes.
        size = np.maximum(np.abs(difference), noise + 1e-300)
        size[:, self.always_zero] = 0
        matrix = score_matrix(self.scores, self.dose, Gap(size, noise))
        rescale(matrix)
        statistics = Statistics(matrix, self.side * difference < 0)
        chance = chance_against(log_bounds)
        spread = chance * (1 - chance)
        deviates = statistics.deviates(chance, spread)
        # The estimates of an adaptive test span those of its components.
        least, largest = deviates.min(axis=-1), deviates.max(axis=-1)
        rejected = np.zeros(largest.shape, dtype=bool)
        if self.level is not None and self.method == "normal":
            rejected = largest >= -ndtri(self.level)
            close = undecided(largest, self.level, len(self.scores)) & tested[:, None]
            if close.any():
                correlations = statistics.correlation(spread)[close]
                rejected[close] = max_tails(largest[close], correlations) <= self.level
        elif self.level is not None:
            # No method rejects a statistic below its mean, and there exact tails cost the most.
            for row, column in np.argwhere((largest > 0) & tested[:, None]):
                one = Statistics(matrix[row], statistics.against[row])
                log_p = log_tail(one, Odds.of(log_bounds[row, column]), self.method)
                rejected[row, column] = np.exp(log_p) <= self.level
        return np.stack([rejected, least > _FLAT, least > -_FLAT], axis=-1)
