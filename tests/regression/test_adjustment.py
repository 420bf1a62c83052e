import numpy as np
import pytest
import statsmodels.api as sm

import gammabar as gb
from gammabar.regression import least_squares, terms
from gammabar.regression.adjustment import fit_adjustment, fit_dose_model


def study(count=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4, count))
    site = rng.choice(list("abc"), count).astype(object)
    shared = 2 * (x[0] > 0.6) + x[1] * (site == "b")
    dose, outcome = shared + x[2] + rng.normal(size=(2, count))
    return dict(zip("pqrs", x, strict=True)) | {"site": site}, dose, outcome + x[3] ** 2


def as_sets(pairs):
    return pairs.ravel(), np.arange(pairs.size) // 2


def test_linear_residuals_are_those_of_statsmodels():
    covariates, dose, outcome = study()
    columns = [covariates[name] for name in "pqrs"] + [covariates["site"] == site for site in "abc"]
    design = np.column_stack(columns).astype(float)
    padded = covariates | {"one": np.ones(400), "sum": covariates["p"] - 3 * covariates["q"]}
    found = fit_adjustment(padded, dose, outcome, "linear")
    np.testing.assert_allclose(found.outcome, sm.OLS(outcome, design).fit().resid, atol=1e-10)
    np.testing.assert_allclose(found.dose, sm.OLS(dose, design).fit().resid, atol=1e-10)
    assert {term.chosen_by for term in found.terms} == {"always"}


def test_each_shape_is_found_and_credited_to_the_model_that_chose_it():
    covariates, dose, outcome = study(2000)
    found = fit_adjustment(covariates, dose, outcome)
    chosen = dict(found.terms)
    assert (chosen["p"], chosen["q × site=b"], chosen["s squared"]) == ("always", "dose", "outcome")
    assert any(name.startswith(("p above 0.59", "p above 0.60")) for name in chosen)
    assert found.outcome.std() == pytest.approx(1, abs=0.05)


def test_covariates_leave_an_interval_alone_and_the_dose_moves_it():
    covariates, dose, outcome = study()
    pairs = np.argsort(dose).reshape(2, -1).T

    def limits(values, method):
        fit = fit_adjustment(covariates, dose, values, method).within(*as_sets(pairs))
        sample = gb.Pairs(dose[pairs], fit.outcome[pairs])._with_exposure(fit.dose[pairs])
        found = gb.effect_interval(sample, alternative="two-sided")
        return np.array([found.low, found.high])

    for method in ("linear", "flexible"):
        plain = limits(outcome + 2 * dose, method)
        moved = limits(outcome + 5 * dose + 7 * covariates["q"], method)
        np.testing.assert_allclose(moved, plain + 3, atol=1e-7)


@pytest.mark.parametrize("origin", [0, 1e6])
@pytest.mark.parametrize("method", ["linear", "flexible"])
def test_an_outcome_that_the_covariates_determine_leaves_nothing(method, origin):
    covariates, dose, _ = study()
    outcome = origin + 0.1 * covariates["p"] + (covariates["site"] == "a") / 3
    if method == "flexible":
        outcome += covariates["r"] * covariates["s"]
    assert not fit_adjustment(covariates, dose, outcome, method).outcome.any()
    assert not fit_adjustment(covariates, dose, np.full(400, origin + 0.1), method).outcome.any()


def test_a_dose_that_the_covariates_determine_leaves_nothing():
    covariates, _, outcome = study()
    found = fit_adjustment(covariates, 2 * covariates["p"], outcome)
    assert not found.dose.any()
    assert found.outcome.any()


def test_columns_that_do_not_fit_enter_only_if_chosen():
    rng = np.random.default_rng(1)
    x, dose = rng.normal(size=(90, 100)), rng.normal(size=100)
    covariates = {f"x{number}": column for number, column in enumerate(x)}
    found = fit_adjustment(covariates, dose + 2 * x[5], 3 * x[9] + rng.normal(size=100), "linear")
    assert len(found.dose_model.left_out) == 90
    assert {("x5", "dose"), ("x9", "outcome")} <= set(found.terms)
    names = np.arange(100).astype(str)
    assert fit_dose_model({"x": x[0], "name": names}, dose).left_out == ("name",)


def test_a_balanced_contrast_keeps_its_variance_among_72_covariates():
    rng = np.random.default_rng(2)
    covariates = {f"x{number}": rng.normal(size=100) for number in range(72)}
    dose = rng.normal(size=100)
    plain = fit_adjustment(covariates, dose, dose, "linear")
    pairs = np.argsort(plain.dose).reshape(2, -1).T
    dose = plain.dose
    plain = fit_adjustment(covariates, dose, dose, "linear")
    widened = plain.within(*as_sets(pairs))
    noise = rng.normal(size=(300, 100))

    def spread(fit):
        differences = np.array([np.diff(fit.residuals(row)[pairs])[:, 0] for row in noise])
        return np.std(differences.sum(axis=1) / np.linalg.norm(differences, axis=1))

    # The deviate should have standard deviation 1, and 300 draws measure it to 0.04.
    assert spread(plain) > 1.3
    assert spread(widened) == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(widened.residuals(dose), plain.dose, atol=1e-9)


def test_identical_partners_keep_their_raw_difference():
    rng = np.random.default_rng(3)
    age = np.repeat(rng.normal(size=40), 2)
    age[:20] += rng.normal(size=20)
    dose, outcome = np.tile([0.0, 1], 40), 1.0 * rng.integers(3, size=80)
    pairs = np.arange(80).reshape(-1, 2)
    fit = fit_adjustment({"age": age}, dose, outcome).within(*as_sets(pairs))
    np.testing.assert_allclose(
        np.diff(fit.outcome[pairs[10:]]), np.diff(outcome[pairs[10:]]), atol=1e-12
    )


@pytest.mark.parametrize("discrete", [False, True])
def test_a_large_cohort_is_sampled_whatever_its_order_and_labels(monkeypatch, discrete):
    monkeypatch.setattr(terms, "_SAMPLE", 700)
    monkeypatch.setattr(terms, "_KEPT_ROWS", 100)
    monkeypatch.setattr(terms, "_CELLS", 1)
    monkeypatch.setattr(least_squares, "_KEPT_CELLS", 1)
    covariates, dose, outcome = study(2500)
    if discrete:
        covariates |= {name: np.round(covariates[name]) for name in "pqrs"}
        dose = np.round(dose / 3)
    found = fit_adjustment(covariates, dose, outcome)
    assert "s squared" in dict(found.terms)
    rows = np.random.default_rng(0).permutation(2500)
    other = {name.upper(): 5 - covariates[name][rows] / 3 for name in "srqp"}
    other["A"] = np.array(
        [{"a": "z", "b": "x", "c": "y"}[site] for site in covariates["site"][rows]]
    )
    again = fit_adjustment(other, 20 * dose[rows], outcome[rows])
    np.testing.assert_allclose(again.outcome, found.outcome[rows], atol=1e-8)


def test_a_shared_dose_model_changes_nothing_and_must_be_the_right_one():
    covariates, dose, outcome = study()
    shared = fit_adjustment(covariates, dose, outcome**2).dose_model
    np.testing.assert_array_equal(
        fit_adjustment(covariates, dose, outcome, dose_model=shared).outcome,
        fit_adjustment(covariates, dose, outcome).outcome,
    )
    with pytest.raises(gb.InputError, match="another dose"):
        fit_adjustment(covariates, -dose, outcome, dose_model=shared)
    with pytest.raises(gb.InputError, match="one finite number for each of the 400"):
        fit_adjustment(covariates, dose, outcome[1:], dose_model=shared)
    with pytest.raises(gb.InputError, match="use one of flexible, linear"):
        fit_dose_model(covariates, dose, "lasso")
