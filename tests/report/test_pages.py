"""A study's page, a notebook's summary, and the page with everything."""

import html
import re

import numpy as np
import pytest

from gammabar.report.pages.html_pages import overview_html, study_html


def text_of(page):
    body = page.partition("<main>")[2] or page
    return html.unescape(re.sub(r"<[^>]*>", "", body.replace("Γ</span>", "Γ̄")))


def page_of(analysis, name=""):
    """Without its figures, which take most of the time."""
    return study_html(analysis._results.design, analysis._results, {}, name=name)


def exhibits(page):
    return re.findall(r'class="exhibit" id="study--([\w-]+)"', page)


def test_the_page_opens_with_the_verdict_the_effect_and_what_undermines_them(study, people):
    table = people.assign(treated=1 - people.treated, income=people.income.mask(people.index < 3))
    analysis = study("score", "treated", table, {"alternative": "less"})
    (warning, *_), (note, *_) = analysis.warnings, analysis.notes
    page = page_of(analysis)
    order = ["Supported", analysis.verdict.text, "95% interval", warning, "Hidden bias\n", note]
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
    assert page.count("<img") == 3
    assert "Hidden bias" not in page


def test_given_pairs_need_no_covariates(study, people, tmp_path):
    table = people.assign(pair=np.arange(240) // 2)
    options = {"effects": False, "intervals": False, "link": ["identity", "log"]}
    study("pressure", "dose", table, options, pair="pair", covariates=[]).report(
        tmp_path / "a.html"
    )
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count('class="finding ') == 2
    assert not {"balance", "love-plot", "interval-plot", "benchmarks"} & set(exhibits(page))


def test_a_notebook_shows_labels_as_text(study, labelled, nasty):
    summary = labelled._repr_html_()
    assert nasty in text_of(summary)
    assert "<script" not in summary
    assert "$x$" not in summary
    assert "Diff. after" in study(None, "dose")._repr_html_()


def test_the_overview_holds_each_study_whole(doses, labelled):
    pages = {"a": page_of(doses, "a"), "b": page_of(labelled, "b")}
    about = {name: {"title": None, "needs": ["far.csv"]} for name in "abc"}
    overview = overview_html(about, pages, [], [], None, None)
    assert all(text_of(page).strip() in text_of(overview) for page in pages.values())
    assert text_of(overview).count(doses.verdict.text) == 2
    assert "Not built: it needs far.csv" in overview
    anchors = re.findall(r' id="([^"]*)"', overview)
    assert len(anchors) == len(set(anchors))
    assert overview.count("<h1>") == 1


def test_the_page_in_a_browser(labelled, nasty, page, tmp_path):
    labelled.report(tmp_path / "study.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "study.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.inner_text("h1") == page.title() == nasty
    assert page.locator("script, details").count() == 0
    assert page.evaluate("[...document.images].filter(x => x.alt && x.naturalWidth).length") == 6
    assert page.evaluate("[...document.links].every(x => document.getElementById(x.hash.slice(1)))")
    for width in (1300, 360):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 657, "height": 1000})  # A4 less its margins
    assert not page.locator("nav").is_visible()
    assert page.evaluate("[...document.querySelectorAll('table')].every(x => x.offsetWidth <= 657)")
