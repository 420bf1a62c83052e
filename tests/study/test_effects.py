"""Effects, benchmarks, several outcomes, instruments and subgroups, in a study."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests
from support import gammabar, write_config

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
QUICK = {"gamma_bar": [1.5], "tests": "wilcoxon", "intervals": False}
RATIOS = ["risk_ratio", "odds_ratio"]
INTERVAL = ["estimate", "low", "high"]


@pytest.fixture(scope="module")
def people():
    """A unit of `dose` adds 0.5 to `pain`; and 1 to `sleep`, in the north only."""
    rng, count = np.random.default_rng(4), 400
    age, site = rng.normal(size=count), rng.choice(["north", "south", "west"], count)
    dose, noise = age + rng.normal(size=count), rng.normal(size=(4, count))
    offer = (rng.random(count) < 0.5).astype(int)
    taken = (2 * offer + noise[3] > 1).astype(int)
    columns = {
        "id": range(count),
        "age": age,
        "site": site,
        "dose": dose,
        "pain": 0.5 * dose + age + noise[0],
        "sleep": dose * (site == "north") + noise[1],
        "event": (dose + noise[2] > 0.5).astype(int),
        "offer": offer,
        "coin": np.arange(count) % 2,
        "taken": taken,
        "wage": 2 * taken + 2 * noise[3] + age,
    }
    return pd.DataFrame(columns).round(4)


@pytest.fixture(scope="module")
def match(people):
    return gb.match(people, dose="dose", covariates=["age", "site"], id="id")


def sets_of(match, outcome, dose="dose"):
    return gb.Sets(match.data[dose], match.data[outcome], match.data["set"])


def assert_row_is(row, found):
    assert row[INTERVAL].tolist() == pytest.approx([getattr(found, key) for key in INTERVAL])


def test_unadjusted_effects_are_those_of_the_array_function(match):
    table = match.analyze("pain", adjust="none", **QUICK).effects
    assert table.gamma_bar.tolist() == [1, 1.5]
    for _, row in table.iterrows():
        options = {"gamma_bar": row.gamma_bar, "alternative": "two-sided"}
        assert_row_is(row, gb.average_effect(sets_of(match, "pain"), **options))
    options = {"method": "normal", "estimand": "slopes"}
    row = match.analyze("pain", adjust="none", effects=options, **QUICK).effects.iloc[0]
    assert_row_is(
        row, gb.average_effect(sets_of(match, "pain"), alternative="two-sided", **options)
    )


def test_adjustment_removes_what_poor_pairs_leave(people):
    paired = people.assign(pair=people.id // 2, more=people.pain + 3 * people.dose + 9 * people.age)
    match = gb.match(paired, dose="dose", covariates="age", pair="pair")
    raw, adjusted, moved = (
        match.analyze(name, adjust=adjust, **QUICK).effects.iloc[0]
        for name, adjust in (("pain", "none"), ("pain", "linear"), ("more", "linear"))
    )
    assert adjusted.low < 0.5 < adjusted.high < raw.low
    assert (raw.adjusted, adjusted.adjusted) == (False, True)
    assert (moved[INTERVAL] - 3).tolist() == pytest.approx(adjusted[INTERVAL].tolist())


def test_a_yes_no_outcome_gets_a_risk_difference_and_a_count(match):
    table = match.analyze("event", gamma_bar=[1.5]).effects
    assert (
        table.estimand.tolist()
        == np.repeat(["risk_difference", "attributable", *RATIOS], 2).tolist()
    )
    options = {"gamma_bar": 1.5, "alternative": "two-sided"}
    assert_row_is(table.iloc[3], gb.attributable_effect(sets_of(match, "event"), **options))


def test_prevented_events_count_below_zero(people):
    match = gb.match(people.assign(well=1 - people.event), dose="dose", covariates="age")

    def count(outcome, alternative):
        return match.analyze(outcome, gamma_bar=[1], alternative=alternative).effects.iloc[1]

    caused = count("event", "greater")
    for row in (count("well", "less"), count("well", "two-sided")):
        assert (row.estimate, row.low, row.high) == (-caused.estimate, -caused.high, -caused.low)
    assert "contradict" in count("well", "greater").note


def test_larger_sets_get_an_effect_under_bias(people):
    triples = people.head(399).assign(trio=np.arange(399) // 3, first=np.arange(399) % 3 == 0)
    match = gb.match(triples, dose="first", set="trio")
    table = match.analyze(["pain", "event"], gamma_bar=[1.5]).effects
    kinds = ["average", "risk_difference", "attributable", "att", *RATIOS]
    assert table.estimand.tolist() == np.repeat(kinds, 2).tolist()
    sets = gb.Sets(triples["first"], triples.pain, triples.trio)
    for row, bias in ((0, 1), (1, 1.5), (6, 1)):  # with no covariates, the ATT is the average
        expected = gb.average_effect(sets, alternative="two-sided", gamma_bar=bias)
        assert_row_is(table.iloc[row], expected)


def test_benchmarks_come_from_the_whole_cohort_and_reach_the_verdict(people, match):
    analysis = match.analyze("pain", **QUICK)
    expected = gb.benchmark_covariates(
        sets_of(match, "pain"), people.dose, people[["age", "site"]], outcome=people.pain
    )
    pd.testing.assert_frame_equal(analysis.benchmarks[list(expected)], expected)
    assert "as strong as the covariate age (the strongest measured)," in analysis.verdict.text
    assert "covariate age" not in match.analyze("pain", benchmarks=False, **QUICK).verdict.text


def test_a_verdict_does_not_lean_on_benchmarks_from_matched_data(match):
    data = match.data.rename(columns={"set": "pair"})
    analysis = gb.match(data, dose="dose", covariates="age", pair="pair").analyze("pain", **QUICK)
    assert analysis.benchmarks.understated.all()
    assert "age" not in analysis.verdict.text.split()


def test_imputed_covariates_keep_one_benchmark(people):
    holes = people.assign(age=people.age.where(people.id % 9 > 0))
    match = gb.match(holes, dose="dose", covariates="age", missing_covariates="impute")
    assert match.analyze("pain", **QUICK).benchmarks.covariate.tolist() == ["age"]


def test_several_outcomes_get_holm_values_beside_their_own(match):
    names = ["pain", "sleep", "wage"]
    analysis = match.analyze(names, **QUICK)
    for table in (analysis.verdicts, analysis.sensitivity):
        expected = multipletests(table.p_value, method="holm")[1]
        assert table.p_value_holm.tolist() == pytest.approx(expected, rel=1e-9, abs=0)
    first = analysis.sensitivity_values.iloc[0]
    assert 1 < first.gamma_bar_holm < first.gamma_bar
    at_limit = match.analyze(names, **QUICK | {"gamma_bar": [first.gamma_bar_holm]})
    assert at_limit.sensitivity.p_value_holm[0] == pytest.approx(0.05)
    assert "(Holm)" in analysis.verdict.text
    assert "p_value_holm" not in match.analyze("pain", **QUICK).sensitivity


def test_combined_outcomes_are_those_of_the_array_function(match):
    combine = {"methods": ["scheffe", "joint"], "weights": [2, 1]}
    analysis = match.analyze(["pain", "sleep"], adjust="none", combine=combine, **QUICK)
    family = [sets_of(match, name) for name in ("pain", "sleep")]
    for name, weights in (("scheffe", [2, 1]), ("joint", None)):
        rows = analysis.multiple_outcomes.query("combine == @name and gamma_bar > 1")
        found = gb.outcomes_test(family, combine=name, weights=weights, gamma_bar=1.5)
        expected = [found.p_value, *found.adjusted_p_values]
        assert rows.adjusted_p_value.tolist() == pytest.approx(expected, rel=1e-5)


def test_an_instrument_gives_its_strength_and_the_effect_ratio(people):
    match = gb.match(people, dose="taken", instrument="offer", covariates="age")
    analysis = match.analyze("wage", gamma_bar=[100])
    ratio, strength = analysis.effects.iloc[0], analysis.instrument.iloc[0]
    assert (ratio.estimand, ratio.per, ratio.weak_instrument) == ("effect_ratio", "taken", False)
    assert ratio.low < 2 < ratio.high < 3.5
    assert strength.low < 0.68 < strength.high
    assert analysis.effects.estimate[2] == pytest.approx(ratio.estimate * strength.estimate)
    assert analysis.instrument.weak_instrument.tolist() == [False, True]
    assert not [text for text in analysis.warnings if "weak" in text]
    raw = match.analyze("wage", gamma_bar=[1], adjust="none").effects.iloc[0]
    options = {"received": match.data.taken, "alternative": "two-sided"}
    assert_row_is(raw, gb.average_effect(sets_of(match, "wage", "offer"), **options))


def test_a_weak_instrument_undermines_the_study(people):
    analysis = gb.match(people, dose="taken", instrument="coin", covariates="age").analyze("wage")
    with pytest.warns(gb.ValidityWarning, match="instrument coin is weak"):
        row = analysis.effects.iloc[0]
    assert (row.low, row.high) == (-np.inf, np.inf)


def test_subgroups_find_where_the_effect_is(people):
    match = gb.match(people, dose="dose", covariates="age", subgroups="site")
    table = match.analyze("sleep", adjust="none", **QUICK).subgroups.query("gamma_bar > 1")
    found = gb.subgroup_test(
        sets_of(match, "sleep"), match.data[["site"]], "wilcoxon", gamma_bar=1.5
    )
    assert table.adjusted_p_value.tolist() == pytest.approx(found.adjusted_p_values)
    assert table.group[table.low > 0].tolist() == ["all", "site = north"]
    limit = {"gamma_bar": [table.overall_gamma_bar.iloc[0]], "adjust": "none"}
    at_limit = match.analyze("sleep", **QUICK | limit).subgroups
    assert at_limit.overall_p_value.iloc[-1] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("pain", {"combine": "joint"}, "two outcomes or more"),
        ("pain", {"effects": 1}, "null effect goes under effect"),
        (["pain", "sleep"], {"combine": {"methods": "joint", "weights": [1, 1]}}, "only with"),
        (["pain", "sleep"], {"combine": {"methods": "scheffe", "weights": [1]}}, "2 numbers"),
        (["pain", "sleep"], {"combine": {"methods": "planned", "weights": [0, 0]}}, "other than 0"),
    ],
)
def test_bad_options_name_their_remedy(match, outcome, options, message):
    with pytest.raises(gb.InputError, match=message):
        match.analyze(outcome, **options)


@pytest.mark.slow
def test_a_config_gives_the_tables_of_a_notebook(people, tmp_path):
    design = {"id": "id", "dose": "taken", "instrument": "offer", "covariates": ["age"]}
    design["subgroups"] = ["site"]
    options = {"outcome": ["wage", "event"], "combine": ["joint"], **QUICK}
    people.to_csv(tmp_path / "people.csv", index=False)
    write_config(tmp_path, {"studies": {"mine": {"data": "people.csv", **design, **options}}})
    gammabar(tmp_path, "run", "my.yaml")
    analysis = gb.match(people, **design).analyze(**options)
    for name in ("effects", "instrument", "benchmarks", "multiple_outcomes", "subgroups"):
        stored = pd.read_csv(tmp_path / f"results/studies/mine/{name}.csv")
        computed = analysis.table(name).select_dtypes("number")
        assert len(stored)
        pd.testing.assert_frame_equal(stored[list(computed)], computed, check_dtype=False)
