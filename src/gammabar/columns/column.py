"""A column as it was read: each cell as text and, where it is one, as a number."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.cells import (
    DATES,
    MISSING_WORDS,
    CellValues,
    missing_word,
    number_text,
    parse_cells,
    parse_numbers,
    widen_floats,
)
from gammabar.columns.dates import days_in_format, days_of_iso_date, likely_format
from gammabar.columns.names import config_lines, fold, tidy
from gammabar.errors import InputError, some_of

_YES_NO_CODINGS = ({"yes": 1.0, "no": 0.0}, {"true": 1.0, "false": 0.0}, {"y": 1.0, "n": 0.0})
FEW_LABELS = 5  # so few may well be categories, whatever they look like
_BOOLEAN_LABELS = {0.0: "false", 1.0: "true"}
# The fields with an entry for each cell, and that entry for a missing cell.
BLANK_CELL: dict[str, Any] = {
    "number": np.nan,
    "text": "",
    "file": "",
    "line": 0,
    "word": np.int8(0),
}


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a user's table, with each cell's number, text and origin.

    `number` is NaN where a cell is not a number. `text` is "" where a cell is missing, and None
    where only the number is kept. `file` and `line` say where each cell came from, and `word` which
    of MISSING_WORDS it held.

    `doubt` is why the numbers cannot be trusted. `unit` is the sign that they carried, or DATES.
    """

    name: str
    number: NDArray[np.float64]
    text: NDArray[np.object_]
    file: NDArray[np.object_]
    line: NDArray[np.int64]
    word: NDArray[np.int8]
    doubt: str = ""
    value_labels: Mapping[float, str] = field(default_factory=dict)
    text_labels: Mapping[str, str] = field(default_factory=dict)  # SPSS also labels text
    order: tuple[str, ...] = ()  # the labels from low to high, if the source states that
    unit: str = ""
    was_text: bool = False  # whether the unit was found in text, and not stated by the source
    is_factor: bool = False  # whether the source declares it as categories, though unordered
    description: str = ""  # the variable label of a Stata, SPSS or SAS file

    @classmethod
    def of_numbers(cls, name: str, values: Any, file: str = "", lines: Any = None) -> "Column":
        number = np.asarray(values, dtype=float)
        text = np.where(np.isnan(number), "", None)  # type: ignore[call-overload]
        return cls(
            name, number, text, *_origin(len(number), file, lines), np.zeros(len(number), np.int8)
        )

    @classmethod
    def of_array(cls, name: str, values: NDArray[Any], file: str = "") -> "Column":
        """Build a column from an array of any type. Dates and durations count as days."""
        kind, day = values.dtype.kind, np.timedelta64(1, "D")
        if kind == "M":
            distinct, rows = np.unique(values, return_inverse=True)
            column = cls.of_numbers(name, (distinct - np.datetime64("1970-01-01")) / day)
            text = np.where(column.missing, "", np.datetime_as_string(distinct, unit="auto"))
            return replace(column, text=text.astype(object), unit=DATES).spread(rows, file)
        if kind == "m":
            return cls.of_numbers(name, values / day, file)
        if kind == "b":
            return replace(cls.of_numbers(name, values, file), value_labels=_BOOLEAN_LABELS)
        if kind == "f":
            return cls.of_numbers(name, widen_floats(values), file)
        if kind in "iu" and np.abs(values.astype(float)).max(initial=0) < 2**53:
            return cls.of_numbers(name, values, file)
        return cls.of_cells(name, values.tolist(), file)

    @classmethod
    def of_timestamps(cls, name: str, seconds: NDArray[np.float64], file: str = "") -> "Column":
        """Build a column of dates from seconds since 1970-01-01."""
        known = np.abs(seconds) < 1e13  # any more is no date
        moments = np.where(known, seconds * 1000, 0).round().astype("datetime64[ms]")
        return cls.of_array(name, np.where(known, moments, np.datetime64("NaT")), file)

    @classmethod
    def of_labels(
        cls, name: str, codes: Any, labels: Sequence[Any], file: str = "", *, ordered: bool = False
    ) -> "Column":
        """Build a column from a factor: indices into `labels`, with -1 for missing."""
        distinct = cls.of_cells(name, labels, file)
        # Rising numbers, such as doses of 0, 5 and 50, say more than their order.
        rising = (
            not distinct.stray.any() and (np.diff(distinct.number[~distinct.missing]) > 0).all()
        )
        order = tuple(filter(None, distinct.labels())) if ordered and not rising else ()
        return replace(distinct, order=order, is_factor=not ordered).spread(
            np.asarray(codes, dtype=np.intp), file
        )

    @classmethod
    def of_cells(
        cls,
        name: str,
        cells: Sequence[Any],
        file: str,
        lines: Any = None,
        decimal: str | None = None,
        usual: str | None = None,
    ) -> "Column":
        """Build a column from cells of any type, parsing those that are text.

        `decimal` is the decimal mark that the user gave, and `usual` is the one most used in the
        file.
        """
        bare = [cell if isinstance(cell, float | bool) else np.nan for cell in cells]
        column = cls.of_numbers(name, bare, file, lines)
        written = [
            row for row, cell in enumerate(cells) if not isinstance(cell, float | bool | None)
        ]
        place: dict[str, int] = {}
        rows = np.array([place.setdefault(str(cells[row]), len(place)) for row in written], np.intp)
        texts = [tidy(raw) for raw in place]
        words = [missing_word(text) for text in texts]
        texts = [text if word is None else "" for text, word in zip(texts, words, strict=True)]
        distinct = dict.fromkeys(filter(None, texts))
        found = parse_cells(distinct, decimal, usual)
        numeric = np.flatnonzero(~np.isnan(column.number))
        if found.unit and numeric.size >= len(written):  # a few dates or amounts among numbers
            found = CellValues({})
        elif found.unit:  # or the reverse
            column.text[numeric] = [number_text(value) for value in column.number[numeric].tolist()]
            column.number[numeric] = np.nan
        column.text[written] = np.array(texts, dtype=object)[rows]
        column.number[written] = np.array([found.values.get(text, np.nan) for text in texts])[rows]
        column.word[written] = np.array([word or 0 for word in words], np.int8)[rows]
        return replace(
            column,
            doubt=""
            if found.ambiguous is None
            else column._ambiguity_message(found.ambiguous, found.why_ambiguous),
            value_labels=_BOOLEAN_LABELS if bool in map(type, cells) else {},
            unit=found.unit,
            was_text=bool(found.unit)
            and any(isinstance(c, str) and tidy(c) in found.values for c in cells),
        )

    def _ambiguity_message(self, cell: str, why_not_dates: str) -> str:
        where = self.where(int(np.flatnonzero(self.text == cell)[0]))
        if why_not_dates:
            line = config_lines({"dates": {self.name: likely_format(cell)}})
            return (
                f"The column {self.name!r} holds dates, such as {cell!r} ({where}), but"
                f" {why_not_dates}. Give their format, as in {line}, or list the column under"
                " categorical."
            )
        return (
            f"{cell!r} in the column {self.name!r} ({where}) could have a decimal mark or a"
            " thousands separator. Say which mark is decimal, as in data: {path: ..., decimal:"
            " ','}."
        )

    @cached_property
    def missing(self) -> NDArray[np.bool_]:
        missing = np.isnan(self.number)
        missing[missing] = self.text[missing] == ""
        return missing

    @property
    def stray(self) -> NDArray[np.bool_]:
        """Mark the cells that are neither numbers nor missing."""
        return np.isnan(self.number) & ~self.missing

    @cached_property
    def is_labelled(self) -> bool:
        """Whether the file gives every value a label, as Stata and SPSS do for categories."""
        codes = list(self.value_labels)
        return bool(codes) and bool(np.isin(self.number[~self.missing], codes).all())

    def where(self, row: int) -> str:
        """Name the file and row of a cell, for a message."""
        return f"{self.file[row]}, row {self.line[row]}"

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """Select these rows; -1 gives a missing cell."""
        return self.with_fields({key: self._taken(key, rows) for key in BLANK_CELL})

    def spread(self, rows: NDArray[np.intp], file: str, lines: Any = None) -> "Column":
        """Expand distinct cells to a whole column, given the index of each row's cell."""
        files, lines = _origin(len(rows), file, lines)
        cells = {key: self._taken(key, rows) for key in ("number", "text", "word")}
        return self.with_fields(cells | {"file": files, "line": lines})

    def _taken(self, key: str, rows: NDArray[np.intp]) -> NDArray[Any]:
        cells = getattr(self, key)
        return (cells if rows.min(initial=0) >= 0 else np.append(cells, BLANK_CELL[key]))[rows]

    def with_fields(self, fields: dict[str, Any]) -> "Column":
        return replace(self, **fields)

    def without_codes(self, codes: Iterable[str]) -> "Column":
        """Set these codes to missing, whether they are text, numbers or value labels."""
        words = {fold(code) for code in codes}
        if not words:
            return self
        values = [] if self.unit == DATES else [*parse_numbers(words, ".", None)[0].values()]
        words |= set(map(self.label_for, words))
        values += [code for code, label in self.value_labels.items() if fold(label) in words]
        texts = {
            text
            for text in set(self.text.tolist()) - {None}
            if fold(text) in words or fold(self.text_labels.get(text, text)) in words
        }
        coded = np.isin(self.number, values)
        if texts:
            coded |= np.array([text in texts for text in self.text.tolist()])
        declared = [number for number, word in enumerate(MISSING_WORDS) if fold(word) in words]
        return replace(
            self,
            number=np.where(coded, np.nan, self.number),
            text=np.where(coded, "", self.text),
            word=np.where(np.isin(self.word, declared), np.int8(0), self.word),
            order=tuple(label for label in self.order if label not in words),
        )

    def label_for(self, written: str) -> str:
        """Find the label that a config means, even if it spells a date differently."""
        day = days_of_iso_date(written) if self.unit == DATES else None
        texts = [] if day is None else self.text[self.number == day].tolist()
        return fold(next(filter(None, texts), written))

    def with_labels(self, labels: Iterable[str]) -> "Column":
        """Restore words such as NA, which were read as missing, if `labels` lists them."""
        listed, column = set(map(fold, labels)), self
        for number, word in enumerate(MISSING_WORDS):
            if word and fold(word) in listed:
                held = self.word == number
                text = np.where(held, word, column.text)
                column = replace(column, text=text, word=np.where(held, np.int8(0), column.word))
        return column

    def with_text_labels(self, labels: dict[str, str]) -> "Column":
        """Attach SPSS's labels of text. Text that spells a number gets a value label too."""
        numbers = parse_numbers(labels, ".", None)[0]
        coded = {number: labels[code] for code, number in numbers.items()}
        distinct = len(coded) == len(numbers)
        return replace(self, value_labels=coded if distinct else {}, text_labels=labels)

    def as_dates(self, written_as: str) -> "Column":
        """Read the cells that fit this `strptime` format as days; the others stay text."""
        cells = self.identifiers()
        days = {cell: days_in_format(cell, written_as) for cell in set(cells)}
        number = np.array([days[cell] for cell in cells], dtype=float)
        text = np.array(cells, dtype=object)
        return replace(self, number=number, text=text, doubt="", unit=DATES, was_text=False)

    def identifiers(self) -> list[str]:
        """Return the cells as ids: as written, except that 7, 7.0 and "7" all give "7"."""
        return [
            number_text(number)
            if text is None
            else text.rstrip("0")[:-1]
            if number == number and not self.unit and text.endswith((".0", ",0", ".00", ",00"))
            else text
            for text, number in zip(self.text.tolist(), self.number.tolist(), strict=True)
        ]

    def labels(self) -> NDArray[np.object_]:
        """Return the cells as lower-case categories, with "" for missing."""
        return self._labels

    @cached_property
    def _labels(self) -> NDArray[np.object_]:
        if not self.text.any():  # only numbers, so each is spelled once
            distinct, rows = np.unique(self.number, return_inverse=True)
            spelled = [
                self.value_labels.get(n, number_text(n)) if n == n else ""
                for n in distinct.tolist()
            ]
            return np.array(list(map(fold, spelled)), dtype=object)[rows]
        cells = self.identifiers()
        folded = {cell: fold(self.text_labels.get(cell, cell)) for cell in set(cells)}
        labels = np.array([folded[cell] for cell in cells], dtype=object)
        for code, label in self.value_labels.items():
            labels[self.number == code] = fold(label)
        return labels

    def written(self, row: int) -> str:
        """One cell's label, or else the cell itself, as the source spells it."""
        cell = self.take(np.array([row])).identifiers()[0]
        return self.value_labels.get(self.number[row]) or self.text_labels.get(cell, cell)

    def yes_no(self) -> NDArray[np.float64] | None:
        """Return 1 for yes and 0 for no, or None if the column holds anything else."""
        if not self.is_labelled and not np.isnan(self.number).all():
            return None
        labels = self.labels()
        seen = set(labels) - {""}
        for answers in _YES_NO_CODINGS:
            if seen and seen <= answers.keys():
                return np.array([answers.get(label, np.nan) for label in labels])
        return None

    def numbers(self) -> NDArray[np.float64]:
        """Return the numbers, or raise InputError if a cell is text or is ambiguous."""
        if self.doubt:
            raise InputError(self.doubt)
        if (answers := self.yes_no()) is not None:
            return answers
        stray = np.flatnonzero(self.stray)
        if not stray.size:
            return self.number
        if np.isnan(self.number).all() and self.unit != DATES:
            found = some_of(map(repr, dict.fromkeys(self.text[stray])))
            numbered = sum(any(map(str.isdigit, text)) for text in set(self.text[stray]))
            hint = " Make amounts plain numbers, and give the format of dates under dates."
            raise InputError(
                f"The column {self.name!r} holds text ({found}), not numbers."
                f"{hint * (numbered > FEW_LABELS)} If these are ordered"
                f" labels, list them from low to high: levels: {{{self.name}: [...]}}."
            )
        found = some_of(f"{self.text[row]!r} ({self.where(row)})" for row in stray.tolist())
        if np.isnan(self.number).all():
            raise InputError(f"The column {self.name!r} does not fit its format in dates: {found}.")
        kind = {"": "numbers", DATES: DATES}.get(self.unit, f"amounts in {self.unit}")
        raise InputError(
            f"The column {self.name!r} has {kind}, but also {found}. Correct that, or list it"
            " under missing_codes. A covariate of labels can be listed under categorical."
        )


def _origin(count: int, file: str, lines: Any) -> tuple[NDArray[np.object_], NDArray[np.int64]]:
    files = np.broadcast_to(np.array(file, dtype=object), count)
    return files, np.arange(1, count + 1) if lines is None else np.asarray(lines)


def stacked(parts: Sequence[Column]) -> Column:
    """Concatenate the parts of a column, from several files or both sides of wide pairs.

    A value label that another part writes as text gets its code.
    """
    cells = {key: np.concatenate([getattr(part, key) for part in parts]) for key in BLANK_CELL}
    number, text = cells["number"], cells["text"]
    labels = {code: label for part in parts for code, label in part.value_labels.items()}
    for part in parts:
        for code, label in part.value_labels.items():
            if fold(label) != fold(labels[code]):
                raise InputError(
                    f"The code {code:g} of {part.name!r} is labelled {label!r} in one place and"
                    f" {labels[code]!r} in another. Recode one, so that they can be stacked."
                )
    codes = {fold(label): code for code, label in labels.items()}
    for row in np.flatnonzero(np.isnan(number) & (text != "")) if codes else ():
        if fold(text[row]) in codes:
            number[row], text[row] = codes[fold(text[row])], None
    doubts = [part.doubt for part in parts if part.doubt]
    units = {part.unit: part.file[0] for part in parts if not np.isnan(part.number).all()}
    # A workbook holds 12% as 0.12, so only a currency may meet plain numbers.
    if len(units.keys() - {""}) > 1 or (len(units) > 1 and units.keys() & {DATES, "%"}):
        found = " but ".join(f"{unit or 'numbers'} in {file}" for unit, file in units.items())
        doubts.append(f"The column {parts[0].name!r} holds {found}. Write them alike.")
    return parts[0].with_fields(
        cells
        | {
            "doubt": doubts[0] if doubts else "",
            "value_labels": labels,
            "text_labels": {k: v for part in parts for k, v in part.text_labels.items()},
            "order": parts[0].order if len({part.order for part in parts}) == 1 else (),
            "unit": max(part.unit for part in parts),
            "was_text": any(part.was_text for part in parts),
        }
    )
