"""Auditing, rebuilding exactly what is out of date, and surviving accidents."""

import json
import os
import shutil

import pytest
from support import (
    PLAN,
    ROOT,
    STUDY,
    assert_same_results,
    audit,
    gammabar,
    jobs_due,
    jobs_run,
    people,
    result_bytes,
    write_config,
)

pytestmark = pytest.mark.slow
SMOKING = "results/studies/smoking"


def rebuilt(folder):
    return {job.rpartition("/")[2] for job in jobs_run(gammabar(folder, "run", "my.yaml"))}


def due(folder):
    done = gammabar(folder, "run", "my.yaml", "--", "--dry-run")
    return {job.rpartition("/")[2] for job in jobs_due(done)}


def test_records_are_complete_and_hold_no_absolute_path(built):
    for path in (built / "results/provenance").rglob("*.json"):
        text = path.read_text(encoding="utf-8")
        assert '"/' not in text
        assert str(ROOT) not in text
        record = json.loads(text)
        assert all(record[key] for key in ("format", "rule", "inputs", "outputs", "code_digest"))
    tree = audit(built, f"{SMOKING}/sensitivity.png")
    assert all(part in tree for part in ("rule cohort", "people.csv", "ties=0", "numpy", "commit"))


def test_dates_and_the_snakemake_cache_do_not_matter(built):
    shutil.rmtree(built / ".snakemake")
    for age, path in enumerate(sorted(built.rglob("*"))):
        os.utime(path, (2e9 - age * 1e6,) * 2)
    assert rebuilt(built) == set()
    (built / SMOKING / "balance.png").unlink()
    assert rebuilt(built) == {"study_exhibits", "report"}


def test_results_moved_away_from_their_data_still_audit(built, tmp_path):
    moved = shutil.move(built / "results", tmp_path / "archived")
    assert "Not checked: people.csv is not here" in audit(tmp_path, moved)
    assert "OK" not in audit(tmp_path, "--strict", moved, ok=False)
    (moved / "studies/smoking/pairs.csv").write_text("edited")
    assert "pairs.csv was edited" in audit(tmp_path, moved, ok=False)


def test_an_edited_result_is_named_and_rebuilt(built):
    before = result_bytes(built)
    (built / SMOKING / "balance.csv").write_text("edited")
    assert f"{SMOKING}/balance.csv was edited" in audit(built, ok=False)
    audit(built, f"{SMOKING}/sets.csv")
    assert rebuilt(built) == {"balance", "sensitivity", "study_exhibits", "report"}
    assert_same_results(built, before)
    audit(built)


def test_a_damaged_record_and_a_stray_file_fail_the_audit(built):
    (built / "results/provenance/report.json").write_text("{")
    (built / SMOKING / "table.csv").write_text("1")
    text = audit(built, ok=False)
    assert "report.json is damaged" in text
    assert "table.csv has no record" in text
    assert rebuilt(built) == {"report"}


def test_a_result_fails_its_audit_when_an_earlier_record_is_lost(built):
    (built / "results/provenance/studies/smoking/cohort.json").unlink()
    text = audit(built, f"{SMOKING}/sensitivity.csv", ok=False)
    assert "units.csv has no record" in text


def test_a_partial_run_quotes_nothing_stale_and_fails_the_audit(built):
    people(seed=1).to_csv(built / "people.csv", index=False)
    text = gammabar(built, "run", "my.yaml", "--", "--until", "match").stdout
    assert "Not up to date: studies/smoking/balance" in text
    assert "Withstands" not in text
    assert "report.html" not in text
    shutil.rmtree(built / "results")
    gammabar(built, "run", "my.yaml", "--", f"{SMOKING}/flow.csv")
    assert "my.yaml is unfinished" in audit(built, ok=False)
    audit(built, f"{SMOKING}/flow.csv")


def test_the_audit_follows_a_copied_config(built):
    before = result_bytes(built)
    shutil.copy(built / "my.yaml", built / "copy.yaml")
    assert not jobs_run(gammabar(built, "run", "copy.yaml"))
    assert_same_results(built, before)
    write_config(built, {"studies": {"smoking": STUDY | {"alpha": 0.01}}}, "copy.yaml")
    assert "settings have changed (alpha)" in audit(built, ok=False)
    assert not rebuilt(built)
    audit(built, "--strict")


def test_an_audit_covers_the_folder_named_or_stood_in(built):
    (built / "results/report.html").write_text("edited")
    (built / "latest").symlink_to(SMOKING)
    audit(built, SMOKING)
    audit(built, "latest")
    audit(built / SMOKING)
    audit(built / SMOKING, "../smoking/pairs.csv")
    assert "report.html was edited" in audit(built / "results", ok=False)


def test_the_audit_says_how_to_clear_what_a_config_dropped(built):
    write_config(built, {"planning": {"next": PLAN}})
    gammabar(built, "run", "my.yaml")
    people(seed=1).to_csv(built / "people.csv", index=False)
    text = audit(built, ok=False)
    assert "delete results/provenance/studies/smoking/cohort.json" in text


def test_another_working_folder_is_refused(built):
    done = gammabar(built, "run", "my.yaml", "--", "--directory", "out", ok=False)
    assert "cd there" in done.stderr


def test_changed_data_with_an_older_date_and_deleted_data(built):
    people(seed=1).to_csv(built / "people.csv", index=False)
    os.utime(built / "people.csv", (1e9, 1e9))
    text = audit(built, ok=False)
    assert "people.csv has changed" in text
    assert f"{SMOKING}/sensitivity_table.tex" in text
    assert len(due(built)) == 7
    (built / "people.csv").unlink()
    assert "people.csv does not exist" in gammabar(built, "run", "my.yaml", ok=False).stderr


def test_changed_settings_are_noticed_without_snakemakes_own_state(built):
    shutil.rmtree(built / ".snakemake")
    write_config(built, {"studies": {"smoking": STUDY | {"alpha": 0.01}}})
    assert "settings have changed (alpha)" in audit(built, ok=False)
    assert rebuilt(built) == {"sensitivity", "study_exhibits", "report"}


def test_a_library_edit_reruns_only_what_uses_it(built, checkout):
    write_config(built, {"studies": {"smoking": STUDY}, "planning": {"next": PLAN}})
    assert rebuilt(built) == {"plan", "plan_table", "report"}
    for module, expected in [
        ("report/plotting.py", {"study_exhibits", "report"}),
        ("report/pages/report.css", {"study_exhibits", "report"}),
        (
            "inference/pairs/p_values.py",
            {"sensitivity", "study_exhibits", "plan", "plan_table", "report"},
        ),
    ]:
        file = checkout / "src/gammabar" / module
        before = file.read_bytes()
        file.write_bytes(before + b"\n")
        assert f"{module} has changed" in gammabar(built, "audit", ok=False).stdout
        assert due(built) == expected
        file.write_bytes(before)


def test_results_of_a_newer_format_are_left_alone(built):
    (built / "results/format.json").write_text('{"format": 99}')
    for words in (["audit"], ["run", "my.yaml"]):
        assert "Upgrade gammabar" in gammabar(built, *words, ok=False).stderr
