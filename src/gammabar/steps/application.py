"""The paper's Tables 5 and S13 and its Figure 3, which is the study's dose-response plot."""

import shutil

from gammabar.paper.paper_tables import application_tables
from gammabar.report.display_table import write_table
from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import input_study


def application(job: Job) -> None:
    _, study = input_study(job, job.settings["study"])
    assert study
    for name, table in application_tables(study).items():
        write_table(table, f"table_{name}", job.output)
    for suffix in ("png", "pdf"):
        shutil.copyfile(job.input(f"dose_response.{suffix}"), job.output(f"figure_3.{suffix}"))


if __name__ == "__main__":
    run_step(application)
