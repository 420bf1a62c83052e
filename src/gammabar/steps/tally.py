"""Count the scorecard, and fail if a cell differs under the paper's own settings."""

from collections import Counter

from gammabar.errors import InputError, some_of
from gammabar.paper.scorecard import STATUSES, tally_sentence
from gammabar.steps.job import Job, run_step
from gammabar.store.files import write_json
from gammabar.store.tables import read_rows


def tally(job: Job) -> None:
    cells = read_rows(job.input("cells.csv"))
    counts = Counter(cell["status"] for cell in cells)
    if counts["differs"] and job.settings["replay"]:
        tables = dict.fromkeys(cell["table"] for cell in cells if cell["status"] == "differs")
        raise InputError(
            f"{tally_sentence(counts)} Under the paper's own settings no cell should differ: see "
            f"table {some_of(tables)} in {job.input('cells.csv')}."
        )
    write_json({status: counts[status] for status in STATUSES}, job.output("tally.json"))


if __name__ == "__main__":
    run_step(tally)
