"""Compiling, keeping and loading the kernels."""

import os
import subprocess
import sys

import pytest

from gammabar.errors import GammabarWarning
from gammabar.matching.compiled import library
from gammabar.matching.compiled.library import Library


@pytest.fixture(scope="session")
def code(kernels):
    return library.stored() or pytest.skip("no folder here can keep the kernels")


@pytest.fixture
def cold(code, monkeypatch, tmp_path):
    """An empty cache, and a compiler that only notes how it was started."""
    started = []

    def start(*words, output):
        started.append(words)
        return subprocess.Popen(
            [sys.executable, "-c", "exit('no numba')"], stdout=output, stderr=output
        )

    monkeypatch.setenv("GAMMABAR_CACHE", str(tmp_path / "a cache"))
    monkeypatch.setattr(library, "_start_compiler", start)
    return started


def test_of_two_small_jobs_one_compiles_and_neither_waits(cold, code):
    jobs = Library(), Library()
    assert not any(job.ready(wait=False) for job in jobs)
    assert cold == [()]
    jobs[0]._background.wait()
    library.store(code)
    assert all(job.ready(wait=False) for job in jobs)
    assert os.listdir(os.environ["GAMMABAR_CACHE"]) == [library._file_name()]


@pytest.mark.usefixtures("cold")
def test_an_abandoned_claim_lapses():
    assert library._claim()
    assert not library._claim()
    os.utime(f"{library._paths()[0]}.claim", (0, 0))
    assert library._claim()


@pytest.mark.usefixtures("cold")
def test_a_damaged_file_is_never_loaded(code):
    library.store(code)
    assert library.stored() == code
    os.truncate(library._paths()[0], len(code))
    assert library.stored() is None


@pytest.mark.usefixtures("cold")
def test_a_failed_compilation_is_reported_once():
    job = Library()
    with pytest.warns(GammabarWarning, match=r"could not be compiled \(no numba\)") as caught:
        assert not any(job.ready(wait=True) for _ in range(2))
    assert len(caught) == 1


@pytest.mark.slow
def test_a_large_job_compiles_with_nowhere_to_write(monkeypatch, tmp_path):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("GAMMABAR_CACHE", str(tmp_path / "a file/cache"))
    job = Library()
    assert not job.ready(wait=False)
    assert job._background is None
    assert job.ready(wait=True)


@pytest.mark.usefixtures("code")
def test_a_job_imports_neither_numba_nor_sparse_matrices():
    program = (
        "import sys, numpy, gammabar; cost = numpy.random.default_rng(0).random((300, 300));"
        "gammabar.optimal_pairs(cost + cost.T); print({'numba', 'scipy.sparse'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
