"""Quick, seeded runs of `python -m benchmarks effects`, with the null true."""

from functools import partial

import numpy as np
import pytest

from benchmarks import effects

RUNS = 200
CASES = {
    "average": partial(effects.average, count=100, gamma_bar=4, effects="equal"),
    "varying": partial(
        effects.average, count=200, gamma_bar=4, effects="opposite in narrow and wide pairs"
    ),
    "ratio": partial(effects.effect_ratio, count=100, gamma_bar=2, compliers=0.6),
    "rare": partial(effects.risk_difference, count=100, risk=0.01),
    "sets": partial(effects.average_in_sets, count=40, doses=False),
    "attributable": partial(effects.attributable, count=200, gamma_bar=2, design="dose pairs"),
    "outcomes": partial(effects.outcomes, count=100, gamma_bar=1, correlation=0),
    "subgroups": partial(effects.subgroups, count=100, gamma_bar=2, controls=1),
}


@pytest.mark.parametrize("name", CASES)
def test_the_default_method_keeps_its_level(name):
    rates = effects.rates(CASES[name], RUNS)
    # The first is the default. 0.05 and three standard errors is 0.096.
    assert (rates if name == "outcomes" else rates[0]).max() < 0.05 + 3 * np.sqrt(0.0475 / RUNS)
