"""Tables of labels or covariates, as users pass them: a data frame, a dict or an array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gammabar.errors import InputError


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
        column = np.asarray(column, dtype=object)
        codes, labels = pd.factorize(column.ravel(), sort=True)
    texts = [str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in labels]
    return codes.reshape(column.shape), texts
