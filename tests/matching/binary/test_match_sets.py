"""Designs for a binary treatment, from arrays."""

import warnings
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import expit

import gammabar as gb
from gammabar.errors import ValidityWarning
from gammabar.matching.binary.groups import propensity_logits
from gammabar.matching.binary.links import LinkCosts
from gammabar.matching.binary.match_sets import match_sets
from gammabar.matching.binary.set_design import SetDesign
from gammabar.matching.constraints import Design
from gammabar.matching.diagnostics import covariate_balance
from gammabar.matching.match_pairs import GIVEN_UP, match_units

# The solver sees costs rounded to about 1e-9 of the largest.
ROUNDING = 1e-6


def match(treated, covariates, ids=None, distance="mahalanobis", **options):
    dose = np.asarray(treated, dtype=float)
    mine = {key: options.pop(key) for key in SetDesign.__annotations__ if key in options}
    design = Design(covariates=covariates, distance=distance, **options)
    ids = [str(unit) for unit in range(len(dose))] if ids is None else ids
    return match_sets(ids, dose, dose, design, SetDesign(**mine))


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=gb.GammabarWarning):
        return match(*arguments, **options)


def members(found):
    return np.split(found.sets.units, found.sets.starts[1:])


def distances(covariates, treated):
    table = np.column_stack(list(covariates.values()))
    inverse = np.linalg.inv(np.atleast_2d(np.cov(table.T)))
    return cdist(table[treated], table[~treated], "mahalanobis", VI=inverse) ** 2


def small_case(seed, treated, controls):
    """Units, options that forbid some links, and the cost of each link."""
    rng = np.random.default_rng(seed)
    count = treated + controls
    is_treated = np.arange(count) < treated
    covariates = {"a": rng.normal(size=count), "b": rng.permutation(count) // 2 * 1.0}
    costs, options = distances(covariates, is_treated), {"offset": 0.0}
    if seed % 3:
        values = np.r_[0, rng.random(treated - 1), 0, rng.random(controls - 1)]
        options["calipers"] = {"c": (values, 0.45)}
        costs[np.abs(values[:treated, None] - values[treated:]) > 0.45] = np.inf
    if seed % 4 == 1:
        sex = np.r_[["f"], rng.choice(["f", "m"], count - 1)]
        sex[treated] = "f"
        options["exact"] = {"sex": sex}
        costs[sex[:treated, None] != sex[treated:]] = np.inf
    return is_treated, covariates, options, costs


def every_assignment(costs, most):
    """Each way to give controls to treated units: (treated, control) links, set sizes, cost."""
    choices = [[-1, *np.flatnonzero(column < np.inf)] for column in costs.T]
    for owners in product(*choices):
        links = [(owner, control) for control, owner in enumerate(owners) if owner >= 0]
        sizes = list(Counter(owner for owner, _ in links).values())
        if links and max(sizes) <= most:
            yield links, sizes, sum(costs[link] for link in links)


def unbalanced(levels, treated, controls):
    return sum((Counter(levels[controls]) - Counter(levels[treated])).values())


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("controls", [(2, 2), (3, 3), (1, 3), (2, 3)])
def test_sets_with_several_controls_are_the_best_of_all(seed, controls):
    treated, covariates, options, costs = small_case(seed, 3 - seed // 8, 6)
    found = quietly(treated, covariates, controls=controls, **options)
    able, at_hand = np.isfinite(costs).any(axis=1).sum(), np.isfinite(costs).any(axis=0).sum()
    least = controls[0] if at_hand >= controls[0] * able else 1

    def merit(sizes, cost):
        return -len(sizes), -sum(min(size, least) for size in sizes), -sum(sizes), cost

    best = min(
        merit(sizes, cost)
        for _, sizes, cost in every_assignment(costs, controls[1])
        if sum(sizes) <= round(np.mean(controls) * able)
    )
    assert merit(found.sets.sizes - 1, found.total_cost) == pytest.approx(best, abs=ROUNDING)
    assert found.optimal
    assert best[-1] - ROUNDING <= found.lower_bound <= best[-1]
    assert sorted([*found.sets.units, *found.reasons]) == list(range(len(treated)))


@pytest.mark.parametrize("seed", range(12))
def test_full_matching_is_the_best_of_all_partitions(seed):
    count = 2 + seed % 4
    treated, covariates, options, costs = small_case(seed, count, 7 - count)
    found = match(treated, covariates, controls="full", **options)
    links = np.argwhere(np.isfinite(costs))
    able = {*links[:, 0], *(links[:, 1] + count)}
    covers = (
        links[list(chosen)] for chosen in product([False, True], repeat=len(links)) if any(chosen)
    )
    best = min(
        costs[*cover.T].sum() for cover in covers if {*cover[:, 0], *(cover[:, 1] + count)} == able
    )
    assert found.total_cost == pytest.approx(best, abs=ROUNDING)
    assert set(found.sets.units) == able
    for units, cost in zip(members(found), found.costs, strict=True):
        ours, theirs = units[units < count], units[units >= count] - count
        assert min(len(ours), len(theirs)) == 1
        assert cost == pytest.approx(costs[np.ix_(ours, theirs)].sum())


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("count", "pool", "ratio"), [(3, 6, 1), (2, 7, 2), (6, 3, 1)])
def test_fine_balance_is_the_nearest_and_then_the_cheapest(seed, count, pool, ratio):
    treated, covariates, options, costs = small_case(seed, count, pool)
    first, second = np.random.default_rng(seed).choice(list("xyz"), (2, count + pool))
    columns = {"first": first, "second": second}
    found = quietly(treated, covariates, controls=(ratio, ratio), fine_balance=columns, **options)

    def merit(ours, theirs, cost):
        return *(unbalanced(levels, ours, theirs) for levels in (first, first + second)), cost

    ours = np.repeat(found.sets.units[treated[found.sets.units]], found.sets.sizes - 1)
    theirs = found.sets.units[~treated[found.sets.units]]
    ways = [(np.array(links).T, cost) for links, _, cost in every_assignment(costs, ratio)]
    assert len(ours) == max(links.shape[1] for links, _ in ways)
    # Where constraints decide which of the treated are matched, the promise is for those.
    free = np.isfinite(costs).all()
    best = min(
        merit(links[0], links[1] + count, cost)
        for links, cost in ways
        if (links.shape[1] == len(ours) if free else sorted(links[0]) == sorted(ours))
    )
    assert merit(ours, theirs, found.total_cost) == pytest.approx(best, abs=ROUNDING)


@pytest.mark.parametrize("columns", [1, 4])
def test_a_sparse_solution_equals_the_dense_one(columns):
    rng = np.random.default_rng(columns)
    treated = np.arange(900) < 150
    covariates = {f"x{j}": rng.normal(size=900) + treated / (j + 1) for j in range(columns)}
    site = rng.choice(40, 900, p=[0.61, *[0.01] * 39]).astype(str)
    site[150:750] = np.tile(site[:150], 4)
    costs = distances(covariates, treated)
    for exact in ({}, {"site": site}):
        found = match(treated, covariates, controls=(3, 3), offset=0.0, exact=exact)
        if exact:
            costs[site[:150, None] != site[150:]] = np.inf
        dense = np.repeat(costs, 3, axis=0)
        best = dense[linear_sum_assignment(dense)].sum()
        assert found.lower_bound <= best <= found.total_cost + 1e-9 <= best * (1 + ROUNDING)


@pytest.mark.parametrize("positive", [False, True])
def test_tiles_of_costs_equal_single_costs(positive):
    rng = np.random.default_rng(0)
    costs = LinkCosts(
        rng.normal(size=(30, 3)), 3 * rng.normal(size=30), offset=0.2, positive=positive
    )
    first, second = np.mgrid[:10, 10:30].reshape(2, -1)
    rounded, prices = costs.rounded(first, second), rng.integers(10**9, size=30) * 1.0
    tile = costs.tiles(prices)(np.arange(10), np.arange(10, 30))
    assert (np.rint(tile).ravel() == rounded + prices[first] - prices[second]).all()
    assert (rounded > 0).all() == positive


def confounded(seed, count=400, shift=-2.0, strength=0.6):
    rng = np.random.default_rng(seed)
    age, group = rng.integers(20, 40, count) * 1.0, rng.choice(list("abc"), count)
    smoker = rng.integers(0, 2, count) * 1.0
    pull = (age - 30) / 6 + (group == "a") + smoker - 0.8
    treated = rng.random(count) < expit(shift + strength * pull)
    return treated, {"age": age, "group": group, "smoker": smoker}


DESIGNS = [
    {"controls": (3, 3), "distance": "balanced"},
    {"controls": (1, 4), "distance": "balanced"},
    {"controls": "full", "distance": "balanced"},
    {"controls": (2, 2), "distance": "propensity"},
    {"controls": "full", "propensity_caliper": 0.5},
    {"controls": (2, 2), "fine_balance": True},
    {"controls": (2, 2), "exact": True, "distance": "balanced"},
]


@pytest.mark.parametrize("options", DESIGNS)
def test_ties_follow_the_ids_alone(options):
    treated, covariates = confounded(1)

    def sets_of(rows, columns, dose=treated, seed=0):
        columns = {name: values[rows] for name, values in columns.items()}
        named = {key: {"group": columns["group"]} for key in options if options[key] is True}
        found = quietly(
            dose[rows], columns, [f"u{row}" for row in rows], seed=seed, **options | named
        )
        return {frozenset(rows[units].tolist()) for units in members(found)}

    rows = np.arange(len(treated))
    recoded = {
        "smoker": 7 - 2.2 * covariates["smoker"],
        "group": np.array([{"a": "z", "b": "m", "c": "k"}[level] for level in covariates["group"]]),
        "age": covariates["age"] * 365.25 + 1000,
    }
    usual = sets_of(rows, covariates)
    assert sets_of(rows[::-1], recoded, 0.1 + 0.3 * treated) == usual
    assert sets_of(rows, covariates, seed=1) != usual


def test_one_control_and_no_other_option_is_the_design_for_pairs():
    treated, covariates = confounded(2, 150)
    dose, ids = treated * 1.0, list(map(str, range(150)))
    pairs = match_units(ids, dose, dose, Design(covariates=covariates)).matching.pairs
    found = match(treated, covariates, distance="balanced", controls=(1, 1))
    assert found.sets.pairs.tolist() == pairs.tolist()


def largest_difference(found, treated, covariates):
    rows = covariate_balance(covariates, treated * 1.0, found.sets)
    return max(max(abs(row.standardized_difference), abs(row.difference_after)) for row in rows)


@pytest.mark.parametrize("controls", [(3, 3), (1, 4), "full"])
def test_the_balanced_distance_balances_sets(controls):
    treated, covariates = confounded(3, shift=-1.9, strength=1.5)
    found = quietly(treated, covariates, distance="balanced", controls=controls)
    assert largest_difference(found, treated, covariates) <= 0.1
    lost = [why for unit, why in found.reasons.items() if treated[unit]]
    assert lost == [GIVEN_UP] * found.given_up
    if controls == (3, 3):
        assert (found.sets.sizes == 4).all()
        rounded = match(treated, covariates, distance="balanced", controls=controls, keep=1)
        assert len(rounded.sets) == treated.sum() == len(found.sets) + found.given_up
        assert largest_difference(rounded, treated, covariates) > 0.1


def test_a_range_gives_up_controls_before_treated_units_and_says_so():
    treated, covariates = confounded(3, shift=-1.6, strength=0.7)  # pairs can balance everyone
    with pytest.warns(gb.GammabarWarning, match=r"For balance, the sets hold \d+ controls"):
        found = match(treated, covariates, distance="balanced", controls=(1, 6))
    assert len(found.sets) == treated.sum()
    assert found.sets.sizes.max() > 2
    assert largest_difference(found, treated, covariates) <= 0.1


def test_the_propensity_score_is_the_logistic_fit_and_its_caliper_holds():
    treated, covariates = confounded(4, strength=1.5)
    columns = np.column_stack([covariates["age"] - 30, covariates["smoker"] - 0.5])
    logits = propensity_logits(columns, treated)
    scores = np.column_stack([np.ones(400), columns]).T @ (treated - expit(logits))
    assert scores == pytest.approx(0, abs=1e-8)
    del covariates["group"]
    found = quietly(treated, covariates, distance="propensity", propensity_caliper=0.05)
    gaps = np.diff(logits[found.sets.pairs]).ravel()
    assert np.abs(gaps).max() <= 0.05 * logits.std(ddof=1)
    assert found.costs == pytest.approx(gaps**2)
    assert (
        "no eligible treated unit is within the propensity caliper of 0.05"
        in found.reasons.values()
    )


def test_separation_is_said_and_leaves_finite_logits():
    treated, covariates = confounded(5)
    rare = ((np.arange(400) < 30) & ~treated) * 1.0
    with pytest.warns(gb.GammabarWarning, match="nearly separate"):
        found = match(treated, covariates | {"rare": rare}, distance="propensity")
    assert not rare[found.sets.units].any()
    with pytest.warns(ValidityWarning, match="separate the treated from the controls"):
        found = match(treated, covariates | {"copy": treated * 1.0}, distance="propensity")
    assert np.isfinite(found.total_cost)


X = {"x": np.array([0, 1, 2, 0.1, 1.1, 2.1, 3, 9])}
THREE = np.arange(8) < 3


def test_too_few_controls_are_said():
    with pytest.warns(gb.GammabarWarning, match="each of 3 treated units 2: 1 of the 3 sets"):
        match(THREE, X, controls=(2, 2))
    with pytest.warns(gb.GammabarWarning, match=r"for mean_controls: 2\.5\. The mean is 1\.67"):
        match(THREE, X, controls=(1, 3), mean_controls=2.5)
    with pytest.warns(gb.GammabarWarning, match="too few eligible controls"):
        found = match(~THREE, X, controls=(10**12, 10**12))
    assert found.reasons == dict.fromkeys(
        [6, 7], "left over: its eligible controls are all in better sets"
    )


def test_units_with_no_eligible_partner_are_told_why():
    site = np.array(list("aabaaaca"))
    found = match(THREE, X, controls="full", exact={"site": site}, calipers={"x": (X["x"], 2)})
    assert found.reasons == {
        2: "no control has the same site",
        6: "no treated unit has the same site",
        7: "no eligible treated unit is within the caliper of 2 on x",
    }


def test_near_fine_balance_says_how_near():
    place = {"place": np.array(list("aababbbb"))}
    with pytest.warns(
        gb.GammabarWarning, match=r"33\.3% of the controls would.*place=a has 66\.7%"
    ):
        match(THREE, X, fine_balance=place)


def test_a_number_of_pairs_combines_with_fine_balance():
    treated, covariates = confounded(6, shift=-0.3)
    group = covariates.pop("group")
    found = match(treated, covariates, fine_balance={"group": group}, pairs=120)
    assert len(found.sets) == 120
    assert unbalanced(group, *found.sets.pairs.T) == 0
    assert "not among the best pairs kept" in found.reasons.values()
    with pytest.warns(gb.GammabarWarning, match=r"keep: 0\.8 asks for 3 pairs.*only 2"):
        match(THREE, X, distance="propensity", keep=0.8, exact={"site": np.array(list("aabaaaaa"))})


def test_a_time_limit_leaves_a_whole_match_and_a_true_bound():
    rng = np.random.default_rng(0)
    treated = np.arange(900) < 200
    covariates = {"x": rng.normal(size=900) + treated, "y": rng.normal(size=900)}
    best = match(treated, covariates, controls=(2, 2)).total_cost
    with pytest.warns(gb.GammabarWarning, match="time limit"):
        found = match(treated, covariates, controls=(2, 2), time_limit=0)
    assert (found.sets.sizes.tolist(), found.optimal) == ([3] * 200, False)
    assert found.lower_bound <= best < found.total_cost


@pytest.mark.parametrize(
    ("dose", "options", "message"),
    [
        (np.arange(8) % 3, {"controls": "full"}, r"controls needs a yes/no.*3 values \(0, 1, 2\)"),
        (np.arange(8), {"distance": "propensity"}, "distance: propensity needs a yes/no"),
        (THREE, {"controls": (3, 2)}, "smaller number first"),
        (THREE, {"controls": (2, 2), "mean_controls": 2}, "needs a range of controls"),
        (THREE, {"controls": (1, 2), "mean_controls": 3}, "mean_controls is 3; use 1 to 2"),
        (THREE, {"controls": "full", "fine_balance": X}, "needs a fixed number of controls"),
        (THREE, {"controls": (2, 2), "pairs": 2}, "pairs needs controls: 1"),
        (THREE, {"controls": "full", "keep": 0.5}, "keep below 1 needs controls: 1"),
        (THREE, {"distance": "propensity", "pairs": 4}, "4 pairs were asked for, but at most 3"),
        (THREE, {"controls": "full", "calipers": {"x": (X["x"], 0.01)}}, "No treated unit has"),
    ],
)
def test_designs_that_cannot_be_met_are_refused(dose, options, message):
    with pytest.raises(gb.InputError, match=message):
        match(dose, X, **options)


def with_outlier(value, unit):
    """150 treated units and 250 controls on one covariate, of which `unit` lies at `value`."""
    treated = np.arange(400) < 150
    x = np.random.default_rng(0).normal(size=400) + 0.7 * treated
    x[unit] = value
    return treated, x


def squared_gaps(found, x):
    return np.square(np.diff(x[found.sets.pairs])).sum()


def least_squared_gaps(first, second):
    costs = np.square(first[:, None] - second)
    return costs[linear_sum_assignment(costs)].sum()


@pytest.mark.parametrize("value", [-1e2, -1e3, -1e4, -1e5, -1e7])
def test_a_far_control_does_not_spoil_a_propensity_match(value):
    treated, x = with_outlier(value, -1)
    found = quietly(treated, {"x": x}, distance="propensity")
    # Rounding is left as it is while a step is under 1e-3 of the mean cost.
    assert squared_gaps(found, x) == pytest.approx(least_squared_gaps(x[:150], x[150:]), rel=1e-3)
    assert found.optimal
    assert found.gap < 1e-3 * found.total_cost


@pytest.mark.parametrize("value", [1e3, 1e5])
def test_a_far_treated_unit_does_not_spoil_the_other_pairs(value):
    treated, x = with_outlier(value, 0)
    found = quietly(treated, {"x": x}, distance="propensity")
    pairs, highest = found.sets.pairs, 150 + x[150:].argmax()
    assert [highest, 0] in pairs.tolist()
    best = least_squared_gaps(x[1:150], np.delete(x, highest)[150:])
    assert np.square(np.diff(x[pairs[pairs[:, 1] != 0]])).sum() == pytest.approx(best, rel=1e-5)
    assert found.optimal


@pytest.mark.parametrize("distance", ["propensity", "mahalanobis"])
@pytest.mark.parametrize("controls", [(1, 3), "full"])
def test_the_sets_do_not_depend_on_how_far_an_outlier_is(distance, controls):
    def other_links(value):
        treated, x = with_outlier(value, -1)
        found = quietly(treated, {"x": x}, distance=distance, controls=controls, offset=0.0)
        sets = [units[units != 399] for units in members(found)]
        return sum(np.square(x[s[treated[s]], None] - x[s[~treated[s]]]).sum() for s in sets)

    assert other_links(-1e5) == pytest.approx(other_links(-12), rel=1e-4)


def test_an_ordinary_match_is_solved_once(monkeypatch):
    monkeypatch.setattr("gammabar.matching.binary.links.CappedCosts", None)
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    assert match(rng.random(5000) < expit(x / 2 - 3), {"x": x}, distance="propensity").optimal


def test_groups_that_overlap_by_one_pair_are_called_nearly_separate():
    x = np.r_[np.linspace(-1, -0.01, 200), 1e-7, 0, np.linspace(0.01, 1, 200)]
    with pytest.warns(gb.GammabarWarning, match="nearly separate the treated from the controls"):
        assert np.isfinite(propensity_logits((x - x.mean())[:, None], np.arange(402) > 200)).all()
