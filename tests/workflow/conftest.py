import shutil
import subprocess

import pytest
from support import STUDY, gammabar, people, write_config


@pytest.fixture
def empty(tmp_path):
    """A working folder with a space in its name, holding only a data file."""
    folder = tmp_path / "my project"
    folder.mkdir()
    people().to_csv(folder / "people.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def _built_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built study")
    people().to_csv(folder / "people.csv", index=False)
    write_config(folder, {"studies": {"smoking": STUDY}})
    gammabar(folder, "run", "my.yaml")
    return folder


@pytest.fixture
def built(_built_once, tmp_path):
    """A private copy of a folder in which the study `smoking` has been built."""
    return shutil.copytree(_built_once, tmp_path / "my project")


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
