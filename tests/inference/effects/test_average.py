"""Average effects, risk differences and effect ratios."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax
from support import dose_pairs, some_pairs

import gammabar as gb
from gammabar.inference.effects.average import AverageAnalysis
from gammabar.inference.effects.estimands import estimand_of
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.sensitivity import link_gaps

TWO = {"alternative": "two-sided"}


def ends(found):
    return found.low, found.estimate_low, found.estimate, found.estimate_high, found.high


def t_of(excess, bounds):
    terms = excess * (1 + bounds) / np.where(excess > 0, 2 * bounds, 2)
    return np.sqrt(len(terms)) * terms.mean() / terms.std(ddof=1)


def test_without_bias_the_normal_form_is_the_paired_t():
    values = np.random.default_rng(0).normal(0.3, 1, 50)
    found = gb.average_effect(gb.Pairs.from_differences(values), method="normal", **TWO)
    assert found.deviate == pytest.approx(stats.ttest_1samp(values, 0).statistic)
    assert (found.low, found.high) == pytest.approx(
        stats.norm.interval(0.95, values.mean(), stats.sem(values))
    )


def test_flips_equal_a_sum_over_every_sign_vector():
    pairs = some_pairs(8, seed=3)
    bounds, excess = np.exp(0.7 * pairs.dose_gap), pairs.difference - 0.2 * pairs.dose_gap
    expected = sum(
        np.prod(np.where(signs > 0, bounds, 1) / (1 + bounds))
        for signs in map(np.array, product((1, -1), repeat=8))
        if t_of(signs * np.abs(excess), bounds) >= t_of(excess, bounds) - 1e-9
    )
    assert gb.average_effect(pairs, gamma=0.7, effect=0.2).p_value == pytest.approx(expected)


def test_with_equal_effects_flips_keep_the_level_under_any_allowed_bias():
    rng = np.random.default_rng(1)
    gaps, sizes = rng.uniform(0.1, 2, 7), rng.exponential(size=7)
    signs = np.array(list(product((1, -1), repeat=7)))
    dose = np.column_stack([0 * gaps, gaps])
    samples = (gb.Pairs(dose, np.column_stack([0 * gaps, row * sizes])) for row in signs)
    bias = Bias.at(0.5, gaps)
    rejects = [AverageAnalysis(estimand_of(pairs)).p_value(bias) <= 0.2 for pairs in samples]
    for lean in (1, *rng.uniform(-1, 1, (20, 7))):
        chances = (1 / (1 + np.exp(-signs * 0.5 * gaps * lean))).prod(axis=1)
        assert 0 < chances @ rejects <= 0.2


@pytest.mark.parametrize(("count", "method"), [(12, "flips"), (60, "flips"), (60, "normal")])
def test_the_interval_holds_the_effects_that_are_not_rejected(count, method):
    pairs, options = some_pairs(count), {"gamma_bar": 1.4, "method": method, **TWO}
    found = gb.average_effect(pairs, **options)
    trials = np.array([found.low, found.low, found.high, found.high]) + 1e-6 * np.array([-1, 1] * 2)
    verdicts = [gb.average_effect(pairs, effect=at, **options).rejects for at in trials]
    assert verdicts == [True, False, False, True]
    assert list(ends(found)) == sorted(ends(found))


def test_order_units_and_a_planted_slope_change_only_what_they_should():
    dose, outcome = dose_pairs(60)
    found = gb.average_effect(gb.Pairs(dose, outcome), gamma_bar=1.5, **TWO)
    for scale in (1, 1e-150, 1e150):
        moved = gb.Pairs(dose[::-1], -scale * (outcome + 3 * dose)[::-1])
        other = gb.average_effect(moved, gamma_bar=1.5, effect=-3 * scale, **TWO)
        assert other.p_value == found.p_value
        assert -np.array(ends(other))[::-1] / scale - 3 == pytest.approx(ends(found))


def test_draws_are_reproducible_and_follow_rng():
    pairs = some_pairs(40, slope=0.2)
    first, again, other = (gb.average_effect(pairs, rng=seed) for seed in (0, 0, 1))
    assert first == again == gb.average_effect(pairs, rng=np.random.default_rng(0))
    assert 0 < abs(first.p_value - other.p_value) < 5 * first.monte_carlo_error


def test_flips_give_way_in_large_samples_and_say_so():
    pairs = some_pairs(2001)
    found = gb.average_effect(pairs)
    assert (found.method, found.draws) == ("normal", 0)
    assert "a normal approximation is used" in str(found)
    assert gb.average_effect(pairs, draws=199).low == pytest.approx(found.low, abs=0.01)


def test_the_normal_form_warns_where_it_is_liberal():
    with pytest.warns(gb.ApproximationWarning, match="may reject too often"):
        gb.average_effect(some_pairs(30), gamma_bar=4, method="normal")


def test_too_few_pairs_or_too_much_bias_bound_nothing():
    for pairs, bias in ((some_pairs(4), 1), (some_pairs(30), 1e200)):
        found = gb.average_effect(pairs, gamma_bar=bias, **TWO)
        assert (found.low, found.high, found.rejects) == (-np.inf, np.inf, False)


def test_an_exact_line_gives_a_point():
    dose, _ = dose_pairs(30)
    found = gb.average_effect(gb.Pairs(dose, 5 + 0.3 * dose), gamma_bar=1.2, effect=0.3, **TWO)
    assert (*ends(found), found.p_value) == pytest.approx([0.3] * 5 + [1])


def test_a_risk_difference_stays_within_its_range():
    pairs = gb.Pairs([[0, 1]] * 30, [[0, 1]] * 29 + [[1, 0]])
    found = gb.average_effect(pairs, method="normal", **TWO)
    assert (found.estimand, found.high) == ("risk_difference", 1)
    assert found.estimate == pytest.approx(28 / 30)


def test_no_discordant_pair_does_not_prove_a_risk_difference_of_zero():
    with pytest.warns(gb.ApproximationWarning, match="only 0 of 100 sets"):
        found = gb.average_effect(gb.Pairs([[0, 1]] * 100, [[0, 0]] * 100), **TWO)
    # Five affected units all go unseen with chance 1/32, which is above 0.025.
    assert (found.low, found.high, found.p_value) == (-5 / 200, 5 / 200, 1)


def instrument(strength, count=150):
    rng = np.random.default_rng(2)
    dose = np.tile([0.0, 1.0], (count, 1))
    taken = (rng.random(dose.shape) < 0.5 + strength * (dose - 0.5)).astype(float)
    return gb.Pairs(dose, 2 * taken + rng.normal(size=dose.shape)), taken


def test_a_dose_received_in_full_gives_the_average_effect():
    pairs = some_pairs(40)
    taken = np.column_stack([pairs.dose_low, pairs.dose_high])
    ratio, plain = (gb.average_effect(pairs, gamma_bar=2, received=r, **TWO) for r in (taken, None))
    assert (*ends(ratio), ratio.p_value) == pytest.approx((*ends(plain), plain.p_value))


def test_without_bias_the_effect_ratio_has_fiellers_interval():
    pairs, taken = instrument(0.5)
    both = np.array([pairs.difference, np.diff(taken)[:, 0]])
    form = len(pairs) * np.outer(both.mean(axis=1), both.mean(axis=1))
    form -= stats.norm.isf(0.025) ** 2 * np.cov(both)
    found = gb.average_effect(pairs, received=taken, method="normal", **TWO)
    roots = sorted(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]))
    assert [found.low, found.high] == pytest.approx(roots)


def test_an_instrument_that_discourages_swaps_the_directions():
    pairs, taken = instrument(0.5)
    up = gb.average_effect(pairs, received=taken, gamma_bar=1.3, effect=1)
    down = gb.average_effect(pairs, received=-taken, gamma_bar=1.3, effect=-1, alternative="less")
    assert (down.p_value, down.low, down.high) == pytest.approx((up.p_value, -np.inf, -up.low))


@pytest.mark.parametrize(("strength", "bias"), [(0.0, 1), (0.4, 6)])
def test_a_weak_instrument_has_an_unbounded_interval(strength, bias):
    pairs, taken = instrument(strength)
    with pytest.warns(gb.ValidityWarning, match="instrument is weak"):
        found = gb.average_effect(pairs, received=taken, gamma_bar=bias, **TWO)
    assert (found.low, found.high, found.weak_instrument) == (-np.inf, np.inf, True)


def test_an_instrument_that_changes_nothing_has_no_estimate():
    pairs, taken = instrument(0.5)
    with pytest.warns(gb.ValidityWarning, match="instrument is weak"):
        found = gb.average_effect(pairs, received=0 * taken)
    assert np.isnan(found.estimate)
    assert (found.low, found.high) == (-np.inf, np.inf)


def test_sets_count_by_their_treated_units(set_data):
    data = set_data("sim_full.csv")
    means = data.groupby(["set", "treated"]).outcome.mean().unstack()
    expected = np.average(means[1] - means[0], weights=data.groupby("set").treated.sum())
    found = gb.average_effect(gb.Sets(data.treated, data.outcome, data.set), **TWO)
    assert found.low < found.estimate == pytest.approx(expected)


def test_sets_with_doses_recover_a_slope(set_data):
    data = set_data("sim_dose_sets.csv")
    sets = gb.Sets(data.dose, data.set**2 + 1.5 * data.dose, data.set)
    for estimand in ("ratio", "slopes"):
        assert ends(gb.average_effect(sets, estimand=estimand, **TWO)) == pytest.approx([1.5] * 5)
    assert gb.average_effect(sets, received=data.dose / 2).estimate == pytest.approx(3)


TRIPLES = gb.Sets([1, 0, 0] * 3, range(9), np.repeat([1, 2, 3], 3))


@pytest.mark.parametrize("doses", [(0, 0, 1), (0, 0, 1, 1, 1), (0, 0.5, 2), (0, 1, 1, 3, 3.5)])
@pytest.mark.parametrize("link", ["identity", "square"])
def test_a_sets_multipliers_bound_the_chance_of_every_assignment(doses, link):
    """Against all assignments, under every 0/1 hidden covariate."""
    size, gamma = len(doses), 0.7
    sets = gb.Sets(doses * 2, range(2 * size), np.repeat([0, 1], size))
    bias = resolve_bias(link_gaps(sets, link), gamma=gamma)
    weights = estimand_of(sets, link=link).reweighting(bias)
    assignments = np.array(list(set(permutations(doses)))) ** (2 if link == "square" else 1)
    logs = gamma * assignments @ np.array(list(product([0, 1], repeat=size))).T
    count, ratio = len(assignments), np.exp(np.ptp(logs, axis=0).max())
    assert weights.gain[0] == pytest.approx(2 * (ratio + count - 1) / (count * ratio))
    assert weights.loss[0] == pytest.approx(2 * (1 + (count - 1) * ratio) / count)
    chances = softmax(logs, axis=0) * count / 2
    assert (weights.gain[0] * chances <= 1 + 1e-12).all()
    assert (weights.loss[0] * chances >= 1 - 1e-12).all()


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (TRIPLES, {"received": [1, 0]}, "one number for each unit"),
        (some_pairs(1), {}, "two sets or more"),
        ([1, 2], {}, "must be Pairs"),
        (some_pairs(), {"received": np.ones(40)}, r"give a \(40, 2\) array"),
        (some_pairs(), {"received": np.ones((40, 2)), "estimand": "slopes"}, "Leave out estimand"),
        (some_pairs(), {"estimand": "slope"}, "Did you mean 'slopes'"),
        (some_pairs(), {"method": "exact"}, "use one of flips, normal"),
        (some_pairs(), {"draws": 5}, "whole number from 19"),
        (some_pairs(), {"draws": 10**8}, "too much memory"),
        (some_pairs(), {"rng": -1}, "give a seed"),
    ],
)
def test_bad_input_names_its_remedy(sample, options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.average_effect(sample, **options)
