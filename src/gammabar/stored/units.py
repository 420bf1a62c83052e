"""Units as CSV. A column is headed `role:kind:name`, so users' names never collide with ours."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.files.tables import read_columns, write_columns
from gammabar.study.units import Units

_NUMERIC, _LABELS = "number", "label"


def write_units(units: Units, path: Path) -> None:
    """Write units as CSV. A column is headed `role:kind:name`, so users' names never collide with
    ours.
    """
    columns = {
        f"{role}:{_NUMERIC if values.dtype.kind == 'f' else _LABELS}:{name}": values
        for role, named in units.roles.items()
        for name, values in named.items()
    }
    write_columns({"id": units.ids, **columns}, path)


def read_units(path: Path) -> Units:
    columns = read_columns(path, lambda title: title.split(":")[1:2] == [_NUMERIC])
    ids = columns.pop("id")
    roles: dict[str, dict[str, NDArray[Any]]] = {}
    for title, cells in columns.items():
        role, kind, name = title.split(":", 2)
        roles.setdefault(role, {})[name] = np.asarray(
            cells, dtype=float if kind == _NUMERIC else object
        )
    return Units(ids, roles)
