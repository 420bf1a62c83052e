"""Set several studies side by side."""

from gammabar.exhibits.formats import write_table
from gammabar.exhibits.study_results import StudyResults
from gammabar.exhibits.study_tables import comparison_table
from gammabar.steps.job import Job, run_step


def comparison(job: Job) -> None:
    studies = {name: StudyResults(f"studies/{name}", job.input) for name in job.settings["studies"]}
    write_table(comparison_table(studies), job.name.rpartition("/")[2], job.output)


if __name__ == "__main__":
    run_step(comparison)
