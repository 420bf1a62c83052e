"""Which result files tell of individuals. A file that is not listed here counts as if it might."""

import re
from enum import Enum

from gammabar.files.places import RESULTS
from gammabar.provenance.records import FORMAT_FILE, Record


class Disclosure(Enum):
    """What a file can tell of individuals."""

    ROWS = "Holds rows about individuals"
    DRAWN = "Draws single units, or embeds a figure that does"
    QUOTED = "May quote ids or values of individuals"
    UNKNOWN = "Is of a kind that gammabar does not know, and may hold rows about individuals"
    NONE = "Holds no rows about individuals"


_STUDY = r"studies/[^/]+/"
_SUMMARIES = (
    "flow|transform|match|design|left_out|balance|balance_terms|dose_gaps|verdict|adjustment"
    "|adjustment_terms|sensitivity|sensitivity_values|sensitivity_curve|intervals|amplification"
    "|effects|instrument|benchmarks|multiple_outcomes|subgroups|methods"
)
_ROWS = "units|outcomes|doses|sets|tied_sets|matches|pairs|pair_distances|residuals|unmatched"
_PAPER = (
    r"table_\w+|figure_[12]|simulations|cells|tally|null_rates|type_one_error|dichotomized"
    "|downloads"
)
_KINDS = {
    rf"{_STUDY}({_ROWS}|excluded)\.csv": Disclosure.ROWS,
    rf"({_STUDY}dose_response|paper/figure_3)\.(png|pdf)|({_STUDY})?report\.html": Disclosure.DRAWN,
    # The ends of a fitted curve follow single units.
    rf"{_STUDY}(notes/\w+|dose_response)\.csv": Disclosure.QUOTED,
    rf"{_STUDY}({_SUMMARIES})(_table)?\.\w+": Disclosure.NONE,
    rf"paper/({_PAPER})\.\w+|planning/[^/]+/planning(_table)?\.\w+": Disclosure.NONE,
    rf"(comparisons|simulations)/[^/]+|downloads\.json|{re.escape(FORMAT_FILE)}": Disclosure.NONE,
}


def disclosure_of(result: str) -> Disclosure:
    name = result.removeprefix(f"{RESULTS}/")
    known = (disclosure for pattern, disclosure in _KINDS.items() if re.fullmatch(pattern, name))
    return next(known, Disclosure.UNKNOWN)


def disclosure_of_record(record: Record) -> Disclosure:
    """What a record can tell of individuals: a study's warnings may name a unit."""
    is_quoting = record.job.startswith("studies/") and record.warnings
    return Disclosure.QUOTED if is_quoting else Disclosure.NONE
