"""The rows of the tables of p-values, sensitivity values, intervals and amplifications."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Row
from gammabar.errors import ApproximationWarning, GammabarWarning
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.pairs.sensitivity_value import amplify
from gammabar.inference.results import EffectInterval, SensitivityTest, SensitivityValue
from gammabar.inference.sensitivity import effect_intervals, has_interval
from gammabar.study.analysis.specification import FittedTest, Specification
from gammabar.study.options.analysis import USUAL_LAMBDAS

_CURVE_POINTS = 41


def _result_row(
    spec: Specification, result: SensitivityTest | SensitivityValue | EffectInterval
) -> Row:
    quantile = spec.options.gamma_quantile
    extra = {"gamma_quantile": result.gamma_quantile(quantile.level)} if quantile else {}
    return result._row() | extra | {"outcome": spec.outcome.name}


def _labels(spec: Specification, fitted: FittedTest) -> Row:
    return {"test": fitted.test.name, **spec.labels}


def value_rows(spec: Specification) -> Iterator[Row]:
    for fitted in spec.fitted:
        marks = {"headline": fitted is spec.headline, "adjust": fitted.adjust}
        yield _result_row(spec, fitted.value) | marks


def p_value_rows(spec: Specification) -> Iterator[Row]:
    for fitted in spec.fitted:
        for bias in spec.biases:
            yield _result_row(spec, fitted.scored.at(bias)) | {"adjust": fitted.adjust}


def curve_rows(spec: Specification) -> Iterator[Row]:
    gaps = spec.gaps.size
    top = max(bias.gamma for bias in spec.grid) or 0.5 / (gaps.mean() or 1)
    if math.isfinite(crossing := spec.headline.value.gamma):
        top = max(top, 1.25 * crossing)
    curves: list[list[Row]] = [[] for _ in spec.fitted]
    for gamma in np.linspace(0, top, _CURVE_POINTS).tolist():
        bias = Bias.at(gamma, gaps)
        for curve, fitted in zip(curves, spec.fitted, strict=True):
            scales = {"gamma_bar": bias.gamma_bar, "gamma": bias.gamma}
            curve.append(_labels(spec, fitted) | scales | {"p_value": fitted.scored.p_value(bias)})
    return (row for curve in curves for row in curve)


def amplification_rows(spec: Specification) -> Iterator[Row]:
    for fitted in spec.fitted:
        bound = fitted.value.gamma_bar
        for lambda_ in _lambdas(spec.options.amplify, bound):
            if lambda_ > bound:
                split = {"lambda": lambda_, "delta": amplify(bound, lambda_).delta}
                yield _labels(spec, fitted) | {"gamma_bar": bound} | split


def _lambdas(given: list[float], bound: float) -> list[float]:
    """The values of Lambda to tabulate. It must exceed the bound, so the defaults grow tenfold
    until one does.
    """
    if given != USUAL_LAMBDAS or not given[-1] <= bound < math.inf:
        return given
    return [lambda_ * 10 ** math.floor(math.log10(bound)) for lambda_ in given]


def interval_rows(spec: Specification) -> Iterator[Row]:
    wanted, outcome = spec.options.intervals, spec.outcome
    usual = not (outcome.binary or outcome.times) and outcome.received is None
    for fitted in spec.fitted if (usual if wanted.enabled is None else wanted.enabled) else ():
        if outcome.two_valued and not has_interval(fitted.test):  # else it is the sign test
            message = (
                "McNemar's tests give no interval, since a 0/1 outcome cannot shift by the same"
                " amount in everyone. The effects table has the risk difference."
            )
            warnings.warn(message, GammabarWarning, stacklevel=1)
            continue
        with warnings.catch_warnings():
            if wanted.method == fitted.value.method:  # its inaccuracies have been voiced
                warnings.simplefilter("ignore", ApproximationWarning)
            found = effect_intervals(
                outcome.sample(fitted.adjust),
                fitted.test,
                spec.biases,
                alternative=wanted.alternative or spec.alternative,
                method=wanted.method,
                **spec.shared,
            )
        yield from (_result_row(spec, interval) | {"adjust": fitted.adjust} for interval in found)
