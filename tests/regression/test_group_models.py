"""A regression for each group of a yes/no treatment."""

import numpy as np
import pytest
import statsmodels.api as sm

from gammabar.regression import least_squares, terms
from gammabar.regression.adjustment import fit_adjustment
from gammabar.regression.group_models import GroupModels


def fitted(varies, count=3000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, 3))
    treated = x[:, 0] + rng.logistic(size=count) > 1
    outcome = x.sum(axis=1) + treated * (1 + varies * x.sum(axis=1)) + rng.normal(size=count)
    model = fit_adjustment(
        dict(zip("abc", x.T, strict=True)), 1.0 * treated, outcome, "linear"
    ).model
    return sm.add_constant(x), treated, outcome, GroupModels(model, treated, outcome)


def att(models, treated):
    return models.estimate(np.array([treated / treated.sum(), 0 * treated]))


def test_effects_that_vary_much_give_the_controls_own_regression():
    x, treated, outcome, models = fitted(varies=20)
    fit = sm.OLS(outcome[~treated], x[~treated]).fit()
    np.testing.assert_allclose(models.residuals[0], outcome - x @ fit.params, atol=1e-3)
    mean = x[treated].mean(axis=0)
    variance = 1 / treated.sum() + mean @ fit.cov_params() @ mean
    # The errors' variance is 1, and its estimate from 900 treated has a standard error of 5%.
    assert att(models, treated).variance == pytest.approx(variance, rel=0.15)


def test_a_constant_effect_gives_nearly_the_pooled_regression():
    x, treated, outcome, models = fitted(varies=0)
    fit = sm.OLS(outcome, np.column_stack([x, treated])).fit()
    assert att(models, treated).value == pytest.approx(fit.params[-1], abs=fit.bse[-1] / 4)


def test_working_in_blocks_changes_nothing(monkeypatch):
    _, treated, _, whole = fitted(varies=1)
    expected = att(whole, treated), whole.leverage_in_other_group()
    monkeypatch.setattr(terms, "_CELLS", 1)
    monkeypatch.setattr(least_squares, "_KEPT_CELLS", 0)
    blocks = fitted(varies=1)[-1]
    assert att(blocks, treated) == pytest.approx(expected[0])
    np.testing.assert_allclose(blocks.leverage_in_other_group(), expected[1])
