"""The match of one part of a study as plain data, to pass from one job to another."""

from dataclasses import asdict
from typing import Any

import numpy as np

from gammabar.matching.sets import MatchedSets
from gammabar.study.model import StudyMatch
from gammabar.study.notes import Note

MatchedPart = tuple[StudyMatch, list[Note]]


def packed(match: StudyMatch, notes: list[Note]) -> dict[str, Any]:
    """The match of one part as plain data, to pass from one job to another."""
    every = (match.sets, *match.alternatives)
    return {
        "sets": [[sets.units.tolist(), sets.labels.tolist()] for sets in every],
        "names": match.names,
        "costs": match.costs.tolist(),
        "unmatched": [[int(unit), reason] for unit, reason in match.unmatched.items()],
        "facts": match.facts,
        "notes": [asdict(note) for note in notes],
    }


def unpacked(content: dict[str, Any]) -> MatchedPart:
    sets, *others = (MatchedSets(*np.array(both, dtype=np.intp)) for both in content["sets"])
    match = StudyMatch(
        sets,
        content["names"],
        np.array(content["costs"], dtype=float),
        dict(content["unmatched"]),
        content["facts"],
        tuple(others),
    )
    return match, [Note(**note) for note in content["notes"]]
