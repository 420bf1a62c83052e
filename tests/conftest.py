import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from gammabar.matching.compiled.build import load_kernels

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]
GIVEN_MIRROR = os.environ.get("GAMMABAR_MIRROR", "")


def pytest_collection_modifyitems(items):
    """Start with the long files, so that no worker is left to finish one alone."""
    items.sort(key=lambda item: item.path.parent.name != "workflow")


@pytest.fixture(autouse=True)
def no_network(monkeypatch, tmp_path_factory):
    """An empty mirror is the only source, unless a test sets its own."""
    empty = tmp_path_factory.getbasetemp() / "empty mirror"
    empty.mkdir(exist_ok=True)
    monkeypatch.setenv("GAMMABAR_MIRROR", str(empty))


@pytest.fixture(scope="session")
def mirror():
    """The folder with the real NHANES files and the authors' pairs."""
    if not GIVEN_MIRROR or not Path(GIVEN_MIRROR, "DEMO_G.xpt").is_file():
        pytest.skip("set GAMMABAR_MIRROR to a folder with the NHANES files (data/raw after ./run)")
    return Path(GIVEN_MIRROR).resolve()


@pytest.fixture(scope="session")
def reference_studies():
    """The R packages' data sets, whose licence keeps them out of this repository."""
    folder = Path(os.environ.get("GAMMABAR_REFERENCE", ROOT.parent / "shared/reference/studies"))
    if not folder.is_dir():
        pytest.skip("set GAMMABAR_REFERENCE to a folder with the R packages' data sets as CSV")
    return folder


@pytest.fixture(scope="session")
def set_data():
    """Reads a file that reference/sets/values.csv names, and skips if it is a real one we lack."""
    from set_references import FOLDER

    studies = Path(os.environ.get("GAMMABAR_REFERENCE", ROOT.parent / "shared/reference/studies"))

    def read(name):
        places = [studies, studies.parent / "sets"] if name.startswith("real_") else [FOLDER]
        for place in places:
            if (place / name).is_file():
                return pd.read_csv(place / name)
        pytest.skip(f"set GAMMABAR_REFERENCE to a folder with {name}; its licence keeps it out")

    return read


@pytest.fixture(scope="session")
def kernels():
    """The matching kernels, compiled now if no earlier run has kept them."""
    assert load_kernels()


@pytest.fixture
def compile_latex(tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def compile_latex(tables):
        body = "\\clearpage\n".join(path.read_text(encoding="utf-8") for path in tables)
        document = (
            "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n%s\\end{document}"
        )
        (tmp_path / "all.tex").write_text(document % body, encoding="utf-8")
        words = [
            "pdflatex",
            "-halt-on-error",
            "-no-shell-escape",
            "-interaction=nonstopmode",
            "all.tex",
        ]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-2000:]
        return done.stdout

    return compile_latex


@pytest.fixture
def page():
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser, args=quiet).new_page(offline=True)
