"""Checks on the roles of columns: that the dose runs upwards, and no covariate is the outcome."""

import re
from collections.abc import Iterator

import numpy as np
import scipy

from gammabar.aliases import Floats
from gammabar.columns.column import Column
from gammabar.columns.names import fold
from gammabar.study.checks.suspicion import CheckInput, Suspicion, group_count, is_monotone

_UNTREATED = re.compile(
    r"(?<![a-z])(control|ctrl|placebo|sham|comparison|reference|usual|none|never|no|not|non|without"
    r"|absent)(?![a-z])|^(un(treated|exposed|vaccinated)|non[a-z]{4,}|controls$)"
)
_CHANCE = 1e-6


def means_untreated(label: str) -> bool:
    return bool(_UNTREATED.search(fold(label)))


def check_label_order(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a dose whose highest label means no treatment, as with 1 = Treated and 2 = Control."""
    cohort = study.cohort
    for name in filter(None, [cohort.dose, cohort.instrument]):
        steps = study.steps.get(name)
        if not steps or fold(name) in map(fold, cohort.levels):
            continue
        if means_untreated(steps[-1]) and not means_untreated(steps[0]):
            role = "the treatment" if len(steps) == 2 else "the highest dose"
            yield Suspicion(
                f"In {name!r}, {steps[-1]!r} comes last, and so counts as {role}.",
                "If the order should be the reverse, so is the finding; write",
                {"levels": {name: steps[::-1]}},
                name,
            )


def restates(column: Column, other: Column, study: CheckInput, *, implied: bool = False) -> bool:
    """Whether one column's numbers rise or fall with the other's without any exception.

    That holds for a logarithm, or for a cut into classes. Two yes/no columns must be the same,
    unless it is enough that one is `implied` by the other.
    """
    one, two = (x.yes_no() if x.stray.any() else x.number for x in (column, other))
    if one is None or two is None:
        return False
    rows = study.kept & np.isfinite(one) & np.isfinite(two)
    if rows.sum() < 3:
        return False
    for most in (1000, None):  # a large table's first rows nearly always show an exception
        first, second = (np.unique(x[rows][:most], return_inverse=True)[1] for x in (one, two))
        if not is_monotone(first, second):
            return False
    # In a table sorted by time or by id, two columns may both just grow.
    finer = max(first, second, key=group_count)
    is_sorted = group_count(finer) > 2 and is_monotone(np.arange(len(finer)), finer)
    if is_sorted and not _is_formula(one[rows], two[rows]):
        return False
    cells = np.unique(first * group_count(second) + second, return_counts=True)[1]
    if not implied and len(cells) > 1.1 * max(map(group_count, (first, second))):
        return False
    # The hypergeometric chance of this one table, given its margins.
    margins = sum(scipy.special.gammaln(np.bincount(each) + 1).sum() for each in (first, second))
    return bool(
        margins - scipy.special.gammaln(len(first) + 1) - scipy.special.gammaln(cells + 1).sum()
        < np.log(_CHANCE)
    )


def _is_formula(first: Floats, second: Floats) -> bool:
    """Whether the two are on one straight line, as they are or as logarithms."""
    with np.errstate(all="ignore"):
        forms = np.corrcoef([first, np.log(first), second, np.log(second)])[:2, 2:]
    return bool((np.abs(forms) > 1 - 1e-6).any())


def check_restated_outcome(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a covariate that is an outcome in another form. Matching on it hides any effect."""
    for outcome in study.named(study.cohort.outcome):
        for column in study.named(study.cohort.covariates):
            if restates(column, outcome, study):
                yield Suspicion(
                    f"The covariate {column.name!r} puts the units in the same order as the outcome"
                    f" {outcome.name!r} does, so it seems to restate it. That would hide an"
                    " effect.",
                    "Remove it from covariates",
                    column=column.name,
                )
