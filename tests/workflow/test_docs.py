"""The examples in the docs run, and the reference names every key."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import ROOT, gammabar, people, some_pairs

import gammabar as gb
from gammabar.config import simulation
from gammabar.config.loading import Config, Downloads, Study
from gammabar.config.sources import PairList, Source
from gammabar.study.options import analysis, design

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.M | re.S)


def examples(language, pages=PAGES):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in pages
        for number, block in enumerate(blocks(page, language))
    ]


@pytest.fixture
def folder(tmp_path):
    for name in ("data/examples/nhefs.csv", "tests/reference/dose_pairs.csv"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "data/examples", tmp_path / "data/examples")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    "config", examples("yaml", [page for page in PAGES if page.stem != "tutorial"])
)
def test_config_examples(folder, config):
    (folder / "my.yaml").write_text(config, encoding="utf-8")
    assert "report.html" in gammabar(folder, "run", "my.yaml").stdout


@pytest.mark.slow
def test_the_tutorial(folder):
    page = ROOT / "docs/tutorial.md"
    init, run, audit = (shlex.split(block)[1:] for block in blocks(page, "sh"))
    gammabar(folder, *init)
    for config in blocks(page, "yaml"):
        (folder / "nhefs.yaml").write_text(config, encoding="utf-8")
        assert "higher died" in " ".join(gammabar(folder, *run).stdout.split())
    assert "nhefs.csv" in gammabar(folder, *audit).stdout


@pytest.mark.slow
def test_the_example_for_another_nhanes_cycle(folder):
    rng = np.random.default_rng(0)
    ranges = {
        "DEMO": {
            "RIAGENDR": (1, 3),
            "RIDAGEYR": (30, 80),
            "RIDRETH1": (1, 6),
            "INDFMPIR": (0, 6),
            "DMDHREDU": (1, 8),
        },
        "COTNAL": {"LBXCOT": (1, 500)},
        "SPX": {"SPXNFEV1": (2000, 3000), "SPXNFVC": (3000, 4000)},
        "BMX": {"BMXBMI": (20, 40), "BMXWAIST": (70, 130)},
        "MCQ": {"MCQ010": (1, 3)},
    }
    for name, columns in ranges.items():
        table = pd.DataFrame(
            {column: rng.integers(*limits, 300) for column, limits in columns.items()}
        )
        pyreadstat.write_xport(table.assign(SEQN=range(300)), folder / f"{name}_F.xpt")
    shutil.copy(ROOT / "data/examples/nhanes_2009.yaml", folder)
    assert "some_college is missing" in " ".join(
        gammabar(folder, "run", "nhanes_2009.yaml").stdout.split()
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", examples("python"))
def test_python_examples(folder, monkeypatch, code):
    monkeypatch.chdir(folder)
    names = {}
    exec(code, names)
    assert names["gb"] is gb


@pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
def test_the_translations_from_r():
    rng = np.random.default_rng(0)
    z, labels = np.tile([1, 0, 0, 0, 0], 24), np.arange(120) // 5
    y, y2 = z + rng.normal(size=(2, 120))
    table = people().assign(z=z, subclass=labels)
    names = {
        "gb": gb,
        "table": table,
        "X": ["age", "sex"],
        "match": gb.match(table, dose="z", covariates=["age", "sex"], set="subclass"),
        "sets": gb.Sets(z, y, labels),
        "second": gb.Sets(z, y2, labels),
        "events": gb.Sets(z, y > 0.5, labels),
        "doses": gb.Sets(table.cigarettes, y > 0.5, labels),
        "groups": {"odd": labels % 2},
        "pairs": some_pairs(),
        "taken": rng.random((40, 2)) < [0.2, 0.9],
        "cost": np.ones((2, 2)),
    }
    calls = re.findall(r"\| `((?:gb|match)\.[^`]*)` \|$", text_of(ROOT / "docs/from-r.md"), re.M)
    assert len(calls) > 40
    for call in calls:
        found = eval(call, names)
        if call.startswith("gb."):
            assert len(found.data if isinstance(found, gb.Match) else found.to_frame()), call


def test_every_config_key_and_public_function_is_documented():
    text = "".join(map(text_of, PAGES))
    sections = [
        Config,
        Downloads,
        Source,
        PairList,
        Study,
        design.MatchingOptions,
        design.Transform,
        analysis.Intervals,
        analysis.Quantile,
        analysis.EffectOptions,
        analysis.CombineOptions,
    ]
    sections += [
        simulation.Paper,
        simulation.Grid,
        simulation.NullExhibits,
        simulation.Planning,
        simulation.DistributionOptions,
    ]
    keys = {
        field.alias or name for section in sections for name, field in section.model_fields.items()
    }
    assert [key for key in keys if not re.search(rf"`{key}`|\b{key}:", text)] == []
    assert [name for name in gb.__all__ if name.islower() and name not in text] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]*))?\)", text_of(page)):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text_of(linked), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
                    for heading in headings
                ]
