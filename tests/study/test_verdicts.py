"""Statuses, their words, and the advice and warnings beside them."""

import re

import numpy as np
import pandas as pd
import pytest
from support import people

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
ROLES = {"dose": "dose", "covariates": ["x", "w"]}


def curved(effect=0.0, count=300, seed=0):
    """The square of x drives both dose and outcome, which balanced means do not mend."""
    x, w, dose_noise, noise = np.random.default_rng(seed).normal(size=(4, count))
    dose = 3 * x**2 + dose_noise
    return pd.DataFrame({"x": x, "w": w, "dose": dose, "y": 3 * x**2 + effect * dose + noise})


def poorly_paired(table):
    """Pairs that differ in the square of x, but not in its mean."""
    rank = table.dose.rank(method="first").astype(int) - 1
    return gb.match(table.assign(pair=rank % (len(table) // 2)), **ROLES, pair="pair")


def few_treated(count=200, treated=20, seed=1):
    rng = np.random.default_rng(seed)
    x, w, pull, noise = rng.normal(size=(4, count))
    dose = (pd.Series(2 * x + pull).rank() > count - treated).astype(float)
    return pd.DataFrame({"x": x, "w": w, "dose": dose, "y": 3 * dose + noise})


def test_a_planted_effect_is_supported_and_put_in_plain_words():
    verdict = gb.match(curved(0.5), **ROLES).analyze("y").verdict
    assert verdict.status == "supported"
    assert f"survives hidden bias up to Γ̄ = {verdict.gamma_bar:.2f}" in verdict.text
    assert f"multiplies the odds of the higher dose by {verdict.gamma_bar:.1f} " in verdict.text
    assert "one-sided, for higher outcomes" in verdict.text


def test_the_other_direction_is_named():
    match = gb.match(curved(-0.5), **ROLES)
    one_sided, two_sided = (
        match.analyze("y", alternative=side).verdict for side in ("greater", "two-sided")
    )
    assert (one_sided.status, two_sided.status) == ("opposite", "supported")
    assert np.isnan(one_sided.gamma_bar)
    assert "is associated with lower y" in one_sided.text
    assert "is associated with lower y" in two_sided.text


@pytest.mark.parametrize("adjust", [None, "linear"])
def test_a_finding_that_adjustment_removes_is_unreliable(adjust):
    analysis = poorly_paired(curved()).analyze("y", adjust=adjust)
    assert analysis.verdict.status == "unreliable"
    assert "after adjustment for the covariates it is gone" in analysis.verdict.text
    p_values = analysis.adjustment.set_index("adjust").p_value
    assert p_values["none"] < 0.001 < 0.05 < p_values["flexible"]
    assert poorly_paired(curved()).analyze("y", adjust="flexible").verdict.status != "supported"


def test_a_finding_that_adjustment_reverses_is_unreliable():
    verdict = poorly_paired(curved(-0.5)).analyze("y", alternative="two-sided").verdict
    assert verdict.status == "unreliable"
    assert "reversed" in verdict.text


def test_severe_imbalance_makes_a_true_finding_unreliable():
    match = gb.match(few_treated(treated=80), **ROLES, keep=1)
    analysis = match.analyze("y")
    assert match.balance().standardized_difference.abs().max() > 0.25
    assert analysis.verdict.p_value < 0.001
    assert analysis.verdict.status == "unreliable"
    assert "survives" not in analysis.verdict.text
    assert any(text.startswith("Poor balance") for text in analysis.warnings)


def test_a_finding_at_the_edge_is_called_fragile():
    match = gb.match(curved(0.2), **ROLES)
    verdict = match.analyze("y", alpha=1.2 * match.analyze("y").verdict.p_value).verdict
    assert verdict.gamma_bar < 1.05
    assert "fragile" in verdict.text
    assert "survives" not in verdict.text


def test_a_yes_no_outcome_keeps_its_mcnemar_rows():
    table = curved(1.0).assign(y=lambda frame: frame.y - 6 * frame.x**2 > 0)
    match = gb.match(table, **ROLES)
    analysis, data = match.analyze("y", intervals=True), match.data
    rows = analysis.sensitivity_values.set_index("test")
    assert rows.adjust.to_dict() == dict.fromkeys(
        ["mcnemar", "dose_mcnemar", "adaptive_mcnemar"], "none"
    ) | {"adaptive_t": "flexible"}
    assert (analysis.verdict.test, analysis.verdict.status) == ("adaptive_t", "supported")
    pairs = gb.Pairs.from_long(data["set"], data.dose, data.y)
    assert rows.p_value_without_bias["mcnemar"] == gb.sensitivity_test(pairs, "mcnemar").p_value
    assert set(analysis.intervals.test) == {"adaptive_t"}


def test_a_null_effect_is_adjusted_like_the_outcome():
    table = curved(0.5)
    match = gb.match(table.assign(bare=table.y - 0.5 * table.dose), **ROLES)
    expected = match.analyze("bare").verdict.p_value
    for effect in (0.5, "(dose_high - dose_low) / 2"):
        assert match.analyze("y", effect=effect).verdict.p_value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "adjust"),
    [
        ({}, "flexible"),
        ({"distance": "balanced"}, "flexible"),
        ({"exact": "sex"}, "flexible"),
        ({"distance": "combined"}, "none"),
        ({"dose_gap_reward": False}, "none"),
        ({"predicted_dose_weight": 10}, "none"),
    ],
)
def test_a_stated_distance_turns_the_default_adjustment_off(keys, adjust):
    match = gb.match(people(), dose="cigarettes", covariates=["age", "sex"], id="person", **keys)
    analysis = match.analyze("pressure")
    assert set(analysis.sensitivity_values.adjust) == {adjust}
    assert set(analysis.adjustment.adjust) == {"none", "flexible"}
    if adjust == "none":  # as the first release gave it
        assert analysis.verdict.gamma_bar == pytest.approx(6.155090480541329, rel=1e-12)


@pytest.mark.parametrize("keys", [{"distance": "combined"}, {"keep": 1}])
def test_advice_on_balance_helps_when_followed(keys):
    table = few_treated()
    before = gb.match(table, **ROLES, **keys)
    (warning,) = (text for text in before.warnings if text.startswith("Poor balance"))
    if count := re.search(r"try pairs: (\d+)", warning):
        after = gb.match(table, **ROLES, **keys | {"pairs": int(count[1]), "keep": None})
    else:
        assert f"removing {next(iter(keys))}" in warning
        after = gb.match(table, **ROLES)
    worst = [m.balance().standardized_difference.abs().max() for m in (before, after)]
    assert worst[1] < worst[0]
    assert f"{len(after.data) // 2} pairs and a largest difference of {worst[1]:.2f}" in warning


def test_treated_units_left_out_are_counted_and_described():
    table = few_treated(120, treated=95)
    match = gb.match(table, **ROLES, distance="combined")
    (warning,) = (text for text in match.warnings if "unmatched" in text)
    assert "70 of 95 treated units are unmatched for want of controls" in warning
    assert "about the other 25" in warning
    row = match.balance("left_out").set_index("covariate").loc["x"]
    assert row.mean_left_out == pytest.approx(table.x[match.unmatched["id"]].mean())
    assert "differ most from the matched in x" in warning


def test_equally_good_matches_give_a_range():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.integers(2, size=200), "dose": np.arange(200) % 2})
    analysis = gb.match(
        table.assign(y=table.dose + rng.normal(size=200)), dose="dose", covariates="x"
    ).analyze("y")
    row = analysis.verdicts.iloc[0]
    assert row.gamma_bar_least <= row.gamma_bar <= row.gamma_bar_most
    assert f"ranges from {row.gamma_bar_least:.2f} to {row.gamma_bar_most:.2f}" in row.text


def test_sets_with_doses_get_the_safe_bound():
    table = curved(0.5, count=60).assign(group=np.arange(60) // 3)
    analysis = gb.match(table, dose="dose", set="group").analyze("y", gamma_bar=1.5)
    sets = gb.Sets(table.dose, table.y, table.group)
    expected = gb.sensitivity_test(sets, analysis.verdict.test, gamma_bar=1.5, bound="safe")
    assert analysis.sensitivity.p_value.item() == pytest.approx(expected.p_value)
