"""A quick, seeded version of `python -m benchmarks verdicts`."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import gammabar as gb
from benchmarks.verdicts import one_draw
from benchmarks.worlds import draw

pytestmark = [
    pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning"),
    pytest.mark.usefixtures("kernels"),
]


def test_curved_confounding_is_not_taken_for_an_effect():
    deviates = []
    for world in ("curved", "interaction", "threshold", "ratio", "counts"):
        for seed in range(1000, 1002):
            study = draw(world, seed, units=300)
            match = gb.match(study.table(), dose="dose", covariates=list(study.covariates))
            deviates.append(-ndtri(match.analyze("outcome").verdict.p_value))
    # Ten standard normal deviates have a mean within 0.95 of 0, at three standard errors.
    assert abs(np.mean(deviates)) < 0.95
    assert np.max(deviates) < 3.3


def test_the_same_confounding_fools_plain_matching():
    study = draw("curved", 1000)
    match = gb.match(
        study.table(), dose="dose", covariates=list(study.covariates), distance="combined"
    )
    verdict = match.analyze("outcome").verdict
    assert (verdict.p_value < 0.01, verdict.status) == (True, "unreliable")


def test_effects_are_found_and_covered_and_hidden_bias_is_bounded():
    worlds = ("prognostic", "binary", "yes_no", "zeros")
    results = pd.DataFrame(one_draw(world, 1000) for world in worlds)
    assert results["effect"].all()
    # Each error has a chance of 5% or less, so three of one kind in four draws are 1 in 2,000.
    assert (results[["null", "hidden"]].sum() < 3).all()
    assert ((results[["interval", "average"]] == 0).sum() < 3).all()
