import warnings

import numpy as np
import pytest
from scipy.optimize import linprog

import gammabar as gb
from benchmarks.designs import data_sets
from gammabar.matching import balanced_pairs
from gammabar.matching.balanced_pairs import BalancedPairs
from gammabar.matching.constraints import Design, Eligibility
from gammabar.matching.diagnostics import covariate_balance
from gammabar.matching.match_pairs import GIVEN_UP, match_units
from gammabar.matching.matched_sets import MatchedSets
from gammabar.regression.adjustment import fit_adjustment


def cohort(kind, seed=0, count=160):
    """Whole-number covariates make many ties, which is where rounding could choose."""
    rng = np.random.default_rng(seed)
    age, region = 1.0 * rng.integers(20, 32, count), rng.integers(4, size=count)
    covariates = {"age": age, "sex": rng.choice(["f", "m"], count).astype(object)}
    pull = (age - 26) / 4
    if kind != "ties":
        covariates |= {
            "region": np.array(list("abcd"), object)[region],
            "bmi": rng.normal(size=count),
        }
        pull = pull * (1 + 1.5 * (region == 0)) + 0.7 * covariates["bmi"] ** 2
    dose = np.round(2 * (pull + rng.normal(size=count))) + 20
    if kind == "binary":
        dose = 1.0 * (dose > 23)
    return covariates, dose, np.round(3 * pull + 0.3 * dose + 2 * rng.normal(size=count))


def match(covariates, dose, ids=None, **options):
    ids = list(map(str, range(len(dose)) if ids is None else ids))
    return match_units(ids, dose, dose, Design(covariates=covariates, **options))


def worst(covariates, dose, pairs):
    rows = covariate_balance(covariates, dose, MatchedSets.from_pairs(pairs))
    return max(max(abs(row.standardized_difference), abs(row.difference_after)) for row in rows)


def disguised(covariates, dose, rng):
    """The same study in other units, from other origins, under other labels and in other orders."""
    rows, changed = rng.permutation(len(dose)), {}
    for name in rng.permutation(list(covariates)):
        values = covariates[name][rows]
        if values.dtype == object:
            labels = dict(zip(sorted(set(values)), rng.permutation(list("wxyz")), strict=False))
            values = np.array([str(labels[value]) for value in values], object)
        else:
            values = values * rng.choice([-2.54, 1 / 7, 1e9]) + rng.uniform(-2000, 2000)
        changed[f"{rng.integers(10)}{name}"] = values
    return rows, changed, dose[rows] / 20 + rng.uniform(-5, 5)


@pytest.mark.parametrize("kind", ["ties", "mixed", "binary"])
@pytest.mark.parametrize("seed", range(3))
def test_units_origins_labels_and_orders_change_neither_pairs_nor_evidence(kind, seed):
    covariates, dose, outcome = cohort(kind, seed)

    def study(covariates, dose, outcome, rows):
        found = match(covariates, dose, rows)
        pairs = found.matching.pairs
        fit = fit_adjustment(covariates, dose, outcome)
        fit = fit.within(pairs.ravel(), np.arange(pairs.size) // 2)
        sample = gb.Pairs(dose[pairs], fit.outcome[pairs])._with_exposure(fit.dose[pairs])
        test = gb.sensitivity_test(sample, "adaptive_wilcoxon", gamma_bar=1.3)
        matches = sorted(rows[pairs].tolist())
        return matches, (found.matching.total_cost, *test.deviates)

    matches, numbers = study(covariates, dose, outcome, np.arange(len(dose)))
    rows, covariates, dose = disguised(covariates, dose, np.random.default_rng(seed))
    other_matches, other_numbers = study(covariates, dose, 0.45 * outcome[rows] + 3, rows)
    assert other_matches == matches
    assert other_numbers == pytest.approx(numbers, rel=1e-7)


def test_gaps_are_wider_and_balance_is_held():
    x = np.random.default_rng(0).normal(size=(7, 400))
    covariates, dose = dict(zip("abcdef", x, strict=False)), x[0] + 0.5 * x[1] + x[6]
    found = match(covariates, dose)
    plain = match(covariates, dose, distance="rank_mahalanobis", predicted_dose_weight=10)
    assert (found.given_up, len(found.matching.pairs)) == (0, 200)
    assert worst(covariates, dose, found.matching.pairs) <= 0.05
    gaps = [np.diff(dose[each.matching.pairs]).mean() for each in (found, plain)]
    assert gaps[0] > 1.1 * gaps[1]


@pytest.mark.parametrize("kind", ["mixed", "binary"])
def test_the_match_is_the_optimum_of_its_last_costs(kind, monkeypatch):
    covariates, dose, _ = cohort(kind)
    design = Design(covariates=covariates)
    units = np.arange(len(dose))
    search, solves = BalancedPairs(Eligibility(dose, dose, design, units), design), []
    solve = balanced_pairs.match_structured

    def recorded(costs, *arguments, **options):
        matching, start = solve(costs, *arguments, **options)
        solves.append((costs, matching))
        return matching, start

    monkeypatch.setattr(balanced_pairs, "match_structured", recorded)
    found, _ = search.search(len(dose) // 2)
    # A trimmed match is part of a solve, and optimal among its own units.
    costs, whole = next(each for each in solves if np.isin(found.costs, each[1].costs).all())
    units = units if len(whole.pairs) == len(found.pairs) else found.pairs.ravel()
    best = gb.optimal_pairs(costs.of(units[:, None], units), len(found.pairs))
    assert found.optimal
    # The lots that settle ties are the only slack.
    assert found.lower_bound - 1e-9 <= best.total_cost <= found.total_cost + 1e-9
    assert found.gap < 1e-4 * len(found.pairs)


def test_poor_overlap_gives_up_nearly_as_few_pairs_as_any_choice_of_units_could():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(4, 500))
    dose = 1.0 * (x[0] + 0.6 * x[1] + rng.logistic(size=500) > 0.7)
    covariates = dict(zip("abcd", x, strict=True))
    found = match(covariates, dose)
    pairs = found.matching.pairs
    assert worst(covariates, dose, pairs) <= 0.1
    assert found.given_up == dose.sum() - len(pairs) > 0
    assert {found.reasons[unit] for unit in found.reasons if dose[unit]} == {GIVEN_UP}
    # The most treated units in any balanced choice, even one that takes fractions of units.
    signs = 2 * dose - 1
    scaled = x * signs / x[:, dose == 1].std(axis=1, keepdims=True)
    limits = np.vstack([scaled, -scaled]) - 0.1 * dose
    most = -linprog(-dose, limits, np.zeros(8), signs[None], [0], bounds=(0, 1)).fun
    assert len(pairs) >= 0.95 * most

    with warnings.catch_warnings(action="error"):  # every treated unit is kept, as asked
        everyone = match(covariates, dose, keep=1)
    assert (everyone.given_up, len(everyone.matching.pairs)) == (0, dose.sum())
    assert len(match(covariates, dose, balance_limit=0.25).matching.pairs) > len(pairs)


def test_everyone_is_kept_when_no_number_of_pairs_is_balanced():
    age = np.arange(60.0)
    found = match({"age": age}, 1.0 * (age > 39))
    assert (found.given_up, len(found.matching.pairs)) == (0, 20)


@pytest.mark.parametrize("size", [{}, {"pairs": 30}, {"keep": 0.375}])
def test_constraints_hold(size):
    covariates, dose, _ = cohort("mixed")
    rules = {"exact": {"sex": covariates["sex"]}, "calipers": {"age": (covariates["age"], 2)}}
    found = match(covariates, dose, min_dose_gap=2, **rules, **size)
    low, high = found.matching.pairs.T
    assert (covariates["sex"][low] == covariates["sex"][high]).all()
    assert (np.abs(covariates["age"][low] - covariates["age"][high]) <= 2).all()
    assert (dose[high] - dose[low] >= 2).all()
    assert len(found.reasons) == len(dose) - 2 * len(low)
    assert len(low) == 30 or not size


def test_impossible_designs_say_why():
    with pytest.raises(gb.InputError, match=r"No pair can be formed .* at least 9"):
        match({"x": np.arange(4.0)}, np.arange(4.0), min_dose_gap=9)
    with pytest.raises(gb.InputError, match="at most 2"):
        match({}, np.arange(4.0), pairs=3)


@pytest.mark.parametrize("count", [2, 3, 7, 30])
def test_tiny_cohorts_and_useless_covariates(count):
    dose = np.arange(1.0 * count)
    covariates = {"one": np.ones(count), "name": np.arange(count).astype(str), "copy": 2 * dose}
    with pytest.warns(gb.GammabarWarning, match="as constant: one"):
        found = match(covariates, dose)
    assert len(found.matching.pairs) + found.given_up == count // 2
    assert len(match({}, dose).matching.pairs) == count // 2


def test_a_time_limit_still_gives_a_match():
    covariates, dose, _ = cohort("binary")
    with pytest.warns(gb.GammabarWarning, match="time limit"):
        found = match(covariates, dose, time_limit=1e-9)
    assert len(found.matching.pairs)


def test_nhanes_keeps_its_pairs_with_balance_and_wide_gaps(mirror, monkeypatch):
    monkeypatch.setenv("GAMMABAR_MIRROR", str(mirror))
    with warnings.catch_warnings(action="ignore"):
        _, covariates, dose = next(data_sets())
    pairs = match(covariates, dose).matching.pairs
    assert len(pairs) >= 500
    assert worst(covariates, dose, pairs) <= 0.05
    assert np.diff(dose[pairs]).mean() >= 5.4


def test_a_seed_means_the_same_pairs_in_every_version():
    """The inputs need no random generator, so only this package could change the answer."""
    units = np.arange(12)
    found = match({"group": 1.0 * (units % 2)}, 1.0 * (units % 3 == 0) + (units > 7))
    assert sorted(found.matching.pairs.tolist()) == [
        [1, 10],
        [2, 0],
        [4, 8],
        [5, 11],
        [6, 9],
        [7, 3],
    ]


def test_a_wait_for_compiling_does_not_use_up_the_time_limit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("gammabar.matching.balanced_pairs.monotonic", lambda: clock[0])
    monkeypatch.setattr(
        "gammabar.matching.match_pairs.load_kernels", lambda: clock.insert(0, 1000.0)
    )
    dose, ids = np.arange(20.0), list(map(str, range(20)))
    design = Design(covariates={"x": dose % 2}, time_limit=100)
    with warnings.catch_warnings(action="error"):
        assert match_units(ids, dose, dose, design).matching.optimal
    assert clock[0] == 1000
