"""Signs that a table is not what its config takes it for.

Each module is named for what it suspects, which is also its name under `confirmed`. To add one,
write its `suspect`, and list it in CHECKS and in `options.cohort.SuspicionName`.
"""

import warnings
from collections.abc import Callable, Iterator

from gammabar.errors import ValidityWarning
from gammabar.study.suspicions.choice_lists import check_choice_lists
from gammabar.study.suspicions.dates_as_numbers import check_dates_as_numbers
from gammabar.study.suspicions.evidence import CheckInput, Suspicion
from gammabar.study.suspicions.many_labels import check_many_labels
from gammabar.study.suspicions.merged_set_ids import check_merged_set_ids
from gammabar.study.suspicions.missing_labels import check_missing_labels
from gammabar.study.suspicions.one_two_coding import check_one_two_coding
from gammabar.study.suspicions.repeated_people import check_repeated_people
from gammabar.study.suspicions.repeated_rows import check_repeated_rows
from gammabar.study.suspicions.row_names import check_row_names
from gammabar.study.suspicions.special_codes import check_special_codes
from gammabar.study.suspicions.summary_rows import check_summary_rows

CHECKS: dict[str, Callable[[CheckInput], Iterator[Suspicion]]] = {
    "special_codes": check_special_codes,
    "one_two_coding": check_one_two_coding,
    "missing_labels": check_missing_labels,
    "choice_lists": check_choice_lists,
    "dates_as_numbers": check_dates_as_numbers,
    "many_labels": check_many_labels,
    "merged_set_ids": check_merged_set_ids,
    "row_names": check_row_names,
    "repeated_rows": check_repeated_rows,
    "repeated_people": check_repeated_people,
    "summary_rows": check_summary_rows,
}


def suspicions(study: CheckInput) -> Iterator[tuple[str, Suspicion]]:
    """Run the checks, and yield each unconfirmed suspicion with the name of its check."""
    for name, check in CHECKS.items():
        if not study.cohort.confirms(name):
            for suspicion in check(study):
                if not study.cohort.confirms(name, suspicion.column):
                    yield name, suspicion


def warn_of_suspicions(study: CheckInput) -> None:
    for name, suspicion in suspicions(study):
        warnings.warn(suspicion.message(name), ValidityWarning, stacklevel=3)
