from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

import gammabar as gb
from gammabar.matching.transform import transform_dose

SKEWED = np.random.default_rng(0).gamma(2, size=300)


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
def test_lambda_is_the_maximum_likelihood_one_at_any_scale(scale):
    assert transform_dose(SKEWED * scale, "boxcox").lambda_ == pytest.approx(
        stats.boxcox(SKEWED)[1], abs=1e-6
    )


def test_ordinary_doses_get_the_textbook_formulas():
    np.testing.assert_allclose(
        transform_dose(SKEWED, "boxcox", lambda_=-0.2).values, stats.boxcox(SKEWED, -0.2)
    )
    np.testing.assert_allclose(transform_dose(SKEWED, "log", shift=1).values, np.log1p(SKEWED))
    assert transform_dose(np.array([5.0, 1, 5]), "rank").values.tolist() == [2.5, 1, 2.5]


@pytest.mark.parametrize("power", [-3, 0, 2])
@pytest.mark.parametrize(
    "doses",
    [
        1e12 + np.arange(6.0),
        1e-200 * np.arange(1, 7),
        1e200 * np.arange(1, 7),
        10.0 ** np.arange(-6, 12, 3),
    ],
)
def test_gaps_keep_their_proportions_at_any_magnitude(doses, power):
    with localcontext(prec=60):
        exact = [Decimal(dose) ** power / power if power else Decimal(dose).ln() for dose in doses]
        expected = [float(gap / (exact[-1] - exact[0])) for gap in np.diff(exact)]
    found = transform_dose(doses, "boxcox", lambda_=power).values
    np.testing.assert_allclose(np.diff(found) / np.ptp(found), expected, rtol=1e-8)


def test_box_cox_needs_varying_positive_doses():
    with pytest.raises(gb.InputError, match="Every dose is 3"):
        transform_dose(np.full(3, 3.0), "boxcox")
    with pytest.raises(gb.InputError, match=r"positive doses.*shift"):
        transform_dose(np.arange(3.0), "boxcox")
    assert (np.diff(transform_dose(np.arange(3.0), "boxcox", shift=1).values) > 0).all()
