"""A study's tables and figures."""

from gammabar.exhibits import study_figures, study_tables
from gammabar.exhibits.formats import write_table
from gammabar.exhibits.plotting import save
from gammabar.exhibits.study_results import StudyResults
from gammabar.steps.job import Job, run_step


def study_exhibits(job: Job) -> None:
    study = StudyResults(job.name.rpartition("/")[0], job.input)
    write_table(study_tables.balance_table(study), "balance_table", job.output)
    write_table(study_tables.sensitivity_table(study), "sensitivity_table", job.output)
    write_table(study_tables.interval_table(study), "intervals_table", job.output)
    save(study_figures.love_plot(study, job.settings["balance_limit"]), "balance", job.output)
    save(study_figures.sensitivity_plot(study), "sensitivity", job.output)
    save(study_figures.interval_plot(study), "intervals", job.output)
    save(study_figures.dose_response_plot(study), "dose_response", job.output)


if __name__ == "__main__":
    run_step(study_exhibits)
