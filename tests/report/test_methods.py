"""The Methods and Results have the study's numbers, and cite exactly what was used."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import gammabar as gb
from gammabar.report.effect_text import effect_texts
from gammabar.report.references import REFERENCES, Bibliography

ADJUSTED = {"rosenbaum2002covariance", "belloni2014inference"}
INTERPRETED = {"rosenbaum2009amplification", "hsu2013calibrating", "cinelli2020making"}


def cited(analysis):
    return set(re.findall(r"@\w+\{(\w+),", analysis.methods(bibtex=True)))


def test_the_numbers_are_the_results(doses):
    text, verdict, effect = doses.methods(), doses.verdict, doses.effects.iloc[0]
    assert "The exposure was dose, on the log scale." in text
    assert f"The match had {doses.sensitivity.n_pairs[0]} pairs" in text
    assert f"Γ̄ = {verdict.gamma_bar:.2f} (γ = {verdict.gamma:#.2g})" in text
    assert (
        f"{effect.estimate:.2f} (95% confidence interval {effect.low:.2f} to {effect.high:.2f})"
        in text
    )
    assert effect.low < 2 < effect.high


def test_a_transformed_dose_gets_a_contrast_in_its_own_units(doses, people):
    pattern = r"lower quartile \((\S+)\) to its upper quartile \((\S+)\) made a difference of (\S+)"
    low, high, change = map(float, re.search(pattern, doses.methods()).groups())
    assert [(people.dose <= dose * 1.00001).mean() for dose in (low, high)] == [0.25, 0.75]
    assert change == pytest.approx(doses.effects.estimate[0] * np.log(high / low), abs=0.005)


def test_references_follow_the_methods(study, doses, full):
    paired = {"lu2011optimal", "heng2024towards", "rosenbaum2012testing", "fogarty2020studentized"}
    assert cited(doses) == ADJUSTED | INTERPRETED | paired | {"zhang2024bridging"}
    sets = {"rosenbaum1991characterization", "hodges1962rank", "gastwirth2000asymptotic"}
    assert cited(full) == ADJUSTED | INTERPRETED | sets | {
        "rosenbaum1987sensitivity",
        "fogarty2023testing",
        "abadie2011bias",
    }
    bare = {"tests": "u", "effects": False, "benchmarks": False, "amplify": []}
    plain = study("pressure", "dose", None, bare, distance="mahalanobis", transform="boxcox")
    assert cited(plain) - ADJUSTED == {
        "box1964analysis",
        "lu2011optimal",
        "heng2024towards",
        "rosenbaum2011new",
    }


@pytest.mark.parametrize(
    ("outcome", "dose", "design", "key"),
    [
        ("event", "treated", {}, "rosenbaum2002attributing"),
        ("score", "taken", {"instrument": "treated"}, "baiocchi2010building"),
        ("pressure", "dose", {"subgroups": "sex"}, "lee2018powerful"),
        (["pressure", "event"], "dose", {}, "holm1979simple"),
        ("score", "treated", {"fine_balance": "sex"}, "rosenbaum2007minimum"),
        ("score", "treated", {"distance": "propensity"}, "rosenbaum1983central"),
    ],
)
def test_an_option_brings_its_reference(study, doses, pairs, outcome, dose, design, key):
    analysis = study(outcome, dose, **design)
    assert key in cited(analysis) - cited(doses) - cited(pairs)
    paragraph, _, references = analysis.methods().partition("**References**")
    assert f"{REFERENCES[key].cited_as} {REFERENCES[key].year}" in paragraph
    assert references.count("\n- ") == len(cited(analysis))


def test_an_unreliable_finding_keeps_its_reservation(study, people):
    table = people.sort_values("age").assign(pair=np.tile(range(120), 2), z=np.repeat([0, 1], 120))
    analysis = study("score", "z", table, pair="pair")
    assert analysis.verdict.status == "unreliable"
    assert "that is not evidence of an effect" in analysis.methods()
    assert not cited(analysis) & INTERPRETED


def test_an_article_has_its_pages_and_doi_and_a_preprint_its_arxiv_number():
    assert all(work.eprint or (work.volume and work.pages) for work in REFERENCES.values())
    works = Bibliography(["heng2024towards", "rosenbaum1983central"])
    preprint, article = works.bibtex().split("\n\n")
    assert preprint.startswith("@misc{")
    assert "eprint = {2403.14152v3}" in preprint
    assert "journal" not in preprint
    assert article.startswith("@article{")
    assert "doi = {10.1093/biomet/70.1.41}" in article
    assert works.entries()[0].endswith("adaptivity. arXiv:2403.14152v3.")
    assert works.entries()[1].endswith("Biometrika 70, 41–55. doi:10.1093/biomet/70.1.41")


def test_bibtex_reads_every_reference(tmp_path):
    if not shutil.which("bibtex"):
        pytest.skip("bibtex is not installed")
    (tmp_path / "all.bib").write_text(Bibliography(REFERENCES).bibtex(), encoding="ascii")
    (tmp_path / "a.aux").write_text("\\citation{*}\n\\bibstyle{apalike}\n\\bibdata{all}\n")
    done = subprocess.run(["bibtex", "a"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Warning" not in done.stdout
    assert (tmp_path / "a.bbl").read_text().count("\\bibitem") == len(REFERENCES)


def test_methods_name_everything_that_was_done_and_hold_no_result(study, people):
    table = people.assign(**{f"x{k}": np.sin(k * people.index) for k in range(1, 15)})
    table = table.assign(
        income=table.income.mask(table.index < 9), score=table.score.mask(table.index > 235)
    )
    names = ["age", "income", *table.filter(regex="^x")]
    design = {"covariates": names, "filter": "age < 2", "missing_covariates": "impute"}
    with pytest.warns(gb.GammabarWarning):
        text = (
            gb.match(table, dose="treated", outcome="score", **design)
            .analyze(gamma_bar=[1])
            .methods()
        )
    methods, _, results = text.partition("**References**")[0].partition("**Results**")
    assert all(re.search(rf"\b{name}\b", methods) for name in names)
    for words in ("Missing values of income were imputed", "The main estimand was", "(ATT)"):
        assert words in methods
    assert not re.search(r"p [=<]|Γ = ", methods)
    older = (table.age >= 2).sum()
    assert f"{older} not meeting age < 2 and 4 with score missing" in results
    assert "We imputed income in 9." in results


def test_without_a_finding_the_text_says_what_remains_possible_under_bias(study):
    """Half the differences are negative, but the positive ones are larger."""
    rise = np.r_[np.linspace(0.1, 3, 30), -np.linspace(0.1, 1.2, 30)]
    table = pd.DataFrame({"z": np.tile([0, 1], 60), "y": np.c_[0 * rise, rise].ravel()})
    options = {"tests": ["sign", "wilcoxon"], "gamma_bar": None}
    found = study(
        "y", "z", table.assign(pair=table.index // 2), options, pair="pair", covariates=[]
    )
    assert found.verdict.status == "not_supported"
    assert 1 < found.sensitivity_values.gamma_bar.max() < 1.2
    last = found.effects.query("estimand == 'average'").iloc[-1]
    assert last.gamma_bar == pytest.approx(1.5)
    assert f"Γ = 1.50, that interval became {last.low:.2f} to {last.high:.2f}." in found.methods()


def test_a_band_that_shows_what_the_main_test_does_not_is_explained(study, people):
    table = people.assign(z=people.income, y=people.income**2 + people.age, income=people.taken)
    found = study("y", "z", table, {"alternative": "two-sided"})
    assert found.verdict.status == "not_supported"
    assert "its confidence band did not include zero. That is a secondary" in found.methods()


def test_the_text_gives_the_mean_outcome_on_each_side_of_the_pairs(doses, people):
    pattern = r"mean of pressure was (\S+) among the higher-dose units and (\S+) among"
    high, low = map(float, re.search(pattern, doses.methods()).groups())
    assert high > low
    assert (high + low) / 2 == pytest.approx(people.pressure.mean(), abs=0.01)


def test_a_yes_or_no_outcome_is_counted_on_each_side_and_named_in_words(study, people):
    found = study("event", "treated")
    matched = people.iloc[study(None, "treated").sets["id"].astype(int)]
    low, high = matched.groupby("treated").event.sum()
    assert f"{high} treated units and {low} controls had the outcome." in found.methods()
    assert "the odds of having the outcome by" in found.methods()


def test_the_text_says_where_the_effects_interval_comes_to_include_zero(study):
    found = study("score", "treated", None, {"gamma_bar": [1, 2, 50]})
    lows = found.effects.query("estimand == 'average'").low
    assert (lows > 0).tolist() == [True, True, False]
    assert "excluded 0 at Γ = 2.00 and included it at 50.00." in found.methods()


def test_the_text_says_how_the_sensitivity_value_varies_between_matches(study):
    found = study("score", "treated", covariates=["sex"])
    least, most = found.verdicts.iloc[0][["gamma_bar_least", "gamma_bar_most"]]
    assert f"ranged from {least:.2f} to {most:.2f}." in found.methods()


def test_a_limit_near_no_effect_shows_its_side(study):
    found = study("score", "treated")
    results, row = found._results, found.effects.iloc[0].to_dict()
    near = {"estimate": 8.9, "low": -0.002, "high": 17.8}
    assert effect_texts(results, row | near)[1] == "-0.002 to 17.8"
    near = {"estimand": "risk_ratio", "estimate": 1.16, "low": 1.003, "high": 1.36}
    assert effect_texts(results, row | near)[1] == "1.003 to 1.36"
    assert effect_texts(results, row | near | {"low": 1.0})[1] == "1.00 to 1.36"


def test_a_time_that_is_called_by_its_unit_gives_that_unit_to_its_numbers(study, people):
    table = people.assign(months=np.exp(people.score / 8 + 2), died=people.index % 4 > 0)
    text = study("months", "treated", table, {"event": "died", "horizon": 9}).methods()
    sentence = r"Up to 9 months, the effect on the mean time without the event was \S+ months"
    assert re.search(sentence, text)
