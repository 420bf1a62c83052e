"""Set several studies side by side."""

from gammabar.report.display_table import write_table
from gammabar.report.overview_tables import comparison_table
from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import input_study


def comparison(job: Job) -> None:
    studies = {name: input_study(job, name) for name in job.settings["studies"]}
    write_table(comparison_table(studies), job.name.rpartition("/")[2], job.output)


if __name__ == "__main__":
    run_step(comparison)
