"""The paper's Tables 5 and S13, from a study's results."""

from gammabar.aliases import Row
from gammabar.exhibits.rows import first_case, grouped
from gammabar.exhibits.table import BLANK, CellKey, Entry, Table, TableColumn
from gammabar.study.model import StudyResults
from gammabar.study.procedure_labels import label_of_test
from gammabar.study.rounding import GAMMA_BAR, fixed

_APPLICATION = "nhanes"  # what `data/published.csv` calls the application
_COVARIATES = {
    "age": "Age",
    "white": "White (proportion)",
    "income_to_poverty": "Income to poverty ratio",
    "some_college": "Some college (proportion)",
    "bmi": "Body mass index",
    "waist": "Waist circumference",
    "asthma": "Asthma (proportion)",
}


def application_tables(study: StudyResults) -> dict[str, Table]:
    """Build Tables 5 and S13 from the results of the paper's NHANES study."""
    return {"5": _table_5(study), "S13": _table_s13(study)}


def application_cells(study: StudyResults) -> list[Row]:
    """List the cells of Tables 5 and S13, one in each row, for the scorecard."""
    entries = (
        entry for table in application_tables(study).values() for row in table.rows for entry in row
    )
    return [entry.key._asdict() | {"value": entry.value} for entry in entries if entry.key]


def _application_entry(
    table: str,
    quantity: str,
    value: float | str,
    digits: int,
    test: str = "",
    gamma_bar: float | None = None,
) -> Entry:
    key = CellKey.of(
        {
            "table": table,
            "quantity": quantity,
            "model": _APPLICATION,
            "gamma_bar": gamma_bar,
            "test": test,
        }
    )
    text = {"yes": "✓", "no": "×"}[value] if isinstance(value, str) else fixed(value, digits)
    return Entry(value, text, key)


def _table_5(study: StudyResults) -> Table:
    tests = grouped(first_case(study.tables["sensitivity"]), "test")
    values = first_case(study.tables["sensitivity_values"])
    rows = []
    for results in zip(*tests.values(), strict=True):
        at = results[0]["gamma_bar"]
        row = [
            Entry.fixed(at),
            _application_entry("5", "gamma", results[0]["gamma"], 3, gamma_bar=at),
        ]
        for result in results:
            if result["test"].startswith("adaptive"):
                cell = "rejects", "yes" if result["rejects"] else "no"
            else:
                cell = "p_value", result["p_value"]
            row.append(_application_entry("5", *cell, 3, result["test"], at))
        rows.append(row)
    for quantity, key, digits, symbol in (
        ("sensitivity_value", "gamma_bar", 2, GAMMA_BAR),
        ("sensitivity_value_gamma", "gamma", 3, "γ"),
    ):
        entries = (
            _application_entry("5", quantity, value[key], digits, value["test"]) for value in values
        )
        rows.append([Entry(quantity, f"Sensitivity value, {symbol}"), BLANK, *entries])
    caption = (
        f"Worst-case p-values for {values[0]['n_pairs']} pairs, and the bias at which each test"
        f" stops rejecting at α = {values[0]['alpha']:g}. An adaptive test combines the two"
        " tests before it, and rejects (✓) or does not (×)."
    )
    columns = [TableColumn("gamma_bar", GAMMA_BAR, label=True), TableColumn("gamma", "γ")]
    return Table(
        "Table 5",
        caption,
        [*columns, *(TableColumn(test, label_of_test(test, brief=True)) for test in tests)],
        rows,
    )


def _table_s13(study: StudyResults) -> Table:
    headings = {
        "mean_low": "Low dose",
        "mean_high": "High dose",
        "standardized_difference": "Standardized difference",
    }
    rows = [
        [
            Entry(row["covariate"], _COVARIATES.get(row["covariate"]) or row["covariate"]),
            *(_application_entry("S13", key, row[key], 2, row["covariate"]) for key in headings),
        ]
        for row in study.design.tables["balance"]
    ]
    caption = (
        "Covariate means after matching. The difference is low minus high, over the standard"
        " deviation of all matched units."
    )
    columns = [
        TableColumn("covariate", "Covariate", label=True),
        *(TableColumn(*item) for item in headings.items()),
    ]
    return Table("Table S13", caption, columns, rows)
