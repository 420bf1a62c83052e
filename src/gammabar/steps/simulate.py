"""Simulate one batch of the paper's grids: a share of the replicates, or of the models."""

from gammabar.planning import grids
from gammabar.planning.models import model_of
from gammabar.planning.samples import Level, Scenario
from gammabar.planning.splitting import plan_of
from gammabar.planning.streams import NumpyStream, RStream, Stream
from gammabar.steps.grids import SimulationKey, cell_keys
from gammabar.steps.job import Job, run_step
from gammabar.store.tables import write_rows
from gammabar.study.options.formulas import dose_function


def stream_for(job: Job) -> Stream:
    """The job's random numbers: R's, as in the paper, unless it has a seed. Records which."""
    seed = job.settings["seed"]
    if seed is None:
        job.seeds |= {"generator": "R's Mersenne Twister", "population": 100, "replicate r": "r"}
        return RStream()
    job.seeds |= {
        "generator": "NumPy's PCG64",
        "population": f"({seed}, 0)",
        "replicate r": f"({seed}, r)",
    }
    return NumpyStream(seed)


def _cell(key: SimulationKey) -> grids.Cell:
    scenario = Scenario(model_of(key.model), dose_function(key.kappa), ties=key.ties)
    level = Level("gamma_bar", float(key.gamma_bar or 1))
    return grids.Cell(key.quantity, scenario, plan_of(key.test), level, int(key.pairs or 0))


def simulate(job: Job) -> None:
    settings, stream = job.settings, stream_for(job)
    batch, batches = settings["batch"], settings["batches"]
    keys = list(dict.fromkeys(key for grid in settings["grids"] for key in cell_keys(grid)))
    if settings["kind"] == "power":
        asked = {key: _cell(key) for key in keys}
        replicates = range(batch, settings["replicates"] + 1, batches)
        counts = grids.rejection_counts(
            asked.values(), stream, replicates, settings["alpha"], job.progress
        )
        rows = [key._asdict() | {"rejections": counts[cell]} for key, cell in asked.items()]
    else:
        models = list(dict.fromkeys(key.model for key in keys))[batch - 1 :: batches]
        asked = {key: _cell(key) for key in keys if key.model in models}
        if settings["kind"] == "sizes":
            answers = grids.size_answers(asked.values(), stream, settings, job.progress)
        else:
            answers = grids.population_answers(
                asked.values(), stream, settings["population"], job.progress
            )
        rows = [key._asdict() | vars(answers[cell]) for key, cell in asked.items()]
    write_rows(rows, job.output(f"{settings['kind']}_{batch}.csv"), SimulationKey._fields)


if __name__ == "__main__":
    run_step(simulate)
