"""Dates written as one number, such as 20190319, whose differences are not days."""

from collections.abc import Iterator

import numpy as np

from gammabar.study.suspicions.evidence import CheckInput, Suspicion


def check_dates_as_numbers(study: CheckInput) -> Iterator[Suspicion]:
    """Flag dates written as one number, such as 20190319, whose differences are not days."""
    direct = [name for names in study.cohort.numbers_for.values() for name in names]
    for column in dict.fromkeys([*study.measured, *study.named(direct)]):
        values = study.values(column) if column in study.quantities else np.empty(0)
        if not values.size or values.min() < 1900_00_00 or values.max() >= 2100_00_00:
            continue
        fits = np.isin(values % 100, range(1, 32)) & np.isin(values // 100 % 100, range(1, 13))
        if fits.all() and len(np.unique(values)) >= 3:
            yield Suspicion(
                f"The numbers in {column.name!r}, such as {values[0]:.0f}, look like dates.",
                "To count them as days, write",
                {"dates": {column.name: "%Y%m%d"}},
                column.name,
            )
