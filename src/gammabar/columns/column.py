"""A column as it was read: each cell as text and, where it is one, as a number."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.names import fold, tidy
from gammabar.columns.numerals import MISSING, as_entered, parse_numbers
from gammabar.errors import InputError, some_of

_ANSWERS = ({"yes": 1.0, "no": 0.0}, {"true": 1.0, "false": 0.0}, {"y": 1.0, "n": 0.0})


@dataclass(frozen=True, eq=False)
class Column:
    """`text` is "" where a cell is missing, and None where the file holds a bare number.

    `file` and `line` say where each cell came from. `doubt` is why the numbers cannot be trusted.
    """

    name: str
    number: NDArray[np.float64]
    text: NDArray[np.object_]
    file: NDArray[np.object_]
    line: NDArray[np.int64]
    doubt: str = ""
    value_labels: Mapping[float, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()  # the labels from low to high, if the source states that

    @classmethod
    def of_numbers(cls, name: str, values: Any, file: str = "", lines: Any = None) -> "Column":
        number = np.asarray(values, dtype=float)
        lines = np.arange(1, len(number) + 1) if lines is None else np.asarray(lines)
        text = np.where(np.isnan(number), "", None)  # type: ignore[call-overload]
        return cls(name, number, text, np.full(len(number), file, dtype=object), lines)

    @classmethod
    def of_array(cls, name: str, values: NDArray[Any], file: str = "") -> "Column":
        """From an array of any type. Dates and durations count as days."""
        kind = values.dtype.kind
        if kind in "Mm":
            since = values - np.datetime64("1970-01-01") if kind == "M" else values
            return cls.of_numbers(name, since / np.timedelta64(1, "D"), file)
        if kind == "b":
            column = cls.of_numbers(name, values, file)
            return replace(column, value_labels={0.0: "false", 1.0: "true"})
        if kind == "f":
            return cls.of_numbers(name, as_entered(values), file)
        if kind in "iu" and np.abs(values.astype(float)).max(initial=0) < 2**53:
            return cls.of_numbers(name, values, file)
        return cls.of_cells(name, values.tolist(), file)

    @classmethod
    def of_labels(
        cls, name: str, codes: Any, labels: Sequence[Any], file: str = "", *, ordered: bool = False
    ) -> "Column":
        """From each cell's place among `labels`, or -1 where it is missing, as in a factor."""
        distinct = cls.of_cells(name, labels, file)
        column = distinct.take(np.asarray(codes, dtype=np.intp))
        return replace(
            column,
            file=np.full(len(codes), file, dtype=object),
            line=np.arange(1, len(codes) + 1),
            order=tuple(filter(None, distinct.labels())) if ordered else (),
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
        """From cells of any type. `decimal` is the declared mark, `usual` the file's."""
        bare = [cell if isinstance(cell, float | bool) else np.nan for cell in cells]
        column = cls.of_numbers(name, bare, file, lines)
        if any(isinstance(cell, bool) for cell in cells):
            column = replace(column, value_labels={0.0: "false", 1.0: "true"})
        written = [
            row for row, cell in enumerate(cells) if not isinstance(cell, float | bool | None)
        ]
        spelled = [str(cells[row]) for row in written]
        clean = {raw: "" if fold(raw) in MISSING else tidy(raw) for raw in dict.fromkeys(spelled)}
        values, ambiguous = parse_numbers(clean.values(), decimal, usual)
        column.text[written] = [clean[raw] for raw in spelled]
        column.number[written] = [values.get(clean[raw], np.nan) for raw in spelled]
        if ambiguous is None:
            return column
        where = column.where(int(np.flatnonzero(column.text == ambiguous)[0]))
        doubt = (
            f"{ambiguous!r} in the column {name!r} ({where}) could have a decimal mark or a"
            " thousands separator. Say which mark is decimal, as in data: {path: ..., decimal:"
            " ','}."
        )
        return replace(column, doubt=doubt)

    @property
    def missing(self) -> NDArray[np.bool_]:
        return self.text == ""

    @property
    def is_labelled(self) -> bool:
        """Whether the file gives every value a label, as Stata and SPSS do for categories."""
        return bool(self.value_labels) and set(self.number[~self.missing]) <= set(self.value_labels)

    def where(self, row: int) -> str:
        return f"{self.file[row]}, row {self.line[row]}"

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """These rows; -1 gives a missing cell."""
        number, text = np.append(self.number, np.nan)[rows], np.append(self.text, "")[rows]
        return replace(
            self,
            number=number,
            text=text,
            file=np.append(self.file, "")[rows],
            line=np.append(self.line, 0)[rows],
        )

    @classmethod
    def stacked(cls, parts: Sequence["Column"]) -> "Column":
        """One after another. A value label that another part writes as text gets its code."""
        number, text, file, line = (
            np.concatenate([getattr(part, key) for part in parts])
            for key in ("number", "text", "file", "line")
        )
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
        doubt = next((part.doubt for part in parts if part.doubt), "")
        return cls(parts[0].name, number, text, file, line, doubt, labels)

    def without_codes(self, codes: Iterable[str]) -> "Column":
        """With declared missing codes blanked, whether written as text, number or value label."""
        words = {fold(code) for code in codes}
        if not words:
            return self
        values = list(parse_numbers(words, ".", None)[0].values())
        coded = np.isin(self.number, values) | np.array(
            [label in words for label in self.labels()], dtype=bool
        )
        return replace(
            self, number=np.where(coded, np.nan, self.number), text=np.where(coded, "", self.text)
        )

    def identifiers(self) -> list[str]:
        """Cells as written, but whole numbers alike in every format: 7, 7.0 and "7" are "7"."""
        return [
            (
                _plain(number)
                if text is None
                else text.rstrip("0")[:-1]
                if _is_padded(text, number)
                else text
            )
            for text, number in zip(self.text.tolist(), self.number.tolist(), strict=True)
        ]

    def labels(self) -> NDArray[np.object_]:
        """Cells as categories, whatever their letter case."""
        folded = {text: fold(text) for text in {*self.identifiers(), *self.value_labels.values()}}
        pairs = zip(self.identifiers(), self.number.tolist(), strict=True)
        return np.array(
            [folded[self.value_labels.get(number, text)] for text, number in pairs], dtype=object
        )

    def yes_no(self) -> NDArray[np.float64] | None:
        """1 and 0, if the column holds nothing but yes and no."""
        if not self.is_labelled and not np.isnan(self.number).all():
            return None
        labels = self.labels()
        seen = set(labels) - {""}
        for answers in _ANSWERS:
            if seen and seen <= answers.keys():
                return np.array([answers.get(label, np.nan) for label in labels])
        return None

    def numbers(self) -> NDArray[np.float64]:
        """The column as numbers. Any cell that is neither a number nor missing is an error."""
        if self.doubt:
            raise InputError(self.doubt)
        if (answers := self.yes_no()) is not None:
            return answers
        stray = np.flatnonzero(np.isnan(self.number) & ~self.missing)
        if not stray.size:
            return self.number
        if np.isnan(self.number).all():
            found = some_of(map(repr, dict.fromkeys(self.text[stray])))
            raise InputError(
                f"The column {self.name!r} holds text ({found}), not numbers. If these are ordered "
                f"labels, list them from low to high: levels: {{{self.name}: [...]}}."
            )
        found = some_of(f"{self.text[row]!r} ({self.where(row)})" for row in stray.tolist())
        raise InputError(
            f"The column {self.name!r} has numbers, but also {found}. Correct that, or list it"
            " under missing_codes. A covariate of labels can be listed under categorical."
        )


def _plain(number: float) -> str:
    return str(int(number)) if number.is_integer() else repr(number)


def _is_padded(text: str, number: float) -> bool:
    return number == number and text.endswith((".0", ",0", ".00", ",00"))
