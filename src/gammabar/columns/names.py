"""Comparing column names and labels as people mean them."""

import unicodedata

# East Asian keyboards type full-width letters and digits; the other two marks are invisible.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xFEFF: None, 0x200B: None}


def tidy(text: str) -> str:
    """Without stray or doubled spaces or invisible marks, and with accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())


def fold(text: str) -> str:
    """The form in which two spellings of one name are equal.

    >>> fold("  Blood  Pressure ") == fold("blood pressure")
    True
    """
    return tidy(text).casefold()


def natural_key(text: str) -> tuple[bool, int, str]:
    """Sorts whole numbers by value, before all other text."""
    return not text.isdigit(), len(text) if text.isdigit() else 0, text
