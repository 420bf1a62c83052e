"""Seeded property tests of the worst-case p-value."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import gammabar as gb
from gammabar.inference.pairs.bias import GammaBarSolver
from gammabar.inference.pairs.gaps import midranks

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")

TESTS = st.sampled_from(
    ["sign", "wilcoxon", "dose_u", "dose_t", "adaptive_wilcoxon", "noether", "product_u"]
)
METHODS = st.sampled_from(["normal", "exact", "saddlepoint"])
GAMMAS = st.floats(0, 2)


@st.composite
def samples(draw, most=12):
    """Doses and outcomes on a coarse grid, so that ties and zeros are common."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    count = draw(st.integers(2, most))
    dose = np.cumsum(rng.integers(1, 6, (count, 2)), axis=1) / 10
    return dose, (2 * dose + rng.normal(0, 0.5, (count, 2))).round(1)


def p_value(dose, outcome, test, **options):
    return gb.sensitivity_test(gb.Pairs(dose, outcome), test, **options).p_value


@given(samples(), TESTS, METHODS, GAMMAS, st.floats(1e-9, 1e9))
def test_order_scale_and_mirroring_change_nothing(sample, test, method, gamma, scale):
    dose, outcome = sample
    options = {"method": method, "gamma": gamma}
    expected = pytest.approx(p_value(dose, outcome, test, **options), rel=1e-6)
    swap = (np.arange(len(dose)) % 2 == 0)[:, None]
    swapped = (np.where(swap, values[:, ::-1], values) for values in sample)
    assert p_value(*swapped, test, **options) == expected
    assert p_value(dose[::-1], outcome[::-1], test, **options) == expected
    assert p_value(dose, scale * outcome, test, **options) == expected
    assert p_value(dose, -outcome, test, alternative="less", **options) == expected


@given(samples(), TESTS, METHODS, GAMMAS)
def test_two_sided_doubles_the_smaller_side(sample, test, method, gamma):
    greater, less, both = (
        p_value(*sample, test, gamma=gamma, method=method, alternative=side)
        for side in ("greater", "less", "two-sided")
    )
    assert both == pytest.approx(min(1, 2 * greater, 2 * less))


@given(samples(), TESTS.filter(lambda test: "adaptive" not in test), GAMMAS, GAMMAS)
def test_the_exact_bound_rises_with_gamma(sample, test, gamma, more):
    low, high = (
        p_value(*sample, test, gamma=value, method="exact") for value in (gamma, gamma + more)
    )
    assert low <= high * (1 + 1e-12)


@given(samples(most=5), GAMMAS)
def test_the_exact_bounds_are_the_extremes_over_all_confounders(sample, gamma):
    dose, outcome = sample
    gap, difference = np.diff(dose)[:, 0].round(9), np.diff(outcome)[:, 0].round(9)
    scores = stats.rankdata(gap) * stats.rankdata(np.abs(difference)) * (difference != 0)
    assignments = np.array(list(product([0, 1], repeat=len(gap))))
    extreme = assignments[assignments @ scores >= scores @ (difference > 0)]
    tails = []
    for confounder in product([-1, -0.3, 1], repeat=len(gap)):
        chance = expit(gamma * gap * confounder)
        tails.append(np.where(extreme, chance, 1 - chance).prod(axis=1).sum())
    found = gb.sensitivity_test(gb.Pairs(*sample), "dose_wilcoxon", gamma=gamma, method="exact")
    assert (found.p_value_lower, found.p_value) == pytest.approx((min(tails), max(tails)))


@given(st.integers(0, 10**6), st.floats(1, 1e12), st.floats(0.1, 6))
def test_gamma_gives_the_mean_that_was_asked_for(seed, gamma_bar, skew):
    gaps = np.random.default_rng(seed).lognormal(0, skew, (3, 50))
    gamma, bounds = GammaBarSolver(gaps).solve(gamma_bar)
    np.testing.assert_allclose(bounds, np.exp(gamma[:, None] * gaps), rtol=1e-10)
    np.testing.assert_allclose(bounds.mean(axis=1), gamma_bar, rtol=1e-10)
    assert GammaBarSolver(gaps[1:2]).solve(gamma_bar)[0] == gamma[1]


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([1, 15, 17]))
def test_midranks_agree_with_scipy(seed, count, digits):
    values = np.random.default_rng(seed).normal(seed % 5, 1, (3, count)).round(digits)
    values[0, -1] = np.nextafter(values[0, 0], -9)
    np.testing.assert_array_equal(midranks(values), stats.rankdata(values, axis=1))
