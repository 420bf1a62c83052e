"""The bounds for sets against enumeration, their fast paths against plain ones, and their level."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import softmax
from scipy.stats import binom, rankdata

import gammabar as gb
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.sensitivity import scored_test
from gammabar.inference.sets.binary_bounds import separable_moments
from gammabar.inference.sets.dose_bounds import worst_means
from gammabar.inference.sets.segments import Segments
from gammabar.inference.sets.set_scores import WithinSetDifferences, unit_scores

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")


def laws(dose, gamma):
    """Every assignment of one set's doses, and its chance under each 0/1 hidden covariate."""
    ways = np.array(sorted(set(permutations(dose))), dtype=float)
    hidden = np.array(list(product((0, 1), repeat=len(dose))))
    return ways, softmax(gamma * hidden @ ways.T, axis=1)


def moments(dose, scores, gamma):
    ways, chances = laws(dose, gamma)
    means = chances @ ways @ scores
    return means, chances @ (ways @ scores) ** 2 - means**2


def joined(doses, outcomes):
    labels = np.repeat(np.arange(len(doses)), [len(dose) for dose in doses])
    return gb.Sets(np.concatenate(doses), np.concatenate(outcomes), labels)


TINY = [[1, 0, 0, 0], [1, 1, 0], [0, 1, 1, 0, 0]]


@pytest.mark.parametrize("seed", range(5))
def test_the_separable_moments_are_the_worst_of_all_covariates(seed):
    rng = np.random.default_rng(seed)
    scores = [rng.normal(size=len(dose)).round(seed) for dose in TINY]
    gammas, sets = rng.uniform(0, 3, 3), joined(TINY, scores)
    _, *found = separable_moments(sets, sets.outcome, gammas)
    for mean, variance, *case in zip(*found, TINY, scores, gammas, strict=True):
        means, variances = moments(*case)
        assert mean == pytest.approx(means.max())
        assert variance == pytest.approx(variances[means > means.max() - 1e-12].max())


@pytest.mark.parametrize("seed", range(5))
def test_the_safe_margin_covers_every_covariate(seed):
    rng = np.random.default_rng(seed)
    scores = [rng.lognormal(size=len(dose)) + dose for dose in TINY]
    found = gb.sensitivity_test(joined(TINY, scores), "t", gamma_bar=4, bound="safe")
    every = [moments(dose, q - q.mean(), np.log(4)) for dose, q in zip(TINY, scores, strict=True)]
    mean, variance = (sum(np.ix_(*parts)) for parts in zip(*every, strict=True))
    needed = (mean + found.critical_value * np.sqrt(variance)).max() - found.statistic
    assert needed - 1e-12 <= found.margin < needed + 0.05 * np.sqrt(found.variance)


def test_the_safe_p_value_and_margin_agree_at_the_very_edge():
    rng = np.random.default_rng(4)
    dose = np.tile([1, 0], 40)
    sets = gb.Sets(dose, rng.lognormal(size=80) + 2 * dose, np.arange(80) // 16)
    edge = gb.sensitivity_value(sets, "t").gamma_bar
    assert edge < gb.sensitivity_value(sets, "t", bound="separable").gamma_bar
    for step in (-1e-7, 1e-7):
        found = gb.sensitivity_test(sets, "t", gamma_bar=edge + step)
        assert found.rejects == (found.margin <= 0) == (step < 0)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_exact_mantel_haenszel_is_the_range_over_all_covariates(alternative):
    events = [[1, 0, 1, 0], [0, 1, 0], [0, 1, 1, 1, 0]]
    sets, sign = joined(TINY, events), 1 if alternative == "greater" else -1
    found = gb.sensitivity_test(sets, "mcnemar", gamma=1, method="exact", alternative=alternative)
    ways, chances = zip(*(laws(dose, 1) for dose in TINY), strict=True)
    totals = sum(np.ix_(*map(np.dot, ways, events)))
    reached = 1.0 * (sign * totals >= sign * sets.dose @ sets.outcome)
    tails = np.einsum("ai,bj,ck,ijk->abc", *chances, reached, optimize=True)
    assert (found.p_value_lower, found.p_value) == pytest.approx((tails.min(), tails.max()))


def test_exact_mantel_haenszel_keeps_a_far_tail():
    events = np.array([[1, 0, 0]] * 1400 + [[0, 1, 0]] * 100)
    sets = gb.Sets([1, 0, 0] * 1500, events.ravel(), np.arange(4500) // 3)
    found = gb.sensitivity_test(sets, "mcnemar", gamma_bar=1.2, method="exact")
    expected = np.logaddexp.reduce(binom.logpmf(np.arange(1400, 1501), 1500, 1.2 / 3.2))
    assert found.log_p_value == pytest.approx(expected, rel=1e-10)
    assert expected < -1000


def test_an_adaptive_test_takes_its_correlation_under_the_leaders_worst_covariate():
    rng = np.random.default_rng(0)
    sets = joined(TINY, [rng.lognormal(size=len(dose)) for dose in TINY])
    found = gb.sensitivity_test(sets, "t+aligned_ranks", gamma=1, bound="separable")
    scores = np.array([unit_scores(sets, test) for test in ("t", "aligned_ranks")])
    covariance = 0
    for number, dose in enumerate(TINY):
        ways, chances = laws(dose, 1)
        totals = scores[:, sets.index == number] @ ways.T
        worst = chances[(chances @ totals[np.argmax(found.deviates)]).argmax()]
        covariance += np.cov(totals, aweights=worst, ddof=0)
    expected = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert found.correlation[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("events", [[1, 0, 0, 1, 0], [1, 1, 1, 0, 1]])
def test_with_doses_the_worst_covariate_is_the_event(events):
    dose = [0.2, 1.5, 1.5, 0.9, 3.0]
    found = gb.sensitivity_test(joined([dose], [events]), "dose_t", gamma=0.7)
    means, variances = moments(dose, events, 0.7)
    assert (found.expectation, found.variance) == pytest.approx(
        (means.max(), variances[means.argmax()])
    )
    both = gb.sensitivity_test(joined([dose], [events]), "dose_t+t", gamma=0.7)
    ways, chances = laws(dose, 0.7)
    spread = np.cov(
        ways @ events, rankdata(ways, axis=1) @ events, aweights=chances[means.argmax()]
    )
    assert both.correlation[0, 1] == pytest.approx(
        spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1])
    )


def programme(links, doses, outcomes):
    orders = list(permutations(range(len(links))))
    rows = []
    for order, (one, other) in product(orders, combinations(range(len(links)), 2)):
        swapped = tuple({one: other, other: one}.get(dose, dose) for dose in order)
        rows.append(np.zeros(len(orders)))
        rows[-1][orders.index(order)] = np.exp(-abs(links[one] - links[other]))
        rows[-1][orders.index(swapped)] = -1
    totals = doses[np.array(orders)] @ outcomes
    limits = rows, np.zeros(len(rows)), np.ones((1, len(orders))), [1]
    return -linprog(-totals, *limits, options={"primal_feasibility_tolerance": 1e-10}).fun


@pytest.mark.parametrize("gamma", [0, 0.4, 3, 100])
@pytest.mark.parametrize(("size", "count"), [(2, 2), (3, 8), (4, 8), (5, 2)])
def test_the_tree_simplex_solves_the_programme(size, count, gamma):
    rng = np.random.default_rng([size, count])
    doses, outcomes = rng.lognormal(size=(2, count, size))
    doses[::2], outcomes[::3] = doses[::2].round(), outcomes[::3].round()
    means = np.vecdot(doses, outcomes) - worst_means(gamma * doses, doses, outcomes)[0]
    for mean, dose, outcome in zip(means, doses, outcomes, strict=True):
        assert mean == pytest.approx(programme(gamma * dose, dose, outcome), abs=1e-6)
        ways = np.array(list(permutations(dose)))
        hidden = np.vstack([rng.random((50, size)), list(product((0, 1), repeat=size))])
        assert (softmax(gamma * hidden @ ways.T, axis=1) @ ways @ outcome).max() <= mean + 1e-10


def test_with_one_treated_unit_the_programme_is_the_separable_bound():
    outcomes = np.random.default_rng(0).normal(size=(9, 4))
    doses = np.tile([1.0, 0, 0, 0], (9, 1))
    sets = joined(doses, outcomes)
    statistic, mean, _ = separable_moments(sets, sets.outcome, np.ones(9))
    assert worst_means(doses, doses, outcomes)[0] == pytest.approx(statistic - mean, abs=1e-8)


@pytest.mark.parametrize("digits", [0, 1, 12])
@pytest.mark.parametrize("huber", [gb.Huber(), gb.Huber(0.5, 2), gb.Huber(1, np.inf)], ids=str)
def test_large_sets_get_the_same_m_scores_without_listing_differences(huber, digits):
    rng = np.random.default_rng(digits)
    parts = [np.sort(rng.standard_t(2, size)).round(digits) for size in (2, 500, 3, 40, 300)]
    parts[2][-1] = 1e12 if huber.trim < np.inf else 50
    found = WithinSetDifferences(
        Segments(np.array([len(part) for part in parts])), np.concatenate(parts)
    )
    assert found.listed is None
    steps = [part[:, None] - part for part in parts]
    pooled = np.concatenate([abs(step[~np.eye(len(step), dtype=bool)]) for step in steps])
    edge = ((pooled < 0.99).sum() - 0.5) / (len(pooled) - 1)  # between two different values
    for level in (1e-4, 0.5, 0.83, edge):
        assert found.quantile(level, 2) == pytest.approx(np.quantile(pooled, level), abs=1e-12)
    expected = [(np.sign(step) * huber._psi(abs(step), 1.3)).sum(axis=1) for step in steps]
    assert found.sums(huber, 1.3) == pytest.approx(np.concatenate(expected), abs=1e-9)


@pytest.mark.parametrize(
    ("dose", "test", "bound"),
    [
        ([1, 0, 0, 0], "aligned_ranks+huber", None),
        ([1, 1, 0, 0, 0], "aligned_ranks", "safe"),
        ([0, 0.4, 1], "dose_t", "safe"),
    ],
)
def test_a_true_null_is_rejected_at_about_the_level_under_the_worst_bias(dose, test, bound):
    rng = np.random.default_rng(0)
    outcomes = rng.normal(size=(60, len(dose)))
    scores = unit_scores(joined([dose] * 60, outcomes), test.split("+")[0]).reshape(60, -1)
    ways, chances = laws(dose, np.log(3))
    worst = chances[(scores @ ways.T @ chances.T).argmax(axis=1)]
    draws = np.array([rng.choice(len(ways), 400, p=chance) for chance in worst]).T
    bias = Bias.at(np.log(3), np.ones(60))
    samples = (joined(ways[draw], outcomes) for draw in draws)
    found = [scored_test(sets, test, bound=bound).p_value(bias) <= 0.05 for sets in samples]
    assert 0.01 < np.mean(found) < 0.08  # 0.05, give or take three standard errors
