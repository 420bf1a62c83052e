"""The data that gammabar ships."""

import pandas as pd

from gammabar.files.places import BUNDLE


def example_data() -> pd.DataFrame:
    """The 1,629 smokers of NHEFS, a follow-up of the first NHANES (data/examples/README.md).

    Returns
    -------
    DataFrame
        A row for each person, with `cigarettes` a day in 1971 and `weight_change` by 1982.

    Examples
    --------
    >>> import gammabar as gb
    >>> len(gb.example_data())
    1629
    """
    return pd.read_csv(BUNDLE / "data/examples/nhefs.csv")
