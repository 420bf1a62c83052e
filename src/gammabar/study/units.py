"""A study's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.columns.names import fold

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

    @property
    def exact(self) -> Mapping[str, NDArray[Any]]:
        """The columns that must be equal within a set."""
        return {**self["matching.exact"], **self["subgroups"]}

    @property
    def adjusters(self) -> Mapping[str, NDArray[Any]]:
        """The covariates, and the other columns that were matched on, for adjusting outcomes."""
        named = set(map(fold, self["covariate"]))
        matched = {**self.exact, **self["matching.fine_balance"]}
        others = {name: labels for name, labels in matched.items() if fold(name) not in named}
        return {**self["covariate"], **others}

    def take(self, rows: NDArray[np.intp]) -> "Units":
        roles = {
            role: {name: values[rows] for name, values in named.items()}
            for role, named in self.roles.items()
        }
        return Units([self.ids[row] for row in rows.tolist()], roles)

    def without_constants(self) -> "Units":
        """Without the covariates that have one value, as those of a stratum do."""
        varying = {name: x for name, x in self["covariate"].items() if (x != x[0]).any()}
        return Units(self.ids, {**self.roles, "covariate": varying})
