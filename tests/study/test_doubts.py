"""Warnings beside a verdict, its benchmarks, and whom it counts."""

import numpy as np
import pandas as pd
import pytest

import gammabar as gb
from benchmarks import doubts

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]
TUTORIAL = ["age", "sex", "race", "education", "years_smoked", "weight", "exercise", "activity"]


def raised(world):
    found = doubts.one_draw(world, 902)
    return {name for name in doubts.WARNINGS if found[name]} - {"reseeded"}


@pytest.mark.parametrize("world", ["spread", "dropout", "imputed", "valley", "no_overlap"])
def test_a_misleading_world_raises_its_own_warning(world):
    # Losing the low outcomes of high doses really narrows their spread, and in this draw it shows.
    assert raised(world) == ({"dropout", "spread"} if world == "dropout" else {world})


def test_controls_beyond_every_treated_unit_are_a_warning_until_they_are_filtered_out():
    rng = np.random.default_rng(0)
    nodes = np.append(rng.integers(1, 9, 180), np.zeros(200))  # 100 treated, 80 controls like them
    table = pd.DataFrame({"dose": np.arange(380) < 100, "nodes": nodes, "x": rng.normal(size=380)})
    options = {"dose": "dose", "covariates": ["nodes", "x"], "keep": 1}
    match = gb.match(table, **options)
    share = (match.data.query("dose == 0").nodes == 0).mean()
    assert share >= 0.2
    assert any(f"has nodes below 1, but {share:.0%} of" in text for text in match.warnings)
    filtered = gb.match(table, filter="nodes >= 1", **options)
    assert not any("poor comparison" in text for text in filtered.warnings)


def test_few_effective_controls_are_a_warning():
    assert "few_controls" in raised("few_controls")


@pytest.mark.parametrize("world", doubts.HARMLESS)
def test_a_harmless_look_alike_raises_none(world):
    assert not raised(world)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"outcome": "outcome", "require": "outcome"},
        {"outcome": "double", "derive": {"double": "2 * outcome"}, "require": "outcome"},
    ],
)
def test_a_selective_loss_is_noticed_wherever_the_rows_leave(keywords):
    table, options = doubts.draw("dropout", 900)
    match = gb.match(table, dose="dose", **options, **keywords)
    analysis = match.analyze(keywords.get("outcome", "outcome"), gamma_bar=[1], intervals=False)
    assert any("loss of outcomes depends on the dose" in text for text in analysis.warnings)


@pytest.mark.parametrize("world", ["bent_twin", "binary_twin"])
def test_a_hidden_twin_of_a_covariate_is_not_ruled_out(world):
    analysis = doubts.analyze(world, 900)
    assert analysis.verdict.status == "supported"
    assert "would have to be stronger" not in analysis.verdict.text
    twin = analysis.benchmarks.set_index("covariate").loc["x0"]
    assert twin.gamma_bar > twin.confounder_gamma_bar > analysis.verdict.gamma_bar


@pytest.fixture(scope="module")
def nudged():
    """`nudge` predicts the dose alone, `prognosis` the outcome alone, and `both` a little of
    each.
    """
    nudge, prognosis, both, *noise = np.random.default_rng(0).normal(size=(5, 600))
    dose = 1.5 * nudge + 0.2 * both + noise[0]
    table = pd.DataFrame({"nudge": nudge, "prognosis": prognosis, "both": both, "dose": dose})
    table["y"] = dose + prognosis + 0.2 * both + noise[1]
    return gb.match(table, dose="dose", covariates=["nudge", "prognosis", "both"])


def test_a_covariate_that_predicts_the_dose_alone_is_not_enough(nudged):
    analysis = nudged.analyze("y")
    nudge = analysis.benchmarks.set_index("covariate").loc["nudge"]
    assert nudge.gamma_bar > analysis.verdict.gamma_bar > nudge.confounder_gamma_bar**2
    assert nudge.r2_dose == pytest.approx(1.5**2 / (1 + 1.5**2), abs=0.06)  # 3 standard errors
    assert "would have to be stronger" in analysis.verdict.text


def test_benchmarks_can_be_chosen_and_grouped(nudged):
    every = nudged.analyze("y").benchmarks.set_index("covariate")
    analysis = nudged.analyze("y", benchmarks=["Both", ["nudge", "prognosis"]])
    chosen = analysis.benchmarks.set_index("covariate")
    assert chosen.index.tolist() == ["nudge + prognosis", "both"]
    pd.testing.assert_series_equal(chosen.loc["both"], every.loc["both"])
    assert chosen.confounder_gamma_bar.iloc[0] > every.confounder_gamma_bar.max()
    assert (
        "the covariates nudge + prognosis (the strongest of those chosen)" in analysis.verdict.text
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [(["nudges"], "Did you mean 'nudge'"), ([[]], "a list of covariates"), ([{}], "true, false")],
)
def test_a_bad_choice_of_benchmarks_is_refused(nudged, given, message):
    with pytest.raises(gb.InputError, match=message):
        nudged.analyze("y", benchmarks=given)


def test_a_status_that_depends_on_the_seed_is_fragile_under_every_seed():
    table, rows = gb.example_data(), []
    for seed in (0, 2):
        match = gb.match(table, dose="cigarettes", covariates=TUTORIAL, id="id", seed=seed)
        analysis = match.analyze("died", gamma_bar=[1])
        assert analysis.verdict.fragile
        assert any("depends on the seed" in text for text in analysis.warnings)
        assert "we regard the result as inconclusive" in analysis.methods()
        assert ("Inconclusive" in analysis.summary()) == (seed == 0)
        rows.append(analysis.verdicts.iloc[0])
    assert [row.status for row in rows] == ["supported", "not_supported"]
    assert rows[0].gamma_bar_most == pytest.approx(rows[1].gamma_bar_most)
    assert "because it is two-sided and the test is one-sided" in rows[0].text


@pytest.mark.parametrize("design", [{}, {"controls": 2}, {"distance": "combined"}])
def test_the_range_is_that_of_the_first_five_seeds(design):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.integers(4, size=150), "dose": np.arange(150) % 3 // 2})
    table["y"] = np.where(np.arange(150) < 4, np.nan, 1.5 * table.dose + rng.normal(size=150))
    rows = pd.concat(
        gb.match(table, dose="dose", covariates="x", seed=seed, **design).analyze("y").verdicts
        for seed in range(5)
    )
    assert rows.gamma_bar.nunique() > 1
    assert rows.gamma_bar_least.tolist() == pytest.approx([rows.gamma_bar.min()] * 5)
    assert rows.gamma_bar_most.tolist() == pytest.approx([rows.gamma_bar.max()] * 5)
    assert not rows.fragile.any()


@pytest.fixture
def patients():
    """100 of 400 are treated. Ten of those lack `x`, and two more the outcome."""
    x, y = np.random.default_rng(0).normal(size=(2, 400))
    x[:40:4], x[41], y[[100, 104]] = np.nan, np.nan, np.nan
    return pd.DataFrame({"x": x, "y": y, "treated": np.arange(400) % 4 == 0, "row": range(400)})


@pytest.mark.parametrize("keywords", [{}, {"outcome": "y"}, {"outcome": "y", "require": "x"}])
def test_treated_units_with_missing_values_are_counted(patients, keywords):
    analysis = gb.match(patients, dose="treated", covariates="x", **keywords).analyze("y")
    about = [text for text in analysis.warnings if "The finding is about" in text]
    assert about == ["The finding is about 88 of 100 treated units: 12 have missing values."]


def test_rows_that_a_filter_leaves_out_are_not_counted(patients):
    match = gb.match(patients, dose="treated", covariates="x", filter="row >= 50", require="x")
    assert "about all 87 treated units" in repr(match)


def test_a_dose_that_is_mostly_zero_is_named_as_why_units_are_unmatched():
    rng = np.random.default_rng(0)
    dose = np.where(np.arange(300) < 40, rng.integers(1, 20, 300), 0)
    table = pd.DataFrame({"dose": dose, "x": rng.normal(size=300), "y": rng.normal(size=300)})
    match = gb.match(table, dose="dose", covariates="x")
    cause = "220 of 300 units are unmatched (because too many share one dose"
    assert any(cause in text for text in match.warnings)
    assert "220 had the commonest dose (0)" in match.analyze("y").methods()


def test_the_design_that_is_named_keeps_every_treated_unit():
    table, options = doubts.draw("no_overlap", 900)
    (warning,) = (x for x in gb.match(table, dose="dose", **options).warnings if "unmatched" in x)
    assert "Full matching (under matching, controls: full) would keep them" in warning
    assert "keep: 1 would keep them too" in warning
    for change in ({"controls": "full"}, {"keep": 1}):
        match = gb.match(table, dose="dose", **options, **change)
        assert match.data.dose.sum() == table.dose.sum()


def test_a_range_that_was_not_tried_is_blank():
    match = gb.match(gb.example_data(), dose="cigarettes", covariates=TUTORIAL, time_limit=600)
    row = match.analyze("died", gamma_bar=[1]).verdicts.iloc[0]
    assert np.isnan([row.gamma_bar_least, row.gamma_bar_most]).all()
    assert "only one match was tried" in row.text


def test_a_covariate_of_noise_with_many_labels_is_no_strong_benchmark():
    x, *noise = np.random.default_rng(0).normal(size=(3, 400))
    table = pd.DataFrame({"x": x, "dose": 0.4 * x + noise[0], "zone": np.arange(400) % 60})
    table = table.assign(y=table.dose + 0.4 * x + noise[1], zone="z" + table.zone.astype(str))
    found = gb.match(table, dose="dose", covariates=["x", "zone"]).analyze("y").benchmarks
    assert found.set_index("covariate").confounder_gamma_bar.idxmax() == "x"


def test_a_spread_is_judged_against_the_null_effect():
    table, options = doubts.draw("spread", 901)
    match = gb.match(table.assign(y=table.outcome + 0.2 * table.dose), dose="dose", **options)
    warned = [
        any("The spread of" in text for text in match.analyze("y", effect=null).warnings)
        for null in (-1, 0.2)
    ]
    assert warned == [False, True]


def test_units_with_no_dose_are_counted(patients):
    table = patients.assign(dose=patients.row.where(patients.row >= 3), x=patients.row % 7)
    assert "396 of 400 units: 3 have missing" in repr(gb.match(table, dose="dose", covariates="x"))


def test_full_matching_is_not_offered_for_a_stratum_with_no_control(patients):
    table = patients.assign(site=patients.treated & (patients.row > 300), x=patients.row % 7)
    text = repr(gb.match(table, dose="treated", covariates="x", exact="site"))
    assert "strata have no control" in " ".join(text.split())
    assert "Full matching" not in text
