import fcntl
import os
import shutil

import pytest
from support import ROOT, STUDY, gammabar, people, write_config


@pytest.fixture
def empty(tmp_path):
    """A working folder with a space in its name, holding only a data file."""
    folder = tmp_path / "my project"
    folder.mkdir()
    people().to_csv(folder / "people.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def _built_once(tmp_path_factory):
    """The first worker to ask builds it, in the folder that all workers of this run share."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = shared / "built study"
    with (shared / "building").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "results/report.html").exists():
            folder.mkdir(exist_ok=True)
            people().to_csv(folder / "people.csv", index=False)
            write_config(folder, {"studies": {"smoking": STUDY}})
            gammabar(folder, "run", "my.yaml")
    return folder


@pytest.fixture
def built(_built_once, tmp_path):
    """A private copy of a folder in which the study `smoking` has been built."""
    return shutil.copytree(_built_once, tmp_path / "my project")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A copy of gammabar that a test may edit. Commands then run the copy."""
    copy = tmp_path / "checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "results", "raw", "tests"))
    monkeypatch.setenv("PYTHONPATH", str(copy / "src"), prepend=os.pathsep)
    return copy
