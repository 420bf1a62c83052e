"""The public planning functions: each checks its arguments and computes one cell of a grid."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import check_alpha
from gammabar.inference.pairs.bias import gamma_bar_of
from gammabar.inference.pairs.score_names import TestLike
from gammabar.planning.answers import (
    BahadurSlope,
    DesignSensitivity,
    Power,
    RelativeEfficiency,
    SampleSize,
    power_answer,
)
from gammabar.planning.design_sensitivity import Population
from gammabar.planning.grids import (
    Cell,
    population_answers,
    rejection_counts,
    size_answers,
    slope_answer,
    slope_of,
)
from gammabar.planning.models import Model, model_of
from gammabar.planning.samples import Level, Scenario
from gammabar.planning.splitting import Plan, Split, plan_of
from gammabar.planning.streams import RandomSource, stream_of

_POPULATION, _REPLICATES = 500_000, 1000


def _count(name: str, value: int) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} is {value!r}; use a whole number, 1 or more.")
    return int(value)


def _scenario(model: Model | str, options: dict[str, Any]) -> Scenario:
    for name in options:
        check_choice("An option", name, ("kappa", "link", "alternative", "ties"))
    return Scenario(model_of(model), **options)


def _scales(level: Level) -> dict[str, Any]:
    return {"gamma_bar": np.nan, "gamma": np.nan, level.scale: level.value}


def design_sensitivity(
    model: Model | str,
    test: TestLike | Split = "wilcoxon",
    *,
    population: int = _POPULATION,
    rng: RandomSource = 0,
    **options: Any,
) -> DesignSensitivity:
    """Estimate the bias past which no sample size gives the test power (Theorems 3.4 and 4.2).

    Parameters
    ----------
    model : DoseResponse, BinaryOutcome or str
        How the pairs arise. The paper's models go by name, such as "square" or "binary_beta3".
    test : str, Score, list or Split, default "wilcoxon"
        As in `sensitivity_test`, or a `Split`.
    population : int, default 500000
        The simulated pairs that stand for an infinite study.
    rng : int, numpy.random.Generator or RStream, default 0
        A seed or a generator. `RStream()` gives the paper's own draws.
    **options
        `kappa`, `link`, `alternative` and `ties`, as in `sensitivity_test`.

    Returns
    -------
    DesignSensitivity
        The bias on both scales, with Monte Carlo standard errors.

    Examples
    --------
    >>> import gammabar as gb
    >>> round(gb.design_sensitivity("square", "dose_u", rng=gb.RStream()).gamma_bar, 2)
    4.16
    """
    scenario, plan = _scenario(model, options), plan_of(test)
    asked = [
        Cell(name, scenario, plan) for name in ("design_sensitivity", "design_sensitivity_gamma")
    ]
    answers = population_answers(asked, stream_of(rng), _count("population", population))
    bar, gamma = (answers[cell] for cell in asked)
    return DesignSensitivity(
        plan.name,
        float(bar.value),
        float(gamma.value),
        bar.standard_error,
        bar.note,
        gamma.standard_error,
    )


def _slope(
    cell: Cell, baseline: Plan | None, size: int, rng: RandomSource
) -> tuple[float, dict[str, Any]]:
    """The slope, over that of any baseline, and the other fields of its result."""
    scenario, level = cell.scenario, cell.level
    population = Population(scenario.model.inputs, stream_of(rng), _count("population", size))
    slope = slope_of(population, cell)
    if baseline:
        slope = slope.divided_by(slope_of(population, replace(cell, plan=baseline)))
    answer = slope_answer(population, cell, slope)
    gamma = population.whole.bias(scenario.link, level)[0]
    gamma_bar = gamma_bar_of(gamma, population.whole.dose("link", scenario.link).size).item()
    return slope.value, {
        "test": cell.plan.name,
        "gamma": gamma.item(),
        "gamma_bar": np.nan if population.widest_gap_decides(scenario.link, level) else gamma_bar,
        "standard_error": answer.standard_error,
        "note": answer.note,
        level.scale: level.value,
    }


def bahadur_slope(
    model: Model | str,
    test: TestLike | Split = "wilcoxon",
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    population: int = _POPULATION,
    rng: RandomSource = 0,
    **options: Any,
) -> BahadurSlope:
    """Estimate the Bahadur-Rosenbaum exact slope 2 (mu t - omega_0(t)) of Theorem 3.5.

    The worst-case p-value falls like exp(-pairs * slope / 2), so sample sizes go as 1 / slope.

    Parameters
    ----------
    model : DoseResponse, BinaryOutcome or str
        How the pairs arise. The paper's models go by name, such as "square" or "binary_beta3".
    test : str, Score, list or Split, default "wilcoxon"
        As in `sensitivity_test`, or a `Split`.
    gamma_bar, gamma : float, optional
        The hidden bias that the analysis allows for, on one scale. The default is none.
    population : int, default 500000
        The simulated pairs that stand for an infinite study.
    rng : int, numpy.random.Generator or RStream, default 0
        A seed or a generator. `RStream()` gives the paper's own draws.
    **options
        `kappa`, `link`, `alternative` and `ties`, as in `sensitivity_test`.

    Returns
    -------
    BahadurSlope
        `slope` is NaN at or past the design sensitivity.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.bahadur_slope("linear", "wilcoxon", gamma_bar=9, population=5000).note
    'undefined: the bias is at or past the design sensitivity'
    """
    scenario, level = _scenario(model, options), Level.given(gamma_bar, gamma)
    slope, fields = _slope(Cell("slope", scenario, plan_of(test), level), None, population, rng)
    return BahadurSlope(slope=slope, **fields)


def relative_efficiency(
    model: Model | str,
    test: TestLike | Split,
    baseline: TestLike | Split,
    *,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    population: int = _POPULATION,
    rng: RandomSource = 0,
    **options: Any,
) -> RelativeEfficiency:
    """Estimate the slope of `test` divided by that of `baseline` (Corollary 3.6).

    Parameters
    ----------
    model : DoseResponse, BinaryOutcome or str
        How the pairs arise. The paper's models go by name, such as "square" or "binary_beta3".
    test, baseline : str, Score, list or Split
        The two tests, each as in `sensitivity_test`, or a `Split`.
    gamma_bar, gamma : float, optional
        The hidden bias that the analysis allows for, on one scale. The default is none.
    population : int, default 500000
        The simulated pairs that stand for an infinite study.
    rng : int, numpy.random.Generator or RStream, default 0
        A seed or a generator. `RStream()` gives the paper's own draws.
    **options
        `kappa`, `link`, `alternative` and `ties`, as in `sensitivity_test`.

    Returns
    -------
    RelativeEfficiency
        `baseline` needs about `ratio` times as many pairs as `test`.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.relative_efficiency("square", "dose_wilcoxon", "wilcoxon", population=20_000).ratio > 1
    True
    """
    scenario, level = _scenario(model, options), Level.given(gamma_bar, gamma)
    cell, other = Cell("slope", scenario, plan_of(test), level), plan_of(baseline)
    ratio, fields = _slope(cell, other, population, rng)
    return RelativeEfficiency(ratio=ratio, baseline=other.name, **fields)


def power(
    model: Model | str,
    test: TestLike | Split = "wilcoxon",
    *,
    n_pairs: int,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    alpha: float = 0.05,
    replicates: int = _REPLICATES,
    rng: RandomSource = 0,
    **options: Any,
) -> Power:
    """Simulate the power of a sensitivity analysis, when the model holds and there is no bias.

    Each simulated study is tested by the normal method.

    Parameters
    ----------
    model : DoseResponse, BinaryOutcome or str
        How the pairs arise. The paper's models go by name, such as "square" or "binary_beta3".
    test : str, Score, list or Split, default "wilcoxon"
        As in `sensitivity_test`, or a `Split`.
    n_pairs : int
        The size of each study.
    gamma_bar, gamma : float, optional
        The hidden bias that the analysis allows for, on one scale. The default is none.
    alpha : float, default 0.05
        The level of the test.
    replicates : int, default 1000
        The number of simulated studies.
    rng : int, numpy.random.Generator or RStream, default 0
        A seed or a generator. `RStream()` gives the paper's own draws.
    **options
        `kappa`, `link`, `alternative` and `ties`, as in `sensitivity_test`.

    Returns
    -------
    Power
        The share of studies that reject, with its standard error.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.power("square", "u", n_pairs=100, gamma_bar=1.5, alpha=0.01, rng=gb.RStream())
    >>> round(found.power, 2)
    0.26
    """
    check_alpha(alpha)
    scenario, level = _scenario(model, options), Level.given(gamma_bar, gamma)
    cell = Cell("power", scenario, plan_of(test), level, _count("n_pairs", n_pairs))
    numbers = range(1, _count("replicates", replicates) + 1)
    count = rejection_counts([cell], stream_of(rng), numbers, alpha)[cell]
    answer = power_answer(count, replicates, n_pairs)
    return Power(
        test=cell.plan.name,
        power=float(answer.value),
        standard_error=answer.standard_error,
        note=answer.note,
        n_pairs=n_pairs,
        alpha=alpha,
        replicates=replicates,
        **_scales(level),
    )


def sample_size(
    model: Model | str,
    test: TestLike | Split = "wilcoxon",
    *,
    power: float = 0.8,
    gamma_bar: float | None = None,
    gamma: float | None = None,
    alpha: float = 0.05,
    replicates: int = _REPLICATES,
    max_pairs: int = 20_000,
    population: int = _POPULATION,
    rng: RandomSource = 0,
    **options: Any,
) -> SampleSize:
    """Find the number of pairs at which simulated power reaches `power`, and one fewer does not.

    Parameters
    ----------
    model : DoseResponse, BinaryOutcome or str
        How the pairs arise. The paper's models go by name, such as "square" or "binary_beta3".
    test : str, Score, list or Split, default "wilcoxon"
        As in `sensitivity_test`, or a `Split`.
    power : float, default 0.8
        The target.
    gamma_bar, gamma : float, optional
        The hidden bias that the analysis allows for, on one scale. The default is none.
    alpha : float, default 0.05
        The level of the test.
    replicates : int, default 1000
        The number of simulated studies.
    max_pairs : int, default 20000
        Where the search gives up.
    population : int, default 500000
        The simulated pairs that decide whether the bias is past the design sensitivity.
    rng : int, numpy.random.Generator or RStream, default 0
        A seed or a generator. `RStream()` gives the paper's own draws.
    **options
        `kappa`, `link`, `alternative` and `ties`, as in `sensitivity_test`.

    Returns
    -------
    SampleSize
        `n_pairs` is infinite, and `note` says why, if the target is out of reach.

    Examples
    --------
    >>> import gammabar as gb
    >>> gb.sample_size("square", "wilcoxon", gamma_bar=1.5, replicates=100).n_pairs < 1000
    True
    >>> gb.sample_size("linear", "wilcoxon", gamma_bar=9, population=5000).n_pairs
    inf
    """
    check_alpha(alpha)
    if not alpha < power < 1:
        raise InputError(f"power is {power}; use a target between alpha ({alpha:g}) and 1.")
    scenario, level = _scenario(model, options), Level.given(gamma_bar, gamma)
    cell = Cell("sample_size", scenario, plan_of(test), level)
    counts = {"replicates": replicates, "max_pairs": max_pairs, "population": population}
    limits: dict[str, float] = {name: _count(name, value) for name, value in counts.items()}
    limits |= {"alpha": alpha, "power": power}
    answer = size_answers([cell], stream_of(rng), limits)[cell]
    return SampleSize(
        test=cell.plan.name,
        power=power,
        standard_error=answer.standard_error,
        note=answer.note,
        n_pairs=answer.value,  # type: ignore[arg-type]
        alpha=alpha,
        replicates=replicates,
        **_scales(level),
    )
