"""What a match and an analysis print."""

import textwrap
from collections.abc import Iterable

from gammabar.exhibits.vocabulary import Vocabulary
from gammabar.study.imbalance import describe_balance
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
    if balance := describe_balance(design):
        lines.append(balance)
    if not design.doses.binary:
        lines.append(f"Mean dose gap: {significant(gaps['mean'])}.")
    if kind == "sets":
        low, high = Vocabulary.of(design).units
        lines.append(
            f"Effective sample size: {row['effective_high']:.0f} {high} and"
            f" {row['effective_low']:.0f} {low}."
        )
    if all(note.text != row["population"] for note in design.notes):
        lines.append(row["population"])
    return _wrapped([*lines, *labelled(design.notes)])


def results_summary(results: StudyResults) -> str:
    verdicts = [f"{row['status']}: {row['text']}" for row in results.tables["verdict"]]
    return _wrapped([*verdicts, *labelled([*results.design.notes, *results.notes])])
