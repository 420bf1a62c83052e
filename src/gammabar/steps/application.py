"""The paper's Tables 5 and S13 and its Figure 3."""

from gammabar.paper.paper_tables import application_tables
from gammabar.report.display_table import write_table
from gammabar.report.plotting import save
from gammabar.report.study_figures import scatter_figure
from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import input_study


def application(job: Job) -> None:
    _, study = input_study(job, job.settings["study"])
    assert study
    for name, table in application_tables(study).items():
        write_table(table, f"table_{name}", job.output)
    save({"figure_3": scatter_figure(study)}, job.output)


if __name__ == "__main__":
    run_step(application)
