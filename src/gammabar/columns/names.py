"""Names and labels: comparing them as people mean them, and quoting them in messages.

A message that asks for a setting quotes it as an expression or a config must spell it.
"""

import json
import keyword
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

# East Asian keyboards type full-width letters and digits; the other two marks are invisible.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xFEFF: None, 0x200B: None}
ROW_NAMES = "row names"  # a first column with no name, as R and pandas write one
# Folded names of a column that says who a row is about.
PERSON = re.compile(
    r"[._]?(seqn|mrn|pnr|lopnr|u?subjid|(p|e|pt|pat|ind|mi)?_?id"
    r"|(pati[eë]nt|pa[cz]iente|person[ae]?|personne|subj(ect)?|sujeto?|participante?|respondent"
    r"|proband|teilnehmer|individual|record|child|student|animal)[ _.-]?(id|#|no|nr|num|number)?)"
)


def tidy(text: str) -> str:
    """Remove extra spaces and invisible marks, and compose accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_TO_ASCII)
    return " ".join(text.split())


def fold(text: str) -> str:
    """Normalize a name, so that spellings that differ in case or spacing are equal.

    >>> fold("  Blood  Pressure ") == fold("blood pressure")
    True
    """
    return tidy(text).casefold()


def in_expression(name: str) -> str:
    """Write a column's name for an expression, in backticks if it needs them."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def natural_key(text: str) -> tuple[bool, int, str]:
    """Give a sort key that orders whole numbers by value, before all other text."""
    return not text.isdigit(), len(text) if text.isdigit() else 0, text


_UNQUOTED = re.compile(r"[^\W\d][\w./-]*|\.[\w./-]*|-?(0|[1-9]\d*)(\.\d+)?")
_RESERVED = ("null", "yes", "no", "on", "off", "true", "false")


def as_yaml(value: Any) -> str:
    """Write a value as YAML on one line, with quotes only where they are needed.

    >>> as_yaml({"my age": ["777", "no"]})
    '{"my age": [777, "no"]}'
    """
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(value[key])}" for key in value) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    plain = _UNQUOTED.fullmatch(value) and value.lower() not in _RESERVED
    return value if plain else json.dumps(value, ensure_ascii=False)


def config_lines(settings: Mapping[str, Any]) -> str:
    """Write settings as a message quotes them: "key: value and key: value"."""
    return " and ".join(f"{key}: {as_yaml(value)}" for key, value in settings.items())
