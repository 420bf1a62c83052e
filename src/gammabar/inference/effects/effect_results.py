"""The results of `average_effect` and `attributable_effect`."""

from dataclasses import dataclass, field

from gammabar.inference.pairs.bias import Bias
from gammabar.inference.results import Result

_TITLES = {
    "average": "Average effect per unit of dose",
    "risk_difference": "Risk difference per unit of dose",
    "slopes": "Mean of the pairs' effects per unit of dose",
    "effect_ratio": "Effect ratio",
    "risk_ratio": "Risk ratio",
    "attributable": "Events attributable to the higher dose",
}


@dataclass(frozen=True, repr=False)
class _Effect(Result):
    estimand: str
    gamma_bar: float
    gamma: float
    gamma_max: float
    estimate: float
    low: float
    high: float
    estimate_low: float
    estimate_high: float
    p_value: float
    deviate: float
    rejects: bool
    alpha: float
    alternative: str
    method: str
    link: str
    n_sets: int
    hypothesis: str
    note: str
    _bias: Bias = field(compare=False)

    def __str__(self) -> str:
        lines = [
            f"{_TITLES[self.estimand]}: {self.estimate:.4g} ({self.n_sets} sets, {self.method})",
            self.hypothesis,
            f"At Gamma-bar = {self.gamma_bar:.4g}: worst-case p = {self.p_value:.4g}, "
            f"{100 * (1 - self.alpha):g}% interval [{self.low:.6g}, {self.high:.6g}]",
            self.note,
        ]
        return "\n".join(filter(None, lines))


@dataclass(frozen=True, repr=False)
class AverageEffect(_Effect):
    """An average effect or an effect ratio, with its test and interval under hidden bias.

    Attributes
    ----------
    estimand : str
        "average", "risk_difference", "slopes" or "effect_ratio".
    estimate : float
        The estimate without hidden bias. It is NaN if an instrument changes nothing in total.
    low, high : float
        The interval at this bias. An end that the data do not bound is infinite.
    estimate_low, estimate_high : float
        The range of estimates that this bias allows.
    p_value, deviate : float
        The worst-case p-value for the null effect, and its t statistic.
    gamma_bar, gamma, gamma_max : float
        The bias, on each of its scales.
    method : str
        What was used: "flips" or "normal".
    draws : int
        The number of random sign vectors; 0 if none were drawn.
    monte_carlo_error : float
        The standard error that those draws give `p_value`.
    weak_instrument : bool
        Whether, at this bias, the instrument may have no effect on the treatment received.
    note : str
        Anything that the numbers should be read with.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.average_effect(gb.Pairs.from_differences([3, -1, 4, 1, 5, 9, 2, 6, 5, 3]))
    >>> found.estimand, found.estimate, found.draws
    ('average', 3.7, 0)
    """

    draws: int
    monte_carlo_error: float
    weak_instrument: bool


@dataclass(frozen=True, repr=False)
class AttributableEffect(_Effect):
    """The number of events that the treatment caused among the treated, under hidden bias.

    Attributes
    ----------
    events : int
        The events among treated units, or among those with the higher dose.
    estimate : float
        The estimate without hidden bias, kept between 0 and `events`.
    low, high : float
        The interval at this bias, in whole events. Both are NaN if the data contradict the
        assumption that the treatment prevents no event.
    estimate_low, estimate_high : float
        The range of estimates that this bias allows.
    p_value, deviate : float
        The worst-case p-value for the null number of events, and its normal deviate.
    gamma_bar, gamma, gamma_max : float
        The bias, on each of its scales.
    note : str
        Anything that the numbers should be read with.

    Examples
    --------
    >>> import gammabar as gb
    >>> outcomes = [[0, 1]] * 30 + [[1, 0]] * 10 + [[1, 1]] * 5
    >>> found = gb.attributable_effect(gb.Pairs([[0, 1]] * 45, outcomes))
    >>> found.events, found.estimate
    (35, 20.0)
    """

    events: int
