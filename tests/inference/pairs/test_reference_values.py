"""Agreement with values that the authors' code and the R packages computed."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import gammabar as gb
from gammabar.inference.pairs.gaps import Gap

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")

REFERENCE = ROOT / "tests/reference"
VALUES = pd.read_csv(REFERENCE / "studies_values.csv")
NOISY_TIES = ("mercury", "pinto")
FIELDS = {"pval": "p_value", "ci_low": "low", "ci_high": "high"}


def test_continuous_doses_agree_with_the_authors_code():
    table = pd.read_csv(REFERENCE / "dose_pairs.csv")
    pairs = gb.Pairs(table[["dose_1", "dose_2"]], table[["outcome_1", "outcome_2"]])
    for row in pd.read_csv(REFERENCE / "dose_pairs_values.csv").itertuples():
        found = gb.sensitivity_test(
            pairs, row.test, gamma_bar=row.gamma_bar, alternative=row.alternative
        )
        # Their bivariate normal integral is less precise than their univariate one.
        tolerance = 1e-8 if row.test.startswith("adaptive") else 1e-10
        assert found.p_value == pytest.approx(row.p_value, abs=tolerance), row
        assert found.gamma == pytest.approx(row.gamma, abs=1e-10), row


def statistic_of(label):
    if label.startswith("adaptive_max"):
        return ["wilcoxon", gb.U(8, 7, 8)]
    if found := re.fullmatch(r"U\((\d+);(\d+);(\d+)\)_(\w+)_ranks", label):
        return gb.U(*map(int, found.groups()[:3]), exact=found[4] == "exact")
    if found := re.fullmatch(r"huber\(inner=(.+);trim=(.+)\)", label):
        return gb.Huber(float(found[1]), float(found[2]))
    if label.startswith("dose_weighted_mcnemar"):
        return "dose_t"  # doseSens weights by the dose gap itself, not by its rank
    return "t" if label == "permutation_t" else label.split("_")[0]


def pairs_of(folder, row):
    table = pd.read_csv(folder / f"{row.dataset}.csv")
    if row.package.startswith("doseSens"):
        dose = table[["dose_treated", "dose_control"]].to_numpy()
        outcome = table[["y_treated", "y_control"]].to_numpy()
        unequal = dose[:, 0] != dose[:, 1]
        pairs = gb.Pairs(dose[unequal], outcome[unequal])
        pairs.constant = (np.sort(dose) * np.sort(outcome)[:, ::-1]).sum()
        return pairs
    return gb.Pairs(np.tile([1, 0], (len(table), 1)), table[["y_treated", "y_control"]])


def computed(pairs, row):
    test = statistic_of(row.statistic)
    if row.quantity.startswith("sensitivity_value"):
        return gb.sensitivity_value(pairs, test).gamma_bar
    options = {"gamma": np.log(row.Gamma), "alternative": row.alternative}
    if row.quantity.startswith(("ci_", "estimate_")):
        found = gb.effect_interval(pairs, test, **options)
    else:
        method = "exact" if row.statistic.endswith("_exact") else "normal"
        found = gb.sensitivity_test(pairs, test, method=method, **options)
    if row.quantity == "correlation":
        return found.correlation[0, 1]
    if row.quantity.startswith("deviate_"):
        return found.deviates[int(row.quantity[-1]) - 1]
    if row.quantity in ("statistic", "expectation"):
        # doseSens sums dose x outcome over all units, which adds a constant to our statistic.
        return getattr(found, row.quantity) + pairs.constant
    return getattr(found, FIELDS.get(row.quantity, row.quantity))


def on_flat_stretch(pairs, row):
    """Whether the statistic equals its expectation at R's estimate, as it does at ours."""
    side = "greater" if row.quantity == "estimate_low" else "less"
    test = statistic_of(row.statistic)
    at = gb.sensitivity_test(pairs, test, gamma_bar=row.Gamma, effect=row.value, alternative=side)
    return abs(at.deviate) < 1e-9


def breaks_ties_by_noise(row):
    """Rows that R computed on raw differences alone. They hold once we rank as naively."""
    sensitive = row.statistic.startswith("adaptive") or row.quantity.startswith("sensitivity")
    return row.dataset in NOISY_TIES and sensitive


def tolerance_of(row):
    """The reasons are in tests/reference/README.md."""
    if row.quantity.startswith(("ci_", "estimate_")):
        return {"abs": 2e-4 if row.package.startswith("DOS2") else 1e-8}
    if row.quantity.startswith("sensitivity_value"):
        return {"rel": 1e-8}
    if row.quantity == "pval":
        return {"abs": 1e-12, "rel": 0}
    return {"rel": 1e-10}


@pytest.mark.parametrize(
    "dataset", ["erpcp", "lead", "mercury", "pinto", "frontseat_fatal", "dose_lead"]
)
def test_published_studies_agree_with_the_r_packages(reference_studies, dataset):
    rows = VALUES[VALUES.dataset == dataset]
    rounded = {call.replace("round(d, 10)", "d") for call in rows.call if "round(d" in call}
    misses, cache = [], {}
    for row in rows[~rows.call.isin(rounded)].itertuples():
        kind = (row.package, breaks_ties_by_noise(row))
        if kind not in cache:
            cache[kind] = pairs_of(reference_studies, row)
            if breaks_ties_by_noise(row):
                cache[kind]._noise[:] = 0
        pairs = cache[kind]
        value = computed(pairs, row)
        agrees = value == pytest.approx(row.value, **tolerance_of(row))
        if not agrees and not (row.quantity.startswith("estimate") and on_flat_stretch(pairs, row)):
            misses.append(f"{row.call} {row.quantity}: {value!r}, R gives {row.value!r}")
    assert cache
    assert not misses, "\n".join(misses)


def test_amplification_agrees_with_sensitivitymv():
    rows = VALUES[VALUES.statistic == "amplify"]
    assert len(rows)
    for row in rows.itertuples():
        bound, lambda_ = map(float, re.search(r"\((.+), (.+)\)", row.call).groups())
        assert gb.amplify(bound, lambda_).delta == pytest.approx(row.value, rel=1e-12)


def test_u_scores_agree_with_sensitivitymv():
    rows = VALUES[VALUES.quantity.str.startswith("score_rank")]
    assert len(rows)
    for label, group in rows.groupby("statistic"):
        scores = statistic_of(label)._plain(Gap(np.arange(1.0, 11)))
        np.testing.assert_allclose(scores, group.value, rtol=1e-12)
