"""Plots and pages for a notebook. Matplotlib and Jinja are loaded only when they are needed."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from gammabar.errors import InputError
from gammabar.exhibits.methods import describe_methods
from gammabar.exhibits.report.study_page import notebook_html, study_html
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import noting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CALLER = 3  # frames up, for warnings: past this module and the method that called it


def plot_design(design: StudyDesign, kind: str, ax: Axes | None) -> Axes:
    from gammabar.exhibits import study_figures

    return study_figures.plot_design(design, kind, ax)


def plot_results(results: StudyResults, kind: str, outcome: str | None, ax: Axes | None) -> Axes:
    from gammabar.exhibits import study_figures

    with noting([], stacklevel=_CALLER):
        return study_figures.plot_results(results, kind, outcome, ax)


def methods_text(results: StudyResults, *, bibtex: bool) -> str:
    with noting([], stacklevel=_CALLER):
        methods = describe_methods(results.design, results)
    return methods.bibliography.bibtex() if bibtex else methods.markdown()


def write_report(
    design: StudyDesign, results: StudyResults | None, path: str | os.PathLike[str]
) -> None:
    from gammabar.exhibits.plotting import png
    from gammabar.exhibits.study_figures import design_figures, result_figures

    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"path is {os.fspath(path)!r}; give a file name in a folder that exists.")
    with noting([], stacklevel=_CALLER):
        figures = [*design_figures(design), *(result_figures(results) if results else [])]
        page = study_html(design, results, {stem: png(figure) for stem, figure in figures})
    Path(path).write_text(page, encoding="utf-8")


def summary_html(design: StudyDesign, results: StudyResults | None) -> str:
    with noting([], stacklevel=None):  # the summary shows them
        return notebook_html(design, results)
