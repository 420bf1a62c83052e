"""Compiling with numba, and its cache."""

import os
import subprocess
import sys

import pytest

# Prints a result, whether it came from the cache, and numba's folder for other packages.
PROGRAM = """
from numba import config, njit, types
from gammabar.jit import compile_functions

double, halve = njit(lambda x: 2 * x), njit(lambda x: x // 2)
compile_functions({double: (types.int64,), halve: (types.int64,)}, "a test")
print(double(21), bool(double.stats.cache_hits), repr(config.CACHE_DIR))
"""
NOTICE = "Compiling a test for this computer. This takes up to half a minute.\n"
COMPILED, LOADED = ("42 False ''\n", NOTICE), ("42 True ''\n", "")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("GAMMABAR_CACHE", str(tmp_path / "a cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def run(program=PROGRAM):
        (tmp_path / "program.py").write_text(program)
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py"], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout, done.stderr

    return run


def test_compiling_is_announced_once_and_repeated_only_after_an_edit(run):
    assert run() == COMPILED
    assert run() == LOADED
    assert run(PROGRAM.replace("2 * x", "3 * x")) == ("63 False ''\n", NOTICE)


def test_a_job_announces_it_on_stdout_since_its_stderr_is_a_log(run):
    assert run(f"__package__ = 'gammabar.steps'{PROGRAM}") == (NOTICE + COMPILED[0], "")


def test_a_damaged_cache_is_replaced(run, tmp_path):
    run()
    (archive,) = (tmp_path / "a cache").iterdir()
    good = archive.read_bytes()
    middle = len(good) // 2
    for damaged in (good[:middle], good[:middle] + bytes(400) + good[middle + 400 :]):
        archive.write_bytes(damaged)
        assert run() == COMPILED
    assert run() == LOADED


def test_a_cache_that_cannot_be_written_is_harmless(run, tmp_path):
    (tmp_path / "a cache").touch()
    assert run() == COMPILED
    assert sorted(os.listdir(tmp_path)) == ["a cache", "program.py"]


def test_a_full_disk_is_harmless(run):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(no_room + PROGRAM) == COMPILED


@pytest.mark.parametrize(
    "fault", ["sys.modules['numba'] = None", "os.environ['NUMBA_DISABLE_JIT'] = '1'"]
)
def test_without_numba_the_solver_in_python_runs_after_one_warning(run, fault):
    printed, warned = run(f"""
import os, sys, warnings
{fault}
import numpy as np, gammabar as gb
warnings.simplefilter("always")
x = np.arange(200.0)
print([gb.optimal_pairs(abs(x[:, None] - x)).total_cost for _ in range(2)])
""")
    assert printed == "[100.0, 100.0]\n"
    assert warned.count("The matching kernels could not be compiled") == 1
