"""Tables for people to read, and writing them as CSV, Markdown and LaTeX.

Users' text is escaped in each format, so that it stays text.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from gammabar.aliases import Row
from gammabar.store.tables import grid_text, write_grid
from gammabar.study import phrases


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
        return cls(value, phrases.fixed(value, digits))

    @classmethod
    def significant(cls, value: float, digits: int = 3) -> "Entry":
        return cls(value, phrases.significant(value, digits))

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
        return cls(value, "<0.001" if value < 0.001 else phrases.fixed(value, 3))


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


_SYMBOLS = {
    "Γ": "Gamma", "γ": "gamma", "Υ": "Upsilon", "α": "alpha", "β": "beta", "κ": "kappa",
    "λ": "lambda", "Δ": "Delta", "∞": "infty", "×": "times", "✓": "surd", "≥": "geq",
    "\\": "backslash", "~": "sim", "|": "mid",
}  # fmt: skip
_LATEX = {
    "Γ̄*": r"$\overline{\Gamma}_{*}$",
    "Γ̄": r"$\overline{\Gamma}$",
    "√z": r"$\sqrt{z}$",
    "²": "$^2$",
    **{sign: f"$\\{name}$" for sign, name in _SYMBOLS.items()},
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # or a row that starts so would belong to `\\`
    "^": r"\^{}",
    "–": "--",
    "−": "$-$",
    '"': "''",
}
_LATEX_SPECIAL = re.compile("|".join(map(re.escape, _LATEX)) + r"|(?<![\w)-])-(?=[\d∞])|[^ -~]")
# Accents that LaTeX sets without any package.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LETTERS = {
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "µ": r"$\mu$",
    "μ": r"$\mu$",
    "°": r"$^\circ$",
}


def latex_text(text: str) -> str:
    r"""Escape text for LaTeX, using no package.

    >>> print(latex_text("âge_50% -1"))
    \^{a}ge\_50\% $-$1
    """

    def escape(found: re.Match[str]) -> str:
        sign = found[0]
        if known := _LATEX.get(sign) or _LETTERS.get(sign):
            return known
        if sign == "-":
            return "$-$"
        letter, *accents = list(unicodedata.normalize("NFD", sign))
        if letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
            return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
        return f"(U+{ord(sign):04X})"  # pdfLaTeX would stop at it

    return _LATEX_SPECIAL.sub(escape, " ".join(text.split()))


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|>\[\]&$~@^]|<(?! )", r"\\\g<0>", " ".join(text.split()))


def _cell(entries: Sequence[Entry], escape: Callable[[str], str], raised: str) -> str:
    first, *in_parentheses = (
        escape(entry.text) + (raised.format(entry.mark) if entry.mark else "") for entry in entries
    )
    return " ".join([first, *(f"({parenthesized})" for parenthesized in in_parentheses)])


def markdown(table: Table) -> str:
    columns, groups = table.shown()
    lines = [
        [markdown_text(column.heading) for column in columns],
        [":--" if column.label else "--:" for column in columns],
    ]
    lines += [
        [_cell(cell, markdown_text, "<sup>{}</sup>") for cell in row]
        for group in groups
        for row in group
    ]
    grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    parts = [
        f"**{markdown_text(table.title)}.** {markdown_text(table.caption)}",
        grid,
        *map(markdown_text, table.notes),
    ]
    return "\n\n".join(parts) + "\n"


def latex(table: Table) -> str:
    """Write a table as a float, to `\\input` into a document that loads booktabs."""
    columns, groups = table.shown()
    headings = sum(len(column.heading) for column in columns)
    crowded = len(columns) > 8 or len(table.rows) > 36 or headings > 70
    body = [" & ".join(latex_text(column.heading) for column in columns) + r" \\"]
    for group in groups:
        body.append(r"\midrule")
        body += [
            " & ".join(_cell(cell, latex_text, "$^{{{}}}$") for cell in row) + r" \\"
            for row in group
        ]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}[htbp]",
        rf"\caption{{{latex_text(table.caption)}}}",
        r"\smallskip",
        r"\scriptsize\setlength{\tabcolsep}{3pt}" if crowded else r"\small",
        r"\centerline{\begin{tabular}{"
        + "".join("l" if column.label else "r" for column in columns)
        + "}",
        r"\toprule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        *(rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _grid(table: Table) -> list[list[Any]]:
    full = table.full or table
    return [
        [column.name for column in full.columns],
        *([x.value for x in row] for row in full.rows),
    ]


def csv_text(table: Table) -> str:
    return grid_text(_grid(table))


def write_table(table: Table, stem: str, output: Callable[[str], Path]) -> None:
    """Write `stem` as .csv, .md and .tex, wherever `output` puts a file of that name."""
    write_grid(_grid(table), output(f"{stem}.csv"))
    output(f"{stem}.md").write_text(markdown(table), encoding="utf-8")
    output(f"{stem}.tex").write_text(latex(table), encoding="utf-8")
