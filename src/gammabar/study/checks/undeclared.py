"""Checks for designs that the config does not declare: clusters, and censored times."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from gammabar.columns.column import Column
from gammabar.columns.names import fold, in_expression
from gammabar.study.checks.suspicion import (
    GROUP_NAME,
    CheckInput,
    Groups,
    Suspicion,
    follows,
    is_monotone,
)
from gammabar.study.checks.unit_identity import check_repeated_people, check_stacked_imputations

_FEWEST_CLUSTERS, _CHANCE = 10, 1e-6
_TIME = re.compile(
    r"(?<![a-z])(t|tte|os|pfs|dfs|rfs|fu|days?|weeks?|months|years|duration|t2[a-z]*)(?![a-z])"
    r"|time|surv|follow"
)
_EVENT = re.compile(
    r"(?<![a-z])(events?|dead|died|death|dth|deceased|cens|censor|censored|cnsr|fustat|delta)"
    r"(?![a-z])|^((vital|surv|survival|os|pfs|dfs|fu)[ _.]?)?status$"
)
_PLAIN_EVENT = re.compile(r"event|cens|censor|censored|cnsr")


def check_clustered_dose(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a column in each of whose groups all rows share a dose, beyond any chance."""
    cohort = study.cohort
    if cohort.cluster or not (doses := study.named([cohort.instrument or cohort.dose])):
        return
    dose = study.groups(doses[0])
    sizes = np.bincount(dose)
    if not 1 < len(sizes) <= len(dose) / 2 or len(dose) < 2 * _FEWEST_CLUSTERS:
        return
    log_chance = np.log(sizes @ sizes / len(dose) ** 2)  # that two rows share a dose
    others = [column for column in study.measured if column is not doses[0]]
    roles, found = set(map(fold, [cohort.dose, *cohort.outcome])), []
    for key, column in study.whole_table.items():
        if key in roles or column.missing[study.kept].any():
            continue
        groups = study.groups(column)
        count = groups.max() + 1
        is_candidate = _FEWEST_CLUSTERS <= count <= len(dose) / 2 and follows(dose, groups)
        if not is_candidate or (len(dose) - count) * log_chance > np.log(_CHANCE):
            continue
        # Rows that are alike in everything are copies, which another check reports.
        are_copies = all(follows(study.groups(each), groups) for each in others)
        is_recoding = not column.stray.any() and is_monotone(groups, dose)
        if _is_like_clusters(column, groups) and not (are_copies or is_recoding):
            found.append((key in map(fold, cohort.covariates), count, column.name))
    # People who are seen repeatedly have a check of their own, with its own remedy.
    repeated = chain(check_repeated_people(study), check_stacked_imputations(study))
    if found and (cohort.confirms("repeated_people") or not any(repeated)):
        _, count, name = min(found)
        yield Suspicion(
            f"{doses[0].name} is the same for all rows of each {name}. If it was given to whole"
            f" clusters, there are {count:,} independent units and not {len(dose):,}, and the"
            " p-values are too small.",
            "To analyse the clusters, write",
            {"cluster": name},
            name,
        )


def _is_like_clusters(column: Column, groups: Groups) -> bool:
    """Whether these groups could be clusters. A diagnosis, say, has a few common codes and many
    rare ones, and a dose may well be a class of those.
    """
    sizes = np.bincount(groups)
    is_even = np.median(sizes) >= 2 and sizes.max() <= 10 * np.median(sizes)
    is_code = not np.nan_to_num(column.number % 1).any() and not column.unit
    return bool(GROUP_NAME.search(fold(column.name)) or (is_even and is_code))


def is_named_as_time(name: str) -> bool:
    return bool(_TIME.search(fold(name)))


def may_be_time(name: str, header: Iterable[str]) -> bool:
    """Whether an outcome is named as a time, or stands beside a column that only a time has."""
    return is_named_as_time(name) or any(_PLAIN_EVENT.fullmatch(fold(title)) for title in header)


def is_named_as_event(name: str) -> bool:
    return bool(_EVENT.search(fold(name)))


def check_censored_time(study: CheckInput) -> Iterator[Suspicion]:
    """Flag an outcome that may be a time, beside a column that says who had an event."""
    cohort, header = study.cohort, study.table.header
    times = [
        column
        for column in study.named(name for name in cohort.outcome if may_be_time(name, header))
        if len(values := np.unique(study.values(column))) > 2 and values[0] >= 0
    ]
    if not times or cohort.numbers_for.get("event"):
        return
    used = [cohort.dose, *cohort.covariates]
    if not any(is_named_as_time(column.name) for column in times):
        used += cohort.outcome  # a yes/no outcome beside a measured one
    titles = [x for x in header if is_named_as_event(x) and fold(x) not in map(fold, used)]
    for column in study.table.fetch(titles).values():
        if 2 <= len(set(column.labels()[study.kept]) - {""}) <= 3 and column not in times:
            yield Suspicion(
                f"The outcome {times[0].name!r} looks like a time to an event, and {column.name!r}"
                " like the mark of who had it. If some times are censored, comparing them as they"
                " are mistakes shorter follow-up for earlier events.",
                "Check which value marks the event. Then, with alternative: greater meaning earlier"
                " events, write",
                _event_settings(column),
                times[0].name,
            )
            return


def _event_settings(column: Column) -> dict[str, object]:
    """The likeliest settings that make this column the event."""
    codes = np.unique(column.number[~column.missing])
    marks_censoring = bool(re.search("censor|cnsr", fold(column.name)))
    if (np.array_equal(codes, [0, 1]) or column.yes_no() is not None) and not marks_censoring:
        return {"event": column.name}
    if np.isnan(codes).any():
        labels = sorted(set(column.labels()) - {""})
        code = repr(next(filter(_EVENT.search, labels[::-1]), labels[-1]))
    else:
        code = f"{codes[0] if marks_censoring else codes[-1]:g}"
    return {
        "derive": {"had_event": f"{in_expression(column.name)} == {code}"},
        "event": "had_event",
    }
