"""A study's objects from its result files. A file is read only when its content is needed."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from gammabar.aliases import Floats
from gammabar.stored.design import PathOf, read_doses, read_match, read_notes
from gammabar.stored.rows import read_table
from gammabar.stored.units import read_units
from gammabar.study.layout import BALANCE_COLUMNS, COLUMNS, DESIGN_STEPS
from gammabar.study.model import Doses, LazyTables, StudyDesign, StudyMatch, StudyResults
from gammabar.study.notes import Note, distinct
from gammabar.study.units import Units


def load_design(find: PathOf, settings: Mapping[str, Any] | None = None) -> StudyDesign:
    """A design from its files. `settings` are those of `StudyOptions.design_settings`."""
    return _StoredDesign(find, settings or {})


def load_results(
    find: PathOf, design: StudyDesign, settings: Mapping[str, Any] | None = None
) -> StudyResults:
    """Results from their files. `settings` are those of `StudyOptions.analysis_options`, dumped."""
    return _StoredResults(find, design, settings or {})


def _tables(find: PathOf, names: Any) -> LazyTables:
    return LazyTables(names, lambda name: read_table(find(f"{name}.csv")))


class _StoredDesign(StudyDesign):
    _find: PathOf

    def __init__(self, find: PathOf, settings: Mapping[str, Any]) -> None:
        tables = _tables(find, ["flow", *BALANCE_COLUMNS])
        vars(self).update(_find=find, settings=settings, tables=tables, dose_models={})

    @cached_property
    def _ids_and_doses(self) -> tuple[list[str], Doses]:
        return read_doses(self._find)

    @cached_property
    def units(self) -> Units:
        return read_units(self._find("units.csv"))

    @cached_property
    def doses(self) -> Doses:
        return self._ids_and_doses[1]

    @cached_property
    def match(self) -> StudyMatch:
        return read_match(self._find, self._ids_and_doses[0])

    @cached_property
    def notes(self) -> list[Note]:
        paths = (self._find(f"notes/{step}_notes.csv") for step in DESIGN_STEPS)
        return distinct(note for path in paths for note in read_notes(path))


class _StoredResults(StudyResults):
    _find: PathOf

    def __init__(self, find: PathOf, design: StudyDesign, settings: Mapping[str, Any]) -> None:
        vars(self).update(
            _find=find, design=design, settings=settings, tables=_tables(find, COLUMNS)
        )

    @cached_property
    def outcomes(self) -> Mapping[str, Floats]:
        return read_units(self._find("outcomes.csv"))["outcome"]

    @cached_property
    def notes(self) -> list[Note]:
        return read_notes(self._find("notes/sensitivity_notes.csv"))
