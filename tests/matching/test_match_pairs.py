import platform
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from support import call

import gammabar as gb
from gammabar.matching.constraints import Design
from gammabar.matching.distances import coordinates
from gammabar.matching.match_pairs import match_units

RNG = np.random.default_rng(0)
AGE, SEX, DOSE = (
    RNG.integers(20, 30, 61) * 1.0,
    RNG.choice(["f", "m"], 61),
    RNG.integers(0, 4, 61) * 1.0,
)


def match(dose, ids=None, **options):
    dose = np.asarray(dose, dtype=float)
    usual = {
        "covariates": {},
        "distance": "rank_mahalanobis",
        "predicted_dose_weight": 10,
        "dose_gap_reward": False,
    }
    return match_units(
        ids or [f"u{unit}" for unit in range(len(dose))], dose, dose, Design(**usual | options)
    )


def test_exact_strata_leave_each_other_unit_a_reason():
    strata = np.array(list("aaaabbbcddd"))
    found = match([1, 2, 3, 4, 1, 2, 3, 1, 5, 5, 5], exact={"site": strata})
    assert sorted(strata[found.matching.pairs].tolist()) == [["a", "a"], ["a", "a"], ["b", "b"]]
    reasons = {strata[unit]: reason for unit, reason in found.reasons.items()}
    assert len(found.reasons) == 5
    assert "left over" in reasons["b"]
    assert "same site" in reasons["c"]
    assert "same dose" in reasons["d"]


def test_a_caliper_can_leave_a_whole_stratum_unmatched():
    found = match(
        [1, 2, 1, 2],
        exact={"site": np.array(list("aabb"))},
        calipers={"age": (np.array([25.0, 55, 30, 40]), 10)},
    )
    assert found.matching.pairs.tolist() == [[2, 3]]
    assert found.reasons == dict.fromkeys(
        [0, 1], "no eligible unit is within the caliper of 10 on age"
    )


def test_limits_allow_for_subtraction_noise():
    assert (
        len(
            match(
                [0.1, 0.3], min_dose_gap=0.2, calipers={"x": (np.array([0.1, 0.4]), 0.3)}
            ).matching.pairs
        )
        == 1
    )
    with pytest.raises(gb.InputError, match="No pair can be formed"):
        match([0.3, 0.1 + 0.2])


@pytest.mark.parametrize("distance", ["mahalanobis", "rank_mahalanobis", "predicted_dose"])
@pytest.mark.parametrize("reward", [False, True])
def test_redundant_covariates_change_nothing_and_are_named(distance, reward):
    options = {"distance": distance, "dose_gap_reward": reward}
    plain = match(DOSE, covariates={"age": AGE, "sex": SEX}, **options)
    with pytest.warns(gb.GammabarWarning, match="one, months"):
        padded = match(
            DOSE,
            covariates={"one": np.ones(61), "age": AGE, "months": 12 * AGE, "sex": SEX},
            **options,
        )
    np.testing.assert_array_equal(padded.matching.pairs, plain.matching.pairs)
    assert (np.diff(DOSE[plain.matching.pairs]) > 0).all()


def test_ties_follow_the_ids_and_the_seed_but_not_the_row_order():
    def pairs(order, seed=0):
        found = match(DOSE[order], list(map(str, order)), covariates={"age": AGE[order]}, seed=seed)
        return sorted(order[found.matching.pairs].tolist()), found.matching.total_cost

    rows = np.arange(61)
    assert pairs(rows) == pairs(rows[::-1])
    assert pairs(rows)[0] != pairs(rows, seed=1)[0]
    assert pairs(rows)[1] == pytest.approx(pairs(rows, seed=1)[1], rel=1e-12)


def test_a_number_or_a_share_of_pairs_with_a_minimum_gap():
    options = {"covariates": {"age": AGE}, "min_dose_gap": 2}
    by_number, by_share = match(DOSE, pairs=15, **options), match(DOSE, keep=0.5, **options)
    assert by_number.matching.total_cost == by_share.matching.total_cost
    assert (np.diff(DOSE[by_share.matching.pairs]) >= 2).all()
    assert len(by_share.reasons) == 31
    with pytest.warns(gb.GammabarWarning, match="allow only 2"):
        match([0, 0, 0, 0, 1, 2], keep=1)


def test_the_reward_widens_dose_gaps_at_any_magnitude():
    age, dose = np.random.default_rng(1).normal(size=(2, 100))

    def gap(scale, reward):
        found = match(dose * scale, covariates={"age": age}, dose_gap_reward=reward)
        return np.diff(dose[found.matching.pairs]).mean()

    assert gap(1, True) > 1.1 * gap(1, False)
    assert gap(1e200, True) == gap(1e-200, True) == gap(1, True)


def test_distances_are_the_textbook_ones():
    table = np.column_stack([AGE, SEX == "f", RNG.normal(size=61)])
    covariates = {"age": AGE, "sex": SEX, "x": table[:, 2]}

    def ours(distance):
        return pdist(coordinates(covariates, DOSE, distance).points)

    np.testing.assert_allclose(ours("mahalanobis"), pdist(table, "mahalanobis"))
    ranks = stats.rankdata(table, axis=0)
    untied = np.corrcoef(ranks.T) * np.arange(61).var(ddof=1)
    np.testing.assert_allclose(
        ours("rank_mahalanobis"), pdist(ranks, "mahalanobis", VI=np.linalg.inv(untied))
    )
    model = np.column_stack([np.ones(61), table])
    np.testing.assert_allclose(
        ours("predicted_dose"), pdist(model @ np.linalg.lstsq(model, DOSE)[0][:, None]), atol=1e-12
    )


PAIRS_OF_NHEFS = """
import hashlib, gammabar as gb
covariates = ["age", "sex", "race", "education"]
for distance in ("combined", "balanced"):
    found = gb.match(
        gb.example_data(), id="id", dose="cigarettes", covariates=covariates, distance=distance
    )
    pairs = sorted(map(tuple, found.sets["id"].to_numpy().reshape(-1, 2).tolist()))
    print(len(pairs), hashlib.sha256(repr(pairs).encode()).hexdigest()[:16])
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the rounding is that of x86-64")
def test_tied_optima_keep_the_pairs_of_the_first_release(tmp_path, monkeypatch):
    """Many matchings of NHEFS tie here. Another choice would change published numbers."""
    # Under `combined`, rounding decides among the ties, and it differs between BLAS kernels.
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")
    printed = call(tmp_path, [sys.executable, "-c", PAIRS_OF_NHEFS]).stdout
    assert printed.splitlines() == ["814 af35e500ce162fe7", "814 9d59cffc6795730b"]
