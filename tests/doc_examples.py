"""Runs the examples on a page of the manual. As a script, it rewrites their output and figures.

A `python` or `sh` block is run, unless a comment `<!-- not run: why -->` stands above it. A `text`
block holds what the block before it prints. A `yaml` block is saved under the name in its first
line, and its numbers are computed if no command on the page runs it. An image shows the figure that
the block before it draws or, if its name ends in `-page.png`, the top of the report.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from support import ROOT

import gammabar as gb

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PART = re.compile(
    r"(?P<skipped><!-- not run: .* -->\n)?^```(?P<language>\S+)\n(?P<body>(?s:.*?))^```$"
    r"|^!\[.*\]\((?P<image>.*)\)$",
    re.M,
)
PROGRESS = re.compile(r"^  (done|\.\.\. ) .*\n", re.M)


def results_of(page, folder):
    """Yield each `text` block with what was printed, and each image with its figure or page."""
    text, names, printed = page.read_text(encoding="utf-8"), {}, None
    gb.example_data().to_csv(folder / "nhefs.csv", index=False)
    for part in PART.finditer(text):
        language, body = part["language"], part["body"]
        if part["skipped"]:
            printed = None
        elif language == "python":
            plt.close("all")
            printed = run_python(body, names, folder)
        elif language == "sh":
            printed = run_shell(body, folder)
        elif language == "yaml":
            name = body.partition("\n")[0].removeprefix("# ")
            (folder / name).write_text(body, encoding="utf-8")
            if not re.search(rf"^gammabar run {name}", text, re.M):
                run_shell(f"gammabar run {name}", folder)
        elif printed is not None and language == "text":
            yield part, printed
        elif printed is not None and part["image"]:
            is_page = part["image"].endswith("-page.png")
            assert is_page or plt.get_fignums(), f"Nothing draws {part['image']}"
            yield part, folder / "results/report.html" if is_page else plt.gcf()
    plt.close("all")


def run_python(code, names, folder):
    with contextlib.chdir(folder), warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", gb.GammabarWarning)  # the summaries show them
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, names)
    return output.getvalue()


def run_shell(commands, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", commands],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return PROGRESS.sub("", done.stdout).lstrip("\n")


def save_top_of(report, image):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1150, "height": 720})
        tab.goto(report.as_uri())
        tab.screenshot(path=image)


def rewrite(page):
    text, outputs = page.read_text(encoding="utf-8"), []
    with tempfile.TemporaryDirectory() as folder:
        for part, found in results_of(page, Path(folder)):
            if isinstance(found, Path):
                save_top_of(found, page.parent / part["image"])
            elif part["image"]:
                found.savefig(page.parent / part["image"], dpi=110, metadata={"Software": None})
            elif "..." not in part["body"]:
                outputs.append((part.span("body"), found))
    for (start, end), found in reversed(outputs):
        text = text[:start] + found + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or PAGES):
        rewrite(each.resolve())
