"""The paper's simulation tables, laid out from their cells."""

from collections.abc import Iterator
from typing import Any

from gammabar.aliases import Row
from gammabar.exhibits.errata import erratum_of
from gammabar.exhibits.labels import DESIGN_SENSITIVITY, KAPPAS, label_of_model
from gammabar.exhibits.table import BLANK, CellKey, Entry, Table, TableColumn
from gammabar.study.procedure_labels import label_of_test
from gammabar.study.rounding import GAMMA_BAR, fixed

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
