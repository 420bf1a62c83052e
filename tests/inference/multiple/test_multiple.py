"""Several outcomes, and subgroups."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests
from support import dose_pairs, some_pairs

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")


def outcomes(count=50, slopes=(0.8, 0.6, 0.0), seed=0):
    rng = np.random.default_rng(seed)
    dose, _ = dose_pairs(count)
    return [gb.Pairs(dose, slope * dose + rng.normal(size=dose.shape)) for slope in slopes]


def triples(count=30, seed=0):
    treated = np.tile([1, 0, 0], count)
    noise = np.random.default_rng(seed).normal(size=3 * count)
    return gb.Sets(treated, treated + noise, np.repeat(range(count), 3))


def test_holm_adjusts_the_separate_worst_cases():
    family, sides = outcomes(), ["greater", "two-sided", "less"]
    found = gb.outcomes_test(family, "adaptive_wilcoxon", gamma_bar=1.3, alternative=sides)
    own = [
        gb.sensitivity_test(pairs, "adaptive_wilcoxon", gamma_bar=1.3, alternative=side).p_value
        for pairs, side in zip(family, sides, strict=True)
    ]
    assert found.adjusted_p_values == pytest.approx(multipletests(own, method="holm")[1])
    assert found.p_value == min(found.adjusted_p_values)


@pytest.mark.parametrize("family", [outcomes()[:2], [triples(seed=0), triples(seed=1)]])
def test_all_weight_on_one_outcome_is_its_own_test(family):
    own = gb.sensitivity_test(family[1], "huber", gamma_bar=1.5)
    planned = gb.outcomes_test(family, combine="planned", weights=[0, 2], gamma_bar=1.5)
    scheffe = gb.outcomes_test(
        family, combine="scheffe", weights=[0, -1], gamma_bar=1.5, alternative="less"
    )
    assert planned.p_value == pytest.approx(own.p_value)
    assert scheffe.p_value == pytest.approx(stats.chi2.sf(own.deviate**2, 2))


def test_a_weighted_sum_has_the_moments_of_every_assignment():
    family = outcomes(7, (2, 1))
    scores = family[0].difference - 0.5 * family[1].difference
    signs = np.array(list(product((1, -1), repeat=7)))
    chances = np.exp(0.4 * (signs > 0) @ family[0].dose_gap)
    sums, chances = signs @ np.abs(scores), chances / chances.sum()
    expected = (scores.sum() - chances @ sums) / np.sqrt(np.cov(sums, aweights=chances, ddof=0))
    found = gb.outcomes_test(family, "t", combine="scheffe", weights=[1, -0.5], gamma=0.4)
    assert found.deviate == pytest.approx(expected)


def test_outcomes_that_cancel_show_nothing():
    dose, outcome = dose_pairs(60)
    family = [gb.Pairs(dose, outcome), gb.Pairs(dose, 0.1 + outcome * 7)]
    assert gb.outcomes_test(family, combine="planned", weights=[1, -1]).p_value == 1


@pytest.mark.parametrize("seed", range(6))
def test_the_joint_deviate_solves_the_problem_with_a_variable_for_each_pair(seed):
    family = outcomes(16, (1.5, 1.5, seed % 3), seed)
    scores = np.array([pairs.difference for pairs in family])
    most = np.tanh(0.3 * family[0].dose_gap)

    def room(point):
        return point[0] - scores @ (1 - point[1:]) / np.sqrt(scores**2 @ (1 - point[1:] ** 2))

    direct = optimize.minimize(
        lambda point: point[0],
        np.append(9, 0 * most),
        bounds=[(None, None), *zip(-most, most, strict=True)],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    found = gb.outcomes_test(family, "t", combine="joint", gamma=0.6)
    assert found.deviate == pytest.approx(direct.fun, abs=1e-5)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("gamma_bar", [1, 1.6, 50])
def test_closed_joint_testing_is_never_worse_than_holm(gamma_bar, alternative):
    options = {"gamma_bar": gamma_bar, "alternative": alternative}
    joint, holm = (gb.outcomes_test(outcomes(), combine=c, **options) for c in ("joint", "holm"))
    assert joint.p_value <= min(joint.adjusted_p_values)
    assert (np.array(joint.adjusted_p_values) <= np.array(holm.adjusted_p_values) + 1e-12).all()


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (some_pairs(), {}, "list or a dict"),
        ([], {}, "list or a dict"),
        ([some_pairs(seed=0), some_pairs(seed=1)], {}, "outcome 2 and outcome 1 differ"),
        (outcomes(), {"alternative": ["less"]}, "give one, or 3"),
        (outcomes(), {"weights": [1, 1, 1]}, "weights are for"),
        (outcomes(), {"combine": "scheffe", "weights": [1]}, "must hold 3 numbers"),
        (outcomes(), {"combine": "scheffe", "test": "adaptive_u"}, "several statistics"),
        (outcomes(), {"combine": "joint", "method": "saddlepoint"}, "normal form only"),
        (outcomes()[:2], {"combine": "scheffe", "alternative": ["less", "two-sided"]}, "or none"),
        ([triples()], {"combine": "joint"}, "needs pairs"),
        ([gb.Sets([0, 1, 2], [1, 2, 3], [1] * 3)], {"combine": "scheffe"}, "binary treatment"),
    ],
)
def test_bad_outcomes_name_their_remedy(family, options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.outcomes_test(family, **options)


@pytest.mark.parametrize(
    ("sample", "test"), [(some_pairs(30, 0.5), "adaptive_wilcoxon"), (triples(), "huber")]
)
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_one_group_is_the_plain_test(sample, test, alternative):
    options = {"gamma_bar": 1.3, "alternative": alternative}
    found = gb.subgroup_test(sample, ["same"] * 30, test, **options)
    assert found.p_value == pytest.approx(gb.sensitivity_test(sample, test, **options).p_value)


def test_groups_have_the_moments_of_every_assignment():
    pairs, labels = some_pairs(8), np.array([[0, 0, 0, 1, 1, 1, 1, 0], [0, 1] * 4]).T
    members = np.array([[True] * 8, *(labels[:, j] == x for j in (0, 1) for x in (0, 1))])
    wins = np.array(list(product((1, 0), repeat=8)))
    chances, scores = np.exp(0.4 * wins @ pairs.dose_gap), members * np.abs(pairs.difference)
    sums = scores @ wins.T
    covariance = np.cov(sums, aweights=chances, ddof=0)
    excess = scores @ (pairs.difference > 0) - np.average(sums, axis=1, weights=chances)
    deviates = excess / np.sqrt(covariance.diagonal())
    found = gb.subgroup_test(pairs, labels, "t", gamma=0.4)
    assert found.deviates == pytest.approx(deviates)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, 200_000)
    largest = (draws / np.sqrt(covariance.diagonal())).max(axis=1)
    assert found.p_value == pytest.approx((largest >= deviates.max()).mean(), abs=0.004)
    assert stats.norm.isf(0.05) < found.critical_value < stats.norm.isf(0.05 / 5)


def test_only_the_affected_group_is_named():
    site = pd.Series(["north", "south", "west", None] * 40, name="site")
    values = np.random.default_rng(0).normal(size=160) + 1.5 * (site == "west")
    table = gb.subgroup_test(gb.Pairs.from_differences(values), site, gamma_bar=2).to_frame()
    assert table.n_sets.tolist() == [160, 40, 40, 40]
    assert table.group[table.adjusted_p_value <= 0.05].tolist() == ["site = west"]
    assert (table.adjusted_p_value >= table.p_value).all()


def test_a_pair_whose_units_differ_joins_neither_group():
    found = gb.subgroup_test(some_pairs(30), {"old": [[0, 0], [0, 1], [1, 1]] * 10})
    assert found.sizes == (30, 10, 10)


def test_a_group_of_ties_costs_nothing_and_small_groups_warn():
    pairs = gb.Pairs.from_differences([*range(-5, 25), 0, 0])
    with pytest.warns(gb.ApproximationWarning, match="group = 1"):
        found = gb.subgroup_test(pairs, [0] * 30 + [1] * 2, "t")
    assert found.p_value == pytest.approx(gb.sensitivity_test(pairs, "t").p_value)
    assert found.adjusted_p_values[-1] == 1


@pytest.mark.parametrize(
    ("sample", "groups", "message"),
    [
        (some_pairs(100), {"age": range(100)}, "more than 100 groups"),
        (some_pairs(), {"sex": [[0, 1]] * 40}, "Match exactly"),
        (some_pairs(), [0, 1], "each of the 40 sets, or two for each pair"),
        (triples(), [0, 1], "each of the 90 units"),
        (some_pairs(), "sex", "a data frame, a dict or an array"),
        (gb.Sets([0, 1, 2], [1, 2, 3], [1] * 3), [0], "binary treatment"),
    ],
)
def test_bad_groups_name_their_remedy(sample, groups, message):
    with pytest.raises(gb.InputError, match=message):
        gb.subgroup_test(sample, groups)
