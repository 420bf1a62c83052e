"""What a match and an analysis show: printed summaries, plots and pages.

Matplotlib is loaded only for a plot.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gammabar.errors import InputError
from gammabar.report.contents import StudyContents
from gammabar.report.pages.html_pages import notebook_html, study_html
from gammabar.report.results_text import manuscript
from gammabar.report.summary import summarize
from gammabar.report.table_one import table_one
from gammabar.report.vocabulary import Vocabulary
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import noting
from gammabar.study.phrases import significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def design_summary(design: StudyDesign) -> str:
    summary, facts, words = summarize(design, None), design.match.facts, Vocabulary.of(design)
    proof = "as given" if facts["given"] else f"{'' if facts['optimal'] else 'not '}proved optimal"
    (row,), (gaps,) = design.tables["design"], design.tables["dose_gaps"]
    sentences = [summary.compared.meaning]
    if not words.binary:
        sentences.append(f"The mean gap in the {words.dose} is {significant(gaps['mean'])}.")
    if not words.paired:
        sentences.append(
            f"The effective sample size is {row['effective_high']:.0f} {words.units[1]} and"
            f" {row['effective_low']:.0f} {words.units[0]}."
        )
    compared = replace(summary.compared, meaning=" ".join(filter(None, sentences)))
    return replace(summary, title=f"{summary.title}, {proof}", compared=compared).text()


def results_summary(results: StudyResults) -> str:
    with noting([], stacklevel=None):  # the summary shows them
        return summarize(results.design, results).text()


def table_one_frame(design: StudyDesign) -> pd.DataFrame:
    table = table_one(design)
    rows = [[entry.value for entry in row] for row in table.rows]
    frame = pd.DataFrame(rows, columns=[column.name for column in table.columns])
    numbers = frame.filter(like="difference_").replace("", np.nan).astype(float)
    return frame.assign(**numbers)


_CALLER = 3  # frames up, for warnings: past this module and the method that called it


def plot_design(design: StudyDesign, kind: str, covariate: str | None, ax: Axes | None) -> Axes:
    from gammabar.report import study_figures

    return study_figures.plot_design(design, kind, covariate, ax)


def plot_results(results: StudyResults, kind: str, outcome: str | None, ax: Axes | None) -> Axes:
    from gammabar.report import study_figures

    with noting([], stacklevel=_CALLER):
        return study_figures.plot_results(results, kind, outcome, ax)


def methods_text(results: StudyResults, *, bibtex: bool) -> str:
    with noting([], stacklevel=_CALLER):
        text = manuscript(results.design, results)
    return text.bibliography.bibtex() if bibtex else text.markdown()


def write_report(
    design: StudyDesign, results: StudyResults | None, path: str | os.PathLike[str]
) -> None:
    from gammabar.report.plotting import png
    from gammabar.report.study_figures import design_figures, result_figures
    from gammabar.report.word import word_file

    file, suffix = Path(path), Path(path).suffix.lower()
    if not file.parent.is_dir() or file.is_dir():
        raise InputError(f"path is {os.fspath(path)!r}; give a file name in a folder that exists.")
    if suffix not in ("", ".html", ".htm", ".docx"):
        raise InputError(
            f"A report cannot be written as {file.suffix}. End the name in .html for a web page, or"
            " in .docx for Word. Either can be printed to PDF."
        )
    with noting([], stacklevel=_CALLER):
        figures = [*design_figures(design), *(result_figures(results) if results else [])]
        contents = StudyContents(design, results, {stem: png(figure) for stem, figure in figures})
        text = manuscript(design, results, contents.numbers() if suffix == ".docx" else None)
        parts = summarize(design, results), text, contents.chapters
    file.write_bytes(word_file(*parts) if suffix == ".docx" else study_html(*parts).encode())


def summary_html(design: StudyDesign, results: StudyResults | None) -> str:
    with noting([], stacklevel=None):  # the summary shows them
        shows_table = results is None and design.tables["balance"]
        return notebook_html(summarize(design, results), table_one(design) if shows_table else None)
