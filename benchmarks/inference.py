"""The paper's six tests at nine levels of bias, with their sensitivity values."""

from functools import partial

import numpy as np

import gammabar as gb
from benchmarks.measure import header, row, timed
from gammabar.inference.pairs.score_names import PAPER_TESTS

_GRID = np.linspace(1, 3, 9).tolist()


def by_table(dose: np.ndarray, outcome: np.ndarray) -> None:
    pairs = gb.Pairs(dose, outcome)
    gb.sensitivity_table(pairs, PAPER_TESTS, gamma_bar=_GRID)
    for test in PAPER_TESTS:
        gb.sensitivity_value(pairs, test)


def by_calls(dose: np.ndarray, outcome: np.ndarray) -> None:
    pairs = gb.Pairs(dose, outcome)
    for test in PAPER_TESTS:
        gb.sensitivity_value(pairs, test)
        for gamma_bar in _GRID:
            gb.sensitivity_test(pairs, test, gamma_bar=gamma_bar)


def run() -> None:
    header("Through", "1,000,000 pairs", "100,000 pairs", "Growth")
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 2, (1_000_000, 2))
    outcome = dose + rng.normal(size=dose.shape)
    for title, work in (
        ("sensitivity_table", by_table),
        ("54 calls of sensitivity_test", by_calls),
    ):
        large, small = (
            timed(partial(work, dose[:count], outcome[:count]), 3)[0] for count in (10**6, 10**5)
        )
        row(title, f"{large:.1f} s", f"{small:.2f} s", f"{large / small:.0f}")
