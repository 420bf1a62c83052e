"""Results that earlier releases stored still open whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import gammabar, jobs_run, result_bytes

from gammabar.store.lineage import ResultsFolder
from gammabar.store.records import FORMAT, record_path

STORED = Path(__file__).parent / "stored"
SMOKING = "results/studies/smoking"


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    folder = tmp_path / "old project"
    shutil.unpack_archive(STORED / f"format_{request.param}.tar.xz", folder, filter="data")
    return folder


def test_every_record_is_read_with_all_its_fields(stored):
    results = ResultsFolder(stored / "results")
    assert (len(results.records), results.damaged, list(results.unrecorded())) == (7, [], [])
    for job, record in results.records.items():
        written = json.loads(record_path(results.folder, job).read_text(encoding="utf-8"))
        assert (written | {"format": FORMAT}).items() <= record.content().items()
        assert results.file_discrepancies(record) == []


@pytest.mark.slow
def test_the_lineage_is_shown_and_the_audit_finds_them_old_but_unaltered(stored):
    text = gammabar(stored, "audit", f"{SMOKING}/sensitivity.png", ok=False).stdout
    assert all(part in text for part in ("rule cohort", "people.csv", "ties=0", "out of date"))
    assert not any(part in text for part in ("was edited", "is missing", "damaged", "no record"))


@pytest.mark.slow
def test_they_are_exported_as_they_are(stored):
    before = result_bytes(stored)
    assert "Not checked: the code" in gammabar(stored, "export", "crate").stdout
    assert result_bytes(stored / "crate") == before
    assert "OK: 36 files are unaltered" in gammabar(stored, "audit", "crate").stdout
    (stored / SMOKING / "pairs.csv").write_text("edited")
    assert "pairs.csv was edited" in gammabar(stored, "export", ok=False).stderr


@pytest.mark.slow
def test_a_rebuild_over_them_keeps_each_file_and_documented_column(stored):
    def columns():
        names = ("flow", "excluded", "pairs", "unmatched", "balance", "pair_distances")
        names += ("sensitivity", "sensitivity_values", "intervals", "amplification")
        tables = {name: pd.read_csv(stored / SMOKING / f"{name}.csv") for name in names}
        return {(name, column) for name, table in tables.items() for column in table}

    files, before = result_bytes(stored).keys(), columns()
    assert len(jobs_run(gammabar(stored, "run", "my.yaml"))) == 7
    assert files <= result_bytes(stored).keys()
    assert before <= columns()
    # A later release of this format wrote this column, though the printed table leaves it out.
    assert "joint_gamma_bar" in pd.read_csv(stored / SMOKING / "benchmarks_table.csv")
    gammabar(stored, "audit", "--strict")
