"""Join outcomes to the pairs, and bound p-values and effects under hidden bias."""

from itertools import product

import numpy as np

from gammabar.errors import InputError
from gammabar.files.tables import read_columns, write_columns, write_rows
from gammabar.inference.pairs import Pairs
from gammabar.inference.smoothing import dose_response
from gammabar.steps.analysis import StudyAnalysis
from gammabar.steps.job import Job, run_step
from gammabar.stored.units import read_units

_SCALES = ("test", "gamma_bar", "gamma")
_LEADING = {
    "sensitivity": (*_SCALES, "p_value", "outcome", "link", "kappa"),
    "sensitivity_values": (*_SCALES, "note", "outcome", "link", "kappa"),
    "sensitivity_curve": (*_SCALES, "p_value"),
    "intervals": (
        *_SCALES,
        "low",
        "high",
        "estimate_low",
        "estimate_high",
        "outcome",
        "link",
        "kappa",
    ),
    "amplification": ("test", "gamma_bar", "lambda", "delta"),
}


def sensitivity(job: Job) -> None:
    units, outcomes = (read_units(job.input(name)) for name in ("units.csv", "outcomes.csv"))
    matches, doses = (read_columns(job.input(name)) for name in ("matches.csv", "doses.csv"))
    rows = np.column_stack([units.rows_of(matches[side]) for side in ("id_low", "id_high")])
    dose = np.array(doses["dose"], dtype=float)[rows]
    measured = {name: values[rows] for name, values in outcomes["outcome"].items()}

    sides = {
        "dose": dose,
        "outcome": next(iter(measured.values())),
        "raw_dose": units.only("dose")[rows],
    }
    sides |= {f"outcome_{name}": values for name, values in measured.items() if len(measured) > 1}
    columns = {
        f"{name}_{side}": values[:, at]
        for name, values in sides.items()
        for at, side in enumerate(("low", "high"))
    }
    write_columns(
        {key: matches[key] for key in ("pair", "id_low", "id_high")} | columns,
        job.output("pairs.csv"),
    )

    bounds = units.only("bounds")[rows].max(axis=1) if units["bounds"] else None
    analysis, curves = StudyAnalysis(job.settings, bounds), []
    cases = list(product(measured, job.settings["link"], job.settings["kappa"]))
    for done, (name, link, kappa) in enumerate(cases, start=1):
        try:
            analysis.add(name, Pairs(dose, measured[name]), link, kappa)
        except InputError as error:
            raise InputError(f"outcome {name!r}: {error}") from None
        job.progress(done / len(cases))
    for table, leading in _LEADING.items():
        write_rows(analysis.tables[table], job.output(f"{table}.csv"), leading)
    for name, values in measured.items():
        points = zip(*dose_response(dose.ravel(), values.ravel()), strict=True)
        curves += [{"outcome": name, "dose": at, "fitted": fitted} for at, fitted in points]
    write_rows(curves, job.output("dose_response.csv"))


if __name__ == "__main__":
    run_step(sensitivity)
