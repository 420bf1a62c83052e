"""A table, apart from the format it is shown in."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gammabar.aliases import Row
from gammabar.study import rounding


class CellKey(NamedTuple):
    """Names one cell of the paper, as `data/published.csv` does."""

    table: str
    quantity: str
    model: str
    kappa: str
    pairs: str
    gamma_bar: float | None
    test: str

    @classmethod
    def of(cls, row: Row) -> "CellKey":
        gamma_bar = round(float(row["gamma_bar"]), 9) if row.get("gamma_bar") else None
        test = "" if row["quantity"] == "highest_slope" else row.get("test", "")
        return cls(
            row["table"],
            row["quantity"],
            row["model"],
            row.get("kappa", ""),
            str(row.get("pairs") or ""),
            gamma_bar,
            test,
        )


@dataclass(frozen=True)
class Entry:
    """One cell: `value` goes to CSV in full, `text` is shown, and `mark` is a footnote's."""

    value: Any
    text: str
    key: CellKey | None = None
    mark: str = ""

    @classmethod
    def label(cls, text: str) -> "Entry":
        return cls(text, text)

    @classmethod
    def fixed(cls, value: float, digits: int = 2) -> "Entry":
        return cls(value, rounding.fixed(value, digits))

    @classmethod
    def significant(cls, value: float, digits: int = 3) -> "Entry":
        return cls(value, rounding.significant(value, digits))

    @classmethod
    def on_scale(cls, value: float, scale: float) -> "Entry":
        """Round to the decimals that show `scale` to three digits, so that values line up."""
        if not 1e-4 < scale < 1e7:
            return cls.significant(value)
        return cls.fixed(value, max(2 - math.floor(math.log10(scale)), 0))

    @classmethod
    def count(cls, value: int) -> "Entry":
        return cls(value, f"{value:,}")

    @classmethod
    def p_value(cls, value: float) -> "Entry":
        return cls(value, "<0.001" if value < 0.001 else rounding.fixed(value, 3))


BLANK = Entry("", "")


@dataclass(frozen=True)
class TableColumn:
    """A table's column. A `label` names the rows; a `parenthesized` one joins the one before."""

    name: str
    heading: str
    label: bool = False
    parenthesized: bool = False


def value_columns(headings: dict[str, str]) -> list[TableColumn]:
    """Make columns of values from a mapping of names to headings."""
    return [TableColumn(*item) for item in headings.items()]


def labelled_columns(name: str, heading: str, values: dict[str, str]) -> list[TableColumn]:
    """Make a column of labels, followed by columns of values."""
    return [TableColumn(name, heading, label=True), *value_columns(values)]


@dataclass(frozen=True)
class Table:
    """A table for people to read, independent of its format.

    `side_by_side` is the number of groups of rows that are set beside each other. The CSV file
    holds `full`, if there is one.
    """

    title: str
    caption: str
    columns: list[TableColumn]
    rows: list[list[Entry]]
    notes: list[str] = field(default_factory=list)
    side_by_side: int = 1
    full: "Table | None" = None

    def shown(self) -> tuple[list[TableColumn], list[list[list[list[Entry]]]]]:
        """Return the columns, and groups of rows of cells, each a list of its entries."""
        columns = [column for column in self.columns if not column.parenthesized]
        groups: list[list[list[list[Entry]]]] = []
        grouped = len(columns) > 1 and columns[1].label
        for above, row in zip([None, *self.rows], self.rows, strict=False):
            if above is None or (grouped and above[0].value != row[0].value):
                groups.append([])
            groups[-1].append(self._cells(above, row))
        if (
            len(groups) % self.side_by_side
            or len({len(group) for group in groups}) > 1
            or self.side_by_side == 1
        ):
            return columns, groups
        blocks = zip(*[iter(groups)] * self.side_by_side, strict=True)
        return columns * self.side_by_side, [
            [[cell for row in rows for cell in row] for rows in zip(*block, strict=True)]
            for block in blocks
        ]

    def _cells(self, above: list[Entry] | None, row: list[Entry]) -> list[list[Entry]]:
        cells: list[list[Entry]] = []
        for index, (column, entry) in enumerate(zip(self.columns, row, strict=True)):
            if column.parenthesized:
                cells[-1] += [entry] if entry.text else []
            else:
                repeats = (
                    column.label and above is not None and above[: index + 1] == row[: index + 1]
                )
                cells.append([replace(entry, text="") if repeats else entry])
        return cells
