"""A study's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MISSING_LEVEL = "(missing)"


def indicator_name(covariate: str) -> str:
    return f"{covariate} {MISSING_LEVEL}"


@dataclass(frozen=True, eq=False)
class Units:
    """Ids with named columns, grouped by role such as "covariate" or "outcome"."""

    ids: list[str]
    roles: Mapping[str, Mapping[str, NDArray[Any]]]

    def __getitem__(self, role: str) -> Mapping[str, NDArray[Any]]:
        return self.roles.get(role, {})

    def only(self, role: str) -> NDArray[Any]:
        (values,) = self[role].values()
        return values

    def rows_of(self, ids: list[str]) -> NDArray[np.intp]:
        row_of = {unit: row for row, unit in enumerate(self.ids)}
        return np.array([row_of[unit] for unit in ids], dtype=np.intp)
