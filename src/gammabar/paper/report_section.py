"""What the report shows of the paper."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from gammabar.aliases import Row
from gammabar.paper.paper_tables import application_tables, null_tables, simulation_table
from gammabar.paper.scorecard import HALF_SLOPE, MISLABELLED, MISPRINT, STATUSES, erratum_of
from gammabar.report.contents import Exhibit
from gammabar.report.display_table import CellKey
from gammabar.study.model import StudyResults

FIGURES = {
    "1": (
        "Simulated power of two tests: (a) against hidden bias, collapsing at each design"
        " sensitivity; (b) against the number of pairs, with the size at which each reaches the"
        " target."
    ),
    "2": (
        "The dose-response curves, each with the design sensitivities of the tests. The largest is"
        " bold."
    ),
    "3": (
        "The outcome against the transformed dose in the application's matched units, with a"
        " smoothing spline."
    ),
}


def paper_section(
    settings: dict[str, Any],
    simulations: list[Row],
    null_rates: list[Row],
    application: StudyResults | None,
    cells: list[Row],
    images: Mapping[str, bytes],
) -> dict[str, Any]:
    """Collect the paper's tables, figures and errata for the template overview.html.

    `cells` is the scorecard, and `images` has each of the `FIGURES` that was built.
    """
    tables = {name: simulation_table(name, simulations, settings) for name in settings["tables"]}
    tables |= application_tables(application) if application else {}
    exhibits = [
        Exhibit(f"Table {name}", f"paper/table_{name}.csv", tables.get(name))
        for name in dict.fromkeys([*(cell["table"] for cell in cells), *tables])
    ]
    exhibits += [
        Exhibit(f"Figure {name}", f"paper/figure_{name}.png", None, images.get(name, b""), text)
        for name, text in FIGURES.items()
    ]
    extras = null_tables(null_rates) if null_rates else {}
    counts = Counter(cell["status"] for cell in cells)
    explained = Counter(
        erratum_of(CellKey.of(cell)) for cell in cells if cell["status"] == "erratum"
    )
    return {
        "seed": settings["seed"],
        "tally": {status: counts[status] for status in STATUSES},
        "departures": {
            CellKey.of(cell): cell for cell in cells if cell["status"] != "matches" or cell["note"]
        },
        "exhibits": exhibits,
        "extras": [
            Exhibit(table.title, f"paper/{stem}.csv", table) for stem, table in extras.items()
        ],
        "errata": [
            (erratum, explained[erratum]) for erratum in (HALF_SLOPE, MISLABELLED, MISPRINT)
        ],
    }
