"""Array types, and the checks that turn what users pass into them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import InputError, some_of

# The signs of the effect that each alternative tests.
DIRECTIONS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
METHODS = ("normal", "exact", "saddlepoint")
TIE_RULES = ("ignore", "against")


def finite_array(name: str, values: ArrayLike) -> Floats:
    """A float copy of an array, list or pandas object, with no missing or infinite entry."""
    source: Any = values
    try:
        if hasattr(source, "to_numpy"):
            source = source.astype("float64").to_numpy()
        elif isinstance(source, np.ma.MaskedArray):
            source = np.ma.filled(source.astype(float), np.nan)
        elif isinstance(source, np.ndarray) and source.dtype.kind in "mMc":
            raise TypeError(f"it has type {source.dtype}")
        array = np.array(source, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    for kind, bad in (("missing", np.isnan(array)), ("infinite", np.isinf(array))):
        if bad.any():
            rows = np.unique(np.nonzero(bad)[0])
            raise InputError(
                f"{name} has {bad.sum()} {kind} value(s), at position {some_of(rows)} "
                "(counting from 0). Correct them or leave those rows out."
            )
    return array


def check_same_order(*columns: Any) -> None:
    """Refuse pandas objects with one index in two orders, since rows are joined by position."""
    indexes = [column.index for column in columns if hasattr(column, "iloc")]
    for index in indexes[1:]:
        if not index.equals(indexes[0]) and set(index) == set(indexes[0]):
            raise InputError(
                "The pandas inputs have the same index in different orders. Sort them alike."
            )


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 0.5:
        raise InputError(f"alpha is {alpha}; use a level between 0 and 0.5, such as 0.05.")
