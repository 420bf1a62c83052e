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


def test_ranks_are_not_trusted_where_adjustment_splits_ties_one_way():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 70, 1000)
    # In every pair the treated unit is a little older, and the treatment does nothing.
    table = pd.DataFrame({"age": np.append(age, age + 0.3), "treated": np.repeat([0, 1], 1000)})
    table["fine"] = (table["age"] - 45) / 25 + rng.normal(size=2000)
    table = table.assign(points=table["fine"].round(), pair=np.tile(np.arange(1000), 2))
    match = gb.match(table, dose="treated", covariates="age", pair="pair")
    options = {"adjust": "flexible", "alternative": "two-sided"}
    fine, points = match.analyze(["fine", "points"], **options).verdicts.itertuples()
    assert (fine.test, fine.status) == ("adaptive_wilcoxon", "not_supported")
    assert (points.test, points.status) == ("adaptive_t", "not_supported")
    residuals = table["points"] - np.polyval(
        np.polyfit(table["age"], table["points"], 1), table["age"]
    )
    by_ranks = gb.Pairs.from_long(table["pair"], table["treated"], residuals)
    assert gb.sensitivity_test(by_ranks, "wilcoxon", alternative="less").p_value < 0.001
