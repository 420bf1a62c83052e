"""How tests, models and numbers are written for people."""

import re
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
_FAMILIES = {
    "wilcoxon": "Wilcox",
    "u": "U",
    "mcnemar": "Mc",
    "sign": "Sign",
    "huber": "Huber",
    "noether": "Noether",
}


def label_of_test(name: str, *, brief: bool = False) -> str:
    """`brief` suits a column that follows its components, as in the paper.

    >>> label_of_test("dose_u(5,4,5)"), label_of_test("split10_u", brief=True)
    ('D-U(5,4,5)', 'Split (0.10)')
    """
    if "+" in name:
        return "Adaptive " + " + ".join(map(label_of_test, name.split("+")))
    found = re.fullmatch(r"(dose_|adaptive_|product_|split(\d+)_)?([^(]*)(.*)", name)
    assert found
    family = _FAMILIES.get(found[3], found[3]) + found[4]
    if found[1] in (None, "dose_", "product_"):
        return {None: "", "dose_": "D-", "product_": "Product "}[found[1]] + family
    kind = f"Split ({int(found[2]) / 100:.2f})" if found[2] else "Adaptive"
    return kind if brief else f"{kind} {family}"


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
