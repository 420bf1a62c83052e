"""The manual's examples run and print what it shows, and its reference leaves nothing out."""

import doctest
import inspect
import re
import shutil

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from doc_examples import PAGES, results_of
from support import ROOT, gammabar, people, some_pairs

import gammabar as gb
from gammabar.config import simulation
from gammabar.config.loading import Config, Downloads, Study
from gammabar.config.sources import PairList, Source
from gammabar.study.checks.registry import CHECKS
from gammabar.study.options import analysis, design
from gammabar.study.options.study import StudyOptions


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"(?<!-->\n)^```(python|sh|yaml)", text_of(page), re.M)],
    ids=lambda page: f"{page.parent.name}/{page.stem}".replace(ROOT.name, "."),
)
def test_the_examples_print_what_the_page_shows(page, tmp_path):
    for part, found in results_of(page, tmp_path):
        if part["image"]:
            assert (page.parent / part["image"]).is_file()
        elif not doctest.OutputChecker().check_output(part["body"], found, doctest.ELLIPSIS):
            assert part["body"] == found, "Rewrite the page with tests/doc_examples.py"


@pytest.mark.slow
def test_the_example_for_another_nhanes_cycle(tmp_path):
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
        pyreadstat.write_xport(table.assign(SEQN=range(300)), tmp_path / f"{name}_F.xpt")
    shutil.copy(ROOT / "data/examples/nhanes_2009.yaml", tmp_path)
    assert "some_college is missing" in " ".join(
        gammabar(tmp_path, "run", "nhanes_2009.yaml").stdout.split()
    )


@pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
def test_the_translations_from_r():
    rng = np.random.default_rng(0)
    z, labels = np.tile([1, 0, 0, 0, 0], 24), np.arange(120) // 5
    y, y2 = z + rng.normal(size=(2, 120))
    table = people().assign(z=z, y=y, subclass=labels, ps=rng.uniform(0.1, 0.4, 120), wt=1 + z)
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
    calls = re.findall(r"\| `((?:gb|match)\.[^`]*)` \|$", text_of("guides/from-r.md"), re.M)
    assert len(calls) > 40
    for call in calls:
        found = eval(call, names)
        if call.startswith("gb."):
            assert len(found.data if isinstance(found, gb.Match) else found.to_frame()), call


def test_the_reference_has_every_key_and_check():
    text = "".join(map(text_of, ["reference/config.md", "reference/data.md", "guides/planning.md"]))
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
    assert [key for key in (*keys, *CHECKS) if not re.search(rf"`{key}`|\b{key}:", text)] == []


def test_the_reference_has_every_public_name():
    assert set(gb.__all__) <= set(re.findall(r"\w+", text_of("reference/api.md")))


def test_the_reference_has_every_file_of_a_study(built):
    stems = {path.name.partition(".")[0] for path in (built / "results/studies/smoking").iterdir()}
    assert stems <= set(re.findall(r"`(\w+)[`./]", text_of("reference/results.md")))


def test_help_names_every_option():
    words = set(re.findall(r"\w+", f"{gb.match.__doc__} {gb.Match.analyze.__doc__}"))
    options = {*StudyOptions.model_fields, *design.MatchingOptions.model_fields}
    assert options - words == set()


def test_help_and_messages_point_to_no_file_of_the_repository():
    public = [getattr(gb, name) for name in gb.__all__]
    public += [each for kind in public if inspect.isclass(kind) for each in vars(kind).values()]
    texts = [inspect.getdoc(each) or "" for each in public]
    for file in (ROOT / "src").rglob("*.py"):  # every string that is not a docstring
        texts += re.findall(r'(?<!")"[^"\n]+"(?!")', file.read_text(encoding="utf-8"))
    assert [text for text in texts if re.search(r"docs/|/README|\./run", text)] == []


def test_links_lead_somewhere_in_the_repository_too():
    for page in PAGES:
        for target, _, anchor in re.findall(r"\]\((?!http)([^)#]*)(#([^)]*))?\)", text_of(page)):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text_of(linked), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
                    for heading in headings
                ]
