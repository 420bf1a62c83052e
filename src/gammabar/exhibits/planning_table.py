"""The table of a user's planning problem."""

from typing import Any

from gammabar.aliases import Row
from gammabar.exhibits.table import Entry, Table, TableColumn
from gammabar.study.procedure_labels import label_of_test
from gammabar.study.rounding import GAMMA_BAR, fixed, significant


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
