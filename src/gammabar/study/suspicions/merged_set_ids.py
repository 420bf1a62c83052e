"""Set ids such as optmatch's 1.1 and 1.10, which become one when they are stored as numbers."""

import re
from collections.abc import Iterator

from gammabar.errors import some_of
from gammabar.study.suspicions.evidence import CheckInput, Suspicion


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
