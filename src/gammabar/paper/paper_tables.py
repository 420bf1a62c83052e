"""Lay out the paper's tables: its simulations, and Tables 5 and S13 from the NHANES study.

Two more tables, which the paper does not print, show the error rates that its theorems imply.
"""

from collections.abc import Iterator
from typing import Any

from gammabar.aliases import Row
from gammabar.paper.scorecard import erratum_of
from gammabar.report.display_table import BLANK, CellKey, Entry, Table, TableColumn
from gammabar.report.row_groups import first_case, grouped
from gammabar.study.model import StudyResults
from gammabar.study.phrases import GAMMA_BAR, fixed, label_of_test

DESIGN_SENSITIVITY = "Γ̄*"
MODELS = {
    "square": "Square",
    "kink": "Kink",
    "linear": "Linear",
    "sqrt": "Square root",
    "flat": "Flat",
    "log": "Log",
}
KAPPAS = {"identity": "z", "log": "log z", "square": "z²", "sqrt": "√z"}


def label_of_model(name: str) -> str:
    return MODELS.get(name) or name.replace("binary_beta", "β = ")


_DIGITS = {"slope": 4, "sample_size": 0}
_SHARE_COLUMNS = ("design_sensitivity", "power")


def simulation_table(name: str, simulations: list[Row], settings: dict[str, Any]) -> Table:
    """Lay out one of the paper's simulation tables from its computed cells."""
    cells = [
        row
        for row in simulations
        if row["table"] == name and row["quantity"] != "design_sensitivity_gamma"
    ]
    quantities = list(dict.fromkeys(row["quantity"] for row in cells))
    sizes = list(dict.fromkeys(row["pairs"] for row in cells if row["pairs"]))
    by = ["model"]
    by += (
        ["kappa"]
        if name.startswith("S") or any(row["kappa"] != "identity" for row in cells)
        else []
    )
    by += ["pairs"] if len(sizes) > 1 else []
    by += ["gamma_bar"] if quantities != ["design_sensitivity"] else []
    columns = _value_columns(cells, quantities)
    grid: dict[tuple, dict[str, Entry]] = {}
    for row in cells:
        entries = grid.setdefault(tuple(row[key] for key in by), {})
        entries[_column_name(row, quantities)] = _simulated_entry(row)
    levels = {row["gamma_bar"] for row in cells} - {None}
    digits = 2 if all(level == round(level, 2) for level in levels) else 3
    rows = [
        [
            *(_row_label(key, value, digits) for key, value in zip(by, place, strict=True)),
            *(found.get(column.name, BLANK) for column in columns),
        ]
        for place, found in grid.items()
    ]
    binary = cells[0]["model"].startswith("binary")
    headings = {
        "model": "Effect size" if binary else "Curve",
        "kappa": "κ(z)",
        "pairs": "Pairs",
        "gamma_bar": GAMMA_BAR,
    }
    return Table(
        f"Table {name}",
        " ".join(_caption(quantities, sizes, settings)),
        [*(TableColumn(key, headings[key], label=True) for key in by), *columns],
        rows,
        list(dict.fromkeys(_notes(cells))),
        side_by_side=2 if "highest_slope" in quantities else 1,
    )


def _row_label(key: str, value: Any, digits: int) -> Entry:
    if key == "gamma_bar":
        return (
            Entry.fixed(value, digits) if value else Entry("design_sensitivity", DESIGN_SENSITIVITY)
        )
    if key == "pairs":
        return Entry(value, str(value or ""))
    return Entry(value, label_of_model(value) if key == "model" else KAPPAS.get(value, value))


def _simulated_entry(row: Row) -> Entry:
    key = CellKey.of(row)
    if key.quantity == "highest_slope":
        text = label_of_test(row["value"]) or "–"
    else:
        text = fixed(row["value"], _DIGITS.get(key.quantity, 2))
    erratum = erratum_of(key)
    return Entry(
        row["value"], text, key, erratum.mark if erratum and key.quantity != "slope" else ""
    )


def _column_name(row: Row, quantities: list[str]) -> str:
    if row["quantity"] == "highest_slope":
        return "highest_slope"
    plain = row["quantity"] in _SHARE_COLUMNS or quantities == ["slope"]
    return row["test"] if plain else f"{row['quantity']}_{row['test']}"


def _value_columns(cells: list[Row], quantities: list[str]) -> list[TableColumn]:
    ratios_together = {"slope_ratio", "size_ratio"} <= set(
        quantities
    ) and "sample_size" not in quantities
    if ratios_together:  # each size ratio follows its slope ratio
        tests = list(dict.fromkeys(row["test"] for row in cells))
        cells = sorted(
            cells, key=lambda row: (tests.index(row["test"]), row["quantity"] == "size_ratio")
        )
    columns = {}
    for row in cells:
        name, own, twin = (
            _column_name(row, quantities),
            label_of_test(row["test"]),
            label_of_test("dose_" + row["test"]),
        )
        heading = (
            {
                "highest_slope": "Highest Υ",
                "sample_size": f"I({own})",
                "slope": f"Υ({own})",
                "slope_ratio": f"({own}, {twin})" if ratios_together else f"Υ({own}) / Υ({twin})",
                "size_ratio": f"I({twin}) / I({own})",
            }.get(row["quantity"])
            if name != row["test"]
            else label_of_test(name, brief=True)
        )
        columns[name] = TableColumn(
            name, heading or name, parenthesized=ratios_together and row["quantity"] == "size_ratio"
        )
    return list(columns.values())


def _caption(quantities: list[str], sizes: list[int], settings: dict[str, Any]) -> Iterator[str]:
    level, population = f"α = {settings['alpha']:g}", f"{settings['population']:,} simulated pairs"
    target = f"{settings['power']:.0%} power at {level}"
    where = "" if "sample_size" in quantities else ", in parentheses"
    pairs = " or ".join(f"{size:,}" for size in sizes)
    sentences = {
        "design_sensitivity": f"Design sensitivities ({DESIGN_SENSITIVITY}) from {population}.",
        "power": f"Power at {level} in {settings['replicates']:,} studies of {pairs} pairs.",
        "slope": f"Bahadur-Rosenbaum slopes Υ from {population}.",
        "highest_slope": "The test with the highest slope Υ.",
        "sample_size": f"Pairs I needed for {target}.",
        "slope_ratio": "The slope Υ of each test over that of its dose-weighted twin.",
        "size_ratio": (
            f"The pairs that the twin needs for {target}, over those that the test needs{where}."
        ),
    }
    yield from (sentences[quantity] for quantity in quantities)
    if settings["seed"] is not None:
        yield f"An independent replication with seed {settings['seed']}, not the paper's draws."


def _notes(cells: list[Row]) -> Iterator[str]:
    if any(row["test"].startswith("adaptive") for row in cells):
        split = (
            ", and each split chooses between them"
            if any(row["test"].startswith("split") for row in cells)
            else ""
        )
        yield f"Each adaptive test combines a test with its dose-weighted twin (D-){split}."
    for row in cells:
        if erratum := erratum_of(CellKey.of(row)):
            yield erratum.note if row["quantity"] == "slope" else f"({erratum.mark}) {erratum.note}"
        if row["ties"] == "against":
            yield "As in the paper's table, pairs with equal outcomes count against the effect."
        if row["note"] and row["quantity"] != "highest_slope":
            yield (f"{label_of_test(row['test'])}, {label_of_model(row['model'])}: {row['note']}.")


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
