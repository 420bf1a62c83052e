"""A study's whole design in memory, by the same calls that the workflow's steps make."""

import numpy as np
from numpy.typing import NDArray

from gammabar.errors import InputError
from gammabar.matching.sets import MatchedSets
from gammabar.study.balance import assess_match
from gammabar.study.model import StudyDesign, StudyMatch
from gammabar.study.notes import noting
from gammabar.study.options.study import StudyOptions


def restrict_design(
    design: StudyDesign, kept: NDArray[np.bool_], options: StudyOptions, step: str
) -> StudyDesign:
    """Keep only the `kept` units of a design, for outcomes that proved missing after matching."""
    rows, match = np.flatnonzero(kept), design.match
    units, doses, renumbered = design.units.take(rows), design.doses.take(rows), kept.cumsum() - 1
    entries, labels = (
        values[kept[match.sets.units]] for values in (match.sets.units, match.sets.labels)
    )
    dose = design.doses.values[entries]
    varying = np.unique(labels[1:][(np.diff(labels) == 0) & (np.diff(dose) != 0)])
    if not varying.size:
        raise InputError(f"No matched set is whole after the step {step!r}.")
    whole = np.isin(labels, varying)
    unmatched = {unit: reason for unit, reason in match.unmatched.items() if kept[unit]}
    unmatched |= dict.fromkeys(entries[~whole].tolist(), "its partner has no outcome")
    rest = StudyMatch(
        MatchedSets(renumbered[entries[whole]], np.searchsorted(varying, labels[whole])),
        [match.names[index] for index in varying],
        match.costs[varying],
        {int(renumbered[unit]): reason for unit, reason in unmatched.items()},
        match.facts | {"units": len(rows), "pairs": len(varying)},
    )
    notes = list(design.notes)
    with noting(notes):
        tables = assess_match(units, doses, rest, options.design_options()).tables
    loss = {"rows": len(rows), "left_out": len(kept) - len(rows), "column": "", "reason": "missing"}
    tables["flow"] = [*design.tables["flow"], {"step": step, **loss}]
    return StudyDesign(units, doses, rest, tables, design.settings, notes)
