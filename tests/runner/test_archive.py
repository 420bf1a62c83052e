from gammabar.provenance.archive import Archive
from gammabar.provenance.records import Record


def test_a_record_that_another_job_removes_meanwhile_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "provenance").mkdir()
    (tmp_path / "provenance/match.json").write_text("{}")
    read = Record.read
    monkeypatch.setattr(Record, "read", lambda path: path.unlink() or read(path))
    archive = Archive(tmp_path)
    assert (archive.records, archive.damaged) == ({}, [])
