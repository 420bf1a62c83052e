from gammabar.store.lineage import ResultsFolder
from gammabar.store.records import Record


def test_a_record_that_another_job_removes_meanwhile_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "provenance").mkdir()
    (tmp_path / "provenance/match.json").write_text("{}")
    read = Record.read
    monkeypatch.setattr(Record, "read", lambda path: path.unlink() or read(path))
    results = ResultsFolder(tmp_path)
    assert (results.records, results.damaged) == ({}, [])
