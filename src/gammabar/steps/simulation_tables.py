"""Lay out the paper's simulation tables, and the two on Type I error."""

from gammabar.paper.paper_tables import null_tables, simulation_table
from gammabar.report.display_table import write_table
from gammabar.steps.job import Job, run_step
from gammabar.store.tables import read_answers


def simulation_tables(job: Job) -> None:
    simulations = read_answers(job.input("simulations.csv"))
    for name in job.settings["tables"]:
        write_table(simulation_table(name, simulations, job.settings), f"table_{name}", job.output)
    if job.has_input("null_rates.csv"):
        for stem, table in null_tables(read_answers(job.input("null_rates.csv"))).items():
            write_table(table, stem, job.output)


if __name__ == "__main__":
    run_step(simulation_tables)
