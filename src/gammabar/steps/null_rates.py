"""Simulate rejection rates under the worst confounding, with the right bounds or one Gamma."""

from gammabar.planning.grids import null_rows
from gammabar.planning.models import model_of
from gammabar.steps.job import Job, run_step
from gammabar.steps.simulate import stream_for
from gammabar.store.tables import write_rows


def null_rates(job: Job) -> None:
    settings = job.settings
    grid = (
        settings["gamma"],
        settings["pairs"],
        settings["tests"],
        model_of(settings["effect_model"]),
    )
    rows = list(null_rows(*grid, stream_for(job), settings["replicates"], settings["alpha"]))
    write_rows(rows, job.output("null_rates.csv"))


if __name__ == "__main__":
    run_step(null_rates)
