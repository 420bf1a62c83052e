"""An erratum is a checked claim: the scorecard must be able to say `differs`."""

import pytest

from gammabar.paper.scorecard import Scorecard

POWER = {
    "table": "2",
    "quantity": "power",
    "model": "log",
    "kappa": "identity",
    "pairs": "5000",
    "gamma_bar": "1.50",
    "test": "u",
}
SLOPE = POWER | {"table": "S10", "quantity": "slope", "pairs": ""}
SIZE = SLOPE | {"table": "S2", "quantity": "sample_size", "gamma_bar": "1.25"}
MISPRINT = POWER | {"table": "S6", "model": "kink", "gamma_bar": "3.00", "test": "split10_u"}


def status(cell, printed, value, *others, replay=True):
    ours = cell | {"value": str(value), "standard_error": "0.001", "note": ""}
    judged = Scorecard([ours, *others], replay=replay, replicates=1000).judge(
        cell | {"printed": printed}
    )
    assert judged["computed"] == str(value)
    return judged["status"]


@pytest.mark.parametrize(
    ("cell", "printed", "value", "expected"),
    [
        (POWER, "0.25", 0.255, "matches"),
        (POWER, "0.26", 0.255, "matches"),
        (POWER, "0.25", 0.256, "differs"),
        (POWER, "0.25", "", "differs"),
        (SIZE, "100", 108, "close"),
        (SIZE, "100", 109, "differs"),
        (SIZE, "100", "inf", "differs"),
        (SLOPE, "0.0520", 0.104, "erratum"),
        (SLOPE, "0.0520", 0.052, "differs"),
        (MISPRINT, "0.70", 0.687, "erratum"),
        (MISPRINT, "0.70", 0.688, "differs"),
    ],
)
def test_statuses_when_the_draws_are_replayed(cell, printed, value, expected):
    assert status(cell, printed, value) == expected


def test_a_mislabelled_row_must_reproduce_at_the_bias_really_used():
    cell = SIZE | {"gamma_bar": "1.500"}
    as_run = SIZE | {"table": "S2_as_run", "gamma_bar": "1.375"}
    assert status(cell, "223", 284, as_run | {"value": "220"}) == "erratum"
    assert status(cell, "223", 284, as_run | {"value": "284"}) == "differs"
    assert status(cell, "223", 284) == "differs"


def test_a_replication_is_judged_by_monte_carlo_error():
    assert status(POWER, "0.25", 0.28, replay=False) == "close"
    assert status(POWER, "0.25", 0.4, replay=False) == "differs"
    assert status(SLOPE, "0.0520", 0.106, replay=False) == "erratum"
    assert status(SLOPE, "0.0520", 0.052, replay=False) == "differs"


def test_a_cell_that_was_not_computed():
    judged = Scorecard([], replay=True, replicates=1000).judge(POWER | {"printed": "1.00"})
    assert (judged["status"], judged["computed"]) == ("not_built", "")
