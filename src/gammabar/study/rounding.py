"""Numbers as people read them."""

import math

GAMMA_BAR = "Γ̄"


def fixed(value: float, digits: int) -> str:
    """Rounded for a table, with no minus sign on a zero.

    >>> fixed(-0.001, 2), fixed(math.inf, 2), fixed(math.nan, 2)
    ('0.00', '∞', '–')
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.2e}"


def significant(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, for quantities in the user's own units."""
    if not math.isfinite(value) or value == 0:
        return fixed(value, 0)
    magnitude = math.floor(math.log10(abs(value)))
    return (
        fixed(value, max(digits - 1 - magnitude, 0))
        if magnitude > -5
        else f"{value:.{digits - 1}e}"
    )
