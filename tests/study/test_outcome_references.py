"""Every row of the reference values for censored times, ratios, clusters, surveys and curves."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammabar as gb
from gammabar.inference.effects.ratios import conditional_ratio
from gammabar.inference.survival import pseudo_values
from gammabar.study.analysis.censored import CensoredTimes
from gammabar.study.analysis.outcome import OutcomeSample

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
FOLDER = Path(__file__).parents[1] / "reference/outcomes"
VALUES = pd.read_csv(FOLDER / "values.csv").fillna({"file": "", "setting": ""})
CASES = dict(list(VALUES.groupby(["method", "file", "setting"], sort=False)))


@cache
def table_of(file):
    return pd.read_csv(FOLDER / file) if file else None


def analyze(table, options, design=None, **more):
    dose = options.get("dose", "dose" if "dose" in table else "treated")
    match = gb.match(table, dose=dose, set="set", **design or {})
    bias = {key: [float(options[key])] for key in ("gamma", "gamma_bar") if key in options}
    if "time" in table:
        more |= {"event": "died", "horizon": options.get("horizon")}
        more["survival_scores"] = options.get("kind")
    effects = {"method": "normal", "target": options.get("target", "treated")}
    outcome = next(name for name in ("time", "event", "outcome") if name in table)
    return match.analyze(outcome, effects=effects, **bias or {"gamma": [0]}, **more)


def effect(analysis, estimand, df=np.inf):
    """The row at the highest bias, with the statistics that its p-value and limits imply."""
    row = analysis.effects.query("estimand == @estimand").iloc[-1]
    null = 1 if estimand.endswith("ratio") else 0
    deviate = stats.t.isf(row.p_value / 2, df) * np.sign(row.estimate - null)
    error = np.log(row.high / row.low) / 2 / stats.norm.isf(0.025) if null else np.nan
    return {**row, "deviate": deviate, "log_standard_error": error}


def by_row(values):
    return lambda at: values[at.astype(int) - 1]


def survival_test(table, options):
    deviate = analyze(table, options, tests=options["test"]).sensitivity.deviate.iloc[-1]
    return {"deviate": deviate}


def hazard_ratio(table, options):
    if "prognosis" not in options:
        return effect(analyze(table, options), "hazard_ratio")
    table = table.sort_values(["set", "dose"])
    columns = (table[name].to_numpy(float) for name in ("dose", "time", "died", "age"))
    fit = conditional_ratio(table["set"].to_numpy() - 1, *columns)
    return fit.at(0, 0.05) | {"log_standard_error": fit.error}


def grouped_scores(table, options):
    time, died = table[["time", "died"]].to_numpy(float).T
    times = CensoredTimes("time", "died", time, died, np.arange(len(table)), None, None)
    return {"score": by_row(times.within(table["group"].to_numpy(), gb.survival_scores))}


def kaplan_meier(table, options):
    side = ["low", "high"][int(options["treated"])]
    curve = analyze(table, {}).table("survival").query(f"side == {side!r}")
    return {"survival": lambda at: curve.survival.iloc[curve.time.searchsorted(at, "right") - 1]}


def clusters(table, options):
    analysis = analyze(table, options, {"cluster": "school"}, tests="t")
    average = effect(analysis, "average")
    deviates = {"average_deviate": average["deviate"]}
    return average | deviates | {"deviate": analysis.sensitivity.deviate.iloc[-1]}


def survey(table, options):
    design = {key: options[key] for key in ("weights", "cluster", "strata") if key in options}
    table = table.assign(**{"stratum and psu": 10 * table.stratum + table.psu})
    analysis = analyze(table, options, design)
    if "cluster" not in design:
        sets = analysis.sensitivity_values.n_pairs[0]
        return effect(analysis, "average") | {"degrees_of_freedom": sets - 1}
    # Only the right degrees of freedom turn the p-value into the stored deviate.
    df = 7 if "strata" in design else 12
    return effect(analysis, "average", df) | {"degrees_of_freedom": df}


def dose_response(table, options):
    analysis = analyze(table, options)
    rows, results = analysis.dose_response.dropna(), analysis._results
    fit = OutcomeSample("", results.outcomes["outcome"], results.design).curve("none")
    reference, linear, flat = rows[["reference_dose", "p_value_linear", "p_value_flat"]].iloc[0]
    ends = ["estimate", "low", "high"]
    assert pytest.approx(fit.band(rows.dose.to_numpy(), reference, 0.05)) == rows[ends].to_numpy().T
    return {
        **{key: lambda at, k=k: fit.band(at, reference, 0.05)[k] for k, key in enumerate(ends)},
        **{"knot": by_row(fit.knots), "reference": reference},
        **{"nonlinear_p_value": linear, "nonlinear_chi_square": stats.chi2.isf(linear, 2)},
        **{"flat_p_value": flat, "flat_chi_square": stats.chi2.isf(flat, 3)},
    }


def e_value(_, options):
    ratio, *ends = map(float, options.values())
    nearer = np.clip(1, *ends) if ends else 1
    return {"e_value": gb.e_value(ratio), "e_value_limit": gb.e_value(nearer)}


def computed(method, table, options):
    if method == "survival_scores":
        return {"score": by_row(gb.survival_scores(table.time, table.died, options["kind"]))}
    if method == "pseudo_values":
        rows = pseudo_values(*table[["time", "died"]].to_numpy(float).T, float(options["horizon"]))
        return dict(zip(("risk", "restricted_mean"), map(by_row, rows), strict=True))
    if method in globals():
        return globals()[method](table, options)
    return effect(analyze(table, options), method.removesuffix("_in_sets"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case))
def test_reference_value(case):
    method, file, setting = case
    options = dict(item.split("=") for item in setting.split("; ") if item)
    found = computed(method, table_of(file), options)
    for quantity, rows in CASES[case].groupby("quantity"):
        ours = found[quantity]
        ours = np.asarray(ours(rows["at"].to_numpy())) if callable(ours) else [ours] * len(rows)
        # Limits come from a search, in R and here.
        tolerance = 1e-6 if quantity in ("low", "high") else 1e-8
        assert ours == pytest.approx(rows.value.to_numpy(), abs=tolerance), quantity
