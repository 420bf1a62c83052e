"""Linear adjustment of given pairs, against the stored values."""

import re

import pytest
from set_references import reference_rows, simulated

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
_TESTS = {"senWilcox": "wilcoxon", "dose_wilcoxon": "dose_wilcoxon"}


@pytest.mark.parametrize("row", reference_rows("adjusted", "adjusted_interval"))
def test_linear_adjustment_of_given_pairs(row):
    table = simulated(row.file)
    dose = "dose" if "dose" in table else "treated"
    effect = re.search(r"(?:outcome - |effect=)([\d.]+)", row.call)
    analysis = gb.match(table, dose=dose, covariates=["x1", "x2"], pair="set").analyze(
        "outcome",
        adjust="linear",
        tests=next((test for word, test in _TESTS.items() if word in row.call), "huber"),
        gamma_bar=re.search(r"gamma(?:_bar)?=([\d.]+)", row.call)[1],
        effect=effect[1] if effect else 0,
        intervals={"alternative": "two-sided"},
    )
    found = analysis.sensitivity if row.method == "adjusted" else analysis.intervals
    # Both sides are closed forms, or roots found to more digits than this.
    assert found[row.quantity].item() == pytest.approx(float(row.value), abs=1e-8)
