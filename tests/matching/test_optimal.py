from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matching_oracles import brute_force, by_rustworkx, dose_costs, symmetric
from scipy.spatial.distance import cdist

import gammabar as gb
from gammabar.matching import optimal
from gammabar.matching.python_solver import pricing, relaxation, solver


@pytest.fixture(autouse=True)
def in_python(monkeypatch):
    """tests/matching/compiled/test_matrix_pricing.py has the compiled solver."""
    monkeypatch.setattr(optimal, "_FEWEST_FOR_KERNELS", np.inf)


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(0, 11),
    st.sampled_from([0, 0.4, 0.8]),
    st.sampled_from([0, 3, 100]),
)
def test_every_size_agrees_exactly_with_brute_force(seed, count, forbidden, decades):
    rng = np.random.default_rng(seed)
    shape = (count, count)
    cost = rng.integers(-1, 6, shape) * 10.0 ** rng.uniform(-decades, decades, shape)
    cost = symmetric(np.where(rng.random(shape) < forbidden, np.inf, cost))
    totals = brute_force(cost)
    for size in (None, *totals):
        found = gb.optimal_pairs(cost, size)
        expected = max(totals) if size is None else size
        assert found.pairs.shape == (expected, 2)
        assert sorted([*found.pairs.ravel(), *found.unmatched]) == list(range(count))
        assert sum(Fraction(cost[a, b]) for a, b in found.pairs) == totals[expected]


@pytest.mark.parametrize("starved", [False, True])
def test_mid_sized_problems_agree_with_rustworkx(monkeypatch, starved):
    if starved:  # with almost no head start, pricing and repair must do all the work
        for module, name, value in [
            (pricing, "POOLED", 2),
            (solver, "POOLED", 2),
            (solver, "_ADDED", 1),
            (relaxation, "_FIRST", 1),
            (relaxation, "_MOST_ROUNDS", 1),
        ]:
            monkeypatch.setattr(module, name, value)
    for seed in range(90):
        rng = np.random.default_rng(seed)
        count = int(rng.integers(20, 90))
        cost = dose_costs(count, seed, dimensions=1 + seed % 4, levels=2 + seed % 7)
        cost = symmetric(np.where(rng.random(cost.shape) < seed % 5 / 4.4, np.inf, cost))
        most = by_rustworkx(cost)[0]
        size = int(rng.integers(1, most + 1)) if seed % 2 else None
        found = gb.optimal_pairs(cost, size)
        assert (len(found.pairs), found.total_cost) == by_rustworkx(cost, size), seed
        assert found.optimal
        assert found.lower_bound == found.total_cost


@pytest.mark.parametrize("exact_ties", [0, 3000])
def test_many_duplicate_units_agree_with_rustworkx(monkeypatch, exact_ties):
    monkeypatch.setattr(solver, "_MOST_EXACT_TIES", exact_ties)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        points, dose = rng.integers(0, 3, (100, 1 + seed % 2)), rng.integers(0, 2 + seed % 3, 100)
        cost = np.where(
            dose[:, None] == dose, np.inf, 1000 * cdist(points, points, "sqeuclidean") + seed % 3
        )
        size = int(rng.integers(1, by_rustworkx(cost)[0] + 1)) if seed % 4 else None
        found = gb.optimal_pairs(cost, size)
        assert (len(found.pairs), found.total_cost) == by_rustworkx(cost, size), seed
        assert found.gap < 1e-5


@pytest.mark.parametrize("size", [None, 150])
def test_a_larger_problem_agrees_with_rustworkx(size):
    cost = dose_costs(401, seed=2)
    found = gb.optimal_pairs(cost, size)
    assert (len(found.pairs), found.total_cost) == by_rustworkx(cost, size)


def test_two_triangles_are_not_an_answer():
    points = np.array([0, 1, 2, 10, 11, 12])
    found = gb.optimal_pairs(np.abs(points[:, None] - points))
    assert (len(found.to_frame()), found.total_cost) == (3, 10)


def test_a_forbidden_pair_is_never_used():
    cost = np.full((6, 6), np.inf)
    cost[range(5), range(1, 6)] = [9, 0, 9, 0, 9]
    assert gb.optimal_pairs(symmetric(cost)).total_cost == 27
    assert gb.optimal_pairs(symmetric(cost), 2).total_cost == 0


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1000])
def test_costs_of_any_scale(scale):
    cost = dose_costs(80, seed=2)
    assert gb.optimal_pairs(cost * scale).total_cost == gb.optimal_pairs(cost).total_cost * scale


def test_one_huge_forced_pair_leaves_the_tiny_costs_their_precision():
    small = dose_costs(121, seed=5) * 2.0**-40
    cost = np.pad(small, (0, 1), constant_values=1e15)
    kept = [pair for pair in gb.optimal_pairs(cost).pairs if 121 not in pair]
    assert sum(small[a, b] for a, b in kept) == gb.optimal_pairs(small).total_cost


def test_a_time_limit_reports_a_gap_that_holds():
    cost = dose_costs(900, seed=2, dimensions=6)
    best, early = gb.optimal_pairs(cost), gb.optimal_pairs(cost, time_limit=0)
    assert not early.optimal
    assert len(early.pairs) == len(best.pairs)
    assert early.lower_bound <= best.total_cost <= early.total_cost
    assert "above the optimum" in repr(early)


@pytest.mark.parametrize(("left_out", "total"), [(1, 6.4778667698570525), (7, 2.2914424525906516)])
def test_totals_agree_with_nbpmatching(reference_studies, left_out, total):
    units = pd.read_csv(reference_studies / "costa_units.csv")
    points = np.column_stack([units.age, units.race != "C", units.smoker == "Y"]).astype(float)
    cost = cdist(points, points, "mahalanobis", VI=np.linalg.inv(np.cov(points.T)))
    assert gb.optimal_pairs(cost, (len(units) - left_out) // 2).total_cost == pytest.approx(
        total, abs=1e-9
    )


@pytest.mark.parametrize(
    ("cost", "size", "message"),
    [
        ([[0, 1, 2]], None, "square"),
        ([[0, 1], [2, 0]], None, "not symmetric"),
        ([[0, np.nan], [np.nan, 0]], None, r"cost\[0, 1\] is nan"),
        ([[0, 1], [1, 0]], 2, "at most 1"),
        ([[0, np.inf], [np.inf, 0]], 1, "leave at most 0"),
        ([[0, 1], [1, 0]], 0.5, "whole number"),
    ],
)
def test_unusable_problems_are_refused(cost, size, message):
    with pytest.raises(gb.InputError, match=message):
        gb.optimal_pairs(cost, size)
