"""Set each printed cell of the paper beside ours."""

from gammabar.exhibits.application import application_cells
from gammabar.exhibits.scorecard import Scorecard
from gammabar.exhibits.study_results import StudyResults
from gammabar.files.tables import read_rows, write_rows
from gammabar.steps.job import Job, run_step


def cells(job: Job) -> None:
    settings, computed = job.settings, read_rows(job.input("simulations.csv"))
    if job.has_input("sensitivity.csv"):
        computed += application_cells(StudyResults(f"studies/{settings['study']}", job.input))
    scorecard = Scorecard(computed, replay=settings["replay"], replicates=settings["replicates"])
    published = read_rows(job.input("published.csv"))
    write_rows([scorecard.judge(row) for row in published], job.output("cells.csv"))


if __name__ == "__main__":
    run_step(cells)
