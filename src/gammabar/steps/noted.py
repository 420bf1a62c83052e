"""Keeping a study step's warnings as a result, with those that undermine a finding marked."""

from collections.abc import Callable
from functools import wraps

from gammabar.steps.job import Job
from gammabar.stored.design import write_notes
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
