"""Checks that the ids of a match made elsewhere mean what they seem to."""

import re
from collections.abc import Iterator

import numpy as np

from gammabar.columns.names import ROW_NAMES, fold
from gammabar.errors import some_of
from gammabar.study.checks.suspicion import CheckInput, Groups, Suspicion, group_count, joint_groups

_FEWEST_SETS, _MOST_BLOCKS = 5, 100
_NO_SET = re.compile(r"0|-\d+|9{2,}|\D+")


def _matched(study: CheckInput) -> tuple[np.ndarray, Groups, Groups] | None:
    """Which kept rows have a set id, and for those the number of the set and of the dose."""
    if not study.cohort.set or study.sets is None or study.doses is None:
        return None
    labels = study.sets[study.kept].astype(str)
    if not (rows := labels != "").any():
        return None
    return rows, np.unique(labels[rows], return_inverse=True)[1], study.doses[rows]


def _are_whole_sets(sets: Groups, dose: Groups) -> np.ndarray:
    """Whether each is a set that matching makes: two doses, one of which a single unit has."""
    cells, sizes = np.unique(sets * group_count(dose) + dose, return_counts=True)
    owners = cells // group_count(dose)
    return (np.bincount(owners) == 2) & (np.bincount(owners, sizes == 1) > 0)


def check_unmatched_code(study: CheckInput) -> Iterator[Suspicion]:
    """Flag one id that holds far more units than any other, as a code for unmatched does."""
    if not (matched := _matched(study)) or study.sets is None:
        return
    rows, sets, dose = matched
    sizes, name = np.bincount(sets), study.cohort.set or ""
    if len(sizes) <= _FEWEST_SETS or _are_whole_sets(sets, dose)[sizes.argmax()]:
        return
    label, usual = study.sets[study.kept][rows][sets == sizes.argmax()][0], np.sort(sizes)[-2]
    if sizes.max() > usual * (2 if _NO_SET.fullmatch(label) else 10):
        yield Suspicion(
            f"The id {label!r} in {name!r} holds {sizes.max()} units, and no other holds more than"
            f" {usual}. They count as one matched set.",
            "If it means unmatched, write",
            {"missing_codes": {name: [label]}},
            name,
        )


def check_restarted_set_ids(study: CheckInput) -> Iterator[Suspicion]:
    """Flag ids that start again in each of several matches, whose tables were then stacked."""
    if not (matched := _matched(study)):
        return
    (rows, sets, dose), name = matched, study.cohort.set or ""
    if (~_are_whole_sets(sets, dose)).sum() < _FEWEST_SETS:
        return
    splits = {f"value of {x.name!r}": study.groups(x)[rows] for x in study.whole_table.values()}
    numbers = study.named([name])[0].number[study.kept][rows]
    splits["block of rows"] = np.cumsum(np.diff(numbers, prepend=numbers[0]) < 0)
    for sign, blocks in splits.items():
        if 1 < group_count(blocks) <= _MOST_BLOCKS:
            parts = joint_groups([sets, blocks])
            if _are_whole_sets(parts, dose).all():
                yield Suspicion(
                    f"The ids in {name!r} seem to start again for each {sign}, which splits the"
                    f" {group_count(sets)} sets into {group_count(parts)} whole ones. Units that"
                    " were never matched would be compared.",
                    "Give each set an id of its own",
                    column=name,
                )
                return


def check_merged_set_ids(study: CheckInput) -> Iterator[Suspicion]:
    """Flag set ids such as optmatch's 1.1 and 1.10, which merge when stored as numbers."""
    for column in study.named([study.cohort.set]):
        ids = set() if study.sets is None else set(study.sets[study.eligible])
        dotted = [text.split(".") for text in ids if re.fullmatch(r"\d+\.[1-9]\d*", text)]
        if any(number.endswith("0") for _, number in dotted):
            continue  # the zeros were kept
        highest: dict[str, int] = {}
        for stratum, number in dotted:
            highest[stratum] = max(highest.get(stratum, 0), int(number))
        # A stratum's last id may be the lost one, but only a file of numbers is sure to lose it.
        reach = -1 if None in column.text else 1
        merged = sorted(
            f"{stratum}.{number} with {stratum}.{number}0"
            for stratum, number in dotted
            if highest[stratum] >= 10 * int(number) + reach
        )
        if merged:
            yield Suspicion(
                f"The set ids in {column.name!r} seem to have been stored as numbers, which would"
                f" merge {some_of(merged, 3)}.",
                "Save and read them as text",
                column=column.name,
            )


# What R, readr and pandas call a first column with no name, when they read it back.
_ROW_NAME_TITLES = (ROW_NAMES, "row.names", "rownames", "rowname", "...1", "unnamed: 0", "x")


def check_row_names(study: CheckInput) -> Iterator[Suspicion]:
    """Flag a list of pairs that may refer to R's row names, and is read as row numbers."""
    cohort, table = study.cohort, study.table
    if cohort.id or not cohort.pair_list or cohort.pair_list.refers_to != "id":
        return
    titles = [title for title in (*table.header[:1], ROW_NAMES) if fold(title) in _ROW_NAME_TITLES]
    for column in table.fetch(titles).values():
        names = column.identifiers()
        numbered = np.array_equal(column.number, np.arange(1, table.rows + 1))
        if not numbered and len(set(names)) == table.rows and column not in study.measured:
            yield Suspicion(
                f"With no id, pair_list is taken to give row numbers. But {table.name} has row"
                f" names that differ from them ({', '.join(names[:3])}, ...), and MatchIt's lists"
                " refer to those.",
                "To use them, write",
                {"id": column.name},
            )
