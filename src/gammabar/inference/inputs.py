"""Checks and conversions of what users pass: arrays, options, and tables of labels."""

from collections.abc import Mapping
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


def named_columns(argument: str, table: Any, stem: str) -> dict[str, Any]:
    """Split a data frame, dict or array into named columns. An array's are named after `stem`."""
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        items = list(table.items())
    elif hasattr(table, "iloc"):
        items = [(stem if table.name is None else table.name, table)]
    else:
        array = np.asarray(table, dtype=None if isinstance(table, np.ndarray) else object)
        columns: Any = array.T if array.ndim == 2 else []
        items = [(f"{stem}{number}", each) for number, each in enumerate(columns, start=1)]
        items = [(stem, array)] if array.ndim == 1 else items
    named = {str(name): column for name, column in items}
    if not items or len(named) < len(items):
        raise InputError(
            f"{argument} must be a data frame, a dict or an array with at least one column, and "
            "no name twice."
        )
    return named


def coded(column: Any) -> tuple[np.ndarray, list[str]]:
    """Return each entry's index among the sorted labels (-1 if missing), and those labels.

    >>> coded([1.0, None, 0.0, 1.0])
    (array([ 1, -1,  0,  1]), ['0', '1'])
    """
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuU":
        labels, codes = np.unique(column, return_inverse=True)
    else:
        import pandas as pd

        column = np.asarray(column, dtype=object)
        codes, labels = pd.factorize(column.ravel(), sort=True)
    texts = [str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in labels]
    return codes.reshape(column.shape), texts
