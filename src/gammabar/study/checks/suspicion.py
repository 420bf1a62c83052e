"""What a check on users' data is given, and what it reports."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.column import Column
from gammabar.columns.expressions import Expression
from gammabar.columns.names import ROW_NAMES, config_lines, fold
from gammabar.columns.raw_table import Columns, RawTable
from gammabar.study.options.data import CohortNeeds

Groups = NDArray[np.intp]  # for each row a number from 0 up, which equal rows share
_MOST_CELLS = 20_000_000  # to read again
GROUP_NAME = re.compile(
    r"school|clinic|hospital|cent(er|re)|village|cluster|practice|county|country|district"
    r"|(?<![a-z])(class|ward|site|state|region|firm|team|zip|id)(?![a-z])"
)


@dataclass(frozen=True)
class Suspicion:
    """What a check found, and how the user can correct it.

    `advice` is the sentence that introduces the settings in `fix`. `column` is empty if the finding
    concerns whole rows.
    """

    finding: str
    advice: str
    fix: Mapping[str, Any] = field(default_factory=dict)
    column: str = ""

    def confirmation(self, name: str) -> dict[str, Any]:
        """Return the setting by which a user says that the data are right."""
        return {"confirmed": {name: [self.column]} if self.column else [name]}

    def remedy(self) -> str:
        """Write the finding and its fix as text."""
        return f"{self.finding} {self.advice} {config_lines(self.fix)}".strip() + "."

    def message(self, name: str) -> str:
        """Write the whole warning of the check with this name."""
        confirm = config_lines(self.confirmation(name))
        return f"{self.remedy()} If the data are right as they are, write {confirm}."


@dataclass(frozen=True, eq=False)
class CheckInput:
    """What every check is given: a study's table, its settings and the rows that it uses.

    `columns` are as the config prepares them, including derived ones. `eligible` rows pass the
    filters, and `kept` ones are also complete. `sets` has each row's set label, if the match is
    given. `steps` has the labels of a yes/no or ordered dose, from low to high.
    """

    table: RawTable
    cohort: CohortNeeds
    columns: Columns
    eligible: NDArray[np.bool_]
    kept: NDArray[np.bool_]
    sets: NDArray[np.object_] | None = None
    steps: Mapping[str, list[str]] = field(default_factory=dict)
    _groups: dict[Column, Groups] = field(default_factory=dict)

    def named(self, names: Iterable[str | None]) -> list[Column]:
        """Return the columns with these names, skipping those that do not exist."""
        keys = dict.fromkeys(fold(name) for name in names if name)
        return [self.columns[key] for key in keys if key in self.columns]

    @cached_property
    def whole_table(self) -> Columns:
        """Every column of the table. Of a very large one, only the `group_columns`."""
        titles = [title for title in self.table.header if title != ROW_NAMES]
        if (len(titles) - len(self.table.columns)) * self.table.rows > _MOST_CELLS:
            return self.group_columns
        return {} if self.cohort.wide else self.table.fetch(titles)

    @cached_property
    def group_columns(self) -> Columns:
        """The columns that the study uses, and any others that are named like groups."""
        keys = [fold(title) for title in self.table.header if title != ROW_NAMES]
        wanted = (key for key in keys if key in self.table.columns or GROUP_NAME.search(key))
        return {} if self.cohort.wide else self.table.fetch(wanted)

    @cached_property
    def doses(self) -> Groups | None:
        """The kept rows, grouped by what they are matched on."""
        return next(
            map(self.groups, self.named([self.cohort.instrument or self.cohort.dose])), None
        )

    @cached_property
    def measured(self) -> list[Column]:
        """The dose, the instrument, the outcomes and the covariates."""
        cohort = self.cohort
        return self.named([cohort.dose, cohort.instrument, *cohort.outcome, *cohort.covariates])

    @cached_property
    def quantities(self) -> list[Column]:
        """The table's columns whose numbers count as amounts, directly or through `derive`."""
        cohort = self.cohort
        derived = {fold(name): text for name, text in cohort.derive.items()}
        as_labels = set(map(fold, [*cohort.categorical, *cohort.levels]))
        covariates = [c.name for c in self.named(cohort.covariates) if not c.is_labelled]
        names = [cohort.dose, cohort.instrument or "", *cohort.outcome, *covariates]
        names += [name for needed in cohort.numbers_for.values() for name in needed]
        pending, found = [name for name in names if fold(name) not in as_labels], []
        while pending:
            name = pending.pop(0)
            if fold(name) in derived:
                pending += Expression(derived.pop(fold(name))).names
            elif fold(name) in self.table.columns or fold(name) in map(fold, cohort.wide):
                found.append(name)
        return self.named(found)

    def values(self, column: Column) -> NDArray[np.float64]:
        """Return a column's finite numbers in the kept rows."""
        return column.number[self.kept & np.isfinite(column.number)]

    def groups(self, column: Column) -> Groups:
        """Number the kept rows so that those with equal cells share a number."""
        if column not in self._groups:
            self._groups[column] = _equal_cells(column, self.kept)
        return self._groups[column]


def _equal_cells(column: Column, rows: NDArray[np.bool_]) -> Groups:
    if not column.stray.any():
        return np.unique(column.number[rows], return_inverse=True)[1]
    place: dict[str, int] = {}
    return np.array([place.setdefault(label, len(place)) for label in column.labels()[rows]])


def has_fractions(column: Column) -> bool:
    return bool((column.number > np.floor(column.number)).any())  # `% 1` would warn of infinity


def joint_groups(columns: Sequence[Groups]) -> Groups:
    """Group the rows that are equal in every one of the columns."""
    joint = columns[0]
    for groups in columns[1:]:
        if group_count(joint) == len(joint):
            break
        joint = np.unique(joint * group_count(groups) + groups, return_inverse=True)[1]
    return joint


def group_count(groups: Groups) -> int:
    return int(groups.max()) + 1


def follows(values: Groups, groups: Groups) -> bool:
    """Whether each group has one value."""
    of_group = np.zeros(group_count(groups), np.intp)
    of_group[groups] = values
    return bool((of_group[groups] == values).all())


def is_monotone(first: Groups, second: Groups) -> bool:
    """Whether the second never falls as the first rises, or never rises. Ties are ignored."""
    count = group_count(second)
    in_order = (np.sort(first * count + x) % count for x in (second, count - 1 - second))
    return any((np.diff(x) >= 0).all() for x in in_order)
