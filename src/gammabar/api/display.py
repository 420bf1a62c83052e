"""What a match and an analysis show: printed summaries, plots and pages.

Matplotlib is loaded only for a plot.
"""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gammabar.errors import InputError
from gammabar.report.methods_text import describe_methods
from gammabar.report.pages.html_pages import notebook_html, study_html
from gammabar.report.vocabulary import Vocabulary
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import labelled, noting
from gammabar.study.phrases import describe_balance, significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


_CALLER = 3  # frames up, for warnings: past this module and the method that called it


def plot_design(design: StudyDesign, kind: str, ax: Axes | None) -> Axes:
    from gammabar.report import study_figures

    return study_figures.plot_design(design, kind, ax)


def plot_results(results: StudyResults, kind: str, outcome: str | None, ax: Axes | None) -> Axes:
    from gammabar.report import study_figures

    with noting([], stacklevel=_CALLER):
        return study_figures.plot_results(results, kind, outcome, ax)


def methods_text(results: StudyResults, *, bibtex: bool) -> str:
    with noting([], stacklevel=_CALLER):
        methods = describe_methods(results.design, results)
    return methods.bibliography.bibtex() if bibtex else methods.markdown()


def write_report(
    design: StudyDesign, results: StudyResults | None, path: str | os.PathLike[str]
) -> None:
    from gammabar.report.plotting import png
    from gammabar.report.study_figures import design_figures, result_figures

    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"path is {os.fspath(path)!r}; give a file name in a folder that exists.")
    with noting([], stacklevel=_CALLER):
        figures = [*design_figures(design), *(result_figures(results) if results else [])]
        page = study_html(design, results, {stem: png(figure) for stem, figure in figures})
    Path(path).write_text(page, encoding="utf-8")


def summary_html(design: StudyDesign, results: StudyResults | None) -> str:
    with noting([], stacklevel=None):  # the summary shows them
        return notebook_html(design, results)
