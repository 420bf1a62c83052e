"""Attributable effects."""

from itertools import combinations, product

import numpy as np
import pytest
from support import some_pairs

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")


def table(both, treated, control, neither=3):
    rows = [[1, 1]] * both + [[0, 1]] * treated + [[1, 0]] * control + [[0, 0]] * neither
    return gb.Pairs([[0, 1]] * len(rows), rows)


@pytest.mark.parametrize("method", ["normal", "exact"])
def test_no_attributable_event_is_mcnemars_null(method):
    pairs, options = table(6, 25, 9), {"gamma_bar": 1.4, "method": method}
    expected = gb.sensitivity_test(pairs, "mcnemar", **options).p_value
    assert gb.attributable_effect(pairs, **options).p_value == pytest.approx(expected)


@pytest.mark.parametrize(("side", "alternative"), [(1, "greater"), (-1, "less")])
def test_the_exact_test_is_the_worst_over_every_choice_of_events(side, alternative):
    pairs = table(3, 4, 2, 0)
    for caused in range(8):
        tails = []
        for chosen in combinations(np.flatnonzero(pairs.outcome_high), caused):
            left = pairs.outcome_high - np.isin(range(9), chosen) - pairs.outcome_low
            wins = np.array(list(product((1, 0), repeat=np.count_nonzero(left)))).sum(axis=1)
            weights = 1.5 ** (side * wins)
            tails.append(weights[side * (wins - (left > 0).sum()) >= 0].sum() / weights.sum())
        found = gb.attributable_effect(
            pairs, gamma_bar=1.5, effect=caused, method="exact", alternative=alternative
        )
        assert found.p_value == pytest.approx(max(tails))


@pytest.mark.parametrize("method", ["normal", "exact"])
def test_the_interval_holds_the_counts_that_are_not_rejected(method):
    pairs, options = table(12, 30, 8), {"gamma_bar": 1.2, "alternative": "two-sided"}
    results = [gb.attributable_effect(pairs, effect=a, method=method, **options) for a in range(43)]
    kept = [count for count, found in enumerate(results) if not found.rejects]
    assert kept == list(range(int(results[0].low), int(results[0].high) + 1))
    assert results[0].low < results[0].estimate_low < 22 == results[0].estimate


def test_a_protective_treatment_contradicts_the_assumption():
    with pytest.warns(gb.ValidityWarning, match="contradict the assumption"):
        found = gb.attributable_effect(table(5, 3, 30), alternative="two-sided")
    assert np.isnan([found.low, found.high]).all()


def test_no_event_and_infinite_bias_are_handled():
    assert gb.attributable_effect(table(0, 0, 0), alternative="two-sided").high == 0
    found = gb.attributable_effect(table(5, 30, 3), gamma=1e3, alternative="two-sided")
    assert (found.low, found.high, found.p_value) == (0, 35, 1)


def test_few_discordant_pairs_point_to_the_exact_test():
    with pytest.warns(gb.ApproximationWarning, match="only 4 sets.*Use method 'exact'"):
        gb.attributable_effect(table(5, 3, 1))


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (some_pairs(), {}, "outcome of 0 or 1"),
        (table(1, 2, 3), {"effect": 4}, "from 0 to 3"),
        (table(1, 2, 3), {"effect": 0.5}, "whole number"),
        (gb.Sets([1, 1, 0], [1, 0, 0], [1, 1, 1]), {}, "one treated unit each"),
        (gb.Sets([2, 1, 0], [1, 0, 0], [1, 1, 1]), {}, "one treated unit each"),
        (gb.Sets([1, 0, 0], [1, 0, 0], [1, 1, 1]), {"method": "exact"}, "share one bound"),
        (gb.Pairs([[0, 1], [0, 2]], [[0, 1]] * 2), {"method": "exact", "gamma": 1}, "one bound"),
    ],
)
def test_bad_input_names_its_remedy(sample, options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.attributable_effect(sample, **options)
