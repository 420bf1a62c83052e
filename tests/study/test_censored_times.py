"""Censored times, from a data frame: the verdict, the effects at a horizon, and bad input."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT

import gammabar as gb
from benchmarks import outcomes

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]
TIMES = {"outcome": "time", "event": "died", "gamma_bar": [1]}


@pytest.fixture(scope="module")
def patients():
    """Treatment doubles the hazard, and the treated are frailer and lost sooner."""
    rng = np.random.default_rng(0)
    frailty, age = rng.normal(size=(2, 3000))
    treated = 1 * (frailty + rng.logistic(size=3000) > 1.5)
    time = rng.exponential(5 * np.exp(-0.7 * frailty) / 2**treated)
    end = rng.exponential(12 / 2**treated)
    columns = {"frailty": frailty, "age": age, "treated": treated, "whole": time}
    return pd.DataFrame(columns).assign(time=np.minimum(time, end), died=1 * (time <= end), all=1)


def matched(table, **design):
    return gb.match(table, dose="treated", covariates=["frailty", "age"], time_limit=99, **design)


@pytest.fixture(scope="module")
def match(patients):
    return matched(patients)


def test_the_planted_hazard_ratio_and_risks_are_found(match):
    analysis = match.analyze(**TIMES, horizon=2)
    assert analysis.verdict.status == "supported"
    assert "a higher hazard of died (earlier events)" in analysis.verdict.text
    assert analysis.intervals.empty
    effects = analysis.effects.set_index("estimand")
    order = ["risk_difference", "restricted_mean", "att", "risk_ratio", "hazard_ratio"]
    assert effects.index.tolist() == order
    rate = np.exp(0.7 * match.data.query("treated == 1").frailty) / 5
    low, high = (np.mean(1 - np.exp(-2 * rate * factor)) for factor in (1, 2))
    truths = {"hazard_ratio": 2, "risk_difference": high - low, "risk_ratio": high / low}
    for estimand, truth in truths.items():
        assert effects.low[estimand] < truth < effects.high[estimand]
    risks = effects.loc["risk_ratio", ["risk_low_dose", "risk_high_dose"]].tolist()
    assert risks == pytest.approx([low, high], abs=0.05)  # 2.5 standard errors
    assert risks[1] / risks[0] == pytest.approx(effects.estimate["risk_ratio"])
    assert effects.e_value["risk_ratio"] == gb.e_value(effects.estimate["risk_ratio"])


def test_without_a_horizon_there_is_the_hazard_ratio_alone(match):
    analysis = match.analyze(**TIMES)
    assert analysis.effects.estimand.tolist() == ["hazard_ratio"]
    assert "stratified Cox" in analysis.methods()


def test_without_censoring_the_effects_are_those_of_the_plain_outcomes(patients):
    match = matched(patients.assign(early=patients.whole <= 2, lived=patients.whole.clip(upper=2)))
    plain = {"adjust": "none", "gamma_bar": [1]}
    effects = match.analyze("whole", event="all", horizon=2, **plain).effects.set_index("estimand")
    for estimand, outcome in (("risk_difference", "early"), ("restricted_mean", "lived")):
        same = match.analyze(outcome, **plain).effects.iloc[0]
        assert effects.estimate[estimand] == pytest.approx(same.estimate)


def test_dropout_that_follows_the_treatment_is_no_effect(patients):
    """Pooled scores give a deviate below -3 here."""
    rng = np.random.default_rng(1)
    time = rng.exponential(np.exp(-1.5 * patients.frailty))
    end = rng.exponential(5 / 10**patients.treated)
    match = matched(patients.assign(time=np.minimum(time, end), died=time <= end))
    assert match.analyze(**TIMES, alternative="two-sided").verdict.status == "not_supported"


def test_the_survival_plot_has_both_curves_and_the_numbers_at_risk(match):
    axes = match.analyze(**TIMES, horizon=2).plot("survival", ax=Figure().subplots())
    assert len(axes.lines) == 3
    assert f"{len(match.sets) // 2:,}" in [text.get_text() for text in axes.texts]
    with pytest.raises(gb.InputError, match="give event"):
        match.analyze("whole").plot("survival", ax=Figure().subplots())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"time": -1}, {}, "'time' has -1 in 1 row.*cannot be negative"),
        ({"died": 2}, {}, "'died' has 2 in 1 row.*derive: {had_event: \"died == 2\"}"),
        ({}, {"horizon": 99}, "horizon is 99, but 'time' reaches that in only 0.*at most"),
        ({}, {"effect": 1}, "no meaning for a censored time"),
        ({}, {"intervals": True}, "no meaning for a censored time"),
        ({}, {"event": "age"}, "'age' is both a covariate and the event"),
        ({}, {"event": None, "horizon": 2}, "horizon needs event"),
        ({}, {"outcome": ["time", "whole"]}, "give one outcome"),
    ],
)
def test_bad_input_is_refused(patients, change, options, message):
    table = patients.head(200).copy()
    table.loc[3, list(change)] = list(change.values())
    with pytest.raises(gb.InputError, match=message):
        matched(table).analyze(**TIMES | options)


def test_an_undeclared_event_is_suspected_by_the_analysis_and_not_by_the_match():
    table = pd.read_csv(ROOT / "tests/cases/censored-times/patients.csv")
    match = gb.match(table, dose="treat", covariates=["age", "bmi"], id="id", outcome="time")
    assert "event: status" in " ".join(match.analyze(alternative="less").warnings)
    declared = match.analyze(event="status", alternative="two-sided")
    assert "censored" not in " ".join(declared.warnings)
    assert declared.verdict.status == "not_supported"


def followed_for_five_years(count=400, seed=0):
    rng = np.random.default_rng(seed)
    death, end = rng.exponential(8, count), rng.uniform(4, 5, count)
    table = pd.DataFrame({"x": rng.normal(size=count), "treated": rng.integers(0, 2, count)})
    return table.assign(time=np.minimum(death, end)), (death < end).astype(int)


def event_warnings(table, event, **options):
    analysis = gb.match(table, dose="treated", covariates="x", time_limit=99, **options).analyze(
        "time", event=event, gamma_bar=[1]
    )
    return [text for text in analysis.warnings if "is taken as the event" in text]


@pytest.mark.parametrize("labels", [[0, 1], ["no", "yes"], [False, True]])
def test_a_mark_of_censoring_given_as_the_event_is_suspected_and_mended(labels):
    table, died = followed_for_five_years()
    table["q7"] = np.take(labels, 1 - died)
    (warning,) = event_warnings(table, "q7")
    assert "of the longest times" in warning
    assert 'derive: {had_event: "q7 == 0"}' in warning
    match = gb.match(table, dose="treated", covariates="x", derive={"had_event": "q7 == 0"})
    mended = match.analyze("time", event="had_event", gamma_bar=[1])
    assert not mended.table("verdict").check_data.any()
    assert mended.table("survival").events.sum() == died[match.data.index].sum()
    assert not event_warnings(table, "q7", confirmed=["reversed_event"])


@pytest.mark.parametrize(
    ("name", "when_clearly_the_event", "when_unclear"),
    [
        ("died", False, False),
        ("uncensored", False, False),
        ("cens", False, True),
        ("CNSR", True, True),
        ("is_censored", True, True),
        ("alive", True, True),
    ],
)
def test_an_event_that_is_named_as_censoring(name, when_clearly_the_event, when_unclear):
    table, died = followed_for_five_years()
    assert bool(event_warnings(table.assign(**{name: died}), name)) == when_clearly_the_event
    unrelated = np.random.default_rng(1).integers(0, 2, len(table))
    assert bool(event_warnings(table.assign(**{name: unrelated}), name)) == when_unclear


def test_deaths_that_grow_commoner_with_time_are_not_taken_for_censoring():
    table, _ = followed_for_five_years()
    rng = np.random.default_rng(2)
    death, dropout = 5 * rng.weibull(4, len(table)), rng.exponential(6, len(table))
    table = table.assign(time=np.minimum(death, dropout), died=(death < dropout).astype(int))
    assert not event_warnings(table, "died")
    assert event_warnings(table.assign(q7=table.died), "q7")


def test_error_rates_in_simulated_worlds():
    """A quick, seeded version of `python -m benchmarks outcomes`."""
    draws = pd.DataFrame(outcomes.one_draw(world, 900) for world in outcomes.WORLDS)
    # Four of 12 have a chance of 1 in 450, and no interval has more draws than that.
    assert draws["false"].sum() < 4
    assert ((draws.drop(columns=["false", "false subgroup"]) == 0).sum() < 4).all()


def test_a_column_named_event_makes_any_positive_outcome_suspect(patients):
    table = patients.rename(columns={"time": "y", "died": "event"})

    def is_suspected(table, outcome="y", **options):
        found = gb.match(
            table, dose="treated", covariates="frailty", outcome=outcome, time_limit=99
        )
        analysis = found.analyze(gamma_bar=[1], **options)
        return any("time to an event" in text for text in analysis.warnings)

    assert is_suspected(table)
    assert not is_suspected(table, event="event")
    assert not is_suspected(table, ["y", "event"])
    assert not is_suspected(table.assign(y=table.y - 1))
    assert not is_suspected(table.rename(columns={"event": "died"}))
