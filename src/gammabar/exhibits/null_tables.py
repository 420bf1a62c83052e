"""Tables of rejection rates under the worst confounding."""

from gammabar.aliases import Row
from gammabar.exhibits.table import Entry, Table, TableColumn
from gammabar.study.procedure_labels import label_of_test
from gammabar.study.rounding import GAMMA_BAR

_RATE_HEADINGS = {"type_one_error": "error", "power": "power"}


def null_tables(rates: list[Row]) -> dict[str, Table]:
    """Tabulate rejection rates under the worst confounding (Theorems 3.1 and 4.1)."""
    method = (
        f"at α = {rates[0]['alpha']} in {rates[0]['replicates']:,} studies, with standard"
        " errors in parentheses."
    )
    null = (
        "there is no effect, and the unit with the higher outcome gets the higher dose with odds"
        " exp(γ × dose gap)."
    )
    return {
        "type_one_error": _rates_table(
            [row for row in rates if row["table"] == "type_one_error"],
            "Type I error (Theorem 4.1)",
            f"Type I error {method} Here {null} Each test is run at the true γ, so it should reject"
            " at a rate of α or less, up to simulation error.",
        ),
        "dichotomized": _rates_table(
            [row for row in rates if row["table"] == "dichotomized"],
            "Dichotomizing the dose (Theorem 3.1)",
            f"Type I error and power {method} Dichotomizing keeps only which unit got more, so one"
            f" Γ must stand for every pair's bound. For the error, {null} For power, there is an"
            " effect and no bias.",
        ),
    }


def _rates_table(rates: list[Row], title: str, caption: str) -> Table:
    compares = any(row["quantity"] == "power" for row in rates)
    leading = [TableColumn("gamma", "γ", label=True), TableColumn("pairs", "Pairs", label=True)]
    leading += [TableColumn("bounds", "Γ used", label=True)] if compares else []
    columns: dict[str, TableColumn] = {}
    grid: dict[tuple, list[Entry]] = {}
    for row in sorted(rates, key=lambda row: (row["gamma"], row["pairs"])):
        place = [
            Entry(row["gamma"], f"{row['gamma']:g}"),
            *(Entry.label(str(row[column.name])) for column in leading[1:]),
        ]
        entries = grid.setdefault(tuple(place), [*place, Entry.fixed(row["gamma_bar"])])
        entries += [Entry.fixed(row[key], 3) for key in ("value", "standard_error")]
        name = f"{row['quantity']}_{row['test']}"
        heading = label_of_test(row["test"]) + (
            f" {_RATE_HEADINGS[row['quantity']]}" if compares else ""
        )
        columns[name] = TableColumn(name, heading)
        columns[f"{name}_se"] = TableColumn(f"{name}_se", "", parenthesized=True)
    return Table(
        title,
        caption,
        [*leading, TableColumn("gamma_bar", GAMMA_BAR), *columns.values()],
        list(grid.values()),
    )
