"""The stored values for matched sets and effects; reference/sets/README.md describes them."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).resolve().parent / "reference" / "sets"


def reference_rows(*methods):
    """The rows of values.csv for these methods: method, file, package, call, quantity, value."""
    table = pd.read_csv(FOLDER / "values.csv")
    return list(table[table.method.isin(methods)].itertuples(index=False))


def simulated(name):
    """One of the sim_*.csv files. The `set_data` fixture reads the real ones too."""
    return pd.read_csv(FOLDER / name)
