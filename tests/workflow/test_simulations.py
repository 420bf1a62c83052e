"""Small grids through the real workflow."""

import pandas as pd
import pytest
from support import gammabar, result_bytes, write_config

pytestmark = pytest.mark.slow
GRID = {
    "quantities": ["design_sensitivity", "power", "sample_size"],
    "models": ["square", "log"],
    "tests": ["wilcoxon", "split10_u"],
    "gamma_bar": [1.5, 9],
    "pairs": 100,
}


def test_a_replication_is_the_same_for_any_cores_and_batches(tmp_path):
    found = []
    for batches, cores in ((1, 1), (3, 2)):
        folder = tmp_path / f"{batches} batches"
        folder.mkdir()
        paper = {
            "seed": 7,
            "replicates": 100,
            "population": 20_000,
            "batches": batches,
            "tables": {"S3": GRID},
        }
        write_config(folder, {"paper": paper})
        done = gammabar(folder, "run", "my.yaml", "--", "--cores", cores)
        assert "replication with seed 7" in done.stdout
        found.append(
            {
                name: content
                for name, content in result_bytes(folder).items()
                if name.startswith("paper/")
            }
        )
    assert found[0] == found[1]
    statuses = pd.read_csv(folder / "results/paper/cells.csv").status
    assert statuses.isin(["matches", "close"]).sum() == (statuses != "not_built").sum() == 8
    assert "unreachable" in found[0]["paper/table_S3.md"].decode()
    assert "replication with seed 7" in found[0]["paper/table_S3.tex"].decode()


def test_a_cell_that_differs_under_the_papers_settings_fails_every_run(tmp_path):
    # Without `ties: against`, Table S1 is not what the authors computed.
    grid = {"quantities": "design_sensitivity", "models": "binary_beta3", "tests": "mcnemar"}
    write_config(tmp_path, {"paper": {"batches": 1, "tables": {"S1": grid}}})
    for _ in range(2):
        assert "1 differs" in gammabar(tmp_path, "run", "my.yaml", ok=False).stderr
    assert (pd.read_csv(tmp_path / "results/paper/cells.csv").status == "differs").sum() == 1
