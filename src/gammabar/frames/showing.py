"""Plots and pages for a notebook."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from gammabar.study.model import StudyDesign, StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_design(design: StudyDesign, kind: str, ax: Axes | None) -> Axes:
    raise NotImplementedError


def plot_results(results: StudyResults, kind: str, ax: Axes | None) -> Axes:
    raise NotImplementedError


def write_report(
    design: StudyDesign, results: StudyResults | None, path: str | os.PathLike[str]
) -> None:
    raise NotImplementedError
