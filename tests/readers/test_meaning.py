"""Tables that can be read, but mean something other than they seem to. The files are synthetic."""

import numpy as np
import pandas as pd
import pytest
from cohorts import CASES, built_with_warnings, case, contents

import gammabar as gb

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]
ROLES = {"dose": "treat", "covariates": ["age", "bmi"]}


def read(name):
    return pd.read_csv(CASES / name)


def sets_of(built):
    groups = pd.Series(built.units.ids).groupby(built.units.only("pair")).agg(frozenset)
    return set(groups.drop("", errors="ignore"))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("stacked-imputations/study", "Going by '.imp', the rows are 5 imputed copies"),
        ("ratio-list/wide", "Going by 'id_treated', the 123 rows hold only 41 different units"),
        ("outcome-restated/study", "'lwage' puts the units in the same order as the outcome"),
        ("restarted-set-ids/study", "for each value of 'sex', which splits the 38 sets into 67"),
        ("counted-rows/study", "'Freq' looks like a count: the 48 rows would stand for 500 units"),
        ("unmatched-code/study", "holds 112 units.* missing_codes: {match_id: .0.}"),
    ],
)
def test_a_misleading_table_draws_one_warning_and_its_clean_twin_none(name, words):
    (doubt,) = built_with_warnings(case(name)).doubts
    assert pd.Series([doubt]).str.contains(words).item(), doubt
    assert not built_with_warnings(case(f"{name.partition('/')[0]}/clean")).doubts


@pytest.mark.parametrize(("name", "dose"), [("r-factor-codes", "treat"), ("case-twins", "T")])
def test_a_file_gives_the_units_of_its_clean_twin(name, dose):
    found, clean = (
        contents(built_with_warnings(case(f"{name}/{x}")).built) for x in ("study", "clean")
    )
    assert found.pop(dose) == clean.pop("treat")
    assert found == clean


@pytest.mark.parametrize(
    ("name", "note"),
    [("ratio-list", "41 treated unit(s) have several"), ("phantom-partner", "1 row(s)")],
)
def test_a_list_gives_the_sets_of_its_clean_twin(name, note):
    built, notes, _ = built_with_warnings(case(f"{name}/study"))
    assert sets_of(built) == sets_of(built_with_warnings(case(f"{name}/clean")).built)
    assert note in " ".join(notes)


@pytest.mark.parametrize("name", ["two-digit-years/study", "r-factor-codes/mixed"])
def test_a_clean_file_draws_no_warning(name):
    assert not built_with_warnings(case(name)).doubts


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("unmatched-code/pairs", "'0' has 112. If it means unmatched, write missing_codes"),
        ("lost-group/study", r"Every control was left out \(40 since age_at_start is missing\)"),
        ("r-objects/study", "a raw vector.*saveRDS"),
        ("r-objects/times", "POSIXlt.*as.Date"),
    ],
)
def test_a_refusal_names_the_cause(name, words):
    with pytest.raises(gb.InputError, match=words):
        built_with_warnings(case(name))


def test_a_treatment_that_is_blank_for_the_controls_is_named():
    table = read("lost-group/people.csv")
    with pytest.raises(gb.InputError, match=r"40 since treat is missing.*write it as 0"):
        gb.match(table.assign(treat=table.treat.where(table.treat == 1)), **ROLES)


def test_the_treated_label_is_said_and_a_reversed_order_is_suspected():
    people, roles = (
        pd.read_stata(CASES / "label-order/people.dta"),
        ROLES | {"dose": "arm", "id": "id"},
    )
    as_read = gb.match(people, **roles).analyze("sbp", alternative="two-sided")
    assert "treatment (arm = Control) is associated with lower sbp" in as_read.verdict.text
    assert "levels: {arm: [Control, Treated]}" in " ".join(as_read.warnings)
    assert "Supported, but the data need checking" in as_read.summary()
    assert as_read.verdict.text.startswith("The data need checking")
    mended = gb.match(people, **roles, levels={"arm": ["Control", "Treated"]})
    analysis = mended.analyze("sbp", alternative="two-sided")
    shown = " ".join(repr(mended).split())
    assert "The treated units have arm = Treated, and the controls have arm = Control." in shown
    assert "treatment (arm = Treated) is associated with higher sbp" in analysis.verdict.text
    assert "need checking" not in analysis.summary()


def test_a_summary_says_which_way_an_ordered_dose_runs():
    order = {"exercise": ["little", "moderate", "much"]}
    match = gb.match(gb.example_data().head(200), dose="exercise", covariates="age", levels=order)
    assert "From low to high, exercise is little, moderate and much." in " ".join(
        repr(match).split()
    )


def test_subclasses_and_full_matches_are_not_suspected():
    table = read("restarted-set-ids/matched.csv")
    full = gb.match(table, **ROLES, id="id", controls="full").data
    for sets in (pd.qcut(table.age, 6, labels=False), table.age // 3, full["set"]):
        match = gb.match(table.assign(subclass=sets), **ROLES, id="id", set="subclass")
        assert not match._design.columns.suspicions


@pytest.mark.parametrize("column", ["_mi_m", "_Imputation_", "imp"])
def test_other_programs_stack_their_imputations_too(column):
    table = (
        read("stacked-imputations/long.csv").drop(columns=".id").rename(columns={".imp": column})
    )
    assert "imputed copies" in " ".join(gb.match(table, **ROLES).warnings)


def test_numbers_that_pandas_saved_as_categories_stay_categories(tmp_path):
    read("r-factor-codes/clean.csv").astype({"site": "category"}).to_parquet(tmp_path / "a.parquet")
    settings = case("r-factor-codes/study") | {"data": str(tmp_path / "a.parquet")}
    assert built_with_warnings(settings).built.units["covariate"]["site"].dtype == object


def test_names_that_differ_in_case_pick_their_own_column_in_a_frame():
    table = read("case-twins/people.csv")
    assert set(gb.match(table, dose="T", covariates="age").sets.dose) == {0, 1}
    assert gb.match(table, dose="t", covariates="age").sets.dose.max() > 1
    for both in ({"covariates": "t"}, {"covariates": "age", "filter": "t > 2"}):
        with pytest.raises(gb.InputError, match="differ only in case"):
            gb.match(table, dose="T", **both)


def test_a_repeated_index_is_pointed_out():
    table = pd.concat([read("repeated-index/treated.csv"), read("repeated-index/controls.csv")])
    assert "index repeats" in " ".join(gb.match(table, **ROLES).notes)
    assert not gb.match(table.reset_index(drop=True), **ROLES).notes


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"treatment": "treat", "dose": None}, "gammabar calls it dose"),
        ({"ratio": 2}, "gammabar calls it controls"),
        ({"s_weights": "age"}, "gammabar calls it weights"),
        ({"antiexact": "age"}, "not supported: gammabar has no anti-exact"),
        ({"replace": True}, "not supported: gammabar has no matching with replacement"),
        ({"method": "nearest"}, "not supported.*matches optimally"),
        ({"estimand": "ATE"}, "target: all.*help"),
        ({"distance": "glm"}, "gammabar calls it propensity"),
        ({"exatc": "age"}, "Did you mean 'exact'"),
    ],
)
def test_another_tools_keyword_gets_our_word_or_a_plain_no(keywords, words):
    with pytest.raises(gb.InputError, match=words):
        gb.match(read("lost-group/people.csv"), **ROLES | keywords)


def test_analysis_options_that_users_mistake():
    match = gb.match(read("lost-group/people.csv"), **ROLES)
    with pytest.raises(gb.InputError, match=r"not supported.*ratios are reported automatically"):
        match.analyze("sbp", effects={"estimand": "odds_ratio"})
    assert "these values test Γ = 2.72, 7.39" in " ".join(
        match.analyze("sbp", gamma=[1, 2]).warnings
    )


def test_ones_own_propensity_score_is_the_distance_and_the_caliper():
    rng = np.random.default_rng(0)
    logits = rng.normal(-1, 1, 400)
    table = pd.DataFrame(
        {"own": 1 / (1 + np.exp(-logits)), "logit": logits, "x": rng.normal(size=400)}
    )
    table["treat"] = rng.random(400) < table.own
    design = {"dose": "treat", "covariates": "x", "propensity": "own"}
    on_logits = gb.match(table, dose="treat", covariates="logit", distance="mahalanobis")
    gaps = [m.data.groupby("set").logit.agg(np.ptp) for m in (gb.match(table, **design), on_logits)]
    assert (gaps[0] ** 2).sum() == pytest.approx((gaps[1] ** 2).sum(), rel=1e-4)  # both are optimal
    within = gb.match(table, **design, distance="balanced", propensity_caliper=0.05).data
    assert within.groupby("set").logit.agg(np.ptp).max() <= 0.05 * table.logit.std()
    for change, words in (
        ({"propensity": "logit"}, "not its logit"),
        ({"dose": "logit"}, "yes/no"),
    ):
        with pytest.raises(gb.InputError, match=words):
            gb.match(table, **design | change)


def test_a_restated_outcome_is_found_in_a_sorted_table_and_two_trends_are_not():
    table = (
        read("outcome-restated/workers.csv")
        .sort_values("wage")
        .assign(year=lambda x: range(len(x)))
    )
    for covariate, found in (("lwage", ["restated_outcome"]), ("year", [])):
        match = gb.match(
            table, dose="trained", covariates=["age", covariate], outcome="wage", id="id"
        )
        assert match._design.columns.suspicions == found
