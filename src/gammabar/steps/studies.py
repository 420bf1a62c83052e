"""Helpers for steps that handle studies: keeping their warnings, and loading one of several."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path

from gammabar.steps.job import Job
from gammabar.store.study_files import load_design, load_results, write_notes
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import Note, noting


def noted(step: Callable[[Job], None]) -> Callable[[Job], None]:
    """Make a step write its warnings to its notes file."""

    @wraps(step)
    def run(job: Job) -> None:
        notes: list[Note] = []
        with noting(notes):
            step(job)
        write_notes(notes, job.output(f"{step.__name__}_notes.csv"))

    return run


def input_study(job: Job, name: str) -> tuple[StudyDesign, StudyResults | None]:
    """Load one of several studies among a job's inputs, without its settings.

    It has results if its sensitivity values are an input.
    """

    def find(file: str) -> Path:
        return job.input(f"studies/{name}/{file}")

    design = load_design(find)
    is_analysed = job.has_input(f"studies/{name}/sensitivity_values.csv")
    return design, load_results(find, design) if is_analysed else None
