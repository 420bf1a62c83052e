"""Users' studies, from the file to the report."""

import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.datasets import randhie

from benchmarks.measure import header, row, run_module
from benchmarks.units import COVARIATES, simulated_units

_SIMULATED = {"dose": "dose", "outcome": "outcome", "covariates": COVARIATES}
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


def run() -> None:
    header("Study", "Time", "Memory", "Pairs", "Gap / cost", "At 2,000 units", "Growth")
    simulated, real = (
        simulated_units(20_000),
        randhie.load_pandas().data.sample(frac=1, random_state=0),
    )
    rewarded = {"distance": "mahalanobis", "dose_gap_reward": True}
    for title, units, settings in (
        ("1,000 units", simulated[:1000], _SIMULATED),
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
            f"{match['gap'] / match['total_cost']:.0e}",
            *growth,
        )
