"""Clusters and survey weights, from a data frame."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import gammabar as gb
from benchmarks import outcomes

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]
INTERVAL = ["estimate", "low", "high"]
PUPILS = {"dose": "programme", "covariates": ["age", "pretest"], "id": "pupil"}


@pytest.fixture(scope="module")
def pupils():
    return pd.read_csv(ROOT / "tests/cases/clustered-dose/pupils.csv")


@pytest.fixture(scope="module")
def survey():
    return outcomes.draw("survey_sets", 900, 1.0).table.head(450)


def average(table, outcome="y", **design):
    match = gb.match(table, dose="dose", covariates=["x0", "x1"], id="id", time_limit=99, **design)
    return match.analyze(outcome, gamma_bar=[1, 1.5]).effects.query("estimand == 'average'")


def test_a_dose_for_whole_clusters_is_suspected(pupils):
    assert "cluster: school" in " ".join(gb.match(pupils, **PUPILS).warnings)
    shuffled = pupils.assign(programme=np.random.default_rng(0).permutation(pupils.programme))
    assert "cluster" not in " ".join(gb.match(shuffled, **PUPILS).warnings)
    recoded = shuffled.assign(programme=shuffled.pretest > 50)
    assert "cluster:" not in " ".join(gb.match(recoded, **PUPILS).warnings)


@pytest.mark.parametrize(
    ("name", "alone", "is_suspected"),
    [("code", 20, True), ("code", 40, False), ("clinic", 40, True)],
)
def test_clusters_that_are_mostly_single_units_need_a_telling_name(name, alone, is_suspected):
    rng = np.random.default_rng(0)
    groups = np.repeat(rng.permutation(alone + 20), [1] * alone + [4] * 20)
    table = pd.DataFrame({name: groups, "dose": rng.random(alone + 20)[groups]})
    match = gb.match(table.assign(age=rng.random(len(table))), dose="dose", covariates="age")
    assert (f"cluster: {name}" in " ".join(match.warnings)) == is_suspected


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_infinite_cell_in_an_unused_column_does_not_disturb_the_search(pupils):
    table = pupils.assign(ratio=np.append(np.ones(len(pupils) - 1), np.inf))
    assert gb.match(table, **PUPILS).warnings == gb.match(pupils, **PUPILS).warnings


def test_whole_clusters_are_analysed_as_their_means(pupils):
    match = gb.match(pupils.sample(frac=1, random_state=0), **PUPILS, cluster="school")
    means = pupils.groupby("school")[["programme", "age", "pretest", "score"]].mean().reset_index()
    by_hand = gb.match(means, **PUPILS | {"id": "school"})
    pd.testing.assert_frame_equal(match.sets, by_hand.sets)
    ours, theirs = match.analyze("score"), by_hand.analyze("score")
    assert ours.verdict.p_value == pytest.approx(theirs.verdict.p_value)
    assert ours.effects[INTERVAL].to_numpy() == pytest.approx(theirs.effects[INTERVAL].to_numpy())
    assert "only 6 matched sets of clusters" in " ".join(match.warnings)
    assert len(match.data) == len(pupils)
    assert match.data.groupby("school").weight.sum().to_numpy() == pytest.approx(1)


def test_clusters_of_events_give_a_risk_difference_and_no_ratio(pupils):
    table = pupils.assign(
        passed=1.0 * (pupils.score > 30), sex=np.resize(["f", "m", "m", "x"], 180)
    )
    table.loc[table.school == table.school[0], "passed"] = None
    options = PUPILS | {"covariates": ["age", "sex"]}
    match = gb.match(table.iloc[:-3], **options, cluster="school")
    assert match.balance().covariate.tolist() == ["age", "sex=m", "sex=x", "log(size of school)"]
    effects = match.analyze("passed", benchmarks="sex").effects
    assert set(effects.estimand) == {"risk_difference", "att"}
    assert "the 5 matched treated clusters" in effects.about[0]


def test_units_are_matched_within_clusters_if_the_dose_varies_there(survey):
    design = {"cluster": "psu", "strata": "stratum", "weights": "wt"}
    match = gb.match(survey, dose="dose", covariates="x0", **design)
    assert (match.data.groupby("set")[["stratum", "psu"]].nunique() == 1).all(axis=None)
    assert "log(wt)" in match.balance().covariate.tolist()
    nearly = survey.assign(dose=survey.stratum + survey.x3 / 10)
    warned = gb.match(nearly, dose="dose", covariates="x0", cluster="stratum").warnings
    assert "lies within clusters of stratum" in " ".join(warned)


def test_equal_weights_change_nothing(survey):
    pd.testing.assert_frame_equal(average(survey.assign(wt=7), weights="wt"), average(survey))


@pytest.mark.parametrize("dose", ["dose", "x3"])
def test_the_scale_of_the_weights_and_the_level_of_the_outcome_change_nothing(survey, dose):
    design, table = {"weights": "wt", "cluster": "stratum"}, survey.assign(dose=survey[dose])
    moved = average(table.assign(wt=table.wt * 1024, y=table.y + 100), **design)
    assert moved[INTERVAL].to_numpy() == pytest.approx(
        average(table, **design)[INTERVAL].to_numpy()
    )


@pytest.mark.parametrize("target", ["treated", "all"])
def test_a_weighted_effect_is_that_of_the_population(survey, target):
    gain = 9 - np.log(survey.wt) + survey.x0
    table = survey.assign(y=survey.x1 + survey.dose * gain + survey.x3 / 100, gain=gain)
    match = gb.match(table, dose="dose", covariates=["x0", "x1"], weights="wt", controls="full")
    found = match.analyze("y", gamma_bar=[1], effects={"target": target}).effects
    units = match.data if target == "all" else match.data.query("dose == 1")
    assert found.estimate.item() == pytest.approx(
        np.average(units.gain, weights=units.wt), abs=0.02
    )


def test_sampling_units_that_a_filter_empties_still_count(survey):
    design = {"weights": "wt", "cluster": "psu", "strata": "stratum"}
    assert np.isfinite(average(survey, filter="psu == 0", **design).high).all()
    with pytest.raises(gb.InputError, match=r"strata '0'.* of stratum have only one sampling unit"):
        average(survey.query("psu == 0"), **design)


def test_a_weight_of_zero_leaves_before_matching(survey):
    table = survey.assign(wt=survey.wt * (survey.id > 1))
    match = gb.match(table, dose="dose", covariates="x0", weights="wt", id="id")
    assert match.excluded[["id", "reason"]].to_numpy().tolist() == [
        [k, "zero weight"] for k in (0, 1)
    ]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"weights": "x3"}, "'x3' has -.*cannot be negative"),
        ({"weights": "x0"}, "both a covariate and the survey weight"),
        ({"strata": "stratum"}, "needs weights.*matching.exact"),
        ({"cluster": "psu", "instrument": "x2"}, "instrument cannot be combined with cluster"),
        ({"cluster": "id", "weights": "wt"}, "Remove weights"),
        ({"cluster": "psu", "set": "stratum"}, "different clusters of psu"),
        ({"cluster": "dose", "exact": "x2"}, "x2, under matching.exact, must be the same"),
    ],
)
def test_what_cannot_work_is_refused(survey, design, message):
    with pytest.raises(gb.InputError, match=message):
        gb.match(survey, dose="dose", covariates="x0", **design)
