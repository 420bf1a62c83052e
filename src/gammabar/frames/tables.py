"""A study's tables as data frames."""

from collections.abc import Mapping

import pandas as pd

from gammabar.aliases import Row
from gammabar.study.layout import BALANCE_COLUMNS, COLUMNS


def frame_of(tables: Mapping[str, list[Row]], name: str) -> pd.DataFrame:
    """A fresh frame, with the columns of the result file of that name."""
    rows = tables[name]
    leading = (BALANCE_COLUMNS | COLUMNS).get(name, ())
    columns = dict.fromkeys([*leading, *(key for row in rows for key in row)])
    return pd.DataFrame(rows, columns=list(columns))
