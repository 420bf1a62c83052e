"""Parse the text of cells as numbers, amounts of money, percentages, dates or missing values.

`parse_cells` is the entry. It judges a column's cells together, since one cell such as 1,234
may be ambiguous by itself.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.dates import read_dates

_OTHER_MARK = {".": ",", ",": "."}
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(?P<group>[ '’{other}])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_LAKHS = re.compile(r"[+-]?[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?", re.ASCII)  # India's 12,34,567
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.I)


def _parse_number(text: str, mark: str) -> float | None:
    text = text.replace("−", "-")
    if found := _NUMBER_PATTERNS[mark].fullmatch(text):
        return float(
            (text.replace(found["group"], "") if found["group"] else text).replace(mark, ".")
        )
    if mark == "." and _LAKHS.fullmatch(text):
        return float(text.replace(",", ""))
    return float(text) if _INFINITE.fullmatch(text) else None


def number_text(number: float) -> str:
    """Write a number exactly, with no decimals if it is whole."""
    return str(int(number)) if number.is_integer() else repr(number)


def widen_floats(values: NDArray[Any]) -> NDArray[np.float64]:
    """Convert single precision to double, by way of each number's shortest decimal.

    Widened as it is, 2.2 becomes 2.2000000477: it fails `<= 2.2`, and equal gaps no longer tie.
    """
    if values.dtype.itemsize >= 8:
        return values.astype(float, copy=False)
    distinct, where = np.unique(values, return_inverse=True)
    # Whole numbers are exact already, and may be ids.
    whole = distinct == np.floor(distinct)
    return np.where(whole, distinct, distinct.astype(str).astype(float))[where]


def detect_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark used by most of the unambiguous cells, if any."""
    votes = 0
    for cell in cells:
        if "." in cell or "," in cell:
            votes += (_parse_number(cell, ".") is not None) - (_parse_number(cell, ",") is not None)
    return "." if votes > 0 else "," if votes < 0 else None


def parse_numbers(
    cells: Iterable[str], declared: str | None, usual: str | None
) -> tuple[dict[str, float], str | None]:
    """Return the value of each numeric cell, and one ambiguous cell, if there is any.

    >>> parse_numbers(["1,5", "1,234", "x"], None, None)
    ({'1,5': 1.5, '1,234': 1.234}, None)
    >>> parse_numbers(["1,234"], None, None)[1]
    '1,234'
    """
    texts = list(cells)
    certain = declared or detect_decimal_mark(texts)
    mark = certain or usual or "."
    values = {text: value for text in texts if (value := _parse_number(text, mark)) is not None}
    # Without evidence in the column itself, a separator is never taken to group thousands.
    return values, None if certain else next(
        (text for text in values if _OTHER_MARK[mark] in text), None
    )


PERCENTS = ("%", "‰")
_SIGN = (
    r"[%‰]|[A-Z]{0,3}[$¢-¥֏؋৳฿៛\u20a0-\u20c0﷼￠￡￥￦]"
    r"|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|KRW|RUB"
    r"|(?:kr|Kr|Fr|Rs|руб)\.?|zł|Kč|Ft|lei|Rp|RM|TL|円|元|원"
)
_HAS_SIGN = re.compile(_SIGN)
_AMOUNT = re.compile(
    rf"(?P<minus>[-−+]?) ?(?P<before>{_SIGN})? ?(?P<digits>\(?[-−+]?[\d.,][\d.,'’ ]*?\)?)"
    rf" ?(?P<after>{_SIGN})?"
)
_NO_CENTS = re.compile(r"(?<=\d)([.,])[-–]{1,2}(?!\d)")  # as in 1.240,-
_WITH_DECIMAL_POINT = ("$", "US$", "£", "¥", "₹", "USD", "GBP")  # where they lead the number
_CELLS_TRIED = 50  # cells tried before a column is searched for signs


def read_amounts(
    cells: Collection[str], declared: str | None, usual: str | None
) -> tuple[str, dict[str, float], str | None] | None:
    """Parse cells that mostly share a currency or percent sign, or return None.

    Returns the sign, the value of each cell, and a cell whose value is ambiguous, if any.

    >>> read_amounts(["$340", "$1,240", "($5)"], None, None)
    ('$', {'$340': 340.0, '$1,240': 1240.0, '($5)': -5.0}, None)
    """
    if not any(_HAS_SIGN.search(cell) for cell in islice(cells, _CELLS_TRIED)):
        return None
    split = {cell: parts for cell in cells if (parts := _split_amount(cell))}
    signs = Counter(sign for sign, _, _ in split.values())
    sign, count = signs.most_common(1)[0] if signs else ("", 0)
    codes = sign.isascii() and sign.isalpha() and all(_is_code(cell, sign) for cell in split)
    if 2 * count <= len(cells) or codes:
        return None
    bare = {cell: digits for cell, (own, digits, _) in split.items() if own == sign}
    bare |= {"0": "0"} if "0" in cells else {}  # the same in any unit
    mark = declared or detect_decimal_mark(bare.values())
    if not mark and sign not in PERCENTS:
        leads = sign in _WITH_DECIMAL_POINT and all(first for _, _, first in split.values())
        mark = _decimal_mark_of_money(list(bare.values()), leads)
        # Money seldom has three decimals, so the file's habit is too little to go on.
        if not mark and usual and (leads or not any(usual in text for text in bare.values())):
            mark = usual
    values, ambiguous = parse_numbers(bare.values(), mark, usual)
    if not mark and sign not in PERCENTS:  # 1.240 € is as open as 1,240 €
        ambiguous = next((digits for digits in values if {".", ","} & set(digits)), None)
    guess = next((cell for cell, digits in bare.items() if digits == ambiguous), None)
    return sign, {cell: values[text] for cell, text in bare.items() if text in values}, guess


def _is_code(cell: str, letters: str) -> bool:
    """Tell a code such as CAD2 or Rs429358 from an amount of money."""
    return cell.removeprefix(letters).isdigit()


def _split_amount(cell: str) -> tuple[str, str, bool] | None:
    """Split a cell into its sign, its number, and whether the sign comes first.

    Accountants put a negative amount in parentheses.
    """
    cell = _NO_CENTS.sub(r"\g<1>00", cell)
    if _HAS_SIGN.fullmatch(cell.replace("-", "", 1).strip()) and "-" in cell and "%" not in cell:
        cell = cell.replace("-", "0")  # as Excel's accounting format shows zero
    bracketed = cell.startswith("(") and cell.endswith(")")
    found = _AMOUNT.fullmatch(cell[1:-1] if bracketed else cell)
    if not found or bool(found["before"]) == bool(found["after"]):
        return None
    digits = re.sub(r"^\((.*)\)$", r"-\1", found["digits"])
    number = "-" * bracketed + found["minus"] + digits
    return found["before"] or found["after"], number, bool(found["before"])


def _decimal_mark_of_money(amounts: list[str], leads: bool) -> str | None:
    """Infer the decimal mark where every separator has three digits after it."""
    for separator, mark in (",.", ".,"):
        separated = [amount for amount in amounts if separator in amount]
        # No format writes both 340 and 1.240 as decimals.
        mixed = len(separated) < len(amounts) and any(text.endswith("0") for text in separated)
        if separated and (mixed or (leads and separator == ",")):
            return mark
    return None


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
