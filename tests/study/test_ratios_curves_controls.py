"""Ratios of a yes/no outcome, the dose-response curve, and negative controls."""

import numpy as np
import pandas as pd
import pytest

import gammabar as gb

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    x, hidden, *noise = rng.normal(size=(5, 600))
    dose = 0.5 * x + hidden
    columns = {"x": x, "dose": dose, "y": x + hidden + noise[0], "moved": hidden + noise[1]}
    return pd.DataFrame(columns).assign(quiet=x + noise[2], valley=x + abs(dose) + noise[0] / 4)


@pytest.fixture(scope="module")
def match(people):
    table = people.assign(
        bowl=people.valley - abs(people.dose) + people.dose**2 / 2,
        partial=people.quiet.mask(people.index < 50),
    )
    return gb.match(table, dose="dose", covariates="x", time_limit=99)


def paired(counts, doses=(0, 1), **options):
    """`counts` are the pairs with no event, one in the control, one in the treated, and two."""
    events = np.repeat([[0, 0], [1, 0], [0, 1], [1, 1]], counts, axis=0)
    table = pd.DataFrame({"y": events.ravel(), "z": np.tile(doses, len(events))})
    return gb.match(table.assign(set=table.index // 2), dose="z", set="set").analyze("y", **options)


def test_ratios_in_pairs_are_the_textbook_ones_and_bias_divides_the_odds():
    effects = paired([100, 20, 50, 30], gamma_bar=[1, 2]).effects.set_index(
        ["estimand", "gamma_bar"]
    )
    odds, risk = effects.loc["odds_ratio"], effects.loc["risk_ratio", 1]
    assert odds.estimate.tolist() == pytest.approx([2.5, 2.5])
    assert odds.low.tolist() == pytest.approx(2.5 / np.exp(1.96 * 0.07**0.5) / [1, 2], rel=1e-4)
    assert [risk.risk_low_dose, risk.risk_high_dose, risk.estimate] == pytest.approx(
        [0.25, 0.4, 1.6]
    )
    assert risk.e_value_limit == gb.e_value(risk.low)


@pytest.mark.parametrize("method", ["flips", "normal"])
def test_the_risk_ratio_and_the_risk_difference_agree_on_whether_there_is_an_effect(method):
    """Under bias the normal form rejects too often, so the ratio must not use it unasked."""
    effects = paired([100, 20, 50, 30], gamma_bar=[1, 1.5], effects={"method": method}).effects
    ratio, difference = (effects[effects.estimand == x] for x in ("risk_ratio", "risk_difference"))
    assert set(ratio.method) == {method}
    assert ratio.p_value.tolist() == pytest.approx(difference.p_value.tolist())


def test_an_odds_ratio_is_stored_per_unit_and_shown_for_the_whole_treatment():
    analysis = paired([100, 20, 50, 30], doses=(0, 10), gamma_bar=[1])
    assert analysis.effects.estimate.iloc[-1] == pytest.approx(2.5**0.1)
    assert "odds ratio was 2.50 (" in analysis.methods()


@pytest.mark.parametrize("counts", [[50, 0, 12, 0], [50, 12, 0, 0], [50, 0, 0, 0]])
def test_a_side_without_events_has_no_ratio_and_says_so(counts):
    analysis = paired(counts)
    assert not analysis.effects.estimand.str.endswith("ratio").any()
    assert {"There is no risk ratio", "There is no odds ratio"} <= {x[:22] for x in analysis.notes}


@pytest.mark.parametrize("ratio", [0, -1, np.nan, "2", [2]])
def test_an_e_value_needs_a_ratio(ratio):
    with pytest.raises(gb.InputError, match="give one risk ratio"):
        gb.e_value(ratio)


def test_the_curve_shows_a_u_and_its_distance_can_be_tested(people, match):
    curve = match.analyze("bowl").dose_response.dropna()
    truth = (curve.dose**2 - curve.reference_dose**2) / 2
    assert abs(curve.estimate - truth).max() < 0.3  # a sixth of its depth
    assert curve.p_value_linear.max() < 1e-6
    folded = gb.match(
        people, dose="dose", covariates="x", transform={"method": "distance", "from": 0}
    )
    analysis = folded.analyze("valley")
    assert "(distance of dose from 0)" in analysis.verdict.text
    assert analysis.effects.low[0] < 1 < analysis.effects.high[0]


def test_a_negative_control_that_moves_makes_a_finding_unreliable(match):
    assert match.analyze("y", negative_controls="quiet").verdict.status == "supported"
    analysis = match.analyze("y", negative_controls=["quiet", "moved"])
    moved = analysis.negative_controls.set_index("outcome").loc["moved"]
    own = match.analyze("moved", alternative="two-sided").verdict
    assert (moved.gamma_bar, moved.p_value_holm) == pytest.approx((own.gamma_bar, 2 * own.p_value))
    assert analysis.verdict.status == "unreliable"
    assert f"at least Γ̄ = {own.gamma_bar:.2f}" in analysis.verdict.text


def test_a_missing_control_costs_sets_in_its_own_test_only(match):
    analysis = match.analyze("y", negative_controls="partial")
    assert 250 <= analysis.negative_controls.n_sets.item() < 300
    assert analysis.verdict.p_value == match.analyze("y").verdict.p_value
    with pytest.raises(gb.InputError, match="both a covariate and a negative control"):
        match.analyze("y", negative_controls="x")
