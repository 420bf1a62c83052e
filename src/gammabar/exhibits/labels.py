"""How tests, models and numbers are written for people."""

import math
import re

GAMMA_BAR = "Γ̄"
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


def fixed(value: float, digits: int) -> str:
    """Rounded for a table, with no minus sign on a zero.

    >>> fixed(-0.001, 2), fixed(math.inf, 2), fixed(math.nan, 2)
    ('0.00', '∞', '–')
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.2e}"


def significant(value: float, digits: int = 3) -> str:
    """For quantities in the user's own units, which may have any magnitude."""
    if not math.isfinite(value) or value == 0:
        return fixed(value, 0)
    magnitude = math.floor(math.log10(abs(value)))
    return (
        fixed(value, max(digits - 1 - magnitude, 0))
        if magnitude > -5
        else f"{value:.{digits - 1}e}"
    )


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)
