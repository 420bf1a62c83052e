"""The columns that a study names, read and typed as its config says."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.cells import DATES, missing_word
from gammabar.columns.column import FEW_LABELS, Column, stacked
from gammabar.columns.expressions import Expression
from gammabar.columns.names import fold
from gammabar.columns.raw_table import RawTable, lacks
from gammabar.errors import GammabarWarning, InputError, did_you_mean, some_of
from gammabar.study.checks.cell_values import as_choice_list
from gammabar.study.options.data import EVERY_COLUMN, CohortNeeds

MOST_LEVELS = 200
_ROWS_A_LABEL, _MOST_DOUBTFUL = 3, 60  # for labels like dates or amounts to pass as categories
_PARTLY_LABELLED = "has labelled values, used as numbers"
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_BETWEEN_CHOICES = re.compile(r" ?[,;|] ?|(?<=\d) (?=\d)")
_DRESSED_NUMBER = re.compile(r"[^\w\s]{0,2} ?[\d.,:/ -]*\d ?\D{0,8}")  # such as $12, 5% or 70 kg


def _uses(cohort: CohortNeeds) -> Iterator[tuple[str, str]]:
    """Every column that the config names, with the key that names it."""
    for key in ("id", "pair", "set", "dose", "instrument", "cluster", "weights", "strata"):
        if name := getattr(cohort, key):
            yield key, name
    keys = ("outcome", "covariates", "subgroups", "require", "categorical", "levels", "dates")
    lists = {key: getattr(cohort, key) for key in keys}
    lists |= {"missing_codes": cohort.missing_codes.keys() - {EVERY_COLUMN}}
    lists |= {f"derive.{name}": Expression(text).names for name, text in cohort.derive.items()}
    lists |= {"filter": [name for text in cohort.filter for name in Expression(text).names]}
    for key, names in (lists | cohort.labels_for | cohort.numbers_for).items():
        yield from ((key, name) for name in names)


def named_columns(cohort: CohortNeeds) -> list[str]:
    """The columns that a source must supply, as the config spells them."""
    sides = [name for names in cohort.wide.values() for name in names]
    return [*(name for _, name in _uses(cohort)), *sides]


def wanted_columns(cohort: CohortNeeds) -> set[str]:
    return set(map(fold, named_columns(cohort)))


class Variables:
    """Gives the columns of a study as numbers or labels. Problems are collected, so that a user
    sees all of them at once.
    """

    def __init__(self, table: RawTable, cohort: CohortNeeds) -> None:
        self.cohort, self.problems = cohort, list[str]()
        uses = list(_uses(cohort))
        self.table = table
        self._unusable: set[str] = set()
        self._levels = {fold(name): labels for name, labels in cohort.levels.items()}
        self.columns = {key: self._prepared(column) for key, column in table.columns.items()}
        self.rows = self.table.rows
        if cohort.wide:
            self._lengthen()
        made = [*cohort.derive, *cohort.wide]
        known = RawTable(self.table.name, [*self.table.header, *made], {}, 0)
        for key, name in uses:
            if fold(name) not in {*self.columns, *map(fold, made)}:
                self.problems.append(f"{key}: {lacks(known, name)}")
                self._unusable.add(fold(name))
        for name, text in cohort.derive.items():
            values = self.attempt(f"derive.{name}", self.evaluate, text)
            if values is None:
                self._unusable.add(fold(name))
            else:
                self.columns[fold(name)] = self._prepared(
                    Column.of_numbers(name, values, "derive"), own_only=True
                )

    def attempt(self, key: str, action: Callable[[str], Any], argument: str) -> Any:
        """The action's result, or None after noting why there is none."""
        try:
            return action(argument)
        except _AlreadyReportedError:
            return None
        except InputError as error:
            self.problems.append(f"{key}: {error}")
            return None

    def column(self, name: str) -> Column:
        if fold(name) in self._unusable:
            raise _AlreadyReportedError
        if fold(name) not in self.columns:
            raise InputError(f"{name!r} is used before it is derived.")
        return self.columns[fold(name)]

    def _prepared(self, column: Column, own_only: bool = False) -> Column:
        """Apply the config's labels, date format and missing codes to a column."""
        column = column.with_labels(self._levels.get(fold(column.name), ()))
        for name, written_as in self.cohort.dates.items():
            if fold(name) == fold(column.name):
                column = column.as_dates(written_as)
        # An id that happens to equal a code such as 99 is still an id.
        cohort = self.cohort
        ids = (cohort.id, cohort.pair, cohort.set, cohort.cluster, cohort.strata)
        is_id = fold(column.name) in (fold(name or "") for name in ids)
        keys = (fold(column.name),) if own_only or is_id else (fold(column.name), EVERY_COLUMN)
        declared = self.cohort.missing_codes.items()
        return column.without_codes(
            code for name, codes in declared if fold(name) in keys for code in codes
        )

    def _lengthen(self) -> None:
        """Turn a row for each pair into a row for each unit: all first units, then all second."""
        wide, twice = dict(self.columns), np.tile(np.arange(self.rows), 2)
        self.columns = {key: column.take(twice) for key, column in wide.items()}
        for name, sides in self.cohort.wide.items():
            absent = [
                side for side in sides if fold(side) not in wide and not _NUMBER.fullmatch(side)
            ]
            self.problems += [f"wide.{name}: {lacks(self.table, side)}" for side in absent]
            if absent:
                self._unusable.add(fold(name))
                continue
            orders = {
                tuple(self._levels[fold(side)]) for side in sides if fold(side) in self._levels
            }
            if len(orders) > 1:
                self.problems.append(f"levels: {' and '.join(sides)} need the same labels.")
            if orders:
                self._levels.setdefault(fold(name), list(orders.pop()))
            parts = [
                wide.get(fold(side)) or Column.of_numbers(name, np.full(self.rows, float(side)))
                for side in sides
            ]
            self.columns[fold(name)] = self._prepared(
                replace(stacked(parts), name=name), own_only=True
            )
        self.rows *= 2

    def evaluate(self, text: str) -> NDArray[np.float64]:
        return np.broadcast_to(
            Expression(text).evaluate(self.own_numbers, self._among, self._of_cells), self.rows
        ).copy()

    def _among(self, name: str, labels: list[str] | None) -> NDArray[np.float64]:
        column = self.column(name)
        if labels is None:
            return np.where(column.missing, np.nan, 0.0)
        cells = column.labels()
        present, chosen = set(cells) - {""}, set(map(column.label_for, labels))
        # Text that has a value label goes by either.
        coded = {fold(code): fold(label) for code, label in column.text_labels.items()}
        chosen |= {coded[code] for code in chosen - present if code in coded}
        for label in labels:
            skipped = fold(label) in map(fold, self.table.skipped)
            if not {column.label_for(label), coded.get(fold(label))} & present and not skipped:
                hint = did_you_mean(label, sorted(present))
                hint = hint or f" It holds {some_of(sorted(present))}."
                if missing_word(label):
                    hint = " That means missing, unless levels lists it."
                warnings.warn(
                    f"The column {name!r} never equals {label!r}.{hint}",
                    GammabarWarning,
                    stacklevel=2,
                )
        return np.where(column.missing, np.nan, [cell in chosen for cell in cells])

    def _of_cells(self, function: str, name: str, choice: object = "") -> NDArray[np.float64]:
        column = self.column(name)
        if function == "first":
            first = {cell: row for row, cell in reversed(list(enumerate(column.identifiers())))}
            holds = np.isin(np.arange(self.rows), list(first.values()))
        else:
            cells = column.labels()
            ticked = {c for c in set(cells) if fold(str(choice)) in _BETWEEN_CHOICES.split(c)}
            holds = np.array([cell in ticked for cell in cells])
        return np.where(column.missing, np.nan, holds)

    def own_numbers(self, name: str) -> NDArray[np.float64]:
        """A column's numbers for expressions and calipers: its own codes, if it has any."""
        column = self.column(name)
        codes = column.number[~column.missing]
        if np.isnan(codes).any() or column.doubt or (column.unit and fold(name) in self._levels):
            return self.numbers(name)
        _note_unit(column)
        answers = column.yes_no()
        inverted = answers is not None and (answers[~column.missing] != codes).any()
        if not column.is_labelled:
            _warn_of_codes(column, _PARTLY_LABELLED)
        elif inverted or not np.isin(codes, (0, 1)).all():
            _warn_of_codes(column, "is taken by its codes")
        return column.number

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Numbers as they are, yes and no as 1 and 0, and ordered labels as 0, 1, 2, ..."""
        column = self.column(name)
        order = self._levels.get(fold(name), column.order if column.yes_no() is None else ())
        if not order:
            if column.stray.any() and (listing := as_choice_list(column)):
                raise InputError(listing.remedy())
            values = column.numbers()
            _note_unit(column)
            if not column.is_labelled:
                _warn_of_codes(column, _PARTLY_LABELLED)
            elif not np.isin(values[~column.missing], (0, 1)).all():
                advice = " Confirm or change the order under levels."
                _warn_of_codes(column, "is ordered by its codes", advice)
            return values
        if fold(name) not in self._levels and fold(name) not in map(fold, self.cohort.covariates):
            message = (
                f"The column {name!r} is ordered by its categories, from low to high:"
                f" {some_of(order, 20)}. Confirm or change the order under levels."
            )
            warnings.warn(message, GammabarWarning, stacklevel=2)
        steps = {column.label_for(label): float(step) for step, label in enumerate(order)}
        steps[""] = np.nan
        cells = [
            label if label in steps else fold(code)
            for label, code in zip(column.labels(), column.identifiers(), strict=True)
        ]
        unknown = {cell: row for row, cell in reversed(list(enumerate(cells))) if cell not in steps}
        if unknown:
            found = some_of(
                f"{column.labels()[row]!r} ({column.where(row)})"
                for row in sorted(unknown.values())[:20]
            )
            raise InputError(f"The column {name!r} has labels that levels does not list: {found}.")
        return np.array([steps[cell] for cell in cells])

    def steps(self, name: str, values: NDArray[np.float64]) -> list[str]:
        """The labels of a column's `values`, from low to high. Empty for plain amounts."""
        column, levels = self.column(name), np.unique(values[np.isfinite(values)])
        is_ordered = column.order or column.is_labelled or fold(name) in self._levels
        if len(levels) != 2 and (not is_ordered or len(levels) > MOST_LEVELS):
            return []
        return [column.written(int((values == level).argmax())) for level in levels]

    def spellings(self, name: str, labels: NDArray[np.object_]) -> dict[str, str]:
        """How the source writes each of a column's `labels`, where that is not in lower case."""
        rows = dict(zip(labels.tolist(), range(len(labels)), strict=True))
        written = {label: self.column(name).written(rows[label]) for label in sorted(rows) if label}
        return {f"{name}={label}": text for label, text in written.items() if text != label}

    def groups(self, name: str) -> NDArray[np.object_]:
        """Ids of pairs, clusters or strata, exactly as written."""
        return np.array(self.column(name).identifiers(), dtype=object)

    def covariate(self, name: str) -> NDArray:
        """Floats, or labels ("" where missing) if the covariate is categorical."""
        column = self.column(name)
        declared = fold(name) in map(fold, self.cohort.categorical)
        if column.is_factor and fold(name) not in map(fold, [*self._levels, *self.cohort.dates]):
            # Two numbers, or yes and no, mean the same either way.
            is_text = column.stray.any() and column.yes_no() is None
            declared |= bool(is_text or len(set(column.labels()) - {""}) > 2)
        textual = bool(column.is_labelled or column.order or np.isnan(column.number).all())
        textual = textual or (bool(column.unit) and _are_categories(column))
        if not declared and (
            fold(name) in map(fold, [*self._levels, *self.cohort.dates])
            or not textual
            or column.yes_no() is not None
        ):
            return self.numbers(name)
        labels = self.labels(name)
        seen = sorted(set(labels) - {""})
        if not declared and not column.order and len(seen) > FEW_LABELS:
            if column.doubt and not _are_categories(column):
                raise InputError(column.doubt)
            if column.unit and _are_categories(column):
                message = (
                    f"The column {name!r} was taken as {len(seen)} categories, though most look"
                    f" like {'dates' if column.unit == DATES else 'amounts'}: {some_of(seen, 8)}."
                    " List it under categorical, or else use dates or missing_codes to count it."
                )
                warnings.warn(message, GammabarWarning, stacklevel=2)
        if len(seen) > MOST_LEVELS:
            raise InputError(
                f"The column {name!r} has {len(seen)} different labels, such as {seen[0]!r}; a"
                f" categorical covariate may have {MOST_LEVELS}. Is it an id, a date or a number"
                " with a unit?"
            )
        if (
            not declared
            and len(seen) > FEW_LABELS
            and all(map(_DRESSED_NUMBER.fullmatch, seen))
            and not (column.is_labelled or column.order)
        ):
            raise InputError(
                f"The column {name!r} looks like numbers with units or dates ({some_of(seen, 3)}). "
                "Make them plain numbers, or list the column under categorical."
            )
        return labels

    def labels(self, name: str) -> NDArray[np.object_]:
        """Categories, with a warning where two look like spellings of one."""
        labels = self.column(name).labels()
        seen = set(labels) - {""}
        for label in sorted(seen):
            bare = label.lstrip("0") if label.isdigit() else label.rstrip(".,;:")
            if bare != label and bare in seen:
                message = (
                    f"The column {name!r} has both {bare!r} and {label!r}, taken as different"
                    " labels."
                )
                warnings.warn(message, GammabarWarning, stacklevel=2)
        return labels


def _are_categories(column: Column) -> bool:
    """Whether labels that look like dates or amounts are categories.

    They are if there are few, such as the waves of a survey, or if they often repeat and cannot all
    be counted, such as the sites MAR-01 and SEP-02.
    """
    labels = column.labels()[~column.missing]
    seen = set(labels)
    if len(seen) <= FEW_LABELS:
        return True
    repeated = len(labels) >= _ROWS_A_LABEL * len(seen) and len(seen) <= _MOST_DOUBTFUL
    return repeated and any(column.stray) and not all(map(_DRESSED_NUMBER.fullmatch, seen))


def _note_unit(column: Column) -> None:
    if column.was_text and (rows := np.flatnonzero(~np.isnan(column.number))).size:
        read = "as days since 1970-01-01" if column.unit == DATES else f"without {column.unit}"
        example = f"{column.text[rows[0]]!r} is {column.number[rows[0]]:.10g}"
        message = f"The column {column.name!r} was read {read}: {example}."
        warnings.warn(message, GammabarWarning, stacklevel=3)


def _warn_of_codes(column: Column, use: str, advice: str = "") -> None:
    """Spell out the value labels in use, if there are any."""
    known = np.array(sorted(column.value_labels))
    if codes := known[np.isin(known, column.number)].tolist() if known.size else []:
        found = some_of((f"{code:g} ({column.value_labels[code]})" for code in codes), 20)
        message = (
            f"The column {column.name!r} {use}: {found}. List any that mean missing under"
            f" missing_codes.{advice}"
        )
        warnings.warn(message, GammabarWarning, stacklevel=3)


class _AlreadyReportedError(Exception):
    """A column whose problem is on the list was needed again."""
