"""Numbers that carry a currency or percent sign."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

from gammabar.columns.numerals import detect_decimal_mark, parse_numbers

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
