"""List the checks on users' data by their names under `confirmed`, and run them."""

import warnings
from collections.abc import Callable, Iterator

from gammabar.errors import ValidityWarning
from gammabar.study.checks.cell_values import (
    check_choice_lists,
    check_dates_as_numbers,
    check_many_labels,
    check_missing_labels,
    check_one_two_coding,
    check_special_codes,
)
from gammabar.study.checks.column_roles import check_label_order, check_restated_outcome
from gammabar.study.checks.given_ids import (
    check_merged_set_ids,
    check_restarted_set_ids,
    check_row_names,
    check_unmatched_code,
)
from gammabar.study.checks.non_data_rows import check_summary_rows
from gammabar.study.checks.suspicion import CheckInput, Suspicion
from gammabar.study.checks.undeclared import (
    check_censored_time,
    check_clustered_dose,
    check_reversed_event,
)
from gammabar.study.checks.unit_identity import (
    check_counted_rows,
    check_repeated_people,
    check_repeated_rows,
    check_stacked_imputations,
)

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
    "clustered_dose": check_clustered_dose,
    "censored_time": check_censored_time,
    "reversed_event": check_reversed_event,
    "label_order": check_label_order,
    "restated_outcome": check_restated_outcome,
    "stacked_imputations": check_stacked_imputations,
    "counted_rows": check_counted_rows,
    "restarted_set_ids": check_restarted_set_ids,
    "unmatched_code": check_unmatched_code,
}


def suspicions(study: CheckInput) -> Iterator[tuple[str, Suspicion]]:
    """Run the checks, and yield each unconfirmed suspicion with the name of its check."""
    for name, check in CHECKS.items():
        if not study.cohort.confirms(name):
            for suspicion in check(study):
                if not study.cohort.confirms(name, suspicion.column):
                    yield name, suspicion


def warn_of_suspicions(study: CheckInput) -> list[str]:
    """Warn of each suspicion, and return the names of the checks that raised one."""
    found = list(suspicions(study))
    for name, suspicion in found:
        warnings.warn(suspicion.message(name), ValidityWarning, stacklevel=3)
    return list(dict.fromkeys(name for name, _ in found))
