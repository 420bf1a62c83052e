"""The balanced design alone, on one thread, and where its time goes."""

import cProfile
import pstats
import warnings

import numpy as np

from benchmarks.measure import header, row
from benchmarks.units import simulated_units
from gammabar.matching.compiled.build import load_kernels
from gammabar.matching.constraints import Design
from gammabar.matching.match_pairs import match_units


def _profile(count: int, kind: str) -> pstats.StatsProfile:
    units = simulated_units(count, width=10)
    dose, covariates = units.dose.to_numpy(), units.filter(like="x")
    if kind == "binary, 48% treated":
        dose = 1.0 * (dose > np.quantile(dose, 0.52))
    if kind == "four binary covariates":
        covariates = 1.0 * (covariates.iloc[:, :4] > 0)
    design = Design(covariates={name: values.to_numpy() for name, values in covariates.items()})
    with cProfile.Profile() as profile, warnings.catch_warnings(action="ignore"):
        match_units(list(map(str, range(count))), dose, dose, design)
    return pstats.Stats(profile).get_stats_profile()


def run() -> None:
    load_kernels()
    header("Units", "Study", "Solves", "Whole design", "In the solver", "Pricing", "Blossoms")
    for count, kind in (
        *((count, "continuous dose") for count in (600, 5000, 10_000, 100_000)),
        (10_000, "binary, 48% treated"),
        (10_000, "four binary covariates"),
    ):
        spent = _profile(count, kind).func_profiles
        parts = ("match_units", "match_structured", "price_edges", "_grow")
        seconds = (f"{spent[name].cumtime:.2f} s" for name in parts)
        row(f"{count:,}", kind, spent["match_structured"].ncalls, *seconds)
