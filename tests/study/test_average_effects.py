"""Average effects of a yes/no treatment when effects vary, and whom each is about."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gammabar as gb
from benchmarks import varying

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]
INTERVAL = ["estimate", "low", "high"]


@pytest.fixture(scope="module")
def people():
    """The gain rises with x, as does the chance of treatment. There is almost no noise."""
    rng = np.random.default_rng(0)
    x, w, noise = rng.normal(size=(3, 500))
    treated, gain = 1 * (rng.random(500) < expit(1.5 * x)), 2 + 3 * x
    columns = {"x": x, "w": w, "treated": treated, "gain": gain, "site": 1 * (w > 0)}
    return pd.DataFrame(columns).assign(y=x - w + treated * gain + noise / 100)


def effects(table, analysis=None, **design):
    match = gb.match(table, dose="treated", covariates=["x", "w"], **design)
    found = match.analyze("y", gamma_bar=[1], **analysis or {})
    return match.data, found.effects.set_index("estimand"), found


@pytest.mark.parametrize("design", [{}, {"controls": 2}, {"controls": "full"}])
@pytest.mark.parametrize("target", ["treated", "all"])
def test_each_effect_is_the_mean_gain_of_those_it_is_about(people, design, target):
    matched, table, _ = effects(people, {"effects": {"target": target}}, **design)
    rows = {"average": matched, "ate" if target == "all" else "att": people}
    assert table.index.tolist() == list(rows)
    for estimand, units in rows.items():
        units = units if target == "all" else units[units.treated == 1]
        assert table.estimate[estimand] == pytest.approx(units.gain.mean(), abs=0.02)
        assert table.low[estimand] < units.gain.mean() < table.high[estimand]
        assert f" {len(units)} " in table.about[estimand]


def test_the_matched_treated_are_not_all_the_treated(people):
    _, table, analysis = effects(people)
    assert table.estimate["att"] > table.high["average"]
    assert f"In {table.about['att']} (the ATT), the effect was" in analysis.methods()


def test_a_subgroup_gets_the_mean_gain_of_its_own_treated(people):
    matched, _, analysis = effects(people, subgroups="site")
    gains = matched[matched.treated == 1].groupby("site").gain.mean()
    assert analysis.subgroups.estimate[1:].tolist() == pytest.approx(gains.tolist(), abs=0.02)


def test_effects_follow_the_units_of_dose_and_outcome_and_no_order(people):
    noisy = people.assign(y=people.y + np.random.default_rng(1).normal(size=500), id=range(500))
    other = noisy.assign(treated=3 + 5 * noisy.treated, y=1e6 + 1e3 * noisy.y, x=7 - noisy.x)
    first, second = (effects(table, id="id")[1][INTERVAL] for table in (noisy, other[::-1]))
    np.testing.assert_allclose(second, first * 1e3 / 5, rtol=1e-6)


def test_an_event_that_never_happens_leaves_room_for_an_effect(people):
    att = effects(people.assign(y=0))[1].loc["att"]
    assert att.low < att.estimate == 0 < att.high
    assert att.p_value == 1


def test_covariates_that_determine_the_treatment_give_no_estimate(people):
    table = effects(people.assign(w=people.treated))[1]
    assert table.estimate.isna().all()


def test_a_given_match_with_no_covariates_says_nothing_of_the_unmatched(people):
    data = effects(people)[0]
    table = people.assign(pair=data["set"].reindex(people.index))
    found = gb.match(table, dose="treated", pair="pair").analyze("y", gamma_bar=[1]).effects
    assert found.estimand.tolist() == ["average"]


def test_mean_slopes_reach_the_report(people, tmp_path):
    _, table, analysis = effects(people, {"effects": {"estimand": "slopes"}})
    assert table.loc["slopes", INTERVAL].tolist() == pytest.approx(
        effects(people)[1].loc["average", INTERVAL].tolist()
    )
    analysis.report(tmp_path / "study.html")
    assert "Mean slope" in (tmp_path / "study.html").read_text()


def test_the_target_needs_a_yes_no_treatment(people):
    match = gb.match(people, dose="gain", covariates="w")
    with pytest.raises(gb.InputError, match="target is for a yes/no treatment"):
        match.analyze("y", effects={"target": "all"})


def test_intervals_cover_in_simulated_worlds():
    """A quick, seeded version of `python -m benchmarks varying`."""
    worlds = ("uneven", "small", "events", "everyone", "subgroup", "instrument")
    draws = pd.DataFrame(varying.one_draw(w, seed) for w in worlds for seed in range(900, 904))
    # Five misses in 24 draws have a chance of 1 in 170.
    assert ((draws.filter(like="covers") == 0).sum() < 5).all()


def test_the_p_value_of_a_rare_event_agrees_with_its_interval(people):
    few = people.index[people.treated == 1][:3]
    att = effects(people.assign(y=people.index.isin(few)), {"alpha": 0.1, "adjust": "linear"})[1]
    assert att.low["att"] < 0
    assert att.p_value["att"] > 0.1


def test_an_effect_on_the_treated_says_that_some_were_incomplete(people):
    table = effects(people.assign(w=people.w.where(people.index > 20)))[1]
    assert table.about["att"].endswith("treated units with complete data")
