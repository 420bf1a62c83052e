"""Design sensitivities, slopes, power and sample sizes for a user's own model."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from gammabar.config.simulation import DISTRIBUTIONS
from gammabar.inference.pairs.score_names import BINARY_TESTS, PAPER_TESTS
from gammabar.planning import grids
from gammabar.planning.answers import power_answer
from gammabar.planning.models import (
    CURVES,
    BinaryOutcome,
    Discrete,
    DoseResponse,
    Model,
    Normal,
    Uniform,
)
from gammabar.planning.samples import Level, Scenario
from gammabar.planning.splitting import Plan, plan_of
from gammabar.steps.grids import SimulationKey, cell_keys
from gammabar.steps.job import Job, run_step
from gammabar.steps.simulate import stream_for
from gammabar.store.tables import write_rows
from gammabar.study.options.formulas import Formula, dose_function, resolve_test


def _distribution(given: dict[str, Any]) -> Any:
    kind = given["distribution"]
    if kind == "discrete":
        return Discrete(given["values"], given["probabilities"])
    values: dict[str, Any] = {
        key: default if given[key] is None else given[key]
        for key, default in DISTRIBUTIONS[kind].items()
    }
    if kind in ("uniform", "normal"):
        return (Uniform if kind == "uniform" else Normal)(**values)
    if kind == "lognormal":
        return scipy.stats.lognorm(values["sdlog"], scale=np.exp(values["meanlog"]))
    shapes = [values[key] for key in ("df", "shape") if key in values]
    return getattr(scipy.stats, "expon" if kind == "exponential" else kind)(
        *shapes, loc=values.get("location", 0), scale=values["scale"]
    )


def _model(settings: dict[str, Any]) -> Model:
    sources = {
        key: _distribution(settings[key])
        for key in ("low_dose", "dose_gap", "noise")
        if settings[key]
    }
    curve = settings["curve"]
    if curve is None:
        return BinaryOutcome(settings["beta"], **sources)
    return DoseResponse(curve if curve in CURVES else Formula(curve, ("z",)), **sources)


def _plan(test: str, scores: dict[str, str]) -> Plan:
    return plan_of(test if re.match(r"split\d", test) else resolve_test(test, scores))


def plan(job: Job) -> None:
    settings, stream = job.settings, stream_for(job)
    usual = PAPER_TESTS if settings["curve"] else BINARY_TESTS
    quantities = [
        "design_sensitivity",
        "slope",
        "power",
        *(["sample_size"] if settings["power"] else []),
    ]
    grid = settings | {
        "models": [""],
        "kappas": settings["kappa"],
        "quantities": quantities,
        "tests": settings["tests"] or usual,
    }
    base = Scenario(
        _model(settings),
        link=dose_function(settings["link"]),
        alternative=settings["alternative"],
        ties=settings["ties"],
    )
    plans = {test: _plan(test, settings["scores"]) for test in grid["tests"]}
    asked = {
        key: grids.Cell(
            key.quantity,
            replace(base, kappa=dose_function(key.kappa)),
            plans[key.test],
            Level("gamma_bar", float(key.gamma_bar or 1)),
            int(key.pairs or 0),
        )
        for key in cell_keys(grid)
    }

    def only(*starts: str) -> list[grids.Cell]:
        return [cell for cell in asked.values() if cell.quantity.startswith(starts)]

    answers = grids.population_answers(only("design", "slope"), stream, settings["population"])
    counts = grids.rejection_counts(
        only("power"), stream, range(1, settings["replicates"] + 1), settings["alpha"]
    )
    answers |= {
        cell: power_answer(count, settings["replicates"], cell.pairs)
        for cell, count in counts.items()
    }
    answers |= grids.size_answers(only("sample_size"), stream, settings, job.progress)
    shown = [name for name in SimulationKey._fields if name not in ("model", "ties")]
    rows = [
        {name: getattr(key, name) for name in shown} | vars(answers[cell])
        for key, cell in asked.items()
    ]
    write_rows(rows, job.output("planning.csv"))


if __name__ == "__main__":
    run_step(plan)
