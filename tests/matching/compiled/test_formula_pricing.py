from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from matching_oracles import brute_force, by_rustworkx, limit_candidates
from scipy.stats import ortho_group

from gammabar.errors import InputError
from gammabar.matching.compiled import formula_pricing, search
from gammabar.matching.compiled.formula_pricing import Tiling
from gammabar.matching.compiled.kernels import NEVER, NONE
from gammabar.matching.compiled.state import MatchingState
from gammabar.matching.cost_formula import StructuredCosts, TieBreakers
from gammabar.matching.optimal import match_structured

pytestmark = pytest.mark.usefixtures("kernels")


def whole_costs(count, seed):
    """Whole numbers, so that ties abound and the tie-breakers can decide nothing but ties."""
    rng = np.random.default_rng(seed)
    some = rng.random(6) < [0.7, 0.5, 0.3, 0.3, 0.3, 0.3]
    return StructuredCosts(
        points=rng.integers(0, rng.choice([2, 5, 40]), (count, seed % 4)),
        dose=rng.integers(0, rng.choice([2, 4, 30]), count),
        reward=rng.integers(-9, 9, count) if some[0] else None,
        penalty=rng.integers(-3, 3, count) if some[1] else None,
        strata=rng.integers(0, 1 + count // 15, count) if some[2] else None,
        calipers=[(rng.integers(0, 30, count) / 10, 0.3)] if some[3] else [],
        raw_dose=rng.integers(0, 9, count) / 10 if some[5] else None,
        least_gap=0.3 if some[4] else None,
    )


def study_costs(kind, count=300, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(count, 1 if "line" in kind else 4))
    if "cells" in kind:
        points = (points[:, :3] > 0.3) * 1.7
    dose = 0.4 * points.sum(axis=1) + rng.normal(size=count)
    if "binary" in kind:
        dose = (dose > 0.7) * 1.0
    if "levels" in kind:
        dose = dose.round()
    reward = 2 * (dose - 0.4 * points.sum(axis=1))
    return StructuredCosts(points=points, dose=dose, reward=reward, penalty=0.1 * points[:, 0])


def matrix_of(costs):
    units = np.arange(len(costs.dose))
    return costs.of(units[:, None], units)


def pairs_of(costs, **options):
    return match_structured(costs, **options)[0].pairs.tolist()


def test_the_cost_is_the_stated_formula():
    costs = StructuredCosts(
        points=[[0, 0], [1, 2], [5, 5]], dose=[1, 4, 4], reward=[3, 10, 0], penalty=[2, 1, 0]
    )
    assert matrix_of(costs)[1].tolist() == [5 - 7 - 3, np.inf, np.inf]


def test_every_size_agrees_with_brute_force():
    for seed in range(120):
        costs, start = whole_costs(2 + seed % 10, seed), None
        totals = brute_force(matrix_of(costs))
        for size in (None, *totals):
            found, start = match_structured(costs, size, start=start)
            formed = max(totals) if size is None else size
            assert (len(found.pairs), found.total_cost) == (formed, totals[formed]), seed


@pytest.mark.parametrize("kept", [2, 8])
def test_mid_sized_problems_agree_with_rustworkx(monkeypatch, kept):
    limit_candidates(monkeypatch, kept)
    for seed in range(45):
        costs = whole_costs(40 + 3 * seed, seed)
        found, start = match_structured(costs)
        assert (len(found.pairs), found.total_cost) == by_rustworkx(matrix_of(costs)), seed
        assert sorted([*found.pairs.ravel(), *found.unmatched]) == list(range(len(costs.dose)))
        assert (np.diff(costs.dose[found.pairs]) > 0).all()
        assert found.optimal
        assert 0 <= found.gap < 0.1
        if size := len(found.pairs) * 2 // 3:
            costs = replace(costs, reward=costs.dose % 3)
            found = match_structured(costs, at_most=size, start=start)[0]
            assert (size, found.total_cost) == by_rustworkx(matrix_of(costs), size), seed


@pytest.mark.parametrize("kind", ["plain", "line", "cells", "cells binary", "outlier", "ruled"])
def test_the_screens_lose_no_pair(kind):
    """The best edges of some units of 4,200, against all their pairs in double precision."""
    costs, rng = study_costs(kind, 4200), np.random.default_rng(1)
    if kind == "outlier":
        costs.points[:9] *= 1e4
    if kind == "ruled":
        ages, strata = rng.integers(0, 50, 4200) / 10, rng.integers(0, 3, 4200)
        costs = replace(costs, strata=strata, calipers=[(ages, 0.3)], least_gap=1.0)
    tie_breakers, tiling = TieBreakers.draw(costs, 0), Tiling.of(costs)
    pricer = formula_pricing.FormulaPricer(costs, tiling, tie_breakers, 0, 1)
    matching = MatchingState(pricer.task, -2 * np.abs(pricer.unit_terms["reward"]), 0)
    matching.update_prices()
    rows, duals = np.arange(0, 4200, 41), matching.prices["dual"]
    ends = tiling.order[rows, None], tiling.order
    slack = (
        2 * (costs.of(*ends) + tie_breakers.of(*ends)) / tie_breakers.step
        - duals[rows, None]
        - duals
    )
    candidates = pricer.price_edges(matching, rows, np.full(4200, NEVER), 8)
    offered = np.where(candidates["other"] == NONE, np.inf, candidates["slack"])
    # The two roundings to whole steps, and those of numbers up to 2**55.
    np.testing.assert_allclose(offered, np.sort(slack, axis=1)[:, :8], rtol=1e-15, atol=16)


KINDS = ["plain", "binary", "line", "line binary", "cells", "cells binary", "cells levels"]


@pytest.mark.parametrize("at_most", [None, 80])
@pytest.mark.parametrize("kind", KINDS)
def test_noise_and_the_way_of_solving_never_change_the_pairs(monkeypatch, kind, at_most):
    costs, rng = study_costs(kind), np.random.default_rng(5)
    expected = pairs_of(costs, at_most=at_most)

    def noisy(values):
        return values * (1 + 1e-15 * rng.normal(size=values.shape))

    turned = costs.points @ ortho_group.rvs(costs.points.shape[1], random_state=1)
    other_units = StructuredCosts(
        points=noisy(turned * 3.7 + 11),
        dose=costs.dose * 0.3 + 2,
        reward=noisy(costs.reward * 3.7**2 - 5),
        penalty=noisy(costs.penalty * 3.7**2 / 0.3 + 1),
    )
    assert pairs_of(other_units, at_most=at_most) == expected
    start = match_structured(replace(costs, reward=None), at_most=50, seed=9)[1]
    assert pairs_of(costs, at_most=at_most, start=start) == expected
    monkeypatch.setattr(formula_pricing, "_PAIRS_IN_A_BATCH", 20_000)
    assert pairs_of(costs, at_most=at_most, threads=3) == expected
    compiled = match_structured(costs, at_most=at_most)[0]
    monkeypatch.setattr("gammabar.matching.optimal.load_kernels", lambda: False)
    in_python = match_structured(costs, at_most=at_most)[0]
    assert in_python.pairs.tolist() == expected
    assert in_python.lower_bound == compiled.lower_bound


@pytest.mark.parametrize("scans", [0, 5])
def test_an_auction_never_changes_the_pairs(monkeypatch, scans):
    problems = [study_costs(kind) for kind in KINDS] + [whole_costs(90, seed) for seed in range(20)]
    expected = [(pairs_of(costs), pairs_of(costs, at_most=25)) for costs in problems]
    monkeypatch.setattr(search, "_WORTH_AN_AUCTION", 0)
    monkeypatch.setattr(search, "_USUAL_SCANS", scans)
    lines = []
    for costs, pairs in zip(problems, expected, strict=True):
        assert (pairs_of(costs, progress=lines.append), pairs_of(costs, at_most=25)) == pairs
    assert any("a first, rough match" in line for line in lines)


def test_thousands_of_identical_units_are_paired_by_the_seed_alone():
    costs = study_costs("cells binary", 3000)
    first, start = match_structured(costs)
    other = match_structured(costs, seed=1, start=start)[0]
    assert other.total_cost == pytest.approx(first.total_cost, abs=1e-9)
    assert (other.pairs != first.pairs).any(axis=1).mean() > 0.9
    assert pairs_of(replace(costs, points=costs.points + 0.1), seed=1) == other.pairs.tolist()


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_costs_of_any_scale(scale):
    costs = study_costs("cells")
    scaled = replace(
        costs,
        points=costs.points * scale,
        reward=costs.reward * scale**2,
        penalty=costs.penalty * scale**2,
    )
    assert pairs_of(scaled) == pairs_of(costs)


def test_a_chain_of_forced_pairs_outgrows_the_first_scale():
    """The caliper allows only neighbours, and the one full match takes every dear pair."""
    place = np.arange(1200)
    costs = StructuredCosts(
        points=((place + 1) // 2 % 2)[:, None], dose=place % 2, calipers=[(place * 1.0, 1.0)]
    )
    found, start = match_structured(costs)
    assert (len(found.pairs), found.total_cost) == (600, 600)
    assert start.last[0].step > TieBreakers.draw(costs, 0).step
    assert match_structured(costs, 599, start=start)[0].total_cost == 0


def test_a_start_from_other_units_is_ignored():
    costs = study_costs("plain")
    start = match_structured(costs)[1]
    costs.points[:] = costs.points[::-1]
    for other in (costs, replace(costs, least_gap=2.0), study_costs("plain", 40)):
        assert pairs_of(other, start=start) == pairs_of(other)


@pytest.mark.parametrize("kept", [2, 8])
@pytest.mark.parametrize("kind", ["binary", "binary line", "binary cells"])
def test_with_two_doses_a_start_from_other_rewards_finds_the_same_pairs(monkeypatch, kind, kept):
    limit_candidates(monkeypatch, kept)
    rng, start = np.random.default_rng(1), None
    for dose_sign, size, push in product((1, -1), (None, 70, 66, 75), (0, 3, 300)):
        costs = study_costs(kind)
        reward = costs.reward + push * costs.points @ rng.random(costs.points.shape[1])
        costs = replace(costs, dose=dose_sign * costs.dose, reward=reward, penalty=None)
        found, start = match_structured(costs, size, start=start)
        with monkeypatch.context() as patch:
            patch.setattr(Tiling, "treated", None)  # as for any dose
            assert found.pairs.tolist() == pairs_of(costs, n_pairs=size)


@pytest.mark.parametrize("kind", ["plain", "binary"])
def test_a_time_limit_reports_a_gap_that_holds(monkeypatch, kind):
    limit_candidates(monkeypatch, 2)
    costs, lines = study_costs(kind, 900), []
    best = match_structured(costs, progress=lines.append)[0]
    early = match_structured(costs, time_limit=0)[0]
    assert not early.optimal
    assert len(early.pairs) == len(best.pairs)
    assert early.lower_bound < best.total_cost <= early.total_cost
    assert lines[-1].endswith("0 units may still have a better partner")


def test_unusable_problems_are_refused(monkeypatch):
    costs = StructuredCosts(points=np.zeros((4, 1)), dose=[0, 1, 2, 3], least_gap=3)
    for change, message in (
        ({"reward": [1, 2]}, r"reward has shape \(2,\)"),
        ({"points": np.zeros(4)}, "points has shape"),
        ({"penalty": [0, 1, np.nan, 3]}, "penalty has a missing"),
    ):
        with pytest.raises(InputError, match=message):
            replace(costs, **change)
    for size, message in ((2, "leave at most 1"), (3, "at most 2 can"), (-1, "whole number")):
        with pytest.raises(InputError, match=message):
            match_structured(costs, size)
    monkeypatch.setattr("gammabar.matching.optimal._MOST_UNITS", 3)
    with pytest.raises(InputError, match="too many for one match"):
        match_structured(costs)
