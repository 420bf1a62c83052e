"""The stored values of tests/reference/sets, with the tolerances that its README gives."""

import re

import numpy as np
import pytest
from set_references import reference_rows

import gammabar as gb

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")


def cases(*methods):
    rows = reference_rows(*methods)
    ids = [f"{row.method}-{row.quantity}-{at}" for at, row in enumerate(rows)]
    return pytest.mark.parametrize("row", rows, ids=ids)


def setting(row, name, default=None):
    found = re.search(rf'\b{name}="?([\w.() -]+?)"?(?:,|\)$)', row.call)
    return found[1] if found else default


def sample(data, outcome):
    return gb.Sets(data.get("dose", data.get("treated")), data[outcome], data["set"])


@cases("average_effect", "average_effect_interval", "risk_difference", "effect_ratio")
def test_average_effects(row, set_data):
    data = set_data(row.file)
    outcome = setting(row, "outcome") or ("event" if "d(event)" in row.call else "outcome")
    received = setting(row, "received", "received") if row.method == "effect_ratio" else None
    reference = setting(row, "reference", "flips" if "monte" in row.quantity else "normal")
    found = gb.average_effect(
        sample(data, outcome),
        gamma_bar=float(setting(row, "gamma_bar") or setting(row, "Gamma", 1)),
        effect=float(setting(row, "effect") or setting(row, "null", 0)),
        alternative=setting(row, "alternative", "two-sided").replace(".", "-"),
        estimand=setting(row, "estimand", "ratio"),
        method="normal" if reference == "normal" else "flips",
        received=received and data[received],
    )
    tolerance = 1e-8
    if row.quantity == "p_value_monte_carlo":
        tolerance = 4 * np.sqrt(row.value * (1 - row.value) * (1 / found.draws + 1 / 200_000))
    elif row.quantity in ("low", "high") and reference == "exact":
        tolerance = 0.02
    elif row.package != "derived" and row.quantity != "deviate":
        tolerance = 2e-4
    value = getattr(found, row.quantity.removesuffix("_monte_carlo"))
    assert value == pytest.approx(row.value, abs=tolerance)


@cases("attributable", "attributable_interval")
def test_attributable_effects(row, set_data):
    found = gb.attributable_effect(
        sample(set_data(row.file), "event"),
        gamma_bar=float(setting(row, "gamma_bar") or setting(row, "gamma")[4:-1]),
        effect=int(setting(row, "a", 0)),
        alternative=setting(row, "alternative", "greater"),
        method=setting(row, "method", "normal"),
    )
    assert getattr(found, row.quantity) == pytest.approx(row.value, abs=1e-8)


@cases("benchmark")
def test_benchmarks(row, set_data):
    data = set_data(row.file)
    sets = sample(data, "outcome")
    table = gb.benchmark_covariates(sets, sets.dose, data[["x1", "x2"]], outcome=data.outcome)
    value = table.set_index("covariate").loc[setting(row, "covariate"), row.quantity]
    assert value == pytest.approx(row.value, abs=1e-6)


@cases("scheffe")
def test_scheffe(row, set_data):
    data = set_data(row.file)
    names, weights = (re.search(rf"{word}\((.*?)\)", row.call)[1] for word in ("cbind", "w=c"))
    found = gb.outcomes_test(
        [sample(data, name) for name in names.split(", ")],
        combine="scheffe",
        weights=[float(weight) for weight in weights.split(",")],
        gamma_bar=float(setting(row, "gamma")),
    )
    assert getattr(found, row.quantity) == pytest.approx(row.value, abs=1e-8)


@cases("several_outcomes")
def test_joint_and_holm(row, set_data):
    data = set_data(row.file)
    outcomes = {name: sample(data, name) for name in setting(row, "outcomes").split()}
    joint, holm = (gb.outcomes_test(outcomes, combine=c, gamma_bar=2) for c in ("joint", "holm"))
    found = {"deviate": joint.deviate, "p_value": joint.p_value}
    found["largest_separate_deviate"] = max(joint.deviates)
    found |= {f"holm_{n}": p for n, p in zip(holm.names, holm.adjusted_p_values, strict=True)}
    assert found[row.quantity] == pytest.approx(row.value, abs=1e-6)


@cases("submax")
def test_subgroups(row, set_data):
    data = set_data(row.file)
    columns = re.search(r"cbind\((.*?)\)", row.call)[1].split(", ")
    found = gb.subgroup_test(
        sample(data, "outcome"), data[columns], gamma_bar=float(setting(row, "gamma"))
    )
    if row.quantity == "critical_value":
        assert found.critical_value == pytest.approx(row.value, abs=0.01)
    else:
        name = row.quantity.removeprefix("deviate_")
        if name != "all":
            name = f"{name.removeprefix('not_')} = {int(not name.startswith('not_'))}"
        assert found.deviates[found.names.index(name)] == pytest.approx(row.value, abs=1e-8)
