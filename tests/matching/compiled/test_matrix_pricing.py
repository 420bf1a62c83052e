"""The compiled solver on matrices."""

from fractions import Fraction

import numpy as np
import pytest
from matching_oracles import brute_force, by_rustworkx, dose_costs, limit_candidates, symmetric
from scipy.spatial.distance import cdist

import gammabar as gb
from gammabar.matching import optimal
from gammabar.matching.compiled import search
from gammabar.matching.compiled.matrix_pricing import MatrixPricer, row_minima, unique_optimum
from gammabar.matching.compiled.search import Deadline, initial_duals
from gammabar.matching.compiled.state import MatchingState

pytestmark = pytest.mark.usefixtures("kernels")


def searched(cost, size=None):
    """The search alone, which takes ties. Costs must be whole."""
    size = size or len(cost) // 2
    pricer = MatrixPricer(np.ascontiguousarray(cost, dtype=float), 1.0)
    initial = initial_duals(pricer, np.zeros(len(cost), np.int64), size)
    proof = search.search(pricer, size, initial, Deadline())
    total = cost[*proof.matching.pairs.T].sum()
    assert proof.lower_bound == 2 * total
    return proof.matching.size, total


def distances(count, seed=0, dimensions=4):
    points = np.random.default_rng(seed).normal(size=(count, dimensions))
    return cdist(points, points)


def in_python(cost, size=None):
    return optimal._in_python(optimal._checked_matrix(cost), size, None, None)


@pytest.mark.parametrize("kept", [1, 8])
def test_every_size_agrees_with_brute_force(monkeypatch, kept):
    limit_candidates(monkeypatch, kept)
    for seed in range(150):
        rng = np.random.default_rng(seed)
        shape = (2 + seed % 10,) * 2
        cost = rng.integers(-2, 3 + seed % 4 * 30, shape)
        cost = symmetric(np.where(rng.random(shape) < seed % 3 * 0.35, np.inf, cost))
        totals = brute_force(cost)
        for size in range(1, len(cost) // 2 + 1):
            formed = min(size, max(totals))
            assert searched(cost, size) == (formed, totals[formed]), seed


@pytest.mark.parametrize("kept", [1, 8])
def test_ties_and_forbidden_pairs_agree_with_rustworkx(monkeypatch, kept):
    limit_candidates(monkeypatch, kept)
    for seed in range(90):
        rng = np.random.default_rng(seed)
        cost = dose_costs(int(rng.integers(20, 110)), seed, 1 + seed % 4, levels=2 + seed % 7)
        cost = symmetric(np.where(rng.random(cost.shape) < seed % 5 / 4.1, np.inf, cost))
        size = int(rng.integers(1, by_rustworkx(cost)[0] + 1)) if seed % 2 else None
        assert searched(cost, size) == by_rustworkx(cost, size), seed


def test_nested_blossoms_agree_with_rustworkx():
    for seed in range(12):  # odd clusters of odd clusters
        rng = np.random.default_rng(seed)
        points = sum(
            np.repeat(rng.normal(size=(135 // run, 2)), run, axis=0) * run for run in (1, 3, 9, 27)
        )
        cost = np.round(100 * cdist(points, points))
        assert searched(cost, 67 - seed % 3) == by_rustworkx(cost, 67 - seed % 3), seed


def test_what_the_bounded_scale_accepts_is_exactly_optimal_at_any_scale():
    accepted = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        shape, decades = (4 + seed % 6,) * 2, [0, 1, 8, 100][seed % 4]
        cost = rng.integers(-1, 6, shape) * 10.0 ** rng.uniform(-decades, decades, shape)
        cost += rng.random(shape) * 2.0 ** -rng.integers(35, 55)  # about one step of the scale
        cost = symmetric(np.where(rng.random(shape) < 0.2, np.inf, cost))
        totals, size = brute_force(cost), 1 + seed % (len(cost) // 2)
        if found := unique_optimum(cost, row_minima(cost), size, Deadline()):
            accepted += 1
            assert len(found[0]) == min(size, max(totals))
            assert sum(Fraction(cost[a, b]) for a, b in found[0]) == totals[len(found[0])], seed
    assert 200 < accepted < 400


@pytest.mark.parametrize("size", [None, 100])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_kernels_settle_costs_without_ties(size, scale):
    cost = distances(301) * scale
    pairs, _ = unique_optimum(cost, row_minima(cost), size or 150, Deadline())
    found = gb.optimal_pairs(cost, size)
    assert pairs.tolist() == found.pairs.tolist() == in_python(cost, size).pairs.tolist()
    assert (found.optimal, found.gap) == (True, 0)


@pytest.mark.parametrize(
    "cost",
    [
        dose_costs(240, seed=3),
        np.pad(distances(241) * 2.0**-60, (0, 1), constant_values=1e15),
        distances(240) * 2.0**1000,
        distances(240) * 2.0**-1000,
        np.zeros((240, 240)),
        np.full((240, 240), np.inf),
    ],
    ids=["ties", "one huge pair", "huge", "tiny", "all equal", "all forbidden"],
)
def test_ties_and_extreme_scales_get_the_pairs_of_the_solver_in_python(cost):
    assert gb.optimal_pairs(cost).pairs.tolist() == in_python(cost).pairs.tolist()


def test_a_large_matrix_is_checked_and_left_as_it_was():
    cost = distances(220)
    cost[200, 3] *= 1 + 1e-12
    before = cost.copy()
    assert gb.optimal_pairs(cost.T).pairs.tolist() == in_python(cost).pairs.tolist()
    assert np.array_equal(cost, before)
    for value, message in ((9.0, "not symmetric"), (np.nan, "is nan"), (-np.inf, "is -inf")):
        cost[219, 218] = value
        cost[218, 219] = 1 if value == 9 else value
        with pytest.raises(gb.InputError, match=message):
            gb.optimal_pairs(cost)
    before[:20] = before[:, :20] = np.inf
    with pytest.raises(gb.InputError, match="leave at most 100"):
        gb.optimal_pairs(before, 101)


def test_a_time_limit_reports_a_gap_that_holds(monkeypatch):
    limit_candidates(monkeypatch, 3)
    cost, lines = distances(600, dimensions=8), []
    best, early = (
        gb.optimal_pairs(cost, progress=lines.append),
        gb.optimal_pairs(cost, time_limit=0),
    )
    assert not early.optimal
    assert len(early.pairs) == 300
    assert early.lower_bound < best.total_cost < early.total_cost
    assert lines[-1] == "300 of 300 pairs formed; 0 units may still have a better partner"


def test_duals_that_prove_nothing_are_caught(monkeypatch):
    monkeypatch.setattr(MatchingState, "objective", lambda matching: 0)
    with pytest.raises(AssertionError, match="do not prove"):
        gb.optimal_pairs(distances(200))
