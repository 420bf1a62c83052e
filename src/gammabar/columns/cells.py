"""What the written cells of one column mean: numbers, amounts, dates or missing values."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from gammabar.columns.amounts import read_amounts
from gammabar.columns.dates import read_dates
from gammabar.columns.numerals import parse_numbers

DATES = "dates"
# These mean missing, unless a config lists one as a label. The first stands for none of them.
MISSING_WORDS = ("", "NA", "N/A", "NaN", "null")
_WORD_NUMBERS = {word.lower(): number for number, word in enumerate(MISSING_WORDS)}
# A spreadsheet's errors, in any language: #DIV/0!, #WERT!, #¿NOMBRE?, #Н/Д, Err:502.
_ERROR = re.compile(
    r"#[¡¿]?[^\W\d][\w/. ]*[!?]|#(\w/\w|nv|saknas|brak|hiányzik|getting_data)|err:5\d\d", re.I
)
_OTHER_MISSING = re.compile(r"\.[a-z]?|<na>", re.I)  # SAS and Stata also write .a to .z


def is_spreadsheet_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text))


def missing_word(text: str) -> int | None:
    """Return None if tidied text is a value; else its index in MISSING_WORDS, or 0."""
    if text[:1] in "#.<Ee" and (is_spreadsheet_error(text) or _OTHER_MISSING.fullmatch(text)):
        return 0
    return _WORD_NUMBERS.get(text.lower())


@dataclass(frozen=True)
class CellValues:
    """The numbers that cells stand for.

    `unit` is a currency or percent sign, or DATES. `ambiguous` is a cell that could be read in two
    ways. For a date, `why_ambiguous` gives the reason.
    """

    values: dict[str, float]
    unit: str = ""
    ambiguous: str | None = None
    why_ambiguous: str = ""


def parse_cells(cells: Collection[str], declared: str | None, usual: str | None) -> CellValues:
    """Read a column's distinct cells as numbers, or else as amounts or dates.

    `declared` is the decimal mark that the user gave, and `usual` is the one most used in the file.
    """
    values, ambiguous = parse_numbers(cells, declared, usual)
    if 2 * len(values) < len(cells):
        if amounts := read_amounts(cells, declared, usual):
            sign, values, ambiguous = amounts
            return CellValues(values, sign, ambiguous)
        if dates := read_dates(cells):
            days, why = dates
            example = next(cell for cell in cells if read_dates([cell])) if why else None
            return CellValues(days, DATES, example, why)
    return CellValues(values, "", ambiguous)
