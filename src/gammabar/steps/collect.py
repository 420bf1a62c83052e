"""Gather the simulation batches into one row for each cell of each grid."""

from collections import Counter

from gammabar.planning.answers import power_answer
from gammabar.steps.grids import SimulationKey, cell_keys
from gammabar.steps.job import Job, run_step
from gammabar.store.tables import read_rows, write_rows

_ANSWER = ("value", "standard_error", "note")


def collect(job: Job) -> None:
    answers, rejections = {}, Counter[SimulationKey]()
    for row in (row for path in job.inputs for row in read_rows(path)):
        if "rejections" in row:
            rejections[SimulationKey.of(row)] += int(row["rejections"])
        else:
            answers[SimulationKey.of(row)] = {name: row[name] for name in _ANSWER}
    answers |= {
        key: vars(power_answer(count, job.settings["replicates"], int(key.pairs)))
        for key, count in rejections.items()
    }
    rows = [
        {"table": name, **key._asdict(), **answers[key]}
        for name, grid in job.settings["grids"].items()
        for key in cell_keys(grid)
    ]
    write_rows(rows, job.output("simulations.csv"), ["table", *SimulationKey._fields, *_ANSWER])


if __name__ == "__main__":
    run_step(collect)
