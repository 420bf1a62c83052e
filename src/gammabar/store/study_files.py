"""Writes a study's objects to its result files, and reads them back when they are first needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cache, cached_property
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats
from gammabar.matching.matched_sets import MatchedSets
from gammabar.store.files import read_json, write_json
from gammabar.store.tables import read_columns, read_rows, read_table, write_columns, write_rows
from gammabar.study.model import (
    BALANCE_COLUMNS,
    COLUMNS,
    DESIGN_STEPS,
    ColumnFacts,
    Doses,
    LazyTables,
    StudyDesign,
    StudyMatch,
    StudyResults,
    Units,
)
from gammabar.study.notes import Note, distinct

_NUMERIC, _LABELS = "number", "label"


def write_units(units: Units, path: Path) -> None:
    """Write units as CSV. A column is headed `role:kind:name`, so users' names never collide with
    ours.
    """
    columns = {
        f"{role}:{_NUMERIC if values.dtype.kind == 'f' else _LABELS}:{name}": values
        for role, named in units.roles.items()
        for name, values in named.items()
    }
    write_columns({"id": units.ids, **columns}, path)


def read_units(path: Path) -> Units:
    columns = read_columns(path, lambda title: title.split(":")[1:2] == [_NUMERIC])
    ids = columns.pop("id")
    roles: dict[str, dict[str, NDArray[Any]]] = {}
    for title, cells in columns.items():
        role, kind, name = title.split(":", 2)
        roles.setdefault(role, {})[name] = np.asarray(
            cells, dtype=float if kind == _NUMERIC else object
        )
    return Units(ids, roles)


PathOf = Callable[[str], Path]  # from the name of a study's file to its path
_NUMBERS = {"dose", "weight", "cost"}


def write_doses(doses: Doses, ids: Sequence[str], output: PathOf) -> None:
    write_columns({"id": ids, "raw_dose": doses.raw, "dose": doses.values}, output("doses.csv"))
    described = {"column": doses.column, "method": doses.method, "lambda": doses.lambda_}
    described |= {"shift": doses.shift, "formula": doses.formula}
    write_json(described, output("transform.json"))


def read_doses(find: PathOf) -> tuple[list[str], Doses]:
    """The cohort's ids, and its doses."""
    columns = read_columns(find("doses.csv"), lambda name: name != "id")
    facts = read_json(find("transform.json"))
    facts["lambda_"] = facts.pop("lambda")
    return columns["id"], Doses(raw=columns["raw_dose"], values=columns["dose"], **facts)


def write_match(match: StudyMatch, ids: Sequence[str], doses: Doses, output: PathOf) -> None:
    sets, named = match.sets, np.array(ids, dtype=object)
    write_columns(
        {
            "set": np.array(match.names, dtype=object)[sets.labels],
            "id": named[sets.units],
            "dose": doses.values[sets.units],
            "weight": sets.weights(doses.values),
        },
        output("sets.csv"),
    )
    write_columns(_ends(match, ids) | {"cost": match.costs}, output("matches.csv"))
    unmatched: dict[str, Any] = {
        "id": named[list(match.unmatched)],
        "reason": match.unmatched.values(),
    }
    write_columns(unmatched, output("unmatched.csv"))
    write_json(match.facts, output("match.json"))


def write_other_matches(others: list[MatchedSets], ids: Sequence[str], output: PathOf) -> None:
    tied: dict[str, list] = {"match": [], "set": [], "id": []}
    for count, other in enumerate(others, start=1):
        tied["match"] += [count] * len(other.units)
        tied["set"] += (other.labels + 1).tolist()
        tied["id"] += [ids[unit] for unit in other.units.tolist()]
    write_columns(tied, output("tied_sets.csv"))


def _ends(match: StudyMatch, ids: Sequence[str]) -> dict[str, Sequence[str]]:
    """Each set's name, with the ids of its lowest and its highest dose."""
    sets = match.sets
    low, high = (sets.units[at].tolist() for at in (sets.starts, sets.starts + sets.sizes - 1))
    return {
        "pair": match.names,
        "id_low": [ids[unit] for unit in low],
        "id_high": [ids[unit] for unit in high],
    }


def read_match(find: PathOf, ids: Sequence[str]) -> StudyMatch:
    row_of = {unit: row for row, unit in enumerate(ids)}
    sets, costs, unmatched = (
        read_columns(find(f"{stem}.csv"), _NUMBERS.__contains__)
        for stem in ("sets", "matches", "unmatched")
    )
    return StudyMatch(
        _numbered_sets([row_of[unit] for unit in sets["id"]], sets["set"]),
        costs["pair"],
        costs["cost"],
        {row_of[unit]: why for unit, why in zip(*unmatched.values(), strict=True)},
        read_json(find("match.json")),
    )


def read_other_matches(find: PathOf, ids: Sequence[str]) -> list[MatchedSets]:
    row_of = {unit: row for row, unit in enumerate(ids)}
    matches = [
        list(rows) for _, rows in groupby(read_rows(find("tied_sets.csv")), itemgetter("match"))
    ]
    return [
        _numbered_sets([row_of[row["id"]] for row in rows], [row["set"] for row in rows])
        for rows in matches
    ]


def _numbered_sets(units: list[int], names: Sequence[str]) -> MatchedSets:
    numbers = {name: index for index, name in enumerate(dict.fromkeys(names))}
    return MatchedSets(*np.array([units, [numbers[name] for name in names]], dtype=np.intp))


def write_pairs(
    match: StudyMatch,
    ids: Sequence[str],
    doses: Doses,
    outcomes: Mapping[str, Floats],
    output: PathOf,
) -> None:
    """Write pairs.csv, if every set is a pair."""
    if (pairs := match.sets.pairs) is None:
        return
    first = {"outcome": next(iter(outcomes.values()))} if outcomes else {}
    sides = {"dose": doses.values, **first, "raw_dose": doses.raw}
    sides |= {f"outcome_{name}": values for name, values in outcomes.items() if len(outcomes) > 1}
    columns = {
        f"{name}_{side}": values[pairs[:, at]]
        for name, values in sides.items()
        for at, side in enumerate(("low", "high"))
    }
    write_columns({**_ends(match, ids), **columns}, output("pairs.csv"))


def write_notes(notes: list[Note], path: Path) -> None:
    write_rows([vars(note) for note in notes], path, ("text", "undermines"))


def read_notes(path: Path) -> list[Note]:
    return [Note(**row) for row in read_table(path)]


MatchedPart = tuple[StudyMatch, list[Note]]


def packed(match: StudyMatch, notes: list[Note]) -> dict[str, Any]:
    """The match of one part as plain data, to pass from one job to another."""
    return {
        "sets": [match.sets.units.tolist(), match.sets.labels.tolist()],
        "names": match.names,
        "costs": match.costs.tolist(),
        "unmatched": [[int(unit), reason] for unit, reason in match.unmatched.items()],
        "facts": match.facts,
        "notes": [asdict(note) for note in notes],
    }


def unpacked(content: dict[str, Any]) -> MatchedPart:
    match = StudyMatch(
        MatchedSets(*np.array(content["sets"], dtype=np.intp)),
        content["names"],
        np.array(content["costs"], dtype=float),
        dict(content["unmatched"]),
        content["facts"],
    )
    return match, [Note(**note) for note in content["notes"]]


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
        vars(self)["other_matches"] = cache(lambda: read_other_matches(find, self.units.ids))

    @cached_property
    def _ids_and_doses(self) -> tuple[list[str], Doses]:
        return read_doses(self._find)

    @property
    def ids(self) -> list[str]:
        return self._ids_and_doses[0]

    @cached_property
    def units(self) -> Units:
        return read_units(self._find("units.csv"))

    @cached_property
    def columns(self) -> ColumnFacts:
        return ColumnFacts(**read_json(self._find("columns.json")))

    @cached_property
    def doses(self) -> Doses:
        return self._ids_and_doses[1]

    @cached_property
    def match(self) -> StudyMatch:
        return read_match(self._find, self.ids)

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
        return read_units(self._find("outcomes.csv")).by_unit("outcome", self.design.ids)

    @cached_property
    def notes(self) -> list[Note]:
        return read_notes(self._find("notes/sensitivity_notes.csv"))

    def all_notes(self) -> list[Note]:
        return distinct([*self.design.notes, *self.notes])  # stored whole, so no table is read
