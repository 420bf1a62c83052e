"""Draw the paper's Figures 1 and 2."""

from gammabar.paper.paper_figures import figure_1, figure_2
from gammabar.report.plotting import save
from gammabar.steps.job import Job, run_step
from gammabar.store.tables import read_answers


def simulation_figures(job: Job) -> None:
    simulations = read_answers(job.input("simulations.csv"))
    if job.has_output("figure_1.png"):
        save({"figure_1": figure_1(simulations, job.settings["power"])}, job.output)
    if job.has_output("figure_2.png"):
        save({"figure_2": figure_2(simulations)}, job.output)


if __name__ == "__main__":
    run_step(simulation_figures)
