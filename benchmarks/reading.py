"""From a large CSV file to a checked cohort."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import header, row, run_module
from gammabar.config.sources import CohortRequest
from gammabar.readers.read_sources import read_cohort

_COVARIATES = [f"x{number}" for number in range(9)] + ["sex", "region"]


def _write(path: Path, rows: int) -> None:
    import pyarrow as pa
    import pyarrow.csv

    rng = np.random.default_rng(0)
    columns = {"id": np.arange(1, rows + 1), "dose": rng.gamma(3, 3, rows).round(2)}
    columns |= {"y": rng.normal(size=rows)}
    columns |= {f"x{at}": rng.normal(50, 10, rows).round(at) for at in range(9)}
    columns |= {"sex": rng.choice(["female", "male"], rows), "region": rng.integers(200, size=rows)}
    pyarrow.csv.write_csv(pa.table(columns), path)


def run() -> None:
    header("Rows of 14 columns", "File, MB", "CPU seconds", "Peak GB")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for rows in (10_000, 100_000, 1_000_000):
            _write(folder / "people.csv", rows)
            peak = run_module(Path.cwd(), "benchmarks.reading", name)[1]
            size, seconds = (folder / "people.csv").stat().st_size, (folder / "time").read_text()
            row(f"{rows:,}", f"{size / 1e6:.0f}", seconds, f"{peak:.2f}")


if __name__ == "__main__":
    given = {"id": "id", "dose": "dose", "outcome": "y", "covariates": _COVARIATES}
    given |= {"data": f"{sys.argv[1]}/people.csv", "labels_for": {"matching.exact": ["region"]}}
    start = time.process_time()
    read_cohort(CohortRequest.model_validate(given))
    Path(sys.argv[1], "time").write_text(f"{time.process_time() - start:.1f}")
