"""A study among the inputs of a job that reads several, or more than a study."""

from pathlib import Path

from gammabar.steps.job import Job
from gammabar.stored.study import load_design, load_results
from gammabar.study.model import StudyDesign, StudyResults


def input_study(job: Job, name: str) -> tuple[StudyDesign, StudyResults | None]:
    """Load one of several studies among a job's inputs, without its settings.

    It has results if its sensitivity values are an input.
    """

    def find(file: str) -> Path:
        return job.input(f"studies/{name}/{file}")

    design = load_design(find)
    is_analysed = job.has_input(f"studies/{name}/sensitivity_values.csv")
    return design, load_results(find, design) if is_analysed else None
