"""Lay out the answers to a planning problem."""

from gammabar.report.display_table import write_table
from gammabar.report.overview_tables import planning_table
from gammabar.steps.job import Job, run_step
from gammabar.store.tables import read_answers


def plan_table(job: Job) -> None:
    table = planning_table(read_answers(job.input("planning.csv")), job.settings)
    write_table(table, "planning_table", job.output)


if __name__ == "__main__":
    run_step(plan_table)
