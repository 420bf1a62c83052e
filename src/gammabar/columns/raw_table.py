"""A table of columns as it was read, from a file or a data frame."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.column import Column
from gammabar.columns.names import fold, tidy
from gammabar.errors import InputError, did_you_mean, some_of

MOST_ROWS = 5_000_000
# The folded names of the columns to read, or None for all.
Wanted = Collection[str] | None
Columns = dict[str, Column]  # by folded name


_TWIN = "\n"  # no name has it, so it keeps T apart from t until a config picks one


def _no_more(_: set[str]) -> Columns:
    return {}


@dataclass(frozen=True)
class RawTable:
    """The columns read from one source, before a config gives them a meaning.

    `header` lists every column of the source; `columns` has the wanted ones, by folded name.
    `read_more` reads others on demand. `skipped` has the label of each row that was found to hold
    no data.
    """

    name: str
    header: list[str]
    columns: Columns
    rows: int
    read_more: Callable[[set[str]], Columns] = _no_more
    skipped: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, header: list[str], columns: Iterable[Column], rows: int) -> "RawTable":
        check_rows(name, rows)
        by_name: Columns = {}
        spellings = Counter(map(fold, set(header)))
        for column in columns:
            key = _TWIN + column.name if spellings[fold(column.name)] > 1 else fold(column.name)
            if by_name.setdefault(key, column) is not column:
                raise InputError(f"{name} has two columns named {column.name!r}. Rename one.")
        return cls(name, header, by_name, rows)

    def picking(self, names: Iterable[str]) -> "RawTable":
        """Of columns whose names differ only in case, keep the one that `names` spells exactly."""
        columns = {key: each for key, each in self.columns.items() if not key.startswith(_TWIN)}
        for twin in filter(None, (self.columns.get(_TWIN + tidy(name)) for name in names)):
            if (other := columns.setdefault(fold(twin.name), twin)) is not twin:
                raise InputError(
                    f"The names {other.name!r} and {twin.name!r} differ only in case, and a study"
                    f" can use just one of them. Rename one in {self.name}."
                )
        return replace(self, columns=columns)

    def fetch(self, titles: Iterable[str]) -> Columns:
        """Return those of these columns that can be read, reading the file again if needed."""
        keys = [fold(title) for title in titles]
        unread = set(keys) & set(map(fold, self.header)) - self.columns.keys()
        found = self.columns | (self.read_more(unread) if unread else {})
        return {key: found[key] for key in keys if key in found}

    def narrowed(self, wanted: Collection[str]) -> "RawTable":
        """Keep only the wanted columns, so that a data frame is checked as a file would be."""
        columns = {key: column for key, column in self.columns.items() if key in wanted}
        return replace(self, columns=columns, read_more=self.fetch)

    def take(self, rows: NDArray[np.intp]) -> "RawTable":
        """Select these rows; -1 gives a row of missing cells."""

        def taken(columns: Columns) -> Columns:
            return {key: column.take(rows) for key, column in columns.items()}

        read_more = self.read_more
        return replace(
            self,
            columns=taken(self.columns),
            rows=len(rows),
            read_more=lambda keys: taken(read_more(keys)),
        )


def check_rows(name: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{name} has more rows of data than the limit of {MOST_ROWS:,}. Keep only the rows that"
            " the study needs."
        )
    if not rows:
        raise InputError(f"{name} has 0 rows of data.")


def lacks(table: RawTable, name: str) -> str:
    """Write the message for a column that the table does not have."""
    if len(twins := {title for title in table.header if fold(title) == fold(name)}) > 1:
        return (
            f"{table.name} has the columns {some_of(map(repr, sorted(twins)))}. Spell one exactly."
        )
    hint = did_you_mean(name, table.header) or f" Its columns are {some_of(table.header, 12)}."
    return f"{table.name} has no column {name!r}.{hint}"
