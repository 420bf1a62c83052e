"""Several studies side by side."""

import math
from collections.abc import Mapping

from gammabar.exhibits.rows import first_case
from gammabar.exhibits.table import BLANK, Entry, Table, labelled_columns
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.procedure_labels import label_of_test
from gammabar.study.rounding import GAMMA_BAR


def comparison_table(studies: Mapping[str, tuple[StudyDesign, StudyResults | None]]) -> Table:
    """Set the designs and sensitivity values of several studies side by side."""
    measures = [_measures(*study) for study in studies.values()]
    names = dict.fromkeys(name for own in measures for name in own)
    rows = [[Entry.label(name), *(own.get(name, BLANK) for own in measures)] for name in names]
    caption = (
        "Designs side by side. Pair distances are Mahalanobis distances on all covariates. Total"
        " costs compare only between studies with the same distance. Sensitivity values are for the"
        " first outcome."
    )
    return Table(
        "Comparison",
        caption,
        labelled_columns("measure", "", {name: name for name in studies}),
        rows,
    )


def _measures(design: StudyDesign, results: StudyResults | None) -> dict[str, Entry]:
    values = first_case(results.tables["sensitivity_values"]) if results else []
    (summary,), (gaps,) = design.tables["design"], design.tables["dose_gaps"]
    cost = design.match.facts["total_cost"]
    paired = summary["matched_units"] == 2 * summary["sets"]
    measures = {
        "Pairs" if paired else "Sets": Entry.fixed(summary["sets"], 0),
        "Largest standardized difference": Entry.fixed(summary["largest_difference"]),
        "Mean pair distance": Entry.fixed(summary["mean_pair_distance"]),
        "Mean dose gap": Entry.significant(gaps["mean"]),
        "Total cost": Entry.significant(math.nan if cost is None else cost, 5),
    }
    for key, symbol, entry in (
        ("gamma_bar", GAMMA_BAR, Entry.fixed),
        ("gamma", "γ", Entry.significant),
    ):
        for row in values:
            measures[f"Sensitivity value {symbol}, {label_of_test(row['test'])}"] = entry(
                row[key], 2
            )
    return measures
