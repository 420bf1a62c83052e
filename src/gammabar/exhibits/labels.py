"""How models and numbers are written for people."""

from collections.abc import Iterable

from gammabar.study.rounding import fixed

DESIGN_SENSITIVITY = "Γ̄*"
MODELS = {
    "square": "Square",
    "kink": "Kink",
    "linear": "Linear",
    "sqrt": "Square root",
    "flat": "Flat",
    "log": "Log",
}
KAPPAS = {"identity": "z", "log": "log z", "square": "z²", "sqrt": "√z"}


def label_of_model(name: str) -> str:
    return MODELS.get(name) or name.replace("binary_beta", "β = ")


def listing(items: Iterable[str], most: int = 12) -> str:
    """
    >>> listing("abc"), listing("abcd", most=2)
    ('a, b and c', 'a, b and 2 more')
    """
    names = list(items)
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)
