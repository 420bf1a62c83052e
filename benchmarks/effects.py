"""How often the methods for effects err, with the null true and the worst bias allowed.

Each trial draws one study from `rng`, and says for each method whether it erred at level 0.05.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import gammabar as gb
from benchmarks.measure import header, row
from gammabar.inference.effects.average import AverageAnalysis
from gammabar.inference.effects.estimands import estimand_of
from gammabar.inference.multiple.outcomes import OutcomeFamily
from gammabar.inference.multiple.subgroups import GroupFamily, groups_of
from gammabar.inference.pairs.bias import resolve_bias
from gammabar.inference.pairs.gaps import Gap
from gammabar.inference.sensitivity import scored_test

ALPHA, DRAWS = 0.05, 199  # the level of flips does not depend on the number of draws
Trial = Callable[[np.random.Generator], list[bool]]


def rates(trial: Trial, runs: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=gb.GammabarWarning):
        return np.mean([trial(np.random.default_rng([13, run])) for run in range(runs)], axis=0)


def biased_pairs(rng, count, gamma_bar, binary=False):
    """Dose gaps, their bias, and +1 for the pairs whose higher dose went to the favoured unit."""
    gaps = np.ones(count) if binary else rng.uniform(0.1, 2, count)
    bias = resolve_bias(Gap(gaps), gamma_bar=gamma_bar)
    return gaps, bias, np.where(rng.random(count) < expit(bias.log_bounds), 1, -1)


def pairs_of(gaps, differences):
    return gb.Pairs(np.column_stack([0 * gaps, gaps]), np.column_stack([0 * gaps, differences]))


def biased_sets(rng, sizes, favoured, gamma):
    """One treated unit a set, with odds `gamma` for the favoured units."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    order = np.lexsort([np.log(gamma) * favoured + rng.gumbel(size=len(labels)), labels])
    return np.isin(np.arange(len(labels)), order[np.cumsum(sizes) - 1]).astype(float), labels


def both_forms(rng, target, bias, alternative="greater"):
    forms = ({"method": "flips", "draws": DRAWS, "rng": rng}, {"method": "normal"})
    return [
        AverageAnalysis(target, alternative=alternative, **form).p_value(bias) <= ALPHA
        for form in forms
    ]


def average(rng, count, gamma_bar, effects):
    gaps, bias, signs = biased_pairs(rng, count, gamma_bar)
    sizes, means = np.abs(rng.normal(size=count)), np.zeros(count)
    if effects == "opposite in narrow and wide pairs":
        sizes, means = 1 + sizes / 2, np.where(gaps < np.median(gaps), 1.0, -1.0)
    if effects == "skewed":  # one unit in each of a tenth of the pairs is greatly harmed
        harmed = np.arange(count) < count // 10
        sizes, means = np.where(harmed, 9, sizes), np.where(harmed, -9.0, 1.0)
    return both_forms(rng, estimand_of(pairs_of(gaps, means + signs * sizes)), bias)


def effect_ratio(rng, count, gamma_bar, compliers):
    """Compliers gain 1 to 3. Those who always take the treatment are better off anyway."""
    kind = rng.random((count, 2))
    complies, always = kind < compliers, kind > (1 + compliers) / 2
    gain, base = rng.uniform(1, 3, (count, 2)), rng.normal(size=(count, 2)) + always
    truth = gain[complies].mean()
    _, bias, signs = biased_pairs(rng, count, gamma_bar, binary=True)
    adjusted = base + (gain - truth) * (always + complies / 2)
    second = (adjusted[:, 1] > adjusted[:, 0]) == (signs > 0)
    encouraged = np.column_stack([~second, second])
    taken = always | (complies & encouraged)
    sets = gb.Sets(encouraged.ravel(), (base + gain * taken).ravel(), np.repeat(range(count), 2))
    return both_forms(rng, estimand_of(sets, received=taken.ravel(), effect=truth), bias)


def risk_difference(rng, count, risk):
    """The treatment doubles the risk. This is a miss of the two-sided interval, without bias."""
    frailty = rng.random((count, 2))
    truth = np.mean((risk <= frailty) & (frailty < 2 * risk))
    pairs = gb.Pairs([[0, 1]] * count, frailty < [risk, 2 * risk])
    forms = ({"draws": DRAWS, "rng": rng}, {"method": "normal"})
    found = (gb.average_effect(pairs, alternative="two-sided", **form) for form in forms)
    return [not each.low <= truth <= each.high for each in found]


def average_in_sets(rng, count, doses):
    """Sets of 2 to 6 with skewed outcomes and equal effects; two-sided, without bias."""
    sizes = rng.integers(2, 7, count)
    dose, labels = biased_sets(rng, sizes, 0, 1)
    if doses:
        dose = rng.exponential(size=len(labels))
    sets = gb.Sets(dose, rng.exponential(size=len(labels)) + dose, labels)
    return both_forms(rng, estimand_of(sets, effect=1), resolve_bias(Gap(sizes)), "two-sided")


def average_in_biased_sets(rng, count, controls, effects):
    """Gamma is 2, and favours the units whose contrast would be above its mean."""
    base, gains = rng.normal(size=(count, controls + 1)), np.zeros((count, controls + 1))
    if effects == "large in one unit":  # half of them help, and half harm
        gains[:, 0] = 6 * (-1.0) ** np.arange(count)
    contrasts = base + gains - (base.sum(axis=1, keepdims=True) - base) / controls
    dose, labels = biased_sets(rng, np.full(count, controls + 1), contrasts.ravel() > 0, 2)
    sets = gb.Sets(dose, base.ravel() + dose * gains.ravel(), labels)
    return both_forms(rng, estimand_of(sets), resolve_bias(Gap(np.ones(count)), gamma_bar=2))


def adjusted_average(rng, count, controls):
    """A whole study, in which a 0/1 hidden cause doubles the odds and dominates the outcome."""
    x, hidden = rng.normal(size=(3, 5 * count)), rng.random(5 * count) < 0.5
    treated = rng.random(5 * count) < expit(0.8 * x[0] + np.log(2) * hidden - 1.95)
    gain = 1 + 2 * x[0]
    outcome = x[0] + x[1] + 20 * hidden + treated * gain + rng.normal(size=5 * count)
    table = pd.DataFrame({"a": x[0], "b": x[1], "c": x[2], "treated": treated, "y": outcome})
    match = gb.match(table, dose="treated", covariates=["a", "b", "c"], controls=controls)
    truth = gain[match.sets["id"]].mean()
    forms = ({"draws": DRAWS}, {"method": "normal"})
    found = (match.analyze("y", gamma_bar=[2], alpha=2 * ALPHA, effects=form) for form in forms)
    return [each.effects["low"][1] > truth for each in found]


def attributable(rng, count, gamma_bar, design):
    """The bias favours units that would have the event anyway; so does the effect's place."""
    sizes = rng.integers(2, 6, count) if design == "sets" else np.full(count, 2)
    gaps, bias, _ = biased_pairs(rng, count, gamma_bar, binary=design != "dose pairs")
    anyway = rng.random(sizes.sum()) < 0.3
    treated, labels = biased_sets(rng, sizes, anyway, np.repeat(np.exp(bias.log_bounds), sizes))
    shared = np.bincount(labels, anyway)[labels] > 0
    caused = (treated > 0) & ~anyway & shared & (rng.random(len(labels)) < 0.5)
    sets = gb.Sets(treated * gaps[labels], anyway | caused, labels)
    options = {"gamma_bar": gamma_bar, "effect": caused.sum()}
    methods = ("normal", "exact") if design == "pairs" else ("normal",)
    return [gb.attributable_effect(sets, method=each, **options).rejects for each in methods]


def outcomes(rng, count, gamma_bar, correlation):
    """Three outcomes. The bias favours their sum, and Scheffé's weights come from the data."""
    gaps, bias, signs = biased_pairs(rng, count, gamma_bar)
    noise = rng.standard_t(4, (4, count))
    values = np.sqrt(correlation) * noise[0] + np.sqrt(1 - correlation) * noise[1:]
    values *= signs * np.sign(values.sum(axis=0))
    samples = [pairs_of(gaps, each) for each in values]
    family = OutcomeFamily("abc", samples, [scored_test(each, "huber") for each in samples])
    chosen = np.linalg.solve(np.cov(values), values.mean(axis=1)) if gamma_bar == 1 else None
    cases = (("holm", None), ("scheffe", chosen), ("planned", None), ("joint", None))
    return [family.overall(bias, *case)[0] <= ALPHA for case in cases]


def subgroups(rng, count, gamma_bar, controls):
    """Two covariates make five groups."""
    if controls == 1:
        gaps, bias, signs = biased_pairs(rng, count, gamma_bar)
        sample = pairs_of(gaps, signs * np.abs(rng.standard_t(4, count)))
    else:
        values = np.sort(rng.normal(size=(count, controls + 1)))
        favoured = (values > values.mean(axis=1, keepdims=True)).ravel()
        treated, labels = biased_sets(rng, np.full(count, controls + 1), favoured, gamma_bar)
        sample = gb.Sets(treated, values.ravel(), labels)
        bias = resolve_bias(Gap(np.ones(count)), gamma_bar=gamma_bar)
    groups = groups_of(sample, rng.random((count, 2)) < [0.5, 0.3])
    return [GroupFamily(sample, groups, scored_test(sample, "huber")).p_value(bias) <= ALPHA]


def _table(runs, columns, cases):
    """`cases` maps a row's label to its trial, and to its sizes."""
    header("Study", "Sets", *columns)
    for label, (trial, counts) in cases.items():
        found = np.array([rates(partial(trial, count=count), runs) for count in counts]).T
        cells = [", ".join(f"{100 * rate:.1f}" for rate in method) for method in found]
        row(label, ", ".join(map(str, counts)), *cells, *[""] * (len(columns) - len(cells)))
    print(f"\n{runs:,} runs each\n")


def run() -> None:
    sizes, cases = (30, 100, 500), {}
    for effects in ("equal", "opposite in narrow and wide pairs", "skewed"):
        for bias in (1, 4):
            trial = partial(average, gamma_bar=bias, effects=effects)
            cases[f"Effects {effects}, Γ̄ = {bias}"] = trial, sizes
    for compliers in (0.6, 0.15):
        trial = partial(effect_ratio, gamma_bar=2, compliers=compliers)
        cases[f"Effect ratio, {compliers:.0%} compliers, Γ̄ = 2"] = trial, (50, 300)
    for risk in (0.2, 0.01):
        trial = partial(risk_difference, risk=risk)
        cases[f"Risk difference, risk {risk:.0%}, two-sided"] = trial, (100, 500)
    for label, doses in (("a binary treatment", False), ("doses", True)):
        cases[f"Sets with {label}, two-sided"] = partial(average_in_sets, doses=doses), (30, 200)
    for effects in ("equal", "large in one unit"):
        trial = partial(average_in_biased_sets, controls=3, effects=effects)
        cases[f"1:3 sets, effects {effects}, Γ = 2"] = trial, (50, 500)
    for controls in (1, 2):
        trial = partial(adjusted_average, controls=controls)
        cases[f"An adjusted study, 1:{controls}, effects vary, Γ = 2"] = trial, (100,)
    _table(1000, ("Flips", "Normal"), cases)
    cases = {
        f"Attributable, {design}, Γ̄ = {bias}": (
            partial(attributable, gamma_bar=bias, design=design),
            (40, 400),
        )
        for design in ("pairs", "dose pairs", "sets")
        for bias in (1, 2)
    }
    _table(1000, ("Normal", "Exact"), cases)
    cases = {
        f"Three outcomes, correlation {correlation}, Γ̄ = {bias}": (
            partial(outcomes, gamma_bar=bias, correlation=correlation),
            (200,),
        )
        for correlation, bias in ((0, 1), (0, 2), (0.95, 2))
    }
    _table(1000, ("Holm", "Scheffé", "Planned", "Joint"), cases)
    cases = {
        f"Five groups, {label}, Γ̄ = {bias}": (
            partial(subgroups, gamma_bar=bias, controls=controls),
            (100,),
        )
        for label, controls, bias in (("dose pairs", 1, 1), ("dose pairs", 1, 2), ("1:3", 3, 2))
    }
    _table(1000, ("Subgroups",), cases)
