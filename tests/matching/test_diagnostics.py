from dataclasses import astuple
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.stats import ks_2samp

import gammabar as gb
from gammabar.matching import diagnostics
from gammabar.matching.diagnostics import covariate_balance, gap_summary, product_balance
from gammabar.matching.matched_sets import MatchedSets, usable_sets

# Sets of 1:3, 2:1 and 1:1, then an unmatched treated unit and an unmatched control.
TREATED = np.array([0, 0, 0, 1, 0, 1, 1, 0, 1, 1, 0.0])
SETS = MatchedSets(np.arange(9), np.array([0, 0, 0, 0, 1, 1, 1, 2, 2]))
X = np.array([1, 2, 6, 4, 5, 7, 9, 0, 3, 20, -4.0])


def test_weights_are_matchits_for_the_effect_on_the_treated():
    raw = np.array([1 / 3, 1 / 3, 1 / 3, 2, 1])
    weights = SETS.weights(TREATED)
    assert weights[TREATED[:9] == 1].tolist() == [1] * 4
    assert weights[TREATED[:9] == 0] == pytest.approx(raw / raw.mean())
    assert astuple(SETS.effective_sizes(TREATED)) == pytest.approx((5, 4, 3, 4))
    assert (len(SETS), SETS.pairs) == (3, None)


def test_a_set_with_doses_splits_above_its_middle_rank():
    dose = np.array([1, 2, 9, 1, 5, 5, 5, 7.0])
    sets = MatchedSets(np.arange(8), np.array([0, 0, 0, 1, 1, 1, 1, 1]))
    assert np.flatnonzero(sets.high(dose)).tolist() == [2, 7]
    assert sets.gaps(dose).tolist() == [7.5, 3]
    assert sets.reordered([1, 0]).units.tolist() == [3, 4, 5, 6, 7, 0, 1, 2]
    summary = gap_summary(dose, sets)
    assert (summary.sets, summary.minimum, summary.median, summary.maximum) == (2, 3, 5.25, 7.5)


def test_balance_by_hand_and_its_warning():
    values = np.array([1.0, 2, 3, 8])
    row, *levels = covariate_balance(
        {"x": values, "s": np.array(list("abab"))},
        np.array([0, 1, 2, 5.0]),
        MatchedSets.from_pairs([[0, 1], [2, 3]]),
    )
    spread = values.std(ddof=1)
    assert (row.mean_low, row.mean_high, row.variance_ratio) == pytest.approx((2, 5, 1 / 9))
    assert (row.standardized_difference, row.mean_pair_distance) == pytest.approx(
        (-3 / spread, 3 / spread)
    )
    pooled = np.sqrt((0.5 + 12.5) / 2)
    assert (row.denominator, row.difference_before, row.difference_after) == pytest.approx(
        (pooled, -4 / pooled, -3 / pooled)
    )
    assert row.gap_weighted_difference == pytest.approx((-1 * 1 - 5 * 3) / 4 / pooled)
    assert [level.covariate for level in levels] == ["s=a", "s=b"]


def test_weighted_balance_is_that_of_repeated_units():
    (row,) = covariate_balance({"x": X}, TREATED, SETS)
    low, high = np.repeat(X[[0, 1, 2, 4, 7]], [1, 1, 1, 6, 3]), X[[3, 5, 6, 8]]
    treated, controls = X[TREATED == 1], X[TREATED == 0]
    spread = treated.std(ddof=1)
    assert (row.mean_low, row.mean_high) == pytest.approx((low.mean(), high.mean()))
    assert row.difference_after == pytest.approx((low.mean() - high.mean()) / spread)
    assert row.difference_before == pytest.approx((controls.mean() - treated.mean()) / spread)
    assert row.gap_weighted_difference == pytest.approx(row.difference_after)
    assert row.ks_after == pytest.approx(ks_2samp(low, high).statistic)
    assert row.ks_before == pytest.approx(ks_2samp(controls, treated).statistic)
    scale = row.standardized_difference / (row.mean_low - row.mean_high)
    assert row.mean_pair_distance / scale == pytest.approx((7 / 3 + 2 + 4 + 3) / 4)


def test_a_covariate_that_does_not_vary_among_the_treated_still_shows_its_imbalance():
    rare = (np.arange(11) == 4) * 1.0
    covariates = {"rare": rare, "treatment": TREATED, "constant": np.ones(11)}
    rows = covariate_balance(covariates, TREATED, SETS)
    assert rows[0].difference_after == pytest.approx(0.5 / np.sqrt(5 / 36 / 2))
    assert rows[1].difference_after == pytest.approx(-1 / TREATED.std())
    assert (rows[2].difference_after, rows[2].ks_after, rows[2].denominator) == (0, 0, 0)


@pytest.mark.parametrize("binary", [False, True])
def test_products_equal_the_balance_of_their_columns(binary, monkeypatch):
    monkeypatch.setattr(diagnostics, "_BLOCK_CELLS", 50)
    rng = np.random.default_rng(1)
    dose = np.tile([0, 0, 1.0], 20) + (not binary) * rng.random(60)
    sets = MatchedSets.from_labels(np.arange(45), np.arange(45) // 3, dose)
    columns = {"a": rng.normal(size=60) + 1e6, "b": rng.exponential(size=60)}
    group = rng.choice(list("xyz"), 60)
    rows = product_balance(columns | {"g": group}, dose, sets)
    columns |= {f"g={level}": 1.0 * (group == level) for level in "xyz"}
    centred = {name: values - values.mean() for name, values in columns.items()}
    terms = {
        f"{one}²" if one == other else f"{one} × {other}": centred[one] * centred[other]
        for one, other in combinations_with_replacement(columns, 2)
        if one in "ab"
    }
    expected = covariate_balance(terms, dose, sets)
    expected.sort(key=lambda row: -abs(row.difference_after))
    assert [row.term for row in rows] == [row.covariate for row in expected]
    for row, same in zip(rows, expected, strict=True):
        assert astuple(row)[1:] == pytest.approx(astuple(same)[10:13], abs=1e-8)


def test_the_table_of_products_is_bounded():
    rng = np.random.default_rng(2)
    covariates = {f"x{index}": rng.normal(size=400) for index in range(72)}
    covariates["place"] = rng.integers(0, 300, 400).astype(str)
    rows = product_balance(covariates, np.arange(400.0), MatchedSets.from_pairs(np.arange(400)))
    assert len(rows) == diagnostics.MOST_PRODUCT_ROWS
    assert product_balance({}, TREATED, SETS) == []


def test_given_pairs_that_cannot_be_used_are_listed():
    with pytest.warns(gb.GammabarWarning, match="pairs were left out.*its partner"):
        sets, reasons = usable_sets(
            np.array(["a", "b", "a", "b", "c", ""]), np.array([2.0, 1, 1, 1, 1, 1])
        )
    assert sets.pairs.tolist() == [[2, 0]]
    assert sorted(reasons) == [1, 3, 4, 5]
    with pytest.raises(gb.InputError, match=r"None of the given pairs.*no unit has a pair id"):
        usable_sets(np.array(["", ""]), np.arange(2.0))


def test_given_sets_that_cannot_be_used_are_listed():
    labels = np.array(["1.10", "1.1", "1.10", "1.1", "1.10", "2", "2", "2", "3"])
    with pytest.warns(gb.GammabarWarning, match=r"sets were left out \(3 unit.*same dose; 1 unit"):
        sets, reasons = usable_sets(labels, np.array([1.0, 1, 0, 0, 0, 0, 0, 0, 1]))
    assert (sets.units.tolist(), sets.labels.tolist()) == ([2, 4, 0, 3, 1], [0, 0, 0, 1, 1])
    assert sorted(reasons) == [5, 6, 7, 8]
