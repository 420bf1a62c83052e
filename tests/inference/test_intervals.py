import numpy as np
import pytest
from scipy.special import expit
from support import some_pairs

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")


@pytest.mark.parametrize(
    ("test", "method"),
    [
        ("dose_u", "normal"),
        ("adaptive_huber", "normal"),
        (["sign", "t", "u"], "normal"),
        ("wilcoxon", "exact"),
        ("t", "saddlepoint"),
    ],
)
def test_the_limits_are_where_the_test_stops_rejecting(test, method):
    pairs = some_pairs(60)
    options = {"gamma_bar": 1.5, "alternative": "two-sided", "method": method}
    found = gb.effect_interval(pairs, test, **options)
    assert found.low < found.estimate_low < found.estimate_high < found.high
    for limit, outward in ((found.low, -1e-6), (found.high, 1e-6)):
        assert gb.sensitivity_test(pairs, test, effect=limit + outward, **options).rejects
        assert not gb.sensitivity_test(pairs, test, effect=limit - outward, **options).rejects


def test_unbounded_ends_are_infinite():
    pairs = some_pairs()
    assert gb.effect_interval(pairs).high == np.inf
    assert gb.effect_interval(pairs, alternative="less").low == -np.inf
    few = gb.effect_interval(some_pairs(4), gamma_bar=3, alternative="two-sided")
    assert (few.low, few.high) == (-np.inf, np.inf)
    assert np.isfinite(few.estimate_low)


def test_the_t_estimate_is_the_ratio_of_the_sums():
    pairs = some_pairs()
    expected = pairs.difference.sum() / pairs.dose_gap.sum()
    assert gb.effect_interval(pairs, "t").estimate_low == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_intervals_follow_the_scale_of_the_outcome(scale):
    values = some_pairs().difference
    plain, scaled = (
        gb.effect_interval(gb.Pairs.from_differences(values * by), "huber", gamma_bar=2)
        for by in (1, scale)
    )
    assert scaled.low / scale == pytest.approx(plain.low, rel=1e-7)


@pytest.mark.parametrize("test", ["wilcoxon", "adaptive_wilcoxon"])
def test_coverage_holds_under_the_worst_confounding(test):
    slope, gamma, count, replicates = 0.5, 0.6, 80, 250
    covered = naive = 0
    for replicate in range(replicates):
        rng = np.random.default_rng([1, replicate])
        gap = rng.uniform(0.2, 2, count)
        noise = np.abs(rng.normal(size=count)) * np.where(
            rng.random(count) < expit(gamma * gap), 1, -1
        )
        pairs = gb.Pairs(
            np.column_stack([0 * gap, gap]), np.column_stack([0 * gap, slope * gap + noise])
        )
        covered += gb.effect_interval(pairs, test, gamma=gamma).low <= slope
        naive += not gb.sensitivity_test(pairs, test, effect=slope).rejects
    # At the worst case coverage is nominal, so allow three standard errors on either side.
    assert covered / replicates == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / replicates))
    assert naive / replicates < 0.5


def test_amplification_needs_lambda_above_gamma():
    with pytest.raises(gb.InputError, match="must exceed"):
        gb.amplify(2, 1.5)


@pytest.mark.parametrize(
    ("seed", "test", "effect"), [(1009, "dose_u", -1.252), (1023, "u(8,6,7)", -0.023)]
)
def test_an_accepted_stretch_beyond_the_first_crossing_is_included(seed, test, effect):
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0, 2, (40, 2))
    pairs = gb.Pairs(dose, dose + rng.normal(size=dose.shape))
    assert not gb.sensitivity_test(pairs, test, gamma_bar=1.5, effect=effect).rejects
    assert gb.effect_interval(pairs, test, gamma_bar=1.5).low <= effect


def exposed_pairs(count=80, seed=3):
    """Some exposures fall as the dose rises, and some pairs differ in nothing but the dose."""
    rng = np.random.default_rng(seed)
    dose = np.sort(rng.uniform(0, 3, (count, 2)), axis=1)
    exposure = dose + 0.5 * rng.normal(size=dose.shape)
    outcome = 0.7 * exposure + rng.normal(size=dose.shape)
    exposure[:12, 1], outcome[:6, 1] = exposure[:12, 0], outcome[:6, 0]
    return dose, outcome, exposure


def test_a_null_slope_multiplies_the_exposure_and_nothing_else_does():
    dose, outcome, exposure = exposed_pairs()
    plain = gb.Pairs(dose, outcome)
    for slope in (0, 0.4):
        found = gb.sensitivity_test(
            plain._with_exposure(exposure), "adaptive_u", gamma_bar=1.5, effect=slope
        )
        by_hand = gb.Pairs(dose, outcome - slope * exposure)
        expected = gb.sensitivity_test(by_hand, "adaptive_u", gamma_bar=1.5)
        assert found.p_value == pytest.approx(expected.p_value, rel=1e-12)
    with pytest.raises(gb.InputError, match="must be one slope"):
        gb.sensitivity_test(plain._with_exposure(exposure), effect=np.ones(len(dose)))
    with pytest.raises(gb.InputError, match="exposure has 3 pairs"):
        plain._with_exposure(exposure[:3])


@pytest.mark.parametrize("test", ["sign", "adaptive_wilcoxon", "dose_t", "huber"])
def test_limits_with_an_exposure_are_where_the_test_stops_rejecting(test):
    dose, outcome, exposure = exposed_pairs()
    pairs = gb.Pairs(dose, outcome)._with_exposure(exposure)
    options = {"gamma_bar": 1.2, "alternative": "two-sided"}
    found = gb.effect_interval(pairs, test, **options)
    for limit, outward in ((found.low, -1e-6), (found.high, 1e-6)):
        assert gb.sensitivity_test(pairs, test, effect=limit + outward, **options).rejects
        assert not gb.sensitivity_test(pairs, test, effect=limit - outward, **options).rejects


@pytest.mark.parametrize("strength", [0, 1])
def test_an_exposure_that_ignores_the_dose_bounds_nothing(strength):
    dose, outcome, _ = exposed_pairs()
    exposure = strength * np.random.default_rng(1).normal(size=dose.shape)
    found = gb.effect_interval(
        gb.Pairs(dose, outcome)._with_exposure(exposure), alternative="two-sided"
    )
    assert (found.low, found.high) == (-np.inf, np.inf)


@pytest.mark.parametrize("test", ["mcnemar", "dose_mcnemar", "adaptive_mcnemar", ["t", "mcnemar"]])
def test_mcnemar_has_no_interval(test):
    with pytest.raises(gb.InputError, match=r"average_effect .* attributable_effect"):
        gb.effect_interval(gb.Pairs.from_differences([1, 0, 1, -1, 1]), test)


@pytest.mark.parametrize("test", ["sign", "adaptive_wilcoxon"])
@pytest.mark.parametrize("kind", ["exposure", "whole numbers"])
def test_the_search_for_many_pairs_finds_what_bisection_does(monkeypatch, test, kind):
    dose, outcome, exposure = exposed_pairs(5001)
    # Exposures that rise with the dose give one crossing, so both searches must find the same.
    pairs = gb.Pairs(dose, outcome)._with_exposure(dose * (0.5 + np.abs(exposure[:, :1])))
    if kind == "whole numbers":
        pairs = gb.Pairs.from_differences(np.round(3 * pairs.difference))

    def ends():
        found = [
            gb.effect_interval(pairs, test, gamma_bar=bias, alternative="two-sided")
            for bias in (1, 1.7)
        ]
        return np.array([[at.low, at.estimate_low, at.estimate_high, at.high] for at in found])

    fast = ends()
    monkeypatch.setattr("gammabar.inference.sensitivity.MANY_PAIRS", np.inf)
    slow = ends()
    # The unbiased interval is four standard errors wide; the sign test moves in steps of 0.03.
    np.testing.assert_allclose(fast, slow, atol=0.015 * (slow[0, 3] - slow[0, 0]) + 1e-8)
    assert (fast[0, 1] == fast[0, 2]) == (slow[0, 1] == slow[0, 2])
