"""Set each printed cell of the paper beside ours."""

from gammabar.paper.paper_tables import application_cells
from gammabar.paper.scorecard import Scorecard
from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import input_study
from gammabar.store.tables import read_answers, read_rows, write_rows


def cells(job: Job) -> None:
    settings, computed = job.settings, read_answers(job.input("simulations.csv"))
    if study := input_study(job, settings["study"])[1]:
        computed += application_cells(study)
    scorecard = Scorecard(computed, replay=settings["replay"], replicates=settings["replicates"])
    published = read_rows(job.input("published.csv"))
    write_rows([scorecard.judge(row) for row in published], job.output("cells.csv"))


if __name__ == "__main__":
    run_step(cells)
