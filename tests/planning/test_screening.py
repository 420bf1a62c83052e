"""The shortcut in the search for a sample size."""

import pytest

import gammabar as gb
from gammabar.planning import screening

CASES = [
    ("square", "adaptive_u", {"gamma_bar": 1.5}),
    ("linear", "dose_wilcoxon", {"gamma": 0.5, "alternative": "two-sided"}),
    ("binary_beta3", "mcnemar", {"gamma_bar": 3}),
    ("square", "wilcoxon", {"gamma_bar": 1.9, "max_pairs": 300}),
]


def size(model, test, options):
    found = gb.sample_size(model, test, replicates=200, population=20_000, **options)
    return found.n_pairs, found.note


@pytest.mark.parametrize("case", CASES)
def test_it_finds_what_testing_every_replicate_finds(case, monkeypatch):
    screened = size(*case)
    monkeypatch.setattr(screening, "_SPREADS", 1e9)
    assert screened == size(*case)


@pytest.mark.parametrize("case", CASES[:2])
def test_wrong_guesses_cannot_give_a_size_that_is_no_crossing(case, monkeypatch):
    model, test, options = case
    monkeypatch.setattr(screening, "_SPREADS", 0)
    monkeypatch.setattr(screening, "_ONE_PAIR", 0)
    pairs, _ = size(*case)
    short, enough = (
        gb.power(model, test, n_pairs=count, replicates=200, **options).power
        for count in (pairs - 1, pairs)
    )
    assert short < 0.8 <= enough
