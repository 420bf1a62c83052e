"""Gathering what the report shows, and filling in its template."""

import base64
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from gammabar.exhibits import errata, labels, study_tables
from gammabar.exhibits.application import application_tables
from gammabar.exhibits.null_tables import null_tables
from gammabar.exhibits.planning_table import planning_table
from gammabar.exhibits.simulation_tables import simulation_table
from gammabar.exhibits.study_results import StudyResults
from gammabar.exhibits.table import CellKey, Table
from gammabar.exhibits.verdicts import STATUSES, study_verdicts
from gammabar.files.tables import read_rows
from gammabar.provenance.archive import Archive
from gammabar.provenance.lineage import lineage

_BAR = '<span class="bar" role="img" aria-label="Gamma-bar">Γ</span>'
_MATHEMATICS = {"Γ̄*": f"{_BAR}<sub>*</sub>", "Γ̄": _BAR}
_STUDY_FIGURES = {
    "balance": "Love plot: each covariate's standardized difference before and after matching.",
    "dose_response": "The outcome against the dose in the matched units, with a smooth curve.",
    "sensitivity": "The worst-case p-value of each test as the allowed hidden bias grows.",
    "intervals": (
        "The confidence interval and the range of estimates as the allowed hidden bias grows."
    ),
}
_PAPER_FIGURES = {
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


@dataclass(frozen=True)
class Exhibit:
    """A table or an image. With neither, it was not built."""

    title: str
    file: str = ""
    lineage: str = ""
    table: Table | None = None
    image: str = ""
    description: str = ""

    @property
    def anchor(self) -> str:
        return re.sub(r"\W+", "-", self.title.lower()).strip("-")


class Report:
    """`find` gives the declared input whose path ends so; `has` says whether there is one."""

    def __init__(
        self,
        settings: dict[str, Any],
        find: Callable[[str], Path],
        has: Callable[[str], bool],
        archive: Archive,
    ) -> None:
        self.settings, self.find, self.has, self.archive = settings, find, has, archive

    def html(self) -> str:
        environment = Environment(
            loader=FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {"math": _with_mathematics, "test_label": labels.label_of_test}
        settings = self.settings
        return environment.get_template("report.html").render(
            studies=[self._study(name, **given) for name, given in settings["studies"].items()],
            comparisons=[self._comparison(*item) for item in settings["comparisons"].items()],
            plans=[self._plan(*item) for item in settings["planning"].items()],
            paper=settings["paper"] and self._paper(settings["paper"]),
        )

    def _exhibit(self, title: str, ending: str, **content: Any) -> Exhibit:
        name = self.archive.name_of(self.find(ending))
        return Exhibit(title, name, lineage(self.archive, name), **content)

    def _figure(self, title: str, ending: str, description: str) -> Exhibit:
        if not self.has(ending):
            return Exhibit(title)
        image = base64.b64encode(self.find(ending).read_bytes()).decode()
        return self._exhibit(title, ending, image=image, description=description)

    def _results(self, study: str | None) -> StudyResults | None:
        built = study and self.has(f"studies/{study}/pairs.csv")
        return StudyResults(f"studies/{study}", self.find) if built else None

    def _warnings(self, folder: str) -> list[str]:
        records = (
            record for job, record in self.archive.records.items() if job.startswith(f"{folder}/")
        )
        return [warning for record in records for warning in record.warnings]

    def _study(self, name: str, title: str | None, needs: list[str]) -> dict[str, Any]:
        results, about = self._results(name), {"name": name, "title": title, "needs": needs}
        if results is None:
            return about | {"verdicts": []}
        folder = results.name

        def table(built: Table, file: str) -> Exhibit:
            return self._exhibit(built.title, f"{folder}/{file}", table=built)

        def figure(stem: str, heading: str) -> Exhibit:
            return self._figure(heading, f"{folder}/{stem}.png", _STUDY_FIGURES[stem])

        exhibits = [table(study_tables.flow_table(results), "flow.csv")]
        if results.rows("balance"):
            exhibits += [
                table(study_tables.balance_table(results), "balance_table.csv"),
                figure("balance", "Love plot"),
            ]
        exhibits += [
            figure("dose_response", "Dose and response"),
            figure("sensitivity", "Sensitivity plot"),
            table(study_tables.sensitivity_table(results), "sensitivity_table.csv"),
            table(study_tables.interval_table(results), "intervals_table.csv"),
        ]
        exhibits += [figure("intervals", "Interval plot")] if results.rows("intervals") else []
        return about | {
            "verdicts": study_verdicts(results.rows("sensitivity_values")),
            "warnings": self._warnings(folder),
            "match": results.facts("match"),
            "transform": results.facts("transform"),
            "unmatched": Counter(row["reason"] for row in results.rows("unmatched")).most_common(),
            "exhibits": exhibits,
        }

    def _comparison(self, name: str, studies: list[str]) -> Exhibit:
        if not self.has(f"comparisons/{name}.csv"):
            return Exhibit(name)
        table = study_tables.comparison_table(
            {study: StudyResults(f"studies/{study}", self.find) for study in studies}
        )
        return self._exhibit(name, f"comparisons/{name}.csv", table=table)

    def _plan(self, name: str, settings: dict[str, Any]) -> Exhibit:
        table = planning_table(read_rows(self.find(f"planning/{name}/planning.csv")), settings)
        return self._exhibit(name, f"planning/{name}/planning_table.csv", table=table)

    def _paper(self, settings: dict[str, Any]) -> dict[str, Any]:
        simulations, cells = (
            read_rows(self.find(f"paper/{stem}.csv")) for stem in ("simulations", "cells")
        )
        tables = {
            name: simulation_table(name, simulations, settings) for name in settings["tables"]
        }
        if results := self._results(settings["study"]):
            tables |= application_tables(results)
        exhibits = [
            (
                self._exhibit(f"Table {name}", f"paper/table_{name}.csv", table=tables[name])
                if name in tables
                else Exhibit(f"Table {name}")
            )
            for name in dict.fromkeys([*(cell["table"] for cell in cells), *tables])
        ]
        exhibits += [
            self._figure(f"Figure {name}", f"paper/figure_{name}.png", text)
            for name, text in _PAPER_FIGURES.items()
        ]
        extras = (
            null_tables(read_rows(self.find("paper/null_rates.csv")))
            if self.has("paper/null_rates.csv")
            else {}
        )
        counts = Counter(cell["status"] for cell in cells)
        explained = Counter(
            errata.erratum_of(CellKey.of(cell)) for cell in cells if cell["status"] == "erratum"
        )
        return {
            "seed": settings["seed"],
            "tally": {status: counts[status] for status in STATUSES},
            "scorecard": self._exhibit("Scorecard", "paper/cells.csv"),
            "departures": {
                CellKey.of(cell): cell
                for cell in cells
                if cell["status"] != "matches" or cell["note"]
            },
            "exhibits": exhibits,
            "extras": [
                self._exhibit(table.title, f"paper/{stem}.csv", table=table)
                for stem, table in extras.items()
            ],
            "errata": [
                (erratum, explained[erratum])
                for erratum in (errata.HALF_SLOPE, errata.MISLABELLED, errata.SLIP)
            ],
        }


def _with_mathematics(text: str) -> Markup:
    """Fonts misplace a combining bar, so the style sheet draws it."""
    return Markup(re.sub(r"Γ̄\*?", lambda found: _MATHEMATICS[found[0]], str(escape(text))))
