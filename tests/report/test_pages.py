"""A study's page, a notebook's summary, and the page with everything."""

import html
import re

import numpy as np
import pytest

from gammabar.report.contents import StudyContents
from gammabar.report.pages.html_pages import moved_up, overview_html, study_html
from gammabar.report.results_text import manuscript
from gammabar.report.summary import summarize


def text_of(page):
    body = page.partition("<main>")[2] or page
    return html.unescape(re.sub(r"<[^>]*>", "", body.replace("Γ</span>", "Γ̄")))


def page_of(analysis, name=""):
    """Without its figures, which take most of the time."""
    study = analysis._results.design, analysis._results
    chapters = StudyContents(*study, {}).chapters
    return study_html(summarize(*study), manuscript(*study), chapters, name=name)


def exhibits(page):
    return re.findall(r'class="exhibit" id="study--([\w-]+)"', page)


def test_the_page_opens_with_the_verdict_the_effect_and_what_undermines_them(study, people):
    table = people.assign(treated=1 - people.treated, income=people.income.mask(people.index < 3))
    analysis = study("score", "treated", table, {"alternative": "less"})
    (warning, *_), (note, *_) = analysis.warnings, analysis.notes
    page = page_of(analysis)
    order = ["matched pairs", "Supported", "95% confidence interval", "Γ = ", warning, note]
    order += [
        f"\n{title}\n" for title in ("Table 1", "Balance", "Hidden bias", "Methods", "Results")
    ]
    places = [text_of(page).index(part) for part in order]
    assert places == sorted(places)
    assert {"who-was-left-out", "covariance-adjustment", "amplification"} < set(exhibits(page))


@pytest.mark.parametrize(
    ("outcome", "dose", "design", "exhibit"),
    [
        ("score", "treated", {"controls": "full"}, "matched-sets"),
        ("score", "taken", {"instrument": "treated"}, "strength-of-the-instrument"),
        ("pressure", "dose", {"subgroups": "sex"}, "subgroups"),
        (["pressure", "event"], "dose", {}, "several-outcomes"),
    ],
)
def test_an_exhibit_appears_only_where_it_applies(study, doses, outcome, dose, design, exhibit):
    page = page_of(study(outcome, dose, **design))
    assert exhibit in set(exhibits(page)) - set(exhibits(page_of(doses)))
    assert not re.search(r"\bnan\b", text_of(page))


def test_a_binary_treatment_speaks_of_treated_controls_and_one_gamma(full):
    text = text_of(page_of(full))
    effective = full._results.design.tables["design"][0]["effective_low"]
    assert re.search(rf"Effective sample size\d+ treated units and {effective:.0f} controls", text)
    assert not re.search("Γ̄|γ|dose", text)


def test_a_design_has_a_page_before_any_outcome(study, tmp_path):
    study(None, "dose").report(tmp_path / "design.html")
    page = (tmp_path / "design.html").read_text(encoding="utf-8")
    assert "No outcome has been analysed" in page
    assert page.count("<img") == 6
    assert "Hidden bias" not in page


def test_given_pairs_need_no_covariates(study, people, tmp_path):
    table = people.assign(pair=np.arange(240) // 2)
    options = {"effects": False, "intervals": False, "link": ["identity", "log"]}
    study("pressure", "dose", table, options, pair="pair", covariates=[]).report(
        tmp_path / "a.html"
    )
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count('class="finding ') == 2
    assert not {"balance", "love-plot", "table-1", "benchmarks"} & set(exhibits(page))


def test_a_notebook_shows_labels_as_text(study, labelled, nasty):
    summary = labelled._repr_html_()
    assert nasty in text_of(summary)
    assert "<script" not in summary
    assert "$x$" not in summary
    assert "SMD after" in study(None, "dose")._repr_html_()


def test_a_fragile_finding_is_amber(study, people):
    noise = np.random.default_rng(0).normal(size=240)
    table = people.assign(pair=np.arange(240) // 2, z=np.arange(240) % 2)
    table["y"] = noise + table.z * (0.22 - noise @ (2 * table.z - 1) / 120)
    analysis = study("y", "z", table, {"tests": "t"}, pair="pair", covariates=[])
    assert (analysis.verdict.status, analysis.verdict.fragile) == ("supported", True)
    assert 'class="finding fragile"' in page_of(analysis)
    assert "Supported, but fragile" in analysis.summary()


def test_a_page_among_its_files_links_to_them(doses):
    assert 'href="table_one.csv"' in page_of(doses, "a")
    assert 'href="studies/a/table_one.csv"' in moved_up(page_of(doses, "a"), "studies/a")
    assert 'download="table_one.csv"' in page_of(doses)


def test_the_overview_has_a_row_for_each_study(doses, labelled, page):
    summaries = [summarize(each._results.design, each._results) for each in (doses, labelled)]
    studies = {
        name: {"title": None, "needs": ["far.csv"], "summary": summary}
        for name, summary in zip("abc", [*summaries, None], strict=True)
    }
    page.set_content(overview_html(studies, [], [], None, lambda file: (file, "")))
    rows = page.locator(".studies tbody tr").all_inner_texts()
    assert len(rows) == 3
    assert f"{doses.effects.estimate[0]:.2f}" in rows[0]
    assert f"= {doses.verdict.gamma_bar:.2f}" in rows[0]
    assert "Not built: it needs far.csv" in rows[2]
    assert page.get_attribute("#study-a a", "href") == "studies/a/report.html"
    assert page.locator("script").count() == 0
    page.set_viewport_size({"width": 390, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_page_in_a_browser(labelled, nasty, page, tmp_path):
    labelled.report(tmp_path / "study.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "study.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.inner_text("h1") == page.title() == nasty
    assert page.locator("script").count() == 0
    assert page.locator(".key .value").first.bounding_box()["y"] < 700
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert page.evaluate("[...document.images].filter(x => x.alt && x.naturalWidth).length") == 12
    assert page.evaluate(
        "[...document.links].every(x => x.download || document.getElementById(x.hash.slice(1)))"
    )
    for width in (1300, 390):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 657, "height": 1000})  # A4 less its margins
    assert not page.locator("nav").is_visible()
    assert page.evaluate("[...document.querySelectorAll('table')].every(x => x.offsetWidth <= 657)")
