"""A table of columns, wherever it came from."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from gammabar.columns.column import Column
from gammabar.columns.names import fold
from gammabar.errors import InputError, did_you_mean, some_of

MOST_ROWS = 5_000_000
# The folded names of the columns to read, or None for all.
Wanted = Collection[str] | None


@dataclass(frozen=True)
class RawTable:
    """`header` lists every column of the source; `columns` has the wanted ones, by folded name."""

    name: str
    header: list[str]
    columns: dict[str, Column]
    rows: int

    @classmethod
    def of(cls, name: str, header: list[str], columns: Iterable[Column], rows: int) -> "RawTable":
        if not 0 < rows <= MOST_ROWS:
            raise InputError(f"{name} has {rows:,} rows of data; it needs from 1 to {MOST_ROWS:,}.")
        by_name: dict[str, Column] = {}
        for column in columns:
            if by_name.setdefault(fold(column.name), column) is not column:
                raise InputError(f"{name} has two columns named {column.name!r}. Rename one.")
        return cls(name, header, by_name, rows)


def lacks(table: RawTable, name: str) -> str:
    hint = did_you_mean(name, table.header) or f" Its columns are {some_of(table.header, 12)}."
    return f"{table.name} has no column {name!r}.{hint}"
