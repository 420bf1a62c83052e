"""Benchmarks for gamma from measured covariates."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import Logit

import gammabar as gb
from gammabar.regression import strength


def cohort(count=4000, binary=False):
    """`smoker` has gamma = 0.8, and `age` has 0.5 for each standard deviation."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"smoker": rng.integers(2, size=count), "age": rng.normal(50, 9, count)})
    table["site"] = rng.choice(list("abcd"), count)
    pull = 0.8 * table.smoker + 0.5 * (table.age - 50) / 9 + 0.6 * table.site.isin(["a", "b"])
    noise = rng.logistic(size=count) if binary else rng.normal(size=count)
    return table, np.array(pull + noise > 1 if binary else 4 * pull + 2 * noise, dtype=float)


def benchmarks(table, dose, **options):
    order = np.argsort(dose)
    rows = np.column_stack([order[:20], order[-20:]])
    found = gb.benchmark_covariates(gb.Pairs(dose[rows], rows % 3), dose, table, **options)
    return found.set_index("covariate")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("sampled", [False, True])
def test_a_planted_gamma_is_recovered(binary, sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(strength, "_MOST_CELLS", 0)
    with pytest.warns(match="sample of 20,000 units") if sampled else np.errstate():
        found = benchmarks(*cohort(30_000, binary))
    assert found.gamma.tolist() == pytest.approx([0.8, 1.0, 0.6], abs=0.08)  # 3 standard errors


@pytest.mark.parametrize("binary", [False, True])
def test_units_labels_and_order_change_nothing(binary):
    table, dose = cohort(binary=binary)
    outcome = table.age.to_numpy() + np.random.default_rng(1).normal(0, 9, len(dose))
    other = pd.DataFrame(
        {
            "site": pd.Categorical(table.site.map({"a": 9, "b": 1, "c": 400, "d": 2})),
            "age": 1e9 - 365 * table.age,
            "smoker": table.smoker.map({0: "yes", 1: "no"}),
        }
    )
    first = benchmarks(table, dose, outcome=outcome)
    second = benchmarks(other, 3 + 7 * dose, outcome=outcome).loc[first.index]
    for column in ("gamma_bar", "delta", "joint_gamma_bar", "confounder_gamma_bar"):
        assert second[column].tolist() == pytest.approx(first[column].tolist(), rel=1e-6)
    assert (first.joint_gamma_bar <= first.gamma_bar).all()
    assert (first.confounder_gamma_bar <= first.gamma_bar).all()


def test_the_logistic_fit_is_that_of_statsmodels():
    table, dose = cohort(binary=True)
    design = pd.get_dummies(table, drop_first=True).assign(one=1).astype(float)
    parts = design * Logit(dose, design).fit(disp=False).params
    spans = [
        np.ptp(parts.smoker),
        2 * parts.age.std(),
        2 * parts.filter(like="site").sum(axis=1).std(),
    ]
    assert benchmarks(table, dose).gamma.tolist() == pytest.approx(spans, rel=1e-9)


def test_a_link_is_a_transformed_dose():
    table, dose = cohort()
    linked = benchmarks(table, np.exp(dose), link="log")
    assert linked.gamma_bar.tolist() == pytest.approx(benchmarks(table, dose).gamma_bar.tolist())


@pytest.mark.parametrize("binary", [False, True])
def test_collinear_covariates_have_no_benchmark_and_spare_the_rest(binary):
    table, dose = cohort(binary=binary)
    more = table.assign(months=12 * table.age, one=1, coast=table.site.isin(["a", "c"]))
    with pytest.warns(gb.GammabarWarning, match="age, months, coast: It is determined|one value"):
        found = benchmarks(more, dose)
    assert found.gamma.isna().tolist() == [False, True, False, True, True, True]
    assert found.gamma["smoker"] == pytest.approx(benchmarks(table, dose).gamma["smoker"])


def test_separation_gives_finite_values_and_says_so():
    table, dose = cohort(binary=True)
    plain = benchmarks(table, dose).gamma
    table.loc[np.flatnonzero(dose == 0)[:3], "site"] = "tiny"
    with pytest.warns(gb.GammabarWarning, match="without error"):
        assert benchmarks(table, dose).gamma.tolist() == pytest.approx(plain.tolist(), abs=0.15)
    with pytest.warns(gb.GammabarWarning, match="without error"):
        assert 1e4 < benchmarks(table.assign(same=dose), dose).gamma_bar["same"] < np.inf


def test_a_dose_that_the_covariates_determine_has_no_benchmarks():
    table, _ = cohort()
    with pytest.warns(gb.GammabarWarning, match="none of the dose's variation"):
        assert benchmarks(table, 2 * table.age.to_numpy()).gamma_bar.isna().all()


def test_doses_on_two_scales_are_noticed():
    table, dose = cohort()
    with pytest.warns(gb.GammabarWarning, match="different scales"):
        gb.benchmark_covariates(
            gb.Pairs(np.exp(dose).reshape(-1, 2), np.ones((2000, 2))), dose, table
        )


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"age": [1, 2]}, "every unit before matching"),
        ({"age": [None, *range(599)]}, "'age' has 1 missing"),
        ({"name": [f"n{at}" for at in range(600)]}, "600 labels"),
        ({}, "at least one column"),
    ],
)
def test_bad_covariates_name_their_remedy(covariates, message):
    with pytest.raises(gb.InputError, match=message):
        gb.benchmark_covariates(gb.Pairs.from_differences([1]), [0, 1] * 300, covariates)
