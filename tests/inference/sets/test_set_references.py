"""Matched sets against R. reference/sets/README.md gives the reason for each tolerance."""

import re

import pytest
from set_references import reference_rows

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")

TOLERANCES = {"mh": 1e-6, "dose_sets_continuous": 1e-6} | dict.fromkeys(
    ["senmCI", "senfmCI", "wgtRankCI"], 2e-4
)
ROWS = reference_rows("senm", "senfm", "senstrat", "wgtRank", "dose_sets_binary", *TOLERANCES)
WEIGHTS = {"wilc": "sign", "quade": "wilcoxon", "u868": "u(8,6,8)", "u878": "u"}


def named_test(row, given):
    if row.method.startswith("wgtRank"):
        return WEIGHTS[given["phi"]]
    if row.method == "mh":
        return "mcnemar"
    if row.method.startswith("dose_sets"):
        return "dose_ranks" if given.get("scores") == "ranks" else "dose_t"
    if "trim" not in given:
        return "aligned_ranks" if "hodgeslehmann" in row.call else "t"
    return gb.Huber(
        float(given["inner"]),
        float(given["trim"]),
        quantile=float(given["lambda"]),
        per_treated=given.get("TonT") == "TRUE",
        strata="mscores" in row.call,
    )


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row.method}-{row.quantity}")
def test_agrees_with_r(row, set_data):
    table, given = set_data(row.file), dict(re.findall(r'(\w+)="?([\w.-]+)', row.call))
    column = re.search(r"outcome2?|rounded|event|$", row.call)[0] or "event"
    sets = gb.Sets(table.get("dose", table.get("treated")), table[column], table["set"])
    scale = "gamma" if row.method.startswith("dose_sets") else "gamma_bar"
    options = {scale: float(given.get("gamma", given.get("Gamma")))}
    test, quantity, sign = named_test(row, given), row.quantity.removeprefix("safe_"), 1
    if row.method.endswith("CI"):
        found = gb.effect_interval(sets, test, alternative="two-sided", **options)
    else:
        if row.method == "senstrat":
            options["bound"] = "separable" if quantity == row.quantity else "safe"
        if given.get("direct") == "lower":
            options["alternative"], sign = "less", -1
        options.setdefault("alternative", given.get("alternative", "greater"))
        options["method"] = "exact" if row.call.startswith("mh(") else "normal"
        found = gb.sensitivity_test(sets, test, effect=float(given.get("tau", 0)), **options)
    tolerance = TOLERANCES.get(row.method, 1e-8)
    assert sign * getattr(found, quantity) == pytest.approx(row.value, rel=0, abs=tolerance)
