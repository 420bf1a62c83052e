"""The number of events among the treated that the treatment caused (Rosenbaum 2002)."""

import warnings

from numpy.typing import ArrayLike

from gammabar.errors import ApproximationWarning, ValidityWarning
from gammabar.inference.bias import resolve_bias
from gammabar.inference.effects.events import EventCounts, attribute
from gammabar.inference.effects.results import AttributableEffect
from gammabar.inference.evidence import FEWEST_EFFECTIVE_PAIRS
from gammabar.inference.gaps import DoseFunction
from gammabar.inference.sensitivity import link_gaps
from gammabar.inference.sets import Sample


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
