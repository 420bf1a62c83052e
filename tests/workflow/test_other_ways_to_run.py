"""Plain Snakemake, a module, a cluster executor and an installed wheel give the same bytes."""

import os
import re
import shutil
import site
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from snakemake.utils import available_cpu_count
from support import (
    ROOT,
    STUDY,
    assert_same_results,
    audit,
    call,
    command,
    gammabar,
    jobs_due,
    jobs_run,
    people,
    result_bytes,
    snakemake,
    write_config,
)

from gammabar.study.match import FEWEST_UNITS_TO_SPLIT

pytestmark = pytest.mark.slow


@pytest.fixture
def expected(built):
    before = result_bytes(built)
    for name in ("results", ".snakemake"):
        shutil.rmtree(built / name)
    return before


def records_in(folder):
    records = folder / "results/provenance"
    return {path.relative_to(records): path.read_text() for path in records.rglob("*.json")}


@pytest.fixture
def records(built):
    return records_in(built)


def test_plain_snakemake_and_its_own_report(built, records, expected):
    words = ["--snakefile", ROOT / "Snakefile", "--cores", "all", "--configfile", "my.yaml"]
    assert "Withstands" in snakemake(built, *words).stdout
    assert_same_results(built, expected)
    assert records_in(built) == records
    assert "Nothing to be done" in snakemake(built, *words).text
    audit(built, "--strict")
    gammabar(built, "run", "my.yaml", "--", "--report", "snakemake.html")
    assert "sensitivity.png" in (built / "snakemake.html").read_text(encoding="utf-8")
    write_config(built, {"studies": {"smoking": STUDY | {"alpha": 0.1}}})
    assert len(jobs_due(snakemake(built, "--dry-run", *words))) == 3


def test_a_dry_run_changes_no_result_or_record(built):
    def state():
        files = (path for path in (built / "results").rglob("*") if path.is_file())
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}

    before = state()
    shutil.copy(built / "my.yaml", built / "copy.yaml")
    snakemake(built, "--snakefile", ROOT / "Snakefile", "--dry-run", "--configfile", "copy.yaml")
    assert state() == before


@pytest.mark.parametrize("prefix_first", [True, False])
def test_as_a_module_that_leaves_its_host_alone(built, request, prefix_first):
    expected = request.getfixturevalue("expected") if prefix_first else result_bytes(built)
    (built / "results/report.html").unlink(missing_ok=True)
    prefix = 'shell.prefix("PYTHON=mine; ")\n'
    (built / "Snakefile").write_text(
        "from gammabar import SNAKEFILE\n"
        'configfile: "my.yaml"\n'
        'rule all:\n    input: "host.txt"\n'
        f"{prefix * prefix_first}"
        "module gammabar:\n    snakefile: SNAKEFILE\n    config: config\n"
        "use rule * from gammabar as gammabar_*\n"
        f"{prefix * (not prefix_first)}"
        "rule host:\n"
        '    input: rules.gammabar_all.input, "results/studies/smoking/pairs.csv"\n'
        '    output: "host.txt"\n    shell: "echo $PYTHON > {output}"\n'
    )
    # The stand-in can make no environment, and none must be asked for.
    conda = built / "conda"
    conda.write_text("""#!/bin/sh\ntest $1 = info && echo '{"conda_prefix": "", "platform": ""}'""")
    conda.chmod(0o755)
    path = {"PATH": f"{built}:{os.environ['PATH']}"}
    done = snakemake(built, "--cores", "2", "--sdm", "conda", env=os.environ | path)
    assert prefix_first or jobs_run(done) == {"report"}
    assert (built / "host.txt").read_text() == "mine\n"
    assert_same_results(built, expected)


@pytest.mark.parametrize(
    ("setting", "cores"), [("cores: 1", 1), ("retries: 0", available_cpu_count())]
)
def test_all_cores_are_used_unless_a_profile_sets_them(built, setting, cores):
    (built / "p").mkdir()
    (built / "p/config.yaml").write_text(setting)
    (built / "results/report.html").unlink()
    done = gammabar(built, "run", "my.yaml", "--", "--profile", "p")
    assert re.search(rf"Provided cores: {cores}\b", done.stderr)


def on_a_cluster(folder):
    """Run through a local submit script, and give what each job asked for."""
    submit = folder / "submit"
    submit.write_text(
        '#!/bin/sh\necho "$1 $2 $3 $4" >> submitted\nsh "$5" >> cluster.log 2>&1 &\necho $!\n'
    )
    submit.chmod(0o755)
    executor = ["--executor", "cluster-generic", "--seconds-between-status-checks", "1"]
    script = "./submit {rule} {threads} {resources.mem_mb} {resources.runtime}"
    words = [*executor, "--jobs", "2", "--cluster-generic-submit-cmd", script]
    gammabar(folder, "run", "my.yaml", "--", *words)
    return [line.split() for line in (folder / "submitted").read_text().splitlines()]


def test_a_large_match_is_the_same_for_any_batches_on_a_cluster_or_here(tmp_path):
    data = people(FEWEST_UNITS_TO_SPLIT + 2_000)
    # Four large strata, and a group of small ones. Noise makes the file large enough for threads.
    data["region"] = np.where(data.person > 2_500, data.person % 4, 4 + data.person % 50)
    noise = dict(zip("abcd", np.random.default_rng(0).normal(size=(4, len(data))), strict=True))
    design = {key: value for key, value in STUDY.items() if key != "outcome"}
    design |= {"covariates": ["age", "sex", *noise], "matching": {"exact": "region"}}
    here, there = tmp_path / "here", tmp_path / "there"
    for folder, batches in ((here, None), (there, 3)):
        folder.mkdir()
        data.assign(**noise).to_csv(folder / "people.csv", index=False)
        write_config(folder, {"studies": {"large": design | {"batches": batches}}})

    done = gammabar(here, "run", "my.yaml", "--", "--cores", "2", "--printshellcmds")
    assert "match.json --threads 2" in done.stderr
    assert not any("batch" in job for job in jobs_run(done))
    submitted = on_a_cluster(there)
    assert [threads for rule, threads, _, _ in submitted if "match" in rule] == ["1"] * 4
    assert_same_results(there, result_bytes(here))
    assert records_in(there) == records_in(here)
    audit(there, "--strict")

    write_config(here, {"studies": {"large": design | {"batches": 2}}})
    assert "Nothing to be done" in gammabar(here, "run", "my.yaml").stdout
    (here / "results/studies/large/sets.csv").unlink()

    def stop_after_one_batch():
        return gammabar(here, "run", "my.yaml", "--", ".snakemake/batches/large/batch_1.json")

    stop_after_one_batch()
    write_config(here, {"studies": {"large": design | {"batches": 2, "balance_limit": 0.2}}})
    assert "kept" not in stop_after_one_batch().stdout
    write_config(here, {"studies": {"large": design | {"batches": 2}}})
    assert "kept" not in stop_after_one_batch().stdout
    done = gammabar(here, "run", "my.yaml")
    assert "studies/large/match_batch_2" in jobs_run(done)
    assert re.findall(r"kept (\S+) from an earlier", done.stdout) == ["studies/large/match_batch_1"]
    assert not list(here.glob(".snakemake/batches/*/*"))
    assert_same_results(here, result_bytes(there))
    (here / "results/report.html").unlink()
    assert jobs_run(gammabar(here, "run", "my.yaml")) == {"report"}


def test_the_slurm_profile_is_accepted(empty, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{sys.prefix}/slurm", prepend=os.pathsep)  # see ./run
    write_config(empty, {"studies": {"smoking": STUDY}})
    done = gammabar(
        empty, "run", "my.yaml", "--", "--profile", ROOT / "profiles/slurm", "--dry-run"
    )
    assert "mem_mb=2000" in done.text
    assert not jobs_run(done)
    assert [path.name for path in (empty / "results").iterdir()] == [".lock"]


def test_a_wheel_runs_outside_the_checkout_under_a_path_with_a_space(built, expected, tmp_path):
    call(ROOT, [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path])
    (wheel,) = tmp_path.glob("*.whl")
    assert "gammabar/bundle/data/examples/nhefs.csv" in zipfile.ZipFile(wheel).namelist()
    environment = tmp_path / "new env"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    python = environment / "bin/python"
    call(
        tmp_path,
        [
            sys.executable,
            "-m",
            "pip",
            "--python",
            python,
            "install",
            "--no-index",
            "--no-deps",
            wheel,
        ],
    )
    # Borrow the dependencies, since tests download nothing.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    alone = {"env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}}
    assert (
        "new env"
        in call(built, [python, "-c", "import gammabar; print(gammabar.SNAKEFILE)"], **alone).stdout
    )
    call(built, command("run", "my.yaml", python=python), **alone)
    found = result_bytes(built)
    assert all(
        found[name] == content for name, content in expected.items() if name != "report.html"
    )
    assert (
        "rule simulate"
        in call(built, command("run", "--", "--dry-run", python=python), **alone).text
    )
