"""A study's result files, read on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from gammabar.files.tables import Row, read_json, read_rows

_read_rows = cache(read_rows)


@dataclass(frozen=True)
class StudyResults:
    """`name` is the study's folder, and `find` gives the path that ends in the text given."""

    name: str
    find: Callable[[str], Path]

    def rows(self, stem: str) -> list[Row]:
        return _read_rows(self.find(f"{self.name}/{stem}.csv"))

    def facts(self, stem: str) -> dict[str, Any]:
        return read_json(self.find(f"{self.name}/{stem}.json"))

    def headline(self, stem: str) -> list[Row]:
        """Rows for the test on which each outcome's verdict rests."""
        values = self.rows("sensitivity_values")
        chosen = {(row["outcome"], row["test"]) for row in values if row["headline"] == "True"}
        return [row for row in self.rows(stem) if (row["outcome"], row["test"]) in chosen]

    def first_case(self, stem: str) -> list[Row]:
        """Rows for the first outcome, link and kappa."""
        return next(iter(by_case(self.rows(stem)).values()), [])


def by_case(rows: list[Row]) -> dict[str, list[Row]]:
    """Rows by outcome, link and kappa, under a title that names whichever of them vary."""
    varying = [key for key in ("outcome", "link", "kappa") if len({row[key] for row in rows}) > 1]
    cases: dict[str, list[Row]] = {}
    for row in rows:
        title = ", ".join(row[key] if key == "outcome" else f"{key} {row[key]}" for key in varying)
        cases.setdefault(title, []).append(row)
    return cases


def by_test(rows: list[Row]) -> dict[str, list[Row]]:
    tests: dict[str, list[Row]] = {}
    for row in rows:
        tests.setdefault(row["test"], []).append(row)
    return tests
