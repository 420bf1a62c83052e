"""Comparing column names and labels as people mean them."""

import keyword
import re
import unicodedata

# East Asian keyboards type full-width letters and digits; the other two marks are invisible.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xFEFF: None, 0x200B: None}
ROW_NAMES = "row names"  # a first column with no name, as R and pandas write one
# Folded names of a column that says who a row is about.
PERSON = re.compile(
    r"_?(seqn|mrn|pnr|lopnr|u?subjid|(p|e|pt|pat|ind)?_?id"
    r"|(pati[eë]nt|pa[cz]iente|person[ae]?|personne|subj(ect)?|sujeto?|participante?|respondent"
    r"|proband|teilnehmer|individual|record|child|student|animal)[ _.-]?(id|#|no|nr|num|number)?)"
)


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


def in_expression(name: str) -> str:
    """A column's name as an expression must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def natural_key(text: str) -> tuple[bool, int, str]:
    """Sorts whole numbers by value, before all other text."""
    return not text.isdigit(), len(text) if text.isdigit() else 0, text
