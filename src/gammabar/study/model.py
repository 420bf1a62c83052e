"""What a study consists of: units, doses, a match, and tables with their leading columns.

Reports take these objects, whether computed or read from files. A table is a list of rows with
the columns of its result file. Cells keep their types: a missing number is NaN, and missing text
is "". The leading columns exist even when a table is empty.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Row
from gammabar.columns.names import fold
from gammabar.matching.matched_sets import MatchedSets
from gammabar.regression.adjustment import DoseModel, fit_dose_model
from gammabar.study.notes import Note, distinct

MISSING_LEVEL = "(missing)"


def indicator_name(covariate: str) -> str:
    return f"{covariate} {MISSING_LEVEL}"


def mean_by(groups: NDArray[np.intp], values: Floats) -> Floats:
    """Each group's mean of the values that are not missing; NaN if it has none."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, np.where(known, values, 0)) / np.bincount(groups, known)


@dataclass(frozen=True, eq=False)
class Units:
    """Ids with named columns, grouped by role such as "covariate" or "outcome".

    Where whole clusters share a dose, a study's units are the clusters. Its outcomes still have a
    row for each member, whose cluster is under the role "member_of".
    """

    ids: list[str]
    roles: Mapping[str, Mapping[str, NDArray[Any]]]

    def __getitem__(self, role: str) -> Mapping[str, NDArray[Any]]:
        return self.roles.get(role, {})

    def only(self, role: str) -> NDArray[Any]:
        (values,) = self[role].values()
        return values

    def rows_of(self, ids: list[str]) -> NDArray[np.intp]:
        row_of = {unit: row for row, unit in enumerate(self.ids)}
        return np.array([row_of[unit] for unit in ids], dtype=np.intp)

    def members_of(self, ids: list[str]) -> NDArray[np.intp]:
        """For each row of outcomes, the place in `ids` of the unit that it belongs to."""
        if not self["member_of"]:
            return np.arange(len(ids))
        return Units(ids, {}).rows_of(self.only("member_of").tolist())

    def by_unit(self, role: str, ids: list[str]) -> dict[str, Floats]:
        """Outcomes with one value for each of `ids`: for a cluster, the mean of its members."""
        places = self.members_of(ids)
        return {name: mean_by(places, values) for name, values in self[role].items()}

    def columns_of(self, covariate: str) -> list[str]:
        """A covariate's columns: its own, its missing indicator, or its levels' shares."""
        own = fold(covariate), fold(indicator_name(covariate))
        return [
            name
            for name in self["covariate"]
            if fold(name) in own or fold(name).startswith(f"{own[0]}=")
        ]

    @property
    def exact(self) -> Mapping[str, NDArray[Any]]:
        """The columns that must be equal within a set."""
        return {**self["matching.exact"], **self["subgroups"], **self["cluster"]}

    @property
    def adjusters(self) -> Mapping[str, NDArray[Any]]:
        """The covariates, and the other columns that were matched on, for adjusting outcomes."""
        named = set(map(fold, self["covariate"]))
        matched = {**self.exact, **self["matching.fine_balance"]}
        others = {name: labels for name, labels in matched.items() if fold(name) not in named}
        return {**self["covariate"], **others}

    def take(self, rows: NDArray[np.intp]) -> Units:
        roles = {
            role: {name: values[rows] for name, values in named.items()}
            for role, named in self.roles.items()
        }
        return Units([self.ids[row] for row in rows.tolist()], roles)

    def without_constants(self) -> Units:
        """Without the covariates that have one value, as those of a stratum do."""
        varying = {name: x for name, x in self["covariate"].items() if (x != x[0]).any()}
        return Units(self.ids, {**self.roles, "covariate": varying})


class LazyTables(Mapping[str, list[Row]]):
    """Tables by the stem of their result file, each made when first asked for."""

    def __init__(self, names: Iterable[str], make: Callable[[str], list[Row]]) -> None:
        self._names, self._make, self._made = tuple(names), make, dict[str, list[Row]]()

    def __getitem__(self, name: str) -> list[Row]:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True, eq=False)
class Doses:
    """What units are matched on, before and after `formula`. With an instrument, that is it."""

    column: str
    raw: Floats
    values: Floats
    method: str
    lambda_: float | None
    shift: float
    formula: str

    @cached_property
    def binary(self) -> bool:
        """Whether there are two doses only. The higher is then the treatment."""
        return bool(np.isin(self.values, (self.values.min(), self.values.max())).all())

    @property
    def treated(self) -> NDArray[np.bool_]:
        """The units with the highest dose."""
        return self.values == self.values.max()

    def take(self, rows: NDArray[np.intp]) -> Doses:
        return replace(self, raw=self.raw[rows], values=self.values[rows])


@dataclass(frozen=True, eq=False)
class StudyMatch:
    """The matched sets, with a name and a cost for each.

    `unmatched` gives the reason for each other unit, by its row. `facts` is what `match.json`
    holds.
    """

    sets: MatchedSets
    names: list[str]
    costs: Floats
    unmatched: dict[int, str]
    facts: dict[str, Any]


@dataclass(frozen=True)
class ColumnFacts:
    """What the cohort's step learnt about the columns.

    `labels` are the data file's own. `missing` counts the eligible rows that lack each covariate.
    `steps` has the labels of a yes/no or ordered dose or outcome, from low to high. `suspicions`
    names the checks that the data failed. Categories are compared in lower case, so `spellings`
    keeps how the file writes them, under names such as "sex=m".
    """

    labels: dict[str, str] = field(default_factory=dict)
    missing: dict[str, int] = field(default_factory=dict)
    steps: dict[str, list[str]] = field(default_factory=dict)
    suspicions: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)

    def with_later(self, later: ColumnFacts) -> ColumnFacts:
        """These facts, with those of outcomes that were read after the match."""
        suspicions = list(dict.fromkeys(self.suspicions + later.suspicions))
        labels, steps = later.labels | self.labels, later.steps | self.steps
        return ColumnFacts(labels, self.missing, steps, suspicions, self.spellings)


# How gammabar names what it makes from columns, and how each form reads with their labels.
_MADE_NAMES = {
    r"(.+) × (.+)": "{} × {}",
    r"(.+?) \+ (.+)": "{} + {}",
    r"(.+)²": "{}²",
    r"(.+?) ?= ?(?P<level>.*)": "{}: {level}",
    r"(.+) \(missing\)": "{} (missing)",
    r"log\(size of (.+)\)": "log(size of {})",
    r"log\((.+)\)": "log({})",
    r"distance of (.+) from (?P<level>\S+)": "distance of {} from {level}",
}


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """All that is fixed before any outcome is seen.

    `tables` has flow, balance, balance_terms, dose_gaps, left_out and design. The last is one row:
    units, sets, matched_units, largest_difference, mean_pair_distance, the effective sample sizes,
    and `population`, a sentence on whom a finding would be about. `settings` holds the study's
    data and design options, as a config writes them. `other_matches` gives the matches of other
    seeds.
    """

    units: Units
    doses: Doses
    match: StudyMatch
    tables: Mapping[str, list[Row]]
    settings: Mapping[str, Any]
    notes: list[Note] = field(default_factory=list)
    other_matches: Callable[[], list[MatchedSets]] = list
    columns: ColumnFacts = field(default_factory=ColumnFacts)
    dose_models: dict[str, DoseModel] = field(default_factory=dict)

    @cached_property
    def _labels(self) -> dict[str, str]:
        named = (*self.columns.labels.items(), *self.settings.get("labels", {}).items())
        return {fold(name): label for name, label in named}

    def label(self, name: str) -> str:
        """The words to print for a column, or for a term that is made from columns."""
        column, equals, _ = name.partition("=")
        if (words := self._labels.get(fold(name))) is not None:
            is_category = equals and column in self.units["covariate"]
            return f"{self.label(column)}: {words}" if is_category else words
        for pattern, form in _MADE_NAMES.items():
            if found := re.fullmatch(pattern, name):
                level = self.columns.spellings.get(f"{found[1]}={found.groupdict().get('level')}")
                parts = found.groupdict() | ({"level": level} if level else {})
                return form.format(*map(self.label, found.groups()), **parts)
        return name

    @property
    def ids(self) -> list[str]:
        return self.units.ids

    @property
    def of_clusters(self) -> bool:
        """Whether the units are clusters."""
        return bool(self.units["members"])

    @property
    def survey_weights(self) -> Floats | None:
        """The units' weights, unless a survey's design would change nothing."""
        weights = next(iter(self.units["weights"].values()), None)
        return weights if weights is not None and (np.ptp(weights) or self.units["psus"]) else None

    def dose_model(self, method: str) -> DoseModel:
        """The regression of the dose on the covariates, fitted once for every outcome."""
        if method not in self.dose_models:
            fit = fit_dose_model(self.units.adjusters, self.doses.values, method)
            self.dose_models[method] = fit
        return self.dose_models[method]


@dataclass(frozen=True, eq=False)
class StudyResults:
    """A design with the analysis of its outcomes, which have a value for each unit.

    `tables` has verdict, adjustment, adjustment_terms, sensitivity, sensitivity_values,
    sensitivity_curve, intervals, amplification and dose_response, and those of the effects.
    `settings` holds the analysis options, and `notes` the analysis's own.
    """

    design: StudyDesign
    outcomes: Mapping[str, Floats]
    tables: Mapping[str, list[Row]]
    settings: Mapping[str, Any]
    notes: list[Note] = field(default_factory=list)

    def all_notes(self) -> list[Note]:
        """The notes of the design and of every table, whichever tables were looked at so far."""
        list(self.tables.values())  # a table adds its notes when it is made
        return distinct([*self.design.notes, *self.notes])


_SCALES = ("gamma_bar", "gamma")
_P_VALUES = ("p_value", "adjusted_p_value")
_CASE = ("outcome", "link", "kappa")
# Each of these steps keeps its notes in notes/<step>_notes.csv.
DESIGN_STEPS = ("cohort", "transform", "match", "balance")

# Of the step that assesses the match.
BALANCE_COLUMNS: dict[str, tuple[str, ...]] = {
    "balance": (
        "covariate",
        "mean_low",
        "mean_high",
        "standardized_difference",
        "standardized_difference_before",
        "variance_ratio",
        "mean_pair_distance",
    ),
    "balance_terms": ("term", "difference_before", "difference_after"),
    "dose_gaps": ("sets",),
    "left_out": ("covariate", "mean_matched", "mean_left_out", "standardized_difference"),
    "design": ("units",),
}
# Of the analysis.
COLUMNS: dict[str, tuple[str, ...]] = {
    "verdict": ("outcome", "status", "test", "p_value", *_SCALES, "text"),
    "adjustment": ("outcome", "adjust", "test", "p_value", *_SCALES),
    "adjustment_terms": ("outcome", "adjust", "term", "chosen_by"),
    "residuals": ("outcome", "set", "id", "dose", "residual", "dose_residual"),
    "sensitivity_values": ("test", *_SCALES, "note", *_CASE),
    "sensitivity": ("test", *_SCALES, "p_value", *_CASE),
    "sensitivity_curve": ("test", *_SCALES, "p_value"),
    "intervals": ("test", *_SCALES, "low", "high", "estimate_low", "estimate_high", *_CASE),
    "amplification": ("test", "gamma_bar", "lambda", "delta", *_CASE),
    "effects": ("outcome", "estimand", *_SCALES, "estimate", "low", "high"),
    "instrument": ("instrument", "received", *_SCALES, "estimate", "low", "high", "f_statistic"),
    "benchmarks": ("outcome", "covariate", *_SCALES),
    "multiple_outcomes": ("outcome", "combine", "test", *_SCALES, *_P_VALUES),
    "subgroups": ("outcome", "group", "n_sets", "test", *_SCALES, "deviate", *_P_VALUES),
    "dose_response": ("outcome", "dose", "fitted", "estimate", "low", "high"),
    "survival": ("outcome", "side", "time", "survival", "at_risk", "events", "censored"),
    "negative_controls": ("outcome", "test", "p_value", "p_value_holm", *_SCALES),
}
