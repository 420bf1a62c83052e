"""A dose or outcome of 1 and 2, where surveys mean yes by 1 and no by 2."""

from collections.abc import Iterator

import numpy as np

from gammabar.columns.names import fold
from gammabar.study.suspicions.evidence import CheckInput, Suspicion


def check_one_two_coding(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a dose or outcome of 1 and 2, since surveys often mean yes by 1 and no by 2."""
    cohort = study.cohort
    ordered = set(map(fold, cohort.levels))
    for name, sides in cohort.wide.items():
        if any(fold(side) in ordered or side.isdigit() for side in sides):
            ordered.add(fold(name))
    for column in study.named([cohort.dose, cohort.instrument, *cohort.outcome]):
        if fold(column.name) in ordered or column.is_labelled or column.order:
            continue
        values = study.values(column)
        if np.isin(values, (1, 2, 7, 8, 9)).all() and np.isin((1, 2), values).all():
            yield Suspicion(
                f"The answers in {column.name!r} are 1 and 2, and 2 counts as higher.",
                "If 1 means yes, that reverses the finding; write",
                {"levels": {column.name: ["2", "1"]}},
                column.name,
            )
