"""Tables as CSV, Markdown and LaTeX. Users' text stays text in each."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from gammabar.exhibits.table import Entry, Table
from gammabar.files.tables import write_grid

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


def write_table(table: Table, stem: str, output: Callable[[str], Path]) -> None:
    """Write `stem` as .csv, .md and .tex, wherever `output` puts a file of that name."""
    full = table.full or table
    values = ([entry.value for entry in row] for row in full.rows)
    write_grid([[column.name for column in full.columns], *values], output(f"{stem}.csv"))
    output(f"{stem}.md").write_text(markdown(table), encoding="utf-8")
    output(f"{stem}.tex").write_text(latex(table), encoding="utf-8")
