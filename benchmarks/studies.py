"""Users' studies, from the file to the report."""

import json
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd
from statsmodels.datasets import randhie

from benchmarks.measure import header, row, run_module
from benchmarks.units import COVARIATES, simulated_units
from gammabar.matching.compiled.build import load_kernels

_SIMULATED = {"dose": "dose", "outcome": "outcome", "covariates": COVARIATES}
_TEN = _SIMULATED | {"covariates": [f"x{number}" for number in range(1, 11)]}
_RANDHIE = {
    "dose": "lncoins",
    "outcome": "mdvis",
    "covariates": ["idp", "physlm", "disea", "hlthg", "hlthf", "hlthp"],
    "alternative": "less",
}


def run_study(units: pd.DataFrame, settings: dict[str, Any]) -> tuple[float, float, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        units.to_csv(folder / "units.csv", index=False)
        (folder / "my.yaml").write_text(
            json.dumps({"studies": {"s": {"data": "units.csv", **settings}}})
        )
        seconds, peak = run_module(folder, "gammabar", "run", "my.yaml")
        return seconds, peak, json.loads((folder / "results/studies/s/match.json").read_text())


def _sizes() -> None:
    """The default study with ten covariates, from a class exercise to the largest stratum."""
    header("Default study", "Time", "Memory", "Baseline", "Ratio")
    version = median(run_module(Path(), "snakemake", "--version")[0] for _ in range(3))
    small = sorted(run_study(simulated_units(1000, 10), _TEN)[:2] for _ in range(3))[1]
    middle, large = (run_study(simulated_units(n, 10), _TEN)[:2] for n in (10_000, 100_000))
    for title, (seconds, peak), name, baseline in (
        ("1,000 units", small, "snakemake --version", version),
        ("10,000 units", middle, "1,000 units", small[0]),
        ("100,000 units", large, "10,000 units", middle[0]),
    ):
        measured = f"{seconds:.1f} s", f"{peak:.2f} GB"
        row(title, *measured, f"{name}: {baseline:.2f} s", f"{seconds / baseline:.1f}")


def million() -> None:
    """A register in 200 exact strata, beside a study of one of them."""
    load_kernels()
    units = simulated_units(1_000_000, 10).round(6)
    units["region"] = units.index % 200
    one = run_study(units[units.region == 0], _TEN)[0]
    seconds, peak, match = run_study(units, _TEN | {"matching": {"exact": ["region"]}})
    header("Default study", "Time", "Memory", "Pairs", "Baseline", "Ratio")
    row(
        "1,000,000 units in strata of 5,000",
        f"{seconds:.0f} s",
        f"{peak:.2f} GB",
        f"{match['pairs']:,}",
        f"one stratum: {one:.1f} s",
        f"{seconds / one:.0f}",
    )


def run() -> None:
    load_kernels()
    _sizes()
    print()
    header("Study", "Time", "Memory", "Pairs", "Gap / cost", "At 2,000 units", "Growth")
    simulated, real = (
        simulated_units(20_000),
        randhie.load_pandas().data.sample(frac=1, random_state=0),
    )
    rewarded = {"distance": "mahalanobis", "dose_gap_reward": True}
    for title, units, settings in (
        ("20,000 units", simulated, _SIMULATED),
        ("20,000 units, keeping 90%", simulated, _SIMULATED | {"matching": {"keep": 0.9}}),
        ("20,000 units, dose gap rewarded", simulated, _SIMULATED | {"matching": rewarded}),
        ("randhie: 20,190 units, five doses, duplicates", real, _RANDHIE),
        ("randhie, keeping 90%", real, _RANDHIE | {"matching": {"keep": 0.9}}),
    ):
        seconds, peak, match = run_study(units, settings)
        small = run_study(units[:2000], settings)[0] if len(units) > 2000 else None
        growth = (f"{small:.1f} s", f"{seconds / small:.1f}") if small else ("", "")
        row(
            title,
            f"{seconds:.1f} s",
            f"{peak:.2f} GB",
            match["pairs"],
            f"{match['gap'] / abs(match['total_cost']):.0e}",
            *growth,
        )
