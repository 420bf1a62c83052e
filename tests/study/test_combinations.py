"""Options and outcomes that meet only in some studies."""

import numpy as np
import pandas as pd
import pytest

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
QUICK = {"gamma_bar": [1, 2], "effects": {"method": "normal"}, "intervals": False}
GIVEN = {"dose": "z", "covariates": "x", "pair": "pair"}


@pytest.fixture(scope="module")
def table():
    x, pull, noise, other = np.random.default_rng(3).normal(size=(4, 300))
    treated, z = (0.5 * x + pull > 0.5).astype(float), np.exp(0.5 * pull)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "treated": treated,
            "pair": np.arange(300) // 2,
            "three": np.arange(300) // 3,
            "y": 2 * np.log(z) + x + noise,
            "cost": (x + 1.2 * treated + noise > 2.4) * np.exp(other / 2),
            "event": (z + noise > 1.2).astype(int),
            "taken": other - 2 * treated,
            "noise": noise,
        }
    )


@pytest.mark.parametrize(
    "effect",
    [
        "log(dose_high / dose_low)",
        "sqrt(dose_high - dose_low)",
        "(dose_high - dose_low) / log(dose_high / dose_low)",
    ],
)
def test_a_null_effect_need_be_finite_in_the_pairs_only(table, effect):
    unexposed = table.assign(z=table.z.where(table.pair > 0, 0))  # a pair with one dose
    match = gb.match(unexposed, **GIVEN)
    rows = match.analyze("y", effect=effect, **QUICK).adjustment
    assert rows.adjust.tolist() == ["none", "flexible"]
    alone = gb.match(table[2:], dose="z", pair="pair").analyze("y", effect=effect, **QUICK)
    assert rows.p_value[0] == alone.verdict.p_value
    assert 0 < rows.p_value[1] <= 1


def test_the_t_test_stands_in_for_scores_that_fail_in_another_form(table):
    derived = gb.match(table.assign(y=2 * table.x), **GIVEN).analyze("y", tests="huber", **QUICK)
    assert derived.adjustment.test[0] == "huber"
    assert derived.adjustment.p_value[1] == 1
    zeros = gb.match(table, dose="treated", covariates="x").analyze("cost", tests="huber", **QUICK)
    assert zeros.adjustment.test.tolist() == ["adaptive_t", "huber"]


def test_an_outcome_of_mostly_zeros_keeps_its_power(table):
    match = gb.match(table, dose="treated", covariates="x")
    analysis = match.analyze("cost", **QUICK)
    assert (analysis.verdict.test, analysis.verdict.status) == ("adaptive_t", "supported")
    assert analysis.sensitivity_values.set_index("test").adjust["wilcoxon"] == "none"
    assert match.analyze("cost", adjust="none", **QUICK).verdict.status == "supported"


@pytest.mark.parametrize("name", ["y", "z"])
def test_what_the_covariates_determine_is_named(table, name):
    analysis = gb.match(table.assign(**{name: 2 * table.x}), **GIVEN).analyze("y", **QUICK)
    assert any(f"covariates determine {name} exactly" in text for text in analysis.warnings)


@pytest.mark.parametrize(("effect", "fate"), [(0, "gone"), (0.5, "reversed"), (-2, "")])
def test_an_opposite_finding_is_checked_by_adjustment(table, effect, fate):
    z = table.x**2 + table.z
    curved = table.assign(z=z, y=effect * z - 3 * table.x**2 + table.noise / 3)
    verdict = gb.match(curved, **GIVEN).analyze("y", **QUICK).verdict
    assert verdict.status == "opposite"
    assert (f"adjustment for the covariates it is {fate}" in verdict.text) == bool(fate)
    assert ("report it with" in verdict.text) != bool(fate)


def test_a_discouraging_instrument_is_explained(table):
    match = gb.match(
        table.assign(y=table.taken + table.noise),
        dose="taken",
        instrument="treated",
        covariates="x",
    )
    analysis = match.analyze("y", **QUICK)
    assert "is associated with lower y" in analysis.verdict.text
    assert "lowers taken, so the effect of taken has the opposite sign" in analysis.verdict.text
    assert "it lowers taken, whose effect has the opposite sign" in analysis.methods()
    assert analysis.effects.low[0] < 1 < analysis.effects.high[0]
    with pytest.raises(gb.InputError, match="with an instrument, effect must be one number"):
        match.analyze("y", effect="dose_high - dose_low")


def test_a_large_sensitivity_value_is_amplified(table):
    match = gb.match(
        table.assign(y=3 * table.treated + table.noise), dose="treated", covariates="x"
    )
    analysis = match.analyze("y", tests="wilcoxon", **QUICK)
    bound, rows = analysis.verdict.gamma_bar, analysis.amplification
    assert bound > 10
    assert len(rows)
    np.testing.assert_allclose(
        (rows["lambda"] * rows.delta + 1) / (rows["lambda"] + rows.delta), bound
    )
    assert match.analyze("y", amplify=[2], **QUICK).amplification.empty


def test_a_verdict_names_its_test_as_the_tables_do(table):
    for dose, name in (("treated", "Wilcoxon"), ("z", "adaptive Wilcoxon")):
        analysis = gb.match(table, dose=dose, covariates="x").analyze("y", **QUICK)
        assert f"(Test: {name};" in analysis.verdict.text
        assert f"with the {name} test" in analysis.methods()


def test_both_scales_of_a_poor_balance_are_named(table, tmp_path):
    match = gb.match(table.assign(z=table.z + table.x), **GIVEN)
    after, judged = match.balance().loc[0, ["difference_after", "standardized_difference"]]
    scale = "in standard deviations of the matched units"
    both = f"difference was {abs(after):.2f} ({abs(judged):.2f} {scale})"
    assert both in " ".join(repr(match).split())
    assert both in match.analyze("y", **QUICK).methods()
    assert f"x ({-judged:.2f}), {scale}" in match.warnings[0]  # shown as high minus low
    match.report(tmp_path / "design.html")
    assert "Judged" in (tmp_path / "design.html").read_text(encoding="utf-8")


def test_only_a_whole_cohort_has_a_balance_before_matching(table):
    assert "before matching" not in repr(gb.match(table, **GIVEN))
    cohort = table.assign(pair=table.pair.where(table.pair < 100))
    assert "before matching" in repr(gb.match(cohort, **GIVEN))


def test_only_the_headline_tests_value_can_undermine_a_finding():
    rng = np.random.default_rng(0)
    gaps = np.r_[5, np.ones(99)]
    # The largest differences all favour the effect, so that U withstands far more bias.
    differences = np.r_[5 + rng.random(25), np.resize([1, -1], 75) * rng.random(75)]
    wide = pd.DataFrame({"z0": 0, "z1": gaps, "y0": 0, "y1": differences})
    match = gb.match(wide, dose=["z0", "z1"], outcome=["y0", "y1"])
    for tests, undermined in ((["sign", "u"], False), (["u", "sign"], True)):
        analysis = match.analyze(tests=tests, **QUICK)
        assert any("overstates" in text for text in analysis.warnings) == undermined
        assert any(text.startswith("u: Gamma-bar over") for text in analysis.notes) != undermined


def test_mcnemar_on_a_measured_outcome_has_the_sign_tests_interval(table):
    rows = gb.match(table, **GIVEN).analyze("y", tests=["mcnemar", "sign"], gamma_bar=1).intervals
    assert rows.test.tolist() == ["mcnemar", "sign"]
    assert rows.low[0] == rows.low[1]


def test_a_doubt_names_its_outcome_among_several(table):
    analysis = gb.match(table.head(12), **GIVEN).analyze(["y", "event"], **QUICK)
    assert any(text.startswith("event: adaptive_mcnemar: a few") for text in analysis.warnings)


def test_methods_say_which_bound_and_check_each_outcome_had(table):
    match = gb.match(table.head(90), dose="z", covariates="x", set="three")
    text = match.analyze(["y", "event"], **QUICK).methods()
    assert "For y, the bound for sets was from a linear programme" in text
    assert "gammabar adds a floor" in text
    assert "For event, the bound for sets was the sharp one" in text
    assert "As a check for event, the dose-weighted permutation t test was applied" in text
    one_exposed = table.assign(z=table.z * (table.index % 3 == 0))
    text = gb.match(one_exposed, dose="z", set="three").analyze("y", effect=2, **QUICK).methods()
    assert "was the separable approximation (Gastwirth" in text
    assert "an effect of 2 per unit of z on y" in text
