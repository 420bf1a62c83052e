"""Small inputs on which other tools have failed, and the manners of the library."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import dose_pairs, some_pairs

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")
differences = gb.Pairs.from_differences


@pytest.mark.parametrize("scale", [1, 10, 1e-12, 1e12])
def test_subtraction_noise_does_not_break_ties(scale):
    treated, control = scale * np.array([[0.3, 0.7, 1.1, 2.5, 0.1], [0.1, 0.5, 1.3, 1.5, 0.5]])
    both = gb.Pairs(np.tile([1, 0], (5, 1)), np.column_stack([treated, control]))
    for pairs in (both, differences(treated - control)):
        assert gb.sensitivity_test(pairs, method="exact").p_value == pytest.approx(0.40625)


def test_an_outlier_does_not_make_small_differences_tie():
    ordinary, extreme = (differences([1e-6, -2e-6, 3e-6, 4e-6, top]) for top in (1, 1e15))
    assert gb.sensitivity_test(extreme).p_value == gb.sensitivity_test(ordinary).p_value


def test_zeros_are_ranked_and_then_scored_zero():
    pairs = differences([-1, -2, -3, 0, 0, 0, 4, 5, 6, 7, 8])
    assert gb.sensitivity_test(pairs).p_value == pytest.approx(0.088107, abs=5e-7)


def test_five_discordant_pairs_all_one_way():
    pairs = differences([1] * 5 + [0] * 9)
    assert gb.sensitivity_test(pairs, "mcnemar", method="exact").p_value == pytest.approx(1 / 32)


def test_estimate_of_all_negative_differences():
    found = gb.effect_interval(differences(-np.arange(1, 11)))
    assert (found.estimate_low, found.estimate_high) == (-5.5, -5.5)


def test_a_huber_scale_of_zero_is_an_error():
    with pytest.raises(gb.InputError, match=r"scale .* is 0"):
        gb.sensitivity_test(differences([0] * 6 + [1, 2, -1, 100]), "huber")


@pytest.mark.parametrize("method", ["normal", "exact", "saddlepoint"])
@pytest.mark.parametrize("test", ["wilcoxon", "adaptive_u", "huber", "t"])
def test_all_zero_differences_give_one_with_a_warning(test, method):
    with pytest.warns(gb.GammabarWarning, match="p is 1"):
        found = gb.sensitivity_test(differences([0] * 8), test, gamma_bar=2, method=method)
    assert found.p_value == 1


def test_a_long_table_may_be_shuffled_but_needs_two_rows_a_pair():
    dose, outcome = dose_pairs()
    table = pd.DataFrame(
        {"id": np.repeat(np.arange(40), 2), "z": dose.ravel(), "y": outcome.ravel()}
    )
    shuffled = table.sample(frac=1, random_state=0)
    pairs = gb.Pairs.from_long(shuffled.id, shuffled.z, shuffled.y)
    pd.testing.assert_frame_equal(pairs.to_frame(), gb.Pairs(dose, outcome).to_frame())
    table.loc[0, "id"] = 17
    with pytest.raises(gb.InputError, match="17 has 3"):
        gb.Pairs.from_long(table.id, table.z, table.y)


@pytest.mark.parametrize("family", ["wilcoxon", "u", "sign", "t", "huber", "noether"])
def test_with_binary_doses_every_twin_is_the_classical_test(family):
    pairs = differences(some_pairs().difference)
    classical = gb.sensitivity_test(pairs, family, gamma_bar=2)
    assert classical.gamma == pytest.approx(np.log(2))
    for prefix in ("dose_", "adaptive_", "product_"):
        twin = gb.sensitivity_test(pairs, prefix + family, gamma_bar=2)
        assert twin.p_value == pytest.approx(classical.p_value, rel=1e-12)


def test_the_exact_sign_test_is_binomial_with_both_bounds():
    found = gb.sensitivity_test(
        differences([1] * 70 + [-1] * 30), "sign", gamma_bar=1.5, method="exact"
    )
    assert found.p_value == pytest.approx(stats.binom.sf(69, 100, 0.6), rel=1e-10)
    assert found.p_value_lower == pytest.approx(stats.binom.sf(69, 100, 0.4), rel=1e-10)


def test_statistics_on_the_product_differ_from_the_twins():
    pairs = some_pairs()
    on_product = differences(pairs.difference * pairs.dose_gap)
    for family in ("u", "huber"):
        product, twin = (
            gb.sensitivity_test(pairs, kind + family).p_value for kind in ("product_", "dose_")
        )
        assert product == pytest.approx(gb.sensitivity_test(on_product, family).p_value)
        assert product != pytest.approx(twin, rel=0.01)


def test_own_scores_and_polynomials_can_restate_the_built_in_tests():
    pairs = some_pairs()
    for own, name in [
        (lambda dose, outcome: dose * outcome, "dose_wilcoxon"),
        (gb.Custom(lambda dose, outcome: dose * outcome, ranks=False), "dose_t"),
        (gb.Polynomial([0, 0, 0, 0, 0, 0, 56, -48]), "u"),
        (gb.Huber(trim=np.inf), "t"),
    ]:
        expected = gb.sensitivity_test(pairs, name, gamma_bar=2).p_value
        assert gb.sensitivity_test(pairs, own, gamma_bar=2).p_value == pytest.approx(expected)


def test_every_scale_of_bias_names_the_same_bounds():
    pairs = some_pairs()
    base = gb.sensitivity_test(pairs, gamma=0.4)
    bounds = np.exp(0.4 * pairs.dose_gap)
    assert (base.gamma_bar, base.gamma_max) == pytest.approx((bounds.mean(), bounds.max()))
    for scale in (
        {"gamma_bar": base.gamma_bar},
        {"gamma_max": base.gamma_max},
        {"gamma_quantile": (0.5, base.gamma_quantile(0.5))},
        {"bounds": bounds},
    ):
        assert gb.sensitivity_test(pairs, **scale).p_value == pytest.approx(base.p_value, rel=1e-9)


def test_a_link_changes_only_the_bounds_and_kappa_only_the_scores():
    dose, outcome = dose_pairs()
    pairs, logged = gb.Pairs(dose, outcome), gb.Pairs(np.log(dose), outcome)
    bounds = np.exp(0.5 * np.abs(np.diff(np.sin(3 * dose))[:, 0]))
    wavy = gb.sensitivity_test(pairs, "dose_u", gamma=0.5, link=lambda z: np.sin(3 * z))
    assert wavy.p_value == pytest.approx(
        gb.sensitivity_test(pairs, "dose_u", bounds=bounds).p_value
    )
    scored = gb.sensitivity_test(pairs, "dose_u", bounds=bounds, kappa="log")
    assert scored.p_value == pytest.approx(
        gb.sensitivity_test(logged, "dose_u", bounds=bounds).p_value
    )


def test_a_non_zero_effect_is_taken_out_of_the_outcomes():
    dose, outcome = dose_pairs()
    pairs = gb.Pairs(dose, outcome)
    expected = gb.sensitivity_test(gb.Pairs(dose, outcome - 0.7 * dose), gamma_bar=1.3).p_value
    for effect in (0.7, 0.7 * pairs.dose_gap, lambda low, high: 0.7 * (high - low)):
        assert gb.sensitivity_test(pairs, gamma_bar=1.3, effect=effect).p_value == pytest.approx(
            expected
        )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["normal", "exact", "saddlepoint"])
def test_huge_bias_and_huge_gaps_do_not_overflow(method):
    dose, outcome = dose_pairs(18)
    for test in ("dose_t", "adaptive_wilcoxon"):
        options = {"test": test, "method": method}
        usual = gb.sensitivity_test(gb.Pairs(dose, outcome), gamma_bar=2, **options)
        wide = gb.sensitivity_test(gb.Pairs(dose * 1e200, outcome), gamma_bar=2, **options)
        assert wide.p_value == pytest.approx(usual.p_value, rel=1e-8)
        for bias in ({"gamma": 1e6}, {"gamma": 1e300}, {"gamma_bar": 1e300}):
            assert gb.sensitivity_test(gb.Pairs(dose, outcome), **bias, **options).p_value > 0.99


@pytest.mark.parametrize("test", ["wilcoxon", "adaptive_u", ["sign", "t", "u"]])
def test_tiny_p_values_are_available_as_logarithms(test):
    found = gb.sensitivity_test(some_pairs(20_000, slope=3), test)
    single = stats.norm.logsf(found.deviate)
    assert found.p_value == 0
    assert single <= found.log_p_value <= single + np.log(len(found.deviates)) + 1e-9


def test_a_sensitivity_value_is_where_p_reaches_alpha():
    pairs = some_pairs(100)
    for test, method in [
        ("dose_u", "normal"),
        ("adaptive_u", "saddlepoint"),
        ("wilcoxon", "exact"),
    ]:
        value = gb.sensitivity_value(pairs, test, alpha=0.01, method=method)
        at = gb.sensitivity_test(pairs, test, gamma_bar=value.gamma_bar, method=method)
        assert (at.p_value, at.gamma) == pytest.approx((0.01, value.gamma))


def test_a_sensitivity_value_says_when_there_is_none():
    never = gb.sensitivity_value(some_pairs(), alternative="less")
    assert np.isnan(never.gamma_bar)
    assert "does not reject even without hidden bias" in str(never)
    pairs = some_pairs(300, slope=2)
    always = gb.sensitivity_value(pairs, link=lambda z: 1.0 * (z > 2.95))
    assert always.gamma_bar == np.inf


def test_dominant_pairs_draw_a_warning():
    with pytest.warns(gb.ApproximationWarning, match="dominate"):
        gb.sensitivity_test(differences([1, 2, -1] * 30 + [1000]), "t")


def test_results_are_frozen_readable_and_tabular():
    pairs = some_pairs()
    for function in (gb.sensitivity_test, gb.sensitivity_value, gb.effect_interval):
        result = function(pairs, "dose_u")
        assert result.hypothesis in repr(result)
        assert result.to_frame().loc[0, "test"] == "dose_u"
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.gamma = 1


def test_the_library_loads_neither_snakemake_nor_matplotlib():
    script = (
        "import sys; from gammabar import *; print({'snakemake', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("dose", "outcome", "message"),
    [
        ([[0, 1], [1, 2]], [[0, np.nan], [1, 2]], "outcome has 1 missing"),
        ([[0, np.inf]], [[0, 1]], "dose has 1 infinite"),
        (pd.DataFrame([[0, None]], dtype="Int64"), [[0, 1]], "dose has 1 missing"),
        ([[0, 1], [0.3, 0.1 + 0.2]], [[0, 1], [1, 2]], "equal doses, at position 1"),
        ([0, 1], [0, 1], "shape"),
        ([[0, 1]], [[0, 1], [1, 2]], "dose has 1 pairs but outcome has 2"),
        ([["a", "b"]], [[0, 1]], "numbers only"),
    ],
)
def test_unusable_pairs_are_refused(dose, outcome, message):
    with pytest.raises(gb.InputError, match=message):
        gb.Pairs(dose, outcome)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma_bar": 0.9}, "gamma_bar is 0.9"),
        ({"gamma_bar": np.nan}, "gamma_bar is nan"),
        ({"gamma": -1}, "gamma is -1"),
        ({"gamma": 1, "gamma_bar": 2}, "one scale only"),
        ({"bounds": [2, 2]}, "one a pair"),
        ({"gamma_quantile": 0.5}, r"\(level, Gamma\)"),
        ({"test": "wilcoxen"}, "Did you mean 'wilcoxon'"),
        ({"test": "u(9,1)x"}, "Unknown test"),
        ({"test": "u(3,2,9)"}, "m_high <= m"),
        ({"test": "huber(width=2)"}, "do not fit"),
        ({"test": []}, "give a name"),
        ({"test": lambda dose, outcome: -outcome}, "negative"),
        ({"alternative": "two.sided"}, "Did you mean 'two-sided'"),
        ({"alpha": 5}, "alpha is 5"),
        ({"link": lambda z: np.log(z - 1)}, "not finite"),
        ({"link": np.zeros_like, "gamma_bar": 2}, "no bias can act"),
        ({"test": "t", "method": "exact"}, "saddlepoint"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.sensitivity_test(some_pairs(100), **options)


def test_pandas_columns_in_different_orders_are_refused():
    low, high = pd.Series([1.0, 2, 3]), pd.Series([1.5, 2.5, 3.5])
    assert gb.Pairs([[0, 1]] * 3, (low, high)).difference.tolist() == [0.5] * 3
    with pytest.raises(gb.InputError, match="different orders"):
        gb.Pairs([[0, 1]] * 3, (low, high[::-1]))


def test_times_are_not_taken_for_numbers():
    with pytest.raises(gb.InputError, match="timedelta"):
        differences(np.array([1, "NaT"], dtype="timedelta64[D]"))


def test_the_adaptive_saddlepoint_when_no_pair_favours_the_effect():
    pairs = gb.Pairs([[0, 1], [0, 2], [0, 3], [0, 1]], [[0, -1], [0, -5], [0, -4], [0, 0]])
    assert gb.sensitivity_test(pairs, "adaptive_sign", gamma=10, method="saddlepoint").p_value == 1


def test_a_sensitivity_value_that_hangs_on_one_dose_warns(recwarn):
    dose, outcome = dose_pairs(100)
    gb.sensitivity_value(gb.Pairs(dose, outcome))
    assert not recwarn
    dose[0, 0] = 99
    with pytest.warns(gb.GammabarWarning, match="one dose gap .* dominates"):
        gb.sensitivity_value(gb.Pairs(dose, outcome))
