"""Data and helpers that several test modules share."""

import io
import re
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import yaml

import gammabar as gb
from gammabar.cli import main
from gammabar.pipeline.launcher import list_jobs
from gammabar.store.files import locate

ROOT = Path(__file__).resolve().parents[1]
STUDY = {
    "data": "people.csv",
    "id": "person",
    "dose": "cigarettes",
    "outcome": "pressure",
    "covariates": ["age", "sex"],
}

PLAN = {"curve": "linear", "tests": "sign", "replicates": 20, "population": 1000, "power": None}


def dose_pairs(count=40, slope=1.0, seed=0):
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0.1, 3, (count, 2))
    return dose, slope * dose + rng.normal(size=(count, 2))


def some_pairs(count=40, slope=1.0, seed=0):
    return gb.Pairs(*dose_pairs(count, slope, seed))


def people(count=120, seed=0):
    """Age confounds a planted effect of 0.8 for each cigarette."""
    rng = np.random.default_rng(seed)
    age = rng.integers(20, 70, count)
    cigarettes = (1 + age / 10 + rng.gamma(3, 3, count)).round(1)
    return pd.DataFrame(
        {
            "person": np.arange(1, count + 1),
            "cigarettes": cigarettes,
            "pressure": (100 + 0.4 * age + 0.8 * cigarettes + rng.normal(0, 4, count)).round(1),
            "age": age,
            "sex": rng.choice(["female", "male"], count),
        }
    )


def write_config(folder, config, name="my.yaml"):
    (folder / name).write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def command(*words, python=sys.executable):
    return [str(python), "-m", "gammabar", *map(str, words)]


def call(folder, words, ok=True, **options):
    """Run a command; `.text` is all that it showed on the terminal."""
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=900, **options)
    done.text = done.stdout + done.stderr
    assert (done.returncode == 0) == ok, done.text
    assert "Traceback" not in done.text
    return done


def gammabar(folder, *words, **options):
    return call(folder, command(*words), **options)


_JOBS = {}


def _list_jobs_once(origin, project):
    key = repr(origin), locate(origin["file"], project).read_bytes()
    if key not in _JOBS:
        _JOBS[key] = list_jobs(origin, project)
    return _JOBS[key]


def in_process(folder, *words, status=0):
    """Run `audit` or `export` in this process, and return all that it printed.

    Snakemake is asked once for the jobs of each config, so the workflow must be unedited.
    """
    printed = io.StringIO()
    with (
        chdir(folder),
        redirect_stdout(printed),
        redirect_stderr(printed),
        patch("gammabar.pipeline.audit.list_jobs", _list_jobs_once),
    ):
        found = main(list(map(str, words)))
    assert found == status, printed.getvalue()
    return printed.getvalue()


def audit(folder, *words, ok=True):
    return in_process(folder, "audit", *words, status=0 if ok else 1)


def snakemake(folder, *words, **options):
    return call(folder, [sys.executable, "-m", "snakemake", *map(str, words)], **options)


def jobs_run(done):
    return {line.split()[1] for line in done.stdout.splitlines() if line.startswith("  done ")}


def jobs_due(done):
    """The jobs that a dry run lists, named as `jobs_run` names them."""
    return set(re.findall(r"^ +log: results/logs/(\S+)\.log$", done.text, re.M))


def result_bytes(folder):
    """Every table, figure and page, by its path under results/."""
    results = folder / "results"
    files = (path.relative_to(results) for path in results.rglob("*") if path.is_file())
    return {
        str(path): (results / path).read_bytes()
        for path in files
        if path.parts[0] not in ("logs", "provenance") and not path.parts[0].startswith(".")
    }


def assert_same_results(folder, expected):
    found = result_bytes(folder)
    assert found.keys() == expected.keys()
    assert [name for name in found if found[name] != expected[name]] == []
