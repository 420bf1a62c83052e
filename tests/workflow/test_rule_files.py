"""The rule files alone state the jobs, and they count as code."""

import shutil

import pytest
from support import PLAN, STUDY, gammabar, jobs_run, people, write_config

from gammabar.config.parsing import DEFAULT
from gammabar.pipeline.launcher import list_jobs

pytestmark = pytest.mark.slow
SMOKING = "results/studies/smoking"
RULE = """

rule census:
    input:
        order=order(
            "studies/{study}/census",
            of={name: study for name, study in STUDIES.items() if study.title},
            settings=lambda study: {"most": int(study.title)},
            may_write=[f"{STUDY}/few.txt"],
        ),
        units=f"{STUDY}/units.csv",
    output:
        record=record("studies/{study}/census"),
        census=f"{STUDY}/census.txt",
    log:
        log_of("studies/{study}/census"),
    params:
        step="census",
        reads=results_read,
    shell:
        STEP
"""
STEP = """
from gammabar.steps.job import run_step

def census(job):
    count = len(job.input("units.csv").read_text().splitlines()) - 1
    job.output("census.txt").write_text(str(count))
    if count <= job.settings["most"]:
        job.output("few.txt").write_text("few")

if __name__ == "__main__":
    run_step(census)
"""


def append(path, text):
    path.write_text(path.read_text(encoding="utf-8") + text, encoding="utf-8")


def test_a_setting_reaches_only_the_jobs_that_it_can_change(tmp_path):
    changes = {"studies": {"nhefs": {"alpha": 0.01}}, "paper": {"power": 0.9}, "strict": True}
    before, after = (
        list_jobs({"file": DEFAULT, "overrides": given}, tmp_path).jobs for given in ({}, changes)
    )
    assert {name for name in before if before[name] != after[name]} == {
        "studies/nhefs/sensitivity",
        "studies/nhefs/study_exhibits",
        "simulations/sizes_1",
        "simulations/sizes_2",
        "paper/simulation_tables",
        "paper/simulation_figures",
        "paper/cells",
        "paper/tally",
        "report",
    }


def test_a_syntax_error_fails_the_run_and_the_audit(built, checkout):
    append(checkout / "workflow/rules/simulate.smk", "\nrule broken\n")
    assert "simulate.smk" in gammabar(built, "run", "my.yaml", ok=False).stderr
    shutil.rmtree(built / ".snakemake")
    assert "the workflow cannot be read" in gammabar(built, "audit", ok=False).stdout
    assert not (built / ".snakemake").exists()


def test_a_new_output_is_missed_until_a_step_writes_it(built, checkout):
    rules = checkout / "workflow/rules/exhibits.smk"
    page = 'page="results/report.html",'
    rules.write_text(rules.read_text().replace(page, f'{page} more="results/more.html",'))
    text = gammabar(built, "audit", ok=False).stdout
    assert "exhibits.smk has changed" in text
    assert "now makes results/more.html too" in text
    write_config(built, {"planning": {"next": PLAN}})  # quicker to build than the study
    assert "did not write results/more.html" in gammabar(built, "run", "my.yaml", ok=False).stderr


def test_a_new_rule_with_an_optional_output_comes_and_goes(built, checkout):
    append(checkout / "workflow/rules/simulate.smk", RULE)
    (checkout / "src/gammabar/steps/census.py").write_text(STEP)
    write_config(built, {"studies": {"smoking": STUDY | {"title": "500"}}})
    assert "lacks studies/smoking/census" in gammabar(built, "audit", ok=False).stdout
    few = built / SMOKING / "few.txt"
    done = gammabar(built, "run", "my.yaml", "--", f"{SMOKING}/few.txt")
    assert jobs_run(done) == {"studies/smoking/census"}
    assert (built / SMOKING / "census.txt").read_text() == str(len(people()))
    few.write_text("edited")
    assert "few.txt was edited" in gammabar(built, "audit", few, ok=False).stdout

    write_config(built, {"studies": {"smoking": STUDY | {"title": "5"}}})
    done = gammabar(built, "run", "my.yaml", "--", f"{SMOKING}/few.txt", ok=False)
    assert "does not apply" in done.stderr
    gammabar(built, "run", "my.yaml", "--", f"{SMOKING}/census.txt")
    assert not few.exists()

    write_config(built, {"studies": {"smoking": STUDY}})
    assert "no longer asks for it" in gammabar(built, "audit", ok=False).stdout
    gammabar(built, "run", "my.yaml")
    assert not list((built / "results").rglob("census.[tj]*"))
    gammabar(built, "audit", "--strict")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("bytearray(2**62)", "report: out of memory."),
        ("import os; os.kill(os.getpid(), 9)", "report: the job was killed, most likely"),
    ],
)
def test_running_out_of_memory_gets_a_plain_message(built, checkout, fault, message):
    step = checkout / "src/gammabar/steps/report.py"
    step.write_text(
        f"from gammabar.steps.job import run_step\ndef step(job): {fault}\n"
        "if __name__ == '__main__': run_step(step)"
    )
    assert message in gammabar(built, "run", "my.yaml", ok=False).stderr


def test_running_out_of_memory_before_any_job_gets_one_too(empty, checkout):
    append(
        checkout / "src/gammabar/readers/read_sources.py",
        "read_cohort = lambda _, **__: bytearray(2**62)\n",
    )
    write_config(empty, {"studies": {"smoking": STUDY}})
    done = gammabar(empty, "run", "my.yaml", ok=False)
    assert (done.returncode, "the data ran out of memory" in done.stderr) == (1, True)


def test_a_plain_rule_that_all_needs_is_built_and_missed(built, checkout):
    snakefile = checkout / "Snakefile"
    wanted = "records_of_all_jobs,"
    snakefile.write_text(snakefile.read_text().replace(wanted, f'{wanted} "note.txt",'))
    append(snakefile, 'rule note:\n    output: "note.txt"\n    shell: "echo > {output}"\n')
    assert "lacks note.txt" in gammabar(built, "audit", ok=False).stdout
    write_config(built, {"planning": {"next": PLAN}})  # quicker to build than the study
    gammabar(built, "run", "my.yaml")
    (built / "note.txt").unlink()
    assert not jobs_run(gammabar(built, "run", "my.yaml"))
    assert (built / "note.txt").exists()
