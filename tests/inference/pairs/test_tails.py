"""Exact, saddlepoint and adaptive tail probabilities against independent calculations."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats
from support import some_pairs

import gammabar as gb
from gammabar.inference.pairs.adaptive import critical_value, log_max_tail
from gammabar.inference.pairs.exact_tails import (
    _by_convolution,
    _by_convolution_of_logs,
    _by_enumeration,
)

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")


def test_convolution_agrees_with_rational_arithmetic_far_in_the_tail():
    rng = np.random.default_rng(1)
    sizes, bounds = rng.integers(1, 60, 150), rng.integers(1, 4, 150)
    signs = np.where(np.arange(150) < 4, -1, 1)
    scores = (2 * stats.rankdata(sizes)).astype(int)
    shortfall = scores[signs < 0].sum()
    mass = {0: Fraction(1)}
    for score, bound in zip(scores.tolist(), bounds.tolist(), strict=True):
        moved = {
            total + score: chance for total, chance in mass.items() if total + score <= shortfall
        }
        mass = {
            total: (bound * mass.get(total, 0) + moved.get(total, 0)) / Fraction(1 + bound)
            for total in mass.keys() | moved.keys()
        }
    found = gb.sensitivity_test(
        gb.Pairs.from_differences(signs * sizes), bounds=bounds, method="exact"
    )
    assert found.p_value < 1e-18
    assert found.p_value == pytest.approx(float(sum(mass.values())), rel=1e-11, abs=0)


def test_an_exact_tail_below_the_smallest_float():
    pairs = gb.Pairs.from_differences([1] * 4000 + [-1] * 300)
    expected = np.logaddexp.reduce(stats.binom.logpmf(np.arange(4000, 4301), 4300, 2 / 3))
    for method, tolerance in (("exact", 1e-9), ("saddlepoint", 1e-3)):
        found = gb.sensitivity_test(pairs, "sign", gamma_bar=2, method=method)
        assert found.log_p_value == pytest.approx(expected, abs=tolerance)


def test_enumeration_agrees_with_convolution():
    scores, log_bounds = np.arange(1.0, 31), np.linspace(0, 1, 30)
    for shortfall in (31, 120, 400):
        expected = _by_convolution(scores, log_bounds, shortfall)
        for method in (_by_enumeration, _by_convolution_of_logs):
            assert method(scores, log_bounds, shortfall) == pytest.approx(expected)


def test_the_exact_adaptive_test_enumerates_the_largest_deviate():
    pairs = some_pairs(9)
    ranks = stats.rankdata(np.abs(pairs.difference))
    scores = np.array([ranks, ranks * stats.rankdata(pairs.dose_gap)])
    chance = stats.logistic.cdf(0.3 * pairs.dose_gap)

    def height(favouring):
        return (scores @ (favouring - chance) / np.sqrt(scores**2 @ (chance * (1 - chance)))).max()

    observed = height(pairs.difference > 0)
    expected = sum(
        np.where(favouring, chance, 1 - chance).prod()
        for favouring in map(np.array, product([0, 1], repeat=9))
        if height(favouring) >= observed - 1e-12
    )
    found = gb.sensitivity_test(pairs, "adaptive_wilcoxon", gamma=0.3, method="exact")
    assert found.p_value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("test", "count"), [("sign", 60), ("wilcoxon", 60), ("dose_wilcoxon", 60), ("t", 30)]
)
@pytest.mark.parametrize("gamma_bar", [1, 2, 8, 50])
def test_the_saddlepoint_is_within_five_percent_of_exact(test, count, gamma_bar):
    found, expected = (
        gb.sensitivity_test(some_pairs(count), test, gamma_bar=gamma_bar, method=method).p_value
        for method in ("saddlepoint", "exact")
    )
    assert found == pytest.approx(expected, rel=0.05, abs=0)


def test_the_saddlepoint_is_smooth_through_the_mean():
    pairs = gb.Pairs.from_differences(np.sqrt(np.arange(1, 61)) * np.resize([1, 1, -1], 60))
    scores = np.abs(pairs.difference)
    at_mean = scores[pairs.difference > 0].sum() / scores[pairs.difference < 0].sum()
    bounds = at_mean * (1 + np.linspace(-1e-3, 1e-3, 41))
    steps = np.diff(
        [
            gb.sensitivity_test(pairs, "t", gamma_bar=bound, method="saddlepoint").p_value
            for bound in bounds
        ]
    )
    np.testing.assert_allclose(steps, steps.mean(), rtol=0.05)


@pytest.mark.parametrize(("count", "rho"), [(2, 0.9), (3, 0.5), (3, 0.98), (6, 0.8)])
@pytest.mark.parametrize("height", [0.5, 2.0, 6.0])
def test_the_largest_of_equicorrelated_deviates(count, rho, height):
    def tail_given(shared):
        below = stats.norm.logcdf((height - np.sqrt(rho) * shared) / np.sqrt(1 - rho))
        return -np.expm1(count * below) * stats.norm.pdf(shared)

    expected = integrate.quad(tail_given, -10, 14, points=[height], epsabs=0)[0]
    correlation = np.full((count, count), rho) + (1 - rho) * np.eye(count)
    # The tolerance is that of 32,768 low-discrepancy points.
    assert np.exp(log_max_tail(height, correlation)) == pytest.approx(expected, rel=1e-4, abs=0)


def test_the_critical_value_has_the_level_asked_for():
    assert critical_value(0.05, np.eye(4)) == pytest.approx(stats.norm.ppf(0.95**0.25))


def test_perfectly_correlated_components_cost_nothing():
    pairs = some_pairs()
    single, two = (gb.sensitivity_test(pairs, test, gamma_bar=3) for test in ("u", ["u", "sign"]))
    for copies, expected in ((["u"] * 3, single), (["u", "sign", "mcnemar", "u"], two)):
        found = gb.sensitivity_test(pairs, copies, gamma_bar=3)
        assert (found.p_value, found.critical_value) == pytest.approx(
            (expected.p_value, expected.critical_value)
        )


def test_a_component_that_is_the_sum_of_two_others():
    tests = ["sign", "wilcoxon", gb.Polynomial([1, 1])]
    found = gb.sensitivity_test(some_pairs(), tests, gamma_bar=3)
    assert found == gb.sensitivity_test(some_pairs(), tests, gamma_bar=3)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), found.correlation, 10**6)
    simulated = (draws.max(axis=1) >= found.deviate).mean()
    assert found.p_value == pytest.approx(simulated, abs=4 * np.sqrt(simulated / 10**6))
