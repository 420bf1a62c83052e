"""Numbers as people write them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
