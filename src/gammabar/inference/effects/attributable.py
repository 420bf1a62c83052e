"""The number of events among the treated that the treatment caused (Rosenbaum 2002).

Each possible number is tested in its own worst case, and the interval holds those not rejected.
"""

import warnings
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, expit, ndtr

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import ApproximationWarning, InputError, ValidityWarning, check_choice
from gammabar.inference.effects.effect_results import AttributableEffect
from gammabar.inference.inputs import DIRECTIONS, check_alpha
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.gaps import DoseFunction, function_name
from gammabar.inference.pairs.p_values import FEWEST_EFFECTIVE_PAIRS, standardize
from gammabar.inference.results import bias_fields
from gammabar.inference.sensitivity import link_gaps
from gammabar.inference.sets.matched_sets import Sample, Sets, as_pairs

_CLAIMS = {"greater": "more", "less": "fewer", "two-sided": "more or fewer"}
_CONTRADICTED = (
    "Every number of attributable events is rejected: the data contradict the assumption that "
    "the treatment prevents no event. Count the non-events instead, or use the risk difference."
)


@dataclass(frozen=True, eq=False)
class EventCounts:
    """Each set's size, its number of events, and whether its treated unit had one."""

    sizes: Indices
    events: Indices
    treated_event: Flags

    @classmethod
    def of(cls, sets: Sample) -> Self:
        pairs = as_pairs(sets)
        if pairs is not None:
            outcomes = _events(np.stack([pairs.outcome_low, pairs.outcome_high]))
            return cls(np.full(len(pairs), 2), outcomes.sum(axis=0), outcomes[1])
        assert isinstance(sets, Sets)
        if not has_one_treated(sets):
            raise InputError(
                "The attributable effect needs pairs, or sets with one treated unit each and "
                "controls at one dose. For these sets, average_effect gives the risk difference."
            )
        outcomes = _events(sets.outcome)
        events, treated = (
            np.bincount(sets.index[flags], minlength=len(sets))
            for flags in (outcomes, outcomes & sets.treated)
        )
        return cls(sets.sizes, events, treated > 0)

    @cached_property
    def total(self) -> int:
        """The events among the treated."""
        return int(self.treated_event.sum())

    @property
    def discordant(self) -> int:
        return int(np.count_nonzero(self.events % self.sizes))

    @property
    def estimate(self) -> float:
        """Treated events less those that the controls lead one to expect."""
        expected = np.sum((self.events - self.treated_event) / (self.sizes - 1))
        return float(np.clip(self.total - expected, 0, self.total))

    def allow_exact(self, bias: Bias) -> bool:
        return bool((self.sizes == 2).all() and np.ptp(bias.log_bounds) < 1e-12)

    def complement(self) -> "EventCounts":
        """The counts of non-events."""
        return EventCounts(self.sizes, self.sizes - self.events, ~self.treated_event)


def has_one_treated(sets: Sets) -> bool:
    return sets._has_two_doses and int(sets.treated.sum()) == len(sets)


def _events(outcomes: Floats) -> Flags:
    if (other := outcomes[(outcomes != 0) & (outcomes != 1)]).size:
        raise InputError(
            f"The attributable effect needs an outcome of 0 or 1, not {other[0]:g}. For other "
            "outcomes use average_effect."
        )
    return outcomes == 1


def attribute(
    counts: EventCounts,
    bias: Bias,
    *,
    alternative: str,
    method: str,
    alpha: float,
    effect: Any = 0,
    link: DoseFunction = "identity",
) -> AttributableEffect:
    """Compute `attributable_effect` at one level of bias, without its warnings."""
    check_choice("alternative", alternative, DIRECTIONS)
    check_choice("method", method, ("normal", "exact"))
    check_alpha(alpha)
    if not (np.isscalar(effect) and effect in range(counts.total + 1)):
        raise InputError(
            f"effect is {effect!r}; give a whole number of events from 0 to {counts.total}, the "
            "number among the treated."
        )
    if method == "exact" and not counts.allow_exact(bias):
        raise InputError(
            "The exact attributable effect needs pairs that share one bound, as with a binary "
            "treatment or no hidden bias. Use method 'normal'."
        )
    sides, null = DIRECTIONS[alternative], int(effect)  # type: ignore[arg-type]
    level = alpha / len(sides)
    tails = {side: _AttributableBound(counts, bias.log_bounds, side, method) for side in (1, -1)}
    low = tails[1].limit(level) if 1 in sides else 0.0
    high = tails[-1].limit(level) if -1 in sides else float(counts.total)
    contradicted = not low <= high
    p_value = min(len(sides) * min(tails[side].p_value(null) for side in sides), 1.0)
    return AttributableEffect(
        estimand="attributable",
        estimate=counts.estimate,
        low=np.nan if contradicted else low,
        high=np.nan if contradicted else high,
        estimate_low=min(tails[1].root(), counts.estimate),
        estimate_high=max(tails[-1].root(), counts.estimate),
        p_value=p_value,
        deviate=max(float(tails[side].deviates[null]) for side in sides),
        rejects=p_value <= alpha,
        alpha=alpha,
        alternative=alternative,
        method=method,
        link=function_name(link),
        n_sets=len(counts.sizes),
        hypothesis=(
            f"H0: the treatment caused {null} of the {counts.total} events among the treated. "
            f"H1: {_CLAIMS[alternative]}."
        ),
        note=_CONTRADICTED if contradicted else "",
        events=counts.total,
        **bias_fields(bias),
    )


class _AttributableBound:
    """The worst case for each count a = 0..T: that too many (side 1) or too few events remain."""

    def __init__(self, counts: EventCounts, log_bounds: Floats, side: int, method: str) -> None:
        self.counts, self.side, self.method = counts, side, method
        self.log_bound, caused = float(log_bounds[0]), counts.treated_event
        # The probabilities that the treated unit is, and is not, among a set's events.
        before = _probabilities(counts.events, counts.sizes, side * log_bounds)
        after = _probabilities(
            counts.events[caused] - 1, counts.sizes[caused], side * log_bounds[caused]
        )
        fall = before[0, caused] - after[0]
        variances = before.prod(axis=0), after.prod(axis=0)
        order = np.lexsort([variances[0][caused] - variances[1], np.round(side * fall, 12)])

        def totals(kept: Floats, untouched: Floats, removed: Floats) -> Floats:
            """The sum over sets once the first a have lost their event. Nothing cancels."""
            ahead = np.append(np.cumsum(untouched[order][::-1])[::-1], 0)
            return kept.sum() + ahead + np.append(0, np.cumsum(removed[order]))

        self.excess = totals(-before[0, ~caused], before[1, caused], -after[0])
        variance = totals(variances[0][~caused], variances[0][caused], variances[1])
        self.deviates = standardize(side * self.excess, variance)

    def p_value(self, count: int) -> float:
        if self.method == "normal":
            return float(ndtr(-self.deviates[count]))
        both, alone, against = self._pair_counts
        # Of the caused events, these many lie in pairs with two, which then go against.
        shared = np.arange(max(count - alone, 0), min(count, both) + 1)
        wins, losses = (alone - count + shared, against + shared)[:: self.side]
        tails = betainc(np.maximum(wins, 1), losses + 1, expit(self.log_bound))
        return float(np.where(wins > 0, tails, 1).max())

    def limit(self, level: float) -> float:
        """The outermost count that is not rejected; NaN if all are."""
        inwards = range(self.counts.total + 1)[:: self.side]
        if self.method == "exact":
            # One more caused event removes a win or adds a loss, so the p-value is monotone.
            at = bisect_left(inwards, True, key=lambda count: self.p_value(count) > level)
        else:
            at = int(np.argmax(np.append(ndtr(-self.deviates[:: self.side]) > level, True)))
        return float(inwards[at]) if at < len(inwards) else np.nan

    def root(self) -> float:
        """The count at which the remaining events equal their expectation."""
        return float(np.interp(0, -self.excess, np.arange(len(self.excess))))

    @cached_property
    def _pair_counts(self) -> tuple[int, int, int]:
        """Pairs with two events, with the treated unit's alone, and with the control's alone."""
        both = int(np.count_nonzero(self.counts.events == 2))
        alone = self.counts.total - both
        return both, alone, self.counts.discordant - alone


def _probabilities(events: Indices, sizes: Indices, log_bounds: Floats) -> Floats:
    """The probabilities that the treated unit is, and is not, among a set's events."""
    with np.errstate(divide="ignore"):
        log_odds = log_bounds + np.log(events) - np.log(sizes - events)
    return expit([log_odds, -log_odds])


def attributable_effect(
    sets: Sample,
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    gamma_max: float | None = None,
    gamma_quantile: tuple[float, float] | None = None,
    bounds: ArrayLike | None = None,
    alternative: str = "greater",
    method: str = "normal",
    alpha: float = 0.05,
    effect: int = 0,
    link: DoseFunction = "identity",
) -> AttributableEffect:
    """Count the events among the treated that would not have happened without the treatment.

    It assumes that the treatment never prevents an event (Rosenbaum 2002). In pairs with doses
    the treated unit is the one with the higher dose, and the count is of the events that the
    pair's lower dose would have spared. The null is that the count equals `effect`.

    Parameters
    ----------
    sets : Pairs or Sets
        With a 0/1 outcome. A larger set needs one treated unit, and controls that share a dose.
    gamma_bar, gamma, gamma_max, gamma_quantile, bounds
        The hidden bias, on one scale, as for `sensitivity_test`. The default is none.
    alternative : {"greater", "less", "two-sided"}
        "greater" gives a lower limit, "less" an upper one and "two-sided" both.
    method : {"normal", "exact"}
        "exact" is for pairs that share one bound: a binary treatment, or no hidden bias.
    alpha : float
        The level of the test; the interval has confidence 1 - alpha.
    effect : int
        The null number of attributable events.
    link : str or function
        The scale of the dose on which the bias acts.

    Returns
    -------
    AttributableEffect
        With `estimate`, `low`, `high`, `events` and `p_value`.

    Warns
    -----
    ValidityWarning
        If the data contradict the assumption.

    Examples
    --------
    >>> import gammabar as gb
    >>> outcomes = [[0, 1]] * 30 + [[1, 0]] * 10 + [[1, 1]] * 5
    >>> pairs = gb.Pairs([[0, 1]] * 45, outcomes)
    >>> found = gb.attributable_effect(pairs, gamma_bar=1.2, method="exact")
    >>> found.low, found.events
    (5.0, 35)
    """
    bias = resolve_bias(
        link_gaps(sets, link),
        gamma_bar=gamma_bar,
        gamma=gamma,
        gamma_max=gamma_max,
        gamma_quantile=gamma_quantile,
        bounds=bounds,
    )
    events = EventCounts.of(sets)
    found = attribute(
        events, bias, alternative=alternative, method=method, alpha=alpha, effect=effect, link=link
    )
    if found.note:
        warnings.warn(found.note, ValidityWarning, stacklevel=2)
    if method == "normal" and events.discordant < FEWEST_EFFECTIVE_PAIRS:
        remedy = " Use method 'exact'." if events.allow_exact(bias) else ""
        warnings.warn(
            f"The outcome differs within only {events.discordant} sets, so the normal form of "
            f"the attributable effect is rough.{remedy}",
            ApproximationWarning,
            stacklevel=2,
        )
    return found
