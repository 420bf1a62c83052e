"""A study's units, and the files that carry them from step to step."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.files.tables import read_columns, write_columns

_NUMERIC, _LABELS = "number", "label"
MISSING_LEVEL = "(missing)"


def indicator_name(covariate: str) -> str:
    return f"{covariate} {MISSING_LEVEL}"


@dataclass(frozen=True, eq=False)
class Units:
    """Ids with named columns, grouped by role such as "covariate" or "outcome".

    In the file a column is headed `role:kind:name`, so that users' names never collide with ours.
    """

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

    def write(self, path: Path) -> None:
        columns = {
            f"{role}:{_NUMERIC if values.dtype.kind == 'f' else _LABELS}:{name}": values.tolist()
            for role, named in self.roles.items()
            for name, values in named.items()
        }
        write_columns({"id": self.ids, **columns}, path)

    @classmethod
    def read(cls, path: Path) -> "Units":
        columns = read_columns(path)
        ids = columns.pop("id")
        roles: dict[str, dict[str, NDArray[Any]]] = {}
        for title, cells in columns.items():
            role, kind, name = title.split(":", 2)
            roles.setdefault(role, {})[name] = np.array(
                cells, dtype=float if kind == _NUMERIC else object
            )
        return cls(ids, roles)
