"""What a match and an analysis print."""

import textwrap
from collections.abc import Iterable

from gammabar.study.imbalance import balance_sentence
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import labelled
from gammabar.study.rounding import significant


def _wrapped(lines: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    )


def design_summary(design: StudyDesign) -> str:
    (row,), (gaps,), facts = design.tables["design"], design.tables["dose_gaps"], design.match.facts
    kind = "sets" if design.match.sets.pairs is None else "pairs"
    proof = (
        "as given"
        if facts["given"]
        else "proved optimal"
        if facts["optimal"]
        else "not proved optimal"
    )
    lines = [
        f"Match on {design.doses.column}: {row['sets']:,} {kind} from {row['units']:,} units,"
        f" {proof}."
    ]
    if balance := design.tables["balance"]:
        lines.append(balance_sentence(balance, design.settings["balance_limit"]))
    if not design.doses.binary:
        lines.append(f"Mean dose gap: {significant(gaps['mean'])}.")
    if kind == "sets":
        lines.append(
            f"Effective sample size: {row['effective_high']:.0f} at the higher dose and"
            f" {row['effective_low']:.0f} at the lower."
        )
    if all(note.text != row["population"] for note in design.notes):
        lines.append(row["population"])
    return _wrapped([*lines, *labelled(design.notes)])


def results_summary(results: StudyResults) -> str:
    verdicts = [f"{row['status']}: {row['text']}" for row in results.tables["verdict"]]
    return _wrapped([*verdicts, *labelled([*results.design.notes, *results.notes])])
