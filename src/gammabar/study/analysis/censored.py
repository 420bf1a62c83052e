"""A study's censored times: their scores, their pseudo-values and their Kaplan-Meier curves.

Scores and pseudo-values both assume one law of censoring for all whom they pool. A dose may shorten
follow-up, so each is computed within groups of units that are alike.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gammabar.aliases import Floats, Indices, Row
from gammabar.errors import InputError
from gammabar.inference.survival import RiskTable, pseudo_values, survival_scores
from gammabar.regression.terms import Numeric
from gammabar.study.model import StudyDesign, mean_by

_UNITS_IN_GROUP, _MOST_GROUPS = 100, 10
_FEWEST_AT_RISK = 5


@dataclass(frozen=True, eq=False)
class CensoredTimes:
    """`time` and `event` have an entry for each person, and `members` gives that person's unit.

    The two differ only where the units are clusters. Results have an entry for each unit.
    """

    name: str
    event_name: str
    time: Floats
    event: Floats
    members: Indices
    horizon: float | None
    design: StudyDesign

    def __post_init__(self) -> None:
        if not self.event.any():
            raise InputError(f"The column {self.event_name!r} is never 1, so nobody had the event.")
        if self.horizon and (followed := (self.time >= self.horizon).sum()) < _FEWEST_AT_RISK:
            latest = np.sort(self.time)[-min(_FEWEST_AT_RISK, len(self.time))]
            raise InputError(
                f"horizon is {self.horizon:g}, but {self.name!r} reaches that in only {followed}"
                f" row(s). Choose a horizon of at most {latest:g}, in the unit of that column."
            )

    @cached_property
    def logrank(self) -> Floats:
        """Log-rank scores on the whole cohort, to which the adjustment is fitted."""
        return self.scores("logrank")

    def scores(self, kind: str, prognosis: Floats | None = None) -> Floats:
        """The scores to test, within groups of like `prognosis` if that is given."""
        groups = np.zeros(len(self.time), np.intp)
        if prognosis is not None:
            groups = _quantile_groups(prognosis[self.members], self._most_groups)
        return mean_by(self.members, self.within(groups, partial(survival_scores, kind=kind)))

    @cached_property
    def at_horizon(self) -> Floats:
        """Two rows of pseudo-values: of the risk by the horizon, and of the mean time up to it."""
        horizon = self.horizon or 0.0
        rows = self.within(self._censoring_groups(horizon), partial(pseudo_values, horizon=horizon))
        return np.array([mean_by(self.members, row) for row in rows])

    def within(self, groups: Indices, compute: Callable[[Floats, Floats], Floats]) -> Floats:
        """Compute values from times and events, group by group."""
        rows = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        parts = [compute(self.time[each], self.event[each]) for each in rows]
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(rows))]

    @property
    def _most_groups(self) -> int:
        return int(np.clip(len(self.time) // _UNITS_IN_GROUP, 1, _MOST_GROUPS))

    def _censoring_groups(self, horizon: float) -> Indices:
        """Groups by the chance of being censored, each with enough at risk at the horizon."""
        lost = (self.event == 0) & (self.time < horizon)
        scores, dose = mean_by(self.members, survival_scores(self.time, lost)), self.design.doses
        model = next(iter(self.design.dose_models.values()), None) or self.design.dose_model(
            "linear"
        )
        rest, of_dose = model.linear.residuals(np.array([scores, dose.values]))
        fitted = scores - rest + of_dose * (rest @ of_dose) / (of_dose @ of_dose or 1)
        for count in range(self._most_groups, 0, -1):
            groups = _quantile_groups(fitted[self.members], count)
            if np.bincount(groups, self.time >= horizon).min() >= _FEWEST_AT_RISK:
                break
        return groups

    def curve_rows(self) -> Iterator[Row]:
        """Each side's Kaplan-Meier curve. It is weighted as the match is; its counts are not."""
        design = self.design
        sets, dose = design.match.sets, design.doses.values
        side, weights = np.full(len(dose), -1), np.zeros(len(dose))
        side[sets.units], weights[sets.units] = sets.high(dose), sets.weights(dose)
        weights *= next(iter(design.units["weights"].values()), 1) / np.bincount(self.members)
        for number, name in enumerate(("low", "high")):
            own = side[self.members] == number
            time, event = self.time[own], self.event[own]
            counts = RiskTable.of(time, event)
            columns = {
                "time": counts.times,
                "survival": RiskTable.of(time, event, weights[self.members][own]).survival,
                "at_risk": counts.at_risk.astype(int),
                "events": counts.events.astype(int),
                "censored": (np.bincount(counts.places) - counts.events).astype(int),
            }
            for line in zip(*(values.tolist() for values in columns.values()), strict=True):
                yield {"outcome": self.name, "side": name, **dict(zip(columns, line, strict=True))}


def _quantile_groups(values: Floats, count: int) -> Indices:
    """Up to `count` groups of about equal size, numbered from 0. Equal values share a group."""
    shares = Numeric("values", values, noise=1e-9).rank()
    return np.unique(np.floor(shares * count), return_inverse=True)[1]
