"""Turns censored times into numbers that the tests and the average effect can take.

Scores serve the tests (O'Brien and Fleming 1987), and pseudo-values the effects at a horizon
(Andersen and Perme 2010).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats, Indices
from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import finite_array


@dataclass(frozen=True, eq=False)
class RiskTable:
    """At each distinct time: the events, and the units at risk, with those censored just then.

    `places` gives each unit's own time, as an index.
    """

    times: Floats
    events: Floats
    at_risk: Floats
    places: Indices

    @classmethod
    def of(cls, time: Floats, event: Floats, weights: Floats | None = None) -> "RiskTable":
        times, places = np.unique(time, return_inverse=True)
        weights = np.ones(len(time)) if weights is None else weights
        events, exits = (np.bincount(places, x).astype(float) for x in (weights * event, weights))
        return cls(times, events, exits[::-1].cumsum()[::-1], places)

    @property
    def survival(self) -> Floats:
        """The Kaplan-Meier curve, just after each time."""
        return np.cumprod(1 - self.events / self.at_risk, dtype=float)


def survival_scores(time: ArrayLike, event: ArrayLike, kind: str = "logrank") -> Floats:
    """Score censored times, so that any test can take them as outcomes.

    A high score is an early event. So the alternative "greater" says that the dose raises the
    hazard. `Match.analyze` with `event` does this for you, and also allows for follow-up that
    depends on the dose.

    Parameters
    ----------
    time : array_like
        The time of the event, or of the end of follow-up.
    event : array_like
        1 where the event happened, and 0 where the time is censored.
    kind : {"logrank", "prentice"}
        Prentice's (1978) scores give more weight to early events.

    Returns
    -------
    numpy.ndarray
        A score for each unit.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.survival_scores([2, 5, 5, 9], [1, 1, 0, 1]).round(2)
    array([ 0.75,  0.42, -0.58, -0.58])
    """
    check_choice("kind", kind, ("logrank", "prentice"))
    times, events = finite_array("time", time), finite_array("event", event)
    if times.ndim != 1 or times.shape != events.shape or not times.size:
        raise InputError("time and event must each hold one number for each unit.")
    if times.min() < 0:
        raise InputError(f"time holds {times.min():g}. Count each time from the start, 0.")
    if not np.isin(events, (0, 1)).all():
        raise InputError("event must be 1 where the event happened, and 0 where it did not.")
    table = RiskTable.of(times, events)
    if kind == "logrank":
        return events - np.cumsum(table.events / table.at_risk)[table.places]
    surviving = np.cumprod(table.at_risk / (table.at_risk + table.events))
    return (1 + events) * surviving[table.places] - 1


def pseudo_values(time: Floats, event: Floats, horizon: float) -> Floats:
    """Two rows: each unit's part in the risk by the horizon, and in the mean time up to it.

    They are the Kaplan-Meier estimates plus the unit's influence on them (the infinitesimal
    jackknife), so they may lie outside the possible range. Without censoring they are the plain
    values:

    >>> pseudo_values(np.array([2.0, 5, 9]), np.ones(3), 6).round(9) + 0
    array([[1., 1., 0.],
           [2., 5., 6.]])
    """
    event = event * (time <= horizon)
    table = RiskTable.of(np.minimum(time, horizon), event)
    survival, survivors = table.survival, table.at_risk - table.events
    areas = (survival * np.diff(table.times, append=horizon))[::-1].cumsum()[::-1]

    def influence(function: Floats) -> Floats:
        steps = np.divide(function, survivors, np.zeros_like(function), where=survivors > 0)
        expected = np.cumsum(steps * table.events / table.at_risk)
        return len(time) * (event * steps[table.places] - expected[table.places])

    risk = 1 - survival[-1] + influence(np.full_like(survival, survival[-1]))
    return np.array([risk, table.times[0] + areas[0] - influence(areas)])
