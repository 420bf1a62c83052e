"""Signs that a table is not what its config takes it for.

Each module is named for what it suspects, which is also its name under `confirmed`. To add one,
write its `suspect`, and list it in CHECKS and in `options.cohort.SuspicionName`.
"""

import warnings
from collections.abc import Callable, Iterator

from gammabar.errors import ValidityWarning
from gammabar.study.suspicions import (
    choice_lists,
    dates_as_numbers,
    many_labels,
    merged_set_ids,
    missing_labels,
    one_two_coding,
    repeated_people,
    repeated_rows,
    row_names,
    special_codes,
    summary_rows,
)
from gammabar.study.suspicions.evidence import Scrutiny, Suspicion

CHECKS: dict[str, Callable[[Scrutiny], Iterator[Suspicion]]] = {
    "special_codes": special_codes.suspect,
    "one_two_coding": one_two_coding.suspect,
    "missing_labels": missing_labels.suspect,
    "choice_lists": choice_lists.suspect,
    "dates_as_numbers": dates_as_numbers.suspect,
    "many_labels": many_labels.suspect,
    "merged_set_ids": merged_set_ids.suspect,
    "row_names": row_names.suspect,
    "repeated_rows": repeated_rows.suspect,
    "repeated_people": repeated_people.suspect,
    "summary_rows": summary_rows.suspect,
}


def suspicions(evidence: Scrutiny) -> Iterator[tuple[str, Suspicion]]:
    """Those that the config has not settled, each with the name of its check."""
    for name, check in CHECKS.items():
        if not evidence.cohort.confirms(name):
            for suspicion in check(evidence):
                if not evidence.cohort.confirms(name, suspicion.column):
                    yield name, suspicion


def warn_of_suspicions(evidence: Scrutiny) -> None:
    for name, suspicion in suspicions(evidence):
        warnings.warn(suspicion.message(name), ValidityWarning, stacklevel=3)
