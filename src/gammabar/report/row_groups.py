"""Picking and grouping the rows of a study's tables."""

from collections.abc import Iterable

import numpy as np

from gammabar.aliases import Floats, Row
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import FRAGILE

_CASE = ("outcome", "link", "kappa")


def grouped(rows: Iterable[Row], key: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def is_inconclusive(verdict: Row) -> bool:
    """Whether an equally good match gives this verdict another status."""
    fails_in_one = verdict["gamma_bar_least"] == 1
    return verdict["fragile"] and (fails_in_one or not verdict["gamma_bar"] < FRAGILE)


def column(rows: Iterable[Row], key: str) -> Floats:
    return np.array([row[key] for row in rows], dtype=float)


def largest_magnitude(rows: list[Row], keys: Iterable[str]) -> float:
    """Return the largest finite absolute value in these columns."""
    sizes = np.abs([column(rows, key) for key in keys])
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def by_case(rows: list[Row], design: StudyDesign) -> dict[str, list[Row]]:
    """Group rows by outcome, link and kappa, under a title that names those that vary."""
    varying = [key for key in _CASE if len({row.get(key) for row in rows}) > 1]
    names = {outcome: design.label(outcome) for outcome in grouped(rows, "outcome")}
    if len(set(names.values())) < len(names):
        names = {outcome: f"{label} ({outcome})" for outcome, label in names.items()}
    cases: dict[str, list[Row]] = {}
    for row in rows:
        title = ", ".join(
            names[row[key]] if key == "outcome" else f"{key} {row[key]}" for key in varying
        )
        cases.setdefault(title, []).append(row)
    return cases


def of_case(rows: Iterable[Row], case: Row, keys: tuple[str, ...] = _CASE) -> list[Row]:
    """Select the rows for the outcome, link and kappa of `case`, where they have such columns."""
    return [row for row in rows if all(row[key] == case[key] for key in keys if key in row)]


def first_case(rows: list[Row]) -> list[Row]:
    return of_case(rows, rows[0]) if rows else []


def headline(results: StudyResults, table: str) -> list[Row]:
    """Select a table's rows for the test on which each outcome's verdict rests."""
    values = results.tables["sensitivity_values"]
    chosen = {(row["outcome"], row["test"]) for row in values if row["headline"]}
    return [row for row in results.tables[table] if (row["outcome"], row["test"]) in chosen]


def strongest_first(benchmarks: list[Row]) -> list[Row]:
    """Sort benchmarks by the bias that both their strengths allow."""
    return sorted(benchmarks, key=lambda row: -np.nan_to_num(row["confounder_gamma_bar"]))


def benchmarks_of(results: StudyResults, case: Row) -> list[Row]:
    """Select a case's benchmarks that need no caveat, the strongest first."""
    rows = strongest_first(of_case(results.tables["benchmarks"], case))
    return [row for row in rows if row["confounder_gamma_bar"] >= 1 and not row["understated"]]


def curve_rows(results: StudyResults, case: Row) -> list[Row]:
    """Select the doses at which an outcome has an adjusted curve."""
    rows = of_case(results.tables["dose_response"], case)
    return [row for row in rows if not np.isnan(row["estimate"])]
