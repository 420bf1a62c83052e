"""Tables that belong to no single study: comparisons of studies, and planning problems."""

import math
from collections.abc import Mapping
from typing import Any

from gammabar.aliases import Row
from gammabar.report.display_table import BLANK, Entry, Table, TableColumn, labelled_columns
from gammabar.report.row_groups import first_case
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import GAMMA_BAR, fixed, label_of_test, significant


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


def planning_table(answers: list[Row], settings: dict[str, Any]) -> Table:
    """Tabulate the answers to a user's planning problem, with a column for each test."""
    names = {
        "design_sensitivity": f"Design sensitivity, {GAMMA_BAR}",
        "design_sensitivity_gamma": "Design sensitivity, γ",
        "slope": "Slope Υ",
        "power": "Power, {pairs} pairs",
        "sample_size": f"Pairs for {settings['power'] or 0:.0%} power",
    }
    tests = list(dict.fromkeys(row["test"] for row in answers))
    several = len({row["kappa"] for row in answers}) > 1
    grid: dict[tuple[Entry, ...], list[Entry]] = {}
    notes = []
    for row in answers:
        quantity = names[row["quantity"]].format(**row)
        level = Entry(row["gamma_bar"], f"{row['gamma_bar']:g}" if row["gamma_bar"] else "")
        place = (*([Entry.label(row["kappa"])] if several else []), Entry.label(quantity), level)
        value, error = row["value"], row["standard_error"]
        digits = {"power": 3, "sample_size": 0}.get(row["quantity"])
        texts = (
            (significant(value), significant(error, 1))
            if digits is None
            else (fixed(value, digits), fixed(error, digits))
        )
        grid.setdefault(place, list(place)).extend(
            [
                Entry(row["value"], texts[0]),
                Entry(row["standard_error"], texts[1] if error == error else ""),
            ]
        )
        if row["note"]:
            at = f" at {GAMMA_BAR} = {level.text}" if level.text else ""
            notes.append(f"{quantity}, {label_of_test(row['test'])}{at}: {row['note']}.")
    columns = [TableColumn("kappa", "κ(z)", label=True)] if several else []
    columns += [
        TableColumn("quantity", "Quantity", label=True),
        TableColumn("gamma_bar", GAMMA_BAR, label=True),
    ]
    for test in tests:
        columns += [
            TableColumn(test, label_of_test(test)),
            TableColumn(f"{test}_se", "", parenthesized=True),
        ]
    caption = (
        f"Simulated at α = {settings['alpha']:g}, with Monte Carlo standard errors in parentheses."
    )
    return Table("Planning", caption, columns, list(grid.values()), list(dict.fromkeys(notes)))
