"""Checks for designs that the config omits or mistakes: clusters, and censored times."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from gammabar.aliases import Floats
from gammabar.columns.column import Column
from gammabar.columns.names import fold, in_expression
from gammabar.study.checks.suspicion import (
    GROUP_NAME,
    CheckInput,
    Groups,
    Suspicion,
    follows,
    has_fractions,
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
_CENSORED = re.compile(r"(?<!un)(?<!not.)(censor|cnsr|(?<![a-z])(cens|alive|survived)(?![a-z]))")
_HAPPENED = re.compile(r"(had.)?(event|dead|died|death|deceased)")
_CLEAR_DEVIATE = 3
_BY_NAME = "its name suggests that"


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
    # Even clusters leave at most a quarter of the rows with a dose of their own. With more, only
    # a name can suggest clusters, and the table's other columns need not be read.
    may_be_even = 4 * (sizes == 1).sum() <= len(dose)
    for key, column in (study.whole_table if may_be_even else study.group_columns).items():
        is_named = GROUP_NAME.search(key)
        if key in roles or column.missing[study.kept].any() or not (is_named or _is_code(column)):
            continue
        groups = study.groups(column)
        count = groups.max() + 1
        is_candidate = _FEWEST_CLUSTERS <= count <= len(dose) / 2 and follows(dose, groups)
        if not is_candidate or (len(dose) - count) * log_chance > np.log(_CHANCE):
            continue
        # Rows that are alike in everything are copies, which another check reports.
        are_copies = all(follows(study.groups(each), groups) for each in others)
        is_recoding = not column.stray.any() and is_monotone(groups, dose)
        if (is_named or _are_even(groups)) and not (are_copies or is_recoding):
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


def _is_code(column: Column) -> bool:
    return not has_fractions(column) and not column.unit


def _are_even(groups: Groups) -> bool:
    """Whether these groups are as even in size as clusters. A diagnosis, say, has a few common
    codes and many rare ones, and a dose may well be a class of those.
    """
    sizes = np.bincount(groups)
    return bool(np.median(sizes) >= 2 and sizes.max() <= 10 * np.median(sizes))


def is_named_as_time(name: str) -> bool:
    return bool(_TIME.search(fold(name)))


def may_be_time(name: str, header: Iterable[str]) -> bool:
    """Whether an outcome is named as a time, or stands beside a column that only a time has."""
    return is_named_as_time(name) or any(_PLAIN_EVENT.fullmatch(fold(title)) for title in header)


def is_named_as_event(name: str) -> bool:
    return bool(_EVENT.search(fold(name)))


def undeclared_event(study: CheckInput) -> tuple[Column, Column] | None:
    """Find an outcome that may be a time, and a column beside it that says who had an event."""
    cohort, header = study.cohort, study.table.header
    times = [
        column
        for column in study.named(name for name in cohort.outcome if may_be_time(name, header))
        if len(values := np.unique(study.values(column))) > 2 and values[0] >= 0
    ]
    if not times or cohort.numbers_for.get("event"):
        return None
    used = [cohort.dose, *cohort.covariates]
    if not any(is_named_as_time(column.name) for column in times):
        used += cohort.outcome  # a yes/no outcome beside a measured one
    titles = [x for x in header if is_named_as_event(x) and fold(x) not in map(fold, used)]
    for column in study.table.fetch(titles).values():
        if 2 <= len(set(column.labels()[study.kept]) - {""}) <= 3 and column not in times:
            return times[0], column
    return None


def check_censored_time(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a time that is analysed as a plain outcome, though some times may be censored."""
    if found := undeclared_event(study):
        time, column = found
        yield Suspicion(
            f"The outcome {time.name!r} looks like a time to an event, and {column.name!r}"
            " like the mark of who had it. If some times are censored, comparing them as they"
            " are mistakes shorter follow-up for earlier events.",
            "Check which value marks the event. Then, with alternative: greater meaning earlier"
            " events, write",
            _event_settings(study, time, column),
            time.name,
        )


def check_reversed_event(study: CheckInput) -> Iterator[Suspicion]:
    """Flag an event column in which 1 or yes may mean that the time is censored."""
    cohort = study.cohort
    events, times = study.named(cohort.numbers_for.get("event", [])), study.named(cohort.outcome)
    for column, time in zip(events, times, strict=False):
        is_stated = fold(column.name) in map(fold, cohort.levels)
        if not is_stated and (sign := _sign_of_censoring(study, time, column)):
            yes = "1" if column.yes_no() is None else "yes"
            yield Suspicion(
                f"In {column.name!r}, {yes} is taken as the event, but it may mean that the time is"
                f" censored, since {sign}.",
                "To take the other rows as the events, write",
                _derived_event(f"{in_expression(column.name)} == 0"),
                column.name,
            )


def as_yes_no(column: Column) -> Floats | None:
    """A column of 0 and 1, or of no and yes, as numbers. None for any other column."""
    is_numeric = np.isin(column.number[~column.missing], (0, 1)).all()
    return column.number if is_numeric else column.yes_no()


def _sign_of_censoring(study: CheckInput, time: Column, column: Column) -> str:
    """Say why a yes in this column may mark a censored time, or give "" if nothing suggests it.

    The end of follow-up censors the longest times most. A hazard that rises steeply can give
    events the same pattern, so a name that plainly means an event is believed.
    """
    marks, name = as_yes_no(column), fold(column.name)
    if marks is None or _HAPPENED.fullmatch(name):
        return ""
    if not (known := study.kept & np.isfinite(marks + time.number)).any():
        return ""
    times, marks = time.number[known], marks[known]
    low, high = np.quantile(times, [0.1, 0.9])
    shortest, longest = marks[times <= low], marks[times >= high]
    share = np.concatenate([shortest, longest]).mean()
    error = np.sqrt(share * (1 - share) * (1 / len(shortest) + 1 / len(longest)))
    rise = longest.mean() - shortest.mean()
    if rise > _CLEAR_DEVIATE * error:
        return (
            f"it marks {longest.mean():.0%} of the longest times and only {shortest.mean():.0%} of"
            " the shortest (a risk that rises with time can also do that)"
        )
    # Many data sets, above all in R, call their event `cens`.
    is_event = name == "cens" and -rise > _CLEAR_DEVIATE * error
    return _BY_NAME if _CENSORED.search(name) and not is_event else ""


def marks_censoring(study: CheckInput, time: Column, column: Column) -> bool:
    """Whether a yes/no column is so clearly reversed that a config may be drafted that way.

    Its values alone cannot show that, and neither can the name `cens` alone.
    """
    name, sign = fold(column.name), _sign_of_censoring(study, time, column)
    return bool(sign and _CENSORED.search(name)) and (name, sign) != ("cens", _BY_NAME)


def _event_settings(study: CheckInput, time: Column, column: Column) -> dict[str, object]:
    """The likeliest settings that make this column the event."""
    codes, name = np.unique(column.number[~column.missing]), in_expression(column.name)
    if as_yes_no(column) is not None:
        is_reversed = marks_censoring(study, time, column)
        return _derived_event(f"{name} == 0") if is_reversed else {"event": column.name}
    if np.isnan(codes).any():
        labels = sorted(set(column.labels()) - {""})
        code = repr(next(filter(_EVENT.search, labels[::-1]), labels[-1]))
    else:
        code = f"{codes[0] if re.search('censor|cnsr', fold(column.name)) else codes[-1]:g}"
    return _derived_event(f"{name} == {code}")


def _derived_event(condition: str) -> dict[str, object]:
    return {"derive": {"had_event": condition}, "event": "had_event"}
