"""Dates or amounts in a spelling that is not known, which pass for categories."""

import re
from collections.abc import Iterator

import numpy as np

from gammabar.columns.names import fold
from gammabar.study.suspicions.evidence import CheckInput, Suspicion

_MANY_LABELS = 12


def check_many_labels(study: CheckInput) -> Iterator[Suspicion]:
    """Flag dates or amounts in an unknown spelling, which would be read as categories."""
    cohort = study.cohort
    declared = set(map(fold, [*cohort.categorical, *cohort.levels]))
    for column in study.named(name for name in cohort.covariates if fold(name) not in declared):
        if column.order or not np.isnan(column.number).all():
            continue
        cells = column.text[study.kept & ~column.missing].tolist()
        numbered = [cell for cell in dict.fromkeys(cells) if re.search(r"\d", cell)]
        if len(numbered) >= max(_MANY_LABELS, len(cells) / 2):
            yield Suspicion(
                f"The covariate {column.name!r} has {len(set(cells))} different labels in"
                f" {len(cells)} rows, such as {numbered[0]!r}, and each counts as a category.",
                "If they are dates, give their format under dates; if amounts, make them plain"
                " numbers",
                column=column.name,
            )
