"""Matched sets: what they accept, how they relate to pairs, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import dose_pairs

import gammabar as gb
from gammabar.inference.pairs.bias import resolve_bias
from gammabar.inference.pairs.score_names import procedure
from gammabar.inference.sensitivity import default_bound, default_tests, link_gaps
from gammabar.inference.sets.set_p_values import ScoredSets

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")


def columns(sizes=(4,) * 40, doses=False, effect=1.0, seed=0, treated=1):
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    dose = np.concatenate([np.arange(size) < treated for size in sizes]) * 1.0
    dose = rng.uniform(0.1, 2, len(labels)) if doses else dose
    return dose, effect * dose + rng.normal(size=len(labels)), labels


def some_sets(*args, events=False, **options):
    dose, outcome, labels = columns(*args, **options)
    return gb.Sets(dose, outcome > 0.8 if events else outcome, labels)


def test_sets_of_two_are_pairs():
    dose, outcome = dose_pairs()
    pairs, sets = (
        gb.Pairs(dose, outcome),
        gb.Sets(dose.T.ravel(), outcome.T.ravel(), [*range(40)] * 2),
    )
    options = {"gamma_bar": 2, "method": "saddlepoint", "ties": "against"}
    assert gb.sensitivity_test(sets, "u", **options) == gb.sensitivity_test(pairs, "u", **options)
    assert gb.sensitivity_value(sets, bound="safe") == gb.sensitivity_value(pairs)
    assert gb.effect_interval(sets, "huber") == gb.effect_interval(pairs=pairs, test="huber")
    assert gb.sensitivity_table(sets, gamma=[0, 1]).equals(
        gb.sensitivity_table(pairs, gamma=[0, 1])
    )
    exposure = dose - dose.mean(axis=0) * [1, 0.5]
    low_first = np.take_along_axis(exposure, dose.argsort(), 1)
    assert gb.effect_interval(sets._with_exposure(exposure.T.ravel())) == gb.effect_interval(
        pairs._with_exposure(low_first)
    )


@pytest.mark.parametrize("prefix", ["", "dose_", "product_", "adaptive_"])
@pytest.mark.parametrize(
    "family",
    ["sign", "wilcoxon", "u", "t", "huber(0.5,2,quantile=0.7)", "aligned_ranks", "noether"],
)
def test_the_engine_for_sets_agrees_with_that_for_pairs(prefix, family):
    dose, outcome = (values.round(1) for values in dose_pairs(seed=3))
    dose[:, 1] += 0.05
    sets = gb.Sets(dose.ravel(), outcome.ravel(), np.arange(80) // 2)
    options = {"alternative": "two-sided", "effect": 0.2, "link": "sqrt", "kappa": "log"}
    bias = resolve_bias(link_gaps(sets, "sqrt"), gamma_bar=1.7)
    found = ScoredSets(sets, procedure(prefix + family), bound="safe", **options).at(bias)
    expected = gb.sensitivity_test(sets, prefix + family, gamma_bar=1.7, **options)
    assert found.deviates == pytest.approx(expected.deviates, abs=1e-9)
    assert found.p_value == pytest.approx(expected.p_value, rel=1e-8)
    assert found.p_value_lower == pytest.approx(expected.p_value_lower, rel=1e-8)


@pytest.mark.parametrize(
    ("test", "doses"),
    [("huber", False), ("aligned_ranks", False), ("wilcoxon+u", False), ("dose_t", True)],
)
def test_order_units_and_sign_do_not_matter(test, doses):
    dose, outcome, labels = columns(doses=doses)
    outcome = outcome.round(1)
    expected = gb.sensitivity_test(gb.Sets(dose, outcome, labels), test, gamma_bar=2, effect=0.3)
    order = np.random.default_rng(1).permutation(len(dose))
    text = pd.Series([f"set {label}" for label in labels[order]], dtype="category")
    moved = gb.Sets(5 + 2 * dose[order], 1e3 - 0.7 * outcome[order], text)
    moved = pickle.loads(pickle.dumps(moved))
    found = gb.sensitivity_test(moved, test, gamma_bar=2, effect=-0.105, alternative="less")
    assert found.p_value == pytest.approx(expected.p_value, rel=1e-7)


@pytest.mark.parametrize(
    ("sets", "test", "options"),
    [
        (some_sets(), "huber", {}),
        (some_sets(), "wilcoxon+u", {}),
        (some_sets([2, 3, 9, 300] * 8), "huber", {}),
        (some_sets([9] * 8, treated=4), "aligned_ranks+t", {}),
        (some_sets([3, 4] * 20, doses=True), "dose_t", {"bound": "safe"}),
        (some_sets([3] * 40, doses=True), "dose_ranks", {}),
    ],
)
def test_values_and_intervals_are_where_the_test_changes_its_mind(sets, test, options):
    options = options | {"alternative": "two-sided"}

    def rejects(**at):
        return gb.sensitivity_test(sets, test, **at, **options).rejects

    value = gb.sensitivity_value(sets, test, **options).gamma_bar
    assert rejects(gamma_bar=value - 1e-6)
    assert not rejects(gamma_bar=value + 1e-6)
    found = gb.effect_interval(sets, test, gamma_bar=1.3, **options)
    assert found.low < found.estimate_low < found.estimate_high < found.high
    effects = found.low - 1e-6, found.low + 1e-6, found.high - 1e-6, found.high + 1e-6
    assert [rejects(gamma_bar=1.3, effect=at) for at in effects] == [True, False, False, True]


def test_the_estimate_per_treated_is_the_mean_difference():
    dose, outcome, labels = columns([3, 4, 7] * 10, treated=2)
    means = pd.Series(outcome[dose == 0]).groupby(labels[dose == 0]).mean().to_numpy()
    expected = (outcome - means[labels])[dose == 1].mean()
    found = gb.effect_interval(gb.Sets(dose, outcome, labels), "huber(0,inf,per_treated=true)")
    assert found.estimate_low == found.estimate_high == pytest.approx(expected, abs=1e-8)


def test_a_null_effect_multiplies_the_exposure():
    dose, outcome, labels = columns()
    exposure = dose + np.random.default_rng(2).normal(0, 0.3, len(dose))
    sets = gb.Sets(dose, outcome, labels)._with_exposure(exposure)
    low = gb.effect_interval(sets, "huber", gamma_bar=1.5).low
    by_hand = gb.Sets(dose, outcome - low * exposure, labels)
    assert gb.sensitivity_test(by_hand, "huber", gamma_bar=1.5).p_value == pytest.approx(0.05)
    with pytest.raises(gb.InputError, match="must be one slope"):
        gb.sensitivity_test(sets, effect=np.ones(40))


def test_the_forms_of_effect_and_bias_agree():
    sets, doses = some_sets(), some_sets(doses=True)
    expected = gb.sensitivity_test(sets, "huber", gamma_bar=2, effect=0.4).p_value
    for options in ({"effect": np.full(40, 0.4)}, {"effect": lambda low, high: 0.4 * (high - low)}):
        found = gb.sensitivity_test(sets, "huber", bounds=[2] * 40, **options)
        assert found.p_value == pytest.approx(expected)
    found = gb.sensitivity_test(
        doses, "dose_t", bounds=np.exp(doses.dose_gap / 2), effect=lambda low, high: high - low
    )
    expected = gb.sensitivity_test(doses, "dose_t", gamma=0.5, effect=1, link=np.negative)
    assert found.p_value == pytest.approx(expected.p_value)


def test_sets_with_one_dose_are_left_out_aloud():
    with pytest.warns(gb.GammabarWarning, match=r"2 set\(s\) have only one dose.*: a, c"):
        sets = gb.Sets([1, 1, 0, 1, 0, 7], range(6), list("aabbbc"))
    assert (len(sets), sets.index.tolist(), sets.is_binary) == (1, [-1, -1, 0, 0, 0, -1], True)


@pytest.mark.parametrize("doses", [False, True])
@pytest.mark.parametrize("test", ["huber", "adaptive_aligned_ranks", "mcnemar"])
def test_equal_outcomes_give_no_evidence(test, doses):
    dose, _, labels = columns(doses=doses)
    with pytest.warns(gb.GammabarWarning, match="every set has equal outcomes"):
        assert gb.sensitivity_test(gb.Sets(dose, 0.1 + 0 * dose, labels), test).p_value == 1


@pytest.mark.parametrize("doses", [False, True])
def test_enough_bias_explains_even_a_perfect_association(doses):
    dose = np.tile([0, 1, 2] if doses else [0, 0, 1], 40)
    sets = gb.Sets(dose, np.tile([0, 1, 3], 40), np.arange(120) // 3)
    assert 10 < gb.sensitivity_value(sets, "t").gamma_bar < 1e4
    assert gb.sensitivity_test(sets, "t", gamma=1e300).p_value >= 0.5


def test_doubts_are_voiced():
    rare = gb.Sets(([1] + [0] * 10) * 15, np.arange(165) % 11 == 3, np.arange(165) // 11)
    with pytest.warns(gb.ApproximationWarning, match=r"skewed \(0.73\)"):  # Binomial(15, 1/11)
        gb.sensitivity_test(rare, "mcnemar")
    with pytest.warns(gb.ApproximationWarning, match="a few sets dominate"):
        gb.sensitivity_test(some_sets([3] * 5), "huber")
    with pytest.warns(gb.ApproximationWarning, match="Use bound='safe'"):
        gb.sensitivity_test(some_sets(doses=True), "dose_ranks")
    with pytest.warns(gb.GammabarWarning, match="21 sets have six doses"):
        gb.sensitivity_test(some_sets([6] * 21, doses=True), "dose_ranks")


@pytest.mark.parametrize(
    ("sets", "first", "bound"),
    [
        (some_sets(), "aligned_ranks", "separable"),
        (some_sets([3, 4] * 9, treated=2), "aligned_ranks", "safe"),
        (some_sets(events=True), "mcnemar", "separable"),
        (some_sets([3, 9] * 9, doses=True, events=True), "adaptive_mcnemar", "sharp"),
        (some_sets([3, 4] * 9, doses=True), "dose_aligned_ranks", "safe"),
        (
            gb.Sets([0, 0, 1, 0, 0, 2], range(6), [1] * 3 + [2] * 3),
            "adaptive_aligned_ranks",
            "separable",
        ),
        (gb.Sets([1, 0, 0, 0, 0], [7, 0, 0, 0, 0], [1] * 5), "aligned_ranks", "separable"),
    ],
)
def test_the_default_tests_run(sets, first, bound):
    table = gb.sensitivity_table(sets, gamma_bar=[1, 2], bound=default_bound(sets))
    assert (table.test[0], table.bound[0], table.n_pairs[0]) == (first, bound, len(sets))
    assert default_tests(sets, event_residuals=True)[0].endswith("t")
    assert f"on {len(sets)} sets" in str(gb.sensitivity_test(sets))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, 2, 3], [1, 1]), "three vectors"),
        (([], [], []), "three vectors"),
        (([0, 1], [1, np.nan], [1, 1]), "outcome has 1 missing"),
        (([0, 1], [1, 2], ["a", np.nan]), "no set label, at position 1"),
        (([0, 1], [1, 2], ["", "a"]), "no set label, at position 0"),
        (([1, 1, 2, 2], [1, 2, 3, 4], [1, 1, 2, 2]), "No set has two different doses"),
    ],
)
def test_bad_sets(arguments, message):
    with pytest.raises(gb.InputError, match=message):
        gb.Sets(*arguments)


@pytest.mark.parametrize(
    ("sets", "test", "options", "message"),
    [
        (some_sets(), "huber", {"ties": "against"}, "is for pairs"),
        (some_sets(), "huber", {"method": "saddlepoint"}, "is for pairs"),
        (some_sets(), "huber", {"method": "exact"}, "only mcnemar"),
        (some_sets(), "huber", {"bound": "save"}, "Did you mean 'safe'"),
        (some_sets(), "huber", {"bounds": [2] * 160}, "40 numbers"),
        (some_sets(), "huber", {"effect": [1, 2]}, "one a set"),
        (some_sets(), "huber", {"effect": lambda low, high: [1, 2]}, "one number a dose"),
        (some_sets(), "huber(quantile=1)", {}, "between 0 and 1"),
        (some_sets(), "huber(per_treated=true,strata=true)", {}, "choose one"),
        (some_sets(), "mcnemar", {}, "Mantel-Haenszel.*Use t"),
        (some_sets(events=True, effect=0), "huber", {}, "scale.*is 0"),
        (some_sets([3, 4]), "wilcoxon", {}, "one size; these have 3 to 4.*aligned_ranks"),
        (some_sets([9000], treated=4500), "t", {}, "limit is 10,000,000.*mcnemar"),
        (some_sets([3, 7], doses=True), "dose_t", {}, "at most 6 units.*aligned_ranks"),
        (some_sets([9000], doses=True, events=True), "dose_t", {}, "limit is 20,000,000"),
        (some_sets(doses=True), "t", {"bound": "separable"}, "for a binary treatment"),
        (some_sets(doses=True), "t", {"effect": np.ones(40)}, "two doses in a set"),
        (some_sets(doses=True), "t", {"link": lambda z: (z - 1) ** 2}, "both rises and falls"),
        (some_sets(doses=True), "huber(per_treated=true)", {}, "needs a binary treatment"),
        (some_sets(doses=True, events=True), "mcnemar", {"method": "exact"}, "no exact p-value"),
        (gb.Pairs.from_differences([1, 2]), "dose_ranks", {}, "needs Sets"),
    ],
)
def test_options_that_cannot_apply(sets, test, options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.sensitivity_test(sets, test, **options)
