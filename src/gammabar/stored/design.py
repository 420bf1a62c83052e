"""A study's doses and match as files."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gammabar.aliases import Floats
from gammabar.files.tables import read_columns, read_json, write_columns, write_json, write_rows
from gammabar.matching.sets import MatchedSets
from gammabar.stored.rows import read_table
from gammabar.study.model import Doses, StudyMatch
from gammabar.study.notes import Note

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
    tied: dict[str, list] = {"match": [], "set": [], "id": []}
    for count, other in enumerate(match.alternatives, start=1):
        tied["match"] += [count] * len(other.units)
        tied["set"] += (other.labels + 1).tolist()
        tied["id"] += named[other.units].tolist()
    write_columns(tied, output("tied_sets.csv"))
    write_json(match.facts, output("match.json"))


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

    def sets_of(members: Sequence[str], names: Sequence[str]) -> MatchedSets:
        numbers = {name: index for index, name in enumerate(dict.fromkeys(names))}
        return MatchedSets(
            np.array([row_of[unit] for unit in members], dtype=np.intp),
            np.array([numbers[name] for name in names], dtype=np.intp),
        )

    sets, costs, unmatched, tied = (
        read_columns(find(f"{stem}.csv"), _NUMBERS.__contains__)
        for stem in ("sets", "matches", "unmatched", "tied_sets")
    )
    which, names, members = (np.array(tied[key], dtype=object) for key in ("match", "set", "id"))
    return StudyMatch(
        sets_of(sets["id"], sets["set"]),
        costs["pair"],
        costs["cost"],
        {row_of[unit]: why for unit, why in zip(*unmatched.values(), strict=True)},
        read_json(find("match.json")),
        tuple(
            sets_of(members[which == count].tolist(), names[which == count].tolist())
            for count in dict.fromkeys(tied["match"])
        ),
    )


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
