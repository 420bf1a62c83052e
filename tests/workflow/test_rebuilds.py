"""Auditing, rebuilding exactly what is out of date, and surviving accidents."""

import json
import os
import resource
import shutil
import signal
import subprocess

import pytest
from support import (
    ROOT,
    STUDY,
    assert_same_results,
    command,
    gammabar,
    jobs_run,
    people,
    result_bytes,
    write_config,
)

pytestmark = pytest.mark.slow
SMOKING = "results/studies/smoking"


def rebuilt(folder, **options):
    return {
        job.rpartition("/")[2] for job in jobs_run(gammabar(folder, "run", "my.yaml", **options))
    }


def test_records_are_complete_and_hold_no_absolute_path(built):
    for path in (built / "results/provenance").rglob("*.json"):
        text = path.read_text(encoding="utf-8")
        assert '"/' not in text
        assert str(ROOT) not in text
        record = json.loads(text)
        assert all(record[key] for key in ("format", "rule", "inputs", "outputs", "code_digest"))
    tree = gammabar(built, "audit", f"{SMOKING}/sensitivity.png").stdout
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
    assert "Not checked: people.csv is not here" in gammabar(tmp_path, "audit", moved).stdout
    assert "OK" not in gammabar(tmp_path, "audit", "--strict", moved, ok=False).stdout
    (moved / "studies/smoking/pairs.csv").write_text("edited")
    assert "pairs.csv was edited" in gammabar(tmp_path, "audit", moved, ok=False).stdout


def test_an_edited_result_is_named_and_rebuilt(built):
    before = result_bytes(built)
    (built / SMOKING / "balance.csv").write_text("edited")
    assert f"{SMOKING}/balance.csv was edited" in gammabar(built, "audit", ok=False).stdout
    gammabar(built, "audit", f"{SMOKING}/sets.csv")
    assert rebuilt(built) == {"balance", "sensitivity", "study_exhibits", "report"}
    assert_same_results(built, before)
    gammabar(built, "audit")


def test_a_damaged_record_and_a_stray_file_fail_the_audit(built):
    (built / "results/provenance/report.json").write_text("{")
    (built / SMOKING / "table.csv").write_text("1")
    text = gammabar(built, "audit", ok=False).stdout
    assert "report.json is damaged" in text
    assert "table.csv has no record" in text
    assert rebuilt(built) == {"report"}


def test_a_result_fails_its_audit_when_an_earlier_record_is_lost(built):
    (built / "results/provenance/studies/smoking/cohort.json").unlink()
    text = gammabar(built, "audit", f"{SMOKING}/sensitivity.csv", ok=False).stdout
    assert "units.csv has no record" in text


def test_a_partial_run_quotes_nothing_stale_and_fails_the_audit(built):
    people(seed=1).to_csv(built / "people.csv", index=False)
    text = gammabar(built, "run", "my.yaml", "--", "--until", "match").stdout
    assert "Not up to date: studies/smoking/balance" in text
    assert "survives" not in text
    assert "report.html" not in text
    shutil.rmtree(built / "results")
    gammabar(built, "run", "my.yaml", "--", f"{SMOKING}/flow.csv")
    assert "my.yaml is unfinished" in gammabar(built, "audit", ok=False).stdout
    gammabar(built, "audit", f"{SMOKING}/flow.csv")


def test_the_audit_follows_a_copied_config(built):
    before = result_bytes(built)
    shutil.copy(built / "my.yaml", built / "copy.yaml")
    assert not jobs_run(gammabar(built, "run", "copy.yaml"))
    assert_same_results(built, before)
    write_config(built, {"studies": {"smoking": STUDY | {"alpha": 0.01}}}, "copy.yaml")
    assert "settings have changed (alpha)" in gammabar(built, "audit", ok=False).stdout
    assert not rebuilt(built)
    gammabar(built, "audit", "--strict")


def test_an_audit_covers_the_folder_named_or_stood_in(built):
    (built / "results/report.html").write_text("edited")
    (built / "latest").symlink_to(SMOKING)
    gammabar(built, "audit", SMOKING)
    gammabar(built, "audit", "latest")
    gammabar(built / SMOKING, "audit")
    gammabar(built / SMOKING, "audit", "../smoking/pairs.csv")
    assert "report.html was edited" in gammabar(built / "results", "audit", ok=False).stdout


def test_the_audit_says_how_to_clear_what_a_config_dropped(built):
    plan = {"curve": "linear", "tests": "sign", "replicates": 20, "population": 1000, "power": None}
    write_config(built, {"planning": {"next": plan}})
    gammabar(built, "run", "my.yaml")
    people(seed=1).to_csv(built / "people.csv", index=False)
    text = gammabar(built, "audit", ok=False).stdout
    assert "delete results/provenance/studies/smoking/cohort.json" in text


def test_another_working_folder_is_refused(built):
    done = gammabar(built, "run", "my.yaml", "--", "--directory", "out", ok=False)
    assert "cd there" in done.stderr


def test_changed_data_with_an_older_date_and_deleted_data(built):
    people(seed=1).to_csv(built / "people.csv", index=False)
    os.utime(built / "people.csv", (1e9, 1e9))
    text = gammabar(built, "audit", ok=False).stdout
    assert "people.csv has changed" in text
    assert f"{SMOKING}/sensitivity_table.tex" in text
    assert len(rebuilt(built)) == 7
    (built / "people.csv").unlink()
    assert "people.csv does not exist" in gammabar(built, "run", "my.yaml", ok=False).stderr


def test_changed_settings_are_noticed_without_the_cache(built):
    shutil.rmtree(built / ".snakemake")
    write_config(built, {"studies": {"smoking": STUDY | {"alpha": 0.01}}})
    assert "settings have changed (alpha)" in gammabar(built, "audit", ok=False).stdout
    assert rebuilt(built) == {"sensitivity", "study_exhibits", "report"}


def test_a_library_edit_reruns_only_what_uses_it(built, tmp_path):
    checkout = tmp_path / "checkout"
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "results", "raw", "tests"))
    edited = {"env": os.environ | {"PYTHONPATH": str(checkout / "src")}}
    plan = {"curve": "linear", "tests": "sign", "replicates": 20, "population": 1000, "power": None}
    write_config(built, {"studies": {"smoking": STUDY}, "planning": {"next": plan}})
    assert rebuilt(built, **edited) == {"plan", "plan_table", "report"}
    for module, expected in [
        ("exhibits/plotting.py", {"study_exhibits", "report"}),
        ("exhibits/report/report.css", {"study_exhibits", "report"}),
        ("inference/normal.py", {"sensitivity", "study_exhibits", "plan", "plan_table", "report"}),
    ]:
        with (checkout / "src/gammabar" / module).open("a") as file:
            file.write("\n")
        assert f"{module} has changed" in gammabar(built, "audit", ok=False, **edited).stdout
        assert rebuilt(built, **edited) == expected


def test_results_of_a_newer_format_are_left_alone(built):
    (built / "results/format.json").write_text('{"format": 99}')
    for words in (["audit"], ["run", "my.yaml"]):
        assert "Upgrade gammabar" in gammabar(built, *words, ok=False).stderr


def start(folder, *words):
    words = command("run", "my.yaml", *words)
    return subprocess.Popen(
        words, cwd=folder, stdout=subprocess.PIPE, text=True, start_new_session=True
    )


def test_runs_killed_again_and_again_end_with_the_same_bytes(built):
    before = result_bytes(built)
    shutil.rmtree(built / "results")
    for _ in range(3):
        with start(built) as run:
            run.stdout.readline()  # one more job is done, and the next is under way
            os.killpg(run.pid, signal.SIGKILL)
        assert all(
            before[name] == content
            for name, content in result_bytes(built).items()
            if "/." not in name
        )
    gammabar(built, "run", "my.yaml", "--", "--cores", "1")
    assert_same_results(built, before)
    gammabar(built, "audit")


def test_a_failed_write_leaves_no_partial_result(built):
    before = result_bytes(built)
    shutil.rmtree(built / "results")

    def refuse_large_files():  # as a full disk does
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    assert (
        "too large"
        in gammabar(built, "run", "my.yaml", ok=False, preexec_fn=refuse_large_files).text
    )
    assert result_bytes(built).items() < before.items()
    gammabar(built, "run", "my.yaml")
    assert_same_results(built, before)


def test_two_runs_in_one_folder_take_turns(built):
    before = result_bytes(built)
    shutil.rmtree(built / "results")
    runs = [start(built), start(built)]
    texts = [run.communicate()[0] for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert sum("Nothing to be done" in text for text in texts) == 1
    assert_same_results(built, before)
