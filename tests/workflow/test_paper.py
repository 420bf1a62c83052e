"""The real build at the paper's sizes: first with no downloads, then picking them up."""

import json
import os
import shutil
from collections import Counter

import pandas as pd
import pytest
from support import ROOT, STUDY, audit, gammabar, jobs_run, write_config

pytestmark = pytest.mark.slow
TABLES = [*"2345", *(f"S{number}" for number in range(1, 14))]


def run_with(mirror, folder, *words, **options):
    return gammabar(
        folder, "run", *words, env=os.environ | {"GAMMABAR_MIRROR": str(mirror)}, **options
    )


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("the paper")
    done = run_with(tmp_path_factory.mktemp("no files"), folder)
    cells = pd.read_csv(folder / "results/paper/cells.csv", dtype=str)
    return folder, done, cells, (folder / "results/report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def results(offline, mirror):
    done = run_with(mirror, offline[0])
    assert not any(job.startswith("simulations/") or "nhefs" in job for job in jobs_run(done))
    return offline[0] / "results"


def test_without_downloads_the_rest_is_built_and_the_gap_is_explained(offline):
    folder, done, cells, report = offline
    ending = done.stdout[done.stdout.index("Not built") :]
    assert all(
        part in ending
        for part in ("nhanes_published", "Tables 5 and S13", "DEMO_G.xpt", "data/raw/")
    )
    assert set(cells[cells.status == "not_built"].table) == {"5", "S13"}
    assert Counter(cells.status)["differs"] == 0
    assert "Not built: it needs DEMO_G.xpt" in report
    assert (
        pd.read_csv(folder / "results/studies/nhefs/balance.csv")
        .standardized_difference.abs()
        .max()
        < 0.1
    )


def test_the_tally(results):
    cells = pd.read_csv(results / "paper/cells.csv", dtype=str)
    published = pd.read_csv(ROOT / "data/published.csv", dtype=str)
    pd.testing.assert_frame_equal(cells[published.columns], published)
    sizes = cells.quantity.isin(["sample_size", "size_ratio"]) & (cells.status != "erratum")
    assert Counter(cells.status[~sizes]) == {"matches": 2751, "erratum": 455}
    assert cells.status[sizes].isin(["matches", "close"]).sum() == 108
    assert Counter(cells.status[cells.model == "nhanes"]) == {"matches": 96}


def test_a_second_run_does_nothing_and_the_audit_passes(results, mirror):
    printed = run_with(mirror, results.parent).stdout
    assert "Nothing to be done" in printed
    guide = (ROOT / "docs/guides/paper.md").read_text(encoding="utf-8")
    assert f"```text\n{printed.splitlines()[-1]}\n```" in guide  # it shows the real scorecard
    audit(results.parent, "--strict")
    tree = audit(results.parent, "results/paper/table_5.csv")
    assert all(
        part in tree for part in ("rule match", "eaf0525d1952", "/2011/DataFiles/DEMO_G.xpt")
    )
    assert "published.csv" not in tree


def test_another_config_with_downloads_leaves_the_paper_valid(results, mirror, tmp_path):
    folder = shutil.copytree(results.parent, tmp_path / "shared folder")
    data = {"url": "http://127.0.0.1/absent.csv", "sha256": "0a" * 32}
    write_config(folder, {"studies": {"mine": STUDY | {"data": data}}})
    assert "Not built: mine" in run_with(mirror, folder, "my.yaml").stdout
    assert "for want of downloads" in audit(folder)


def test_the_three_nhanes_designs(results):
    studies = results / "studies"
    assert pd.read_csv(studies / "nhanes/flow.csv").rows.iloc[-1] == 1065
    assert json.loads((studies / "nhanes/transform.json").read_text())["lambda"] == pytest.approx(
        -0.17837, abs=5e-6
    )
    designs = pd.read_csv(results / "comparisons/nhanes_designs.csv", index_col=0).T
    assert designs["Total cost"][:2].tolist() == pytest.approx([0.057483, 0.043463], abs=5e-7)
    assert designs.Pairs.nhanes >= designs.Pairs.nhanes_resolved == 479
    assert designs["Largest standardized difference"].nhanes < 0.1
    assert designs["Mean pair distance"].nhanes < designs["Mean pair distance"].nhanes_published


def test_every_simulated_figure_has_a_standard_error(offline):
    simulated = pd.read_csv(offline[0] / "results/paper/simulations.csv")
    assert simulated[simulated.quantity != "highest_slope"].standard_error.notna().all()


def test_the_null_exhibits_show_the_theorems(offline):
    rates = pd.read_csv(offline[0] / "results/paper/null_rates.csv")
    error, power = (
        rates[rates.quantity == quantity].groupby("bounds").value
        for quantity in ("type_one_error", "power")
    )
    assert error.max()["pair-specific"] < 0.05 + 4 * (0.05 * 0.95 / 4000) ** 0.5
    assert error.min()["smallest"] > 0.1
    assert power.mean()["largest"] < power.mean()["pair-specific"] - 0.2


def test_every_exhibit_exists_and_the_tables_compile(results, compile_latex):
    names = [f"table_{name}.{suffix}" for name in TABLES for suffix in ("csv", "md", "tex")]
    names += [f"figure_{number}.{suffix}" for number in "123" for suffix in ("png", "pdf")]
    assert all((results / "paper" / name).stat().st_size for name in names)
    assert "Float too large" not in compile_latex(sorted(results.rglob("*.tex")))
    assert "half of each slope" in (results / "paper/table_S10.md").read_text(encoding="utf-8")


def test_the_report_in_a_browser(results, page):
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    page.goto((results / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert not errors
    assert "455 erratum" in " ".join(page.inner_text("#scorecard").split())
    assert page.locator("#table-s10 .printed").count() == 144
    assert page.locator(".exhibit .printed.matches").count() == 35
    assert page.locator(".exhibit").count() == page.locator(".exhibit details").count()
    assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)")
    for link in page.evaluate("[...document.links].map(link => link.getAttribute('href'))"):
        assert page.locator(link).count() if link[0] == "#" else (results / link).is_file(), link
    page.click("#table-5 > summary")
    page.click("#table-5 .lineage summary")
    assert page.locator("#table-5 pre").is_visible()
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})  # A4 less its margins
    assert not page.locator("nav").is_visible()
    assert page.evaluate(
        "[...document.querySelectorAll('table')].every(table => table.offsetWidth <= 700)"
    )
