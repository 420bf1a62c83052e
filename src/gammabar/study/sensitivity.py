"""The rows of the sensitivity tables, for one case."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from gammabar.errors import ApproximationWarning, GammabarWarning
from gammabar.inference.amplification import amplify
from gammabar.inference.bias import Bias
from gammabar.inference.intervals import effect_intervals, has_interval
from gammabar.inference.results import EffectInterval, SensitivityTest, SensitivityValue
from gammabar.study.cases import Case, FittedTest
from gammabar.study.model import Row
from gammabar.study.options.analysis import USUAL_LAMBDAS

_CURVE_POINTS = 41


def _row(case: Case, result: SensitivityTest | SensitivityValue | EffectInterval) -> Row:
    quantile = case.options.gamma_quantile
    extra = {"gamma_quantile": result.gamma_quantile(quantile.level)} if quantile else {}
    return result._row() | extra | {"outcome": case.outcome.name}


def _place(case: Case, fitted: FittedTest) -> Row:
    return {"test": fitted.test.name, **case.place}


def value_rows(case: Case) -> Iterator[Row]:
    for fitted in case.fitted:
        marks = {"headline": fitted is case.headline, "adjust": fitted.adjust}
        yield _row(case, fitted.value) | marks


def p_value_rows(case: Case) -> Iterator[Row]:
    for fitted in case.fitted:
        for bias in case.biases:
            yield _row(case, fitted.scored.at(bias)) | {"adjust": fitted.adjust}


def curve_rows(case: Case) -> Iterator[Row]:
    gaps = case.gaps.size
    top = max(bias.gamma for bias in case.grid) or 0.5 / (gaps.mean() or 1)
    curves: list[list[Row]] = [[] for _ in case.fitted]
    for gamma in np.linspace(0, top, _CURVE_POINTS).tolist():
        bias = Bias.at(gamma, gaps)
        for curve, fitted in zip(curves, case.fitted, strict=True):
            scales = {"gamma_bar": bias.gamma_bar, "gamma": bias.gamma}
            curve.append(_place(case, fitted) | scales | {"p_value": fitted.scored.p_value(bias)})
    return (row for curve in curves for row in curve)


def amplification_rows(case: Case) -> Iterator[Row]:
    for fitted in case.fitted:
        bound = fitted.value.gamma_bar
        for lambda_ in _lambdas(case.options.amplify, bound):
            if lambda_ > bound:
                split = {"lambda": lambda_, "delta": amplify(bound, lambda_).delta}
                yield _place(case, fitted) | {"gamma_bar": bound} | split


def _lambdas(given: list[float], bound: float) -> list[float]:
    """Lambda must exceed the bound, so the usual values grow by tens until one does."""
    if given != USUAL_LAMBDAS or not given[-1] <= bound < math.inf:
        return given
    return [lambda_ * 10 ** math.floor(math.log10(bound)) for lambda_ in given]


def interval_rows(case: Case) -> Iterator[Row]:
    wanted, outcome = case.options.intervals, case.outcome
    usual = not outcome.binary and outcome.received is None
    for fitted in case.fitted if (usual if wanted.enabled is None else wanted.enabled) else ():
        if outcome.two_valued and not has_interval(fitted.test):  # else it is the sign test
            message = (
                "McNemar's tests give no interval, since a 0/1 outcome cannot shift by the same"
                " amount in everyone. The effects table has the risk difference."
            )
            warnings.warn(message, GammabarWarning, stacklevel=1)
            continue
        with warnings.catch_warnings():
            if wanted.method == fitted.value.method:  # its doubts have been voiced
                warnings.simplefilter("ignore", ApproximationWarning)
            found = effect_intervals(
                outcome.sample(fitted.adjust),
                fitted.test,
                case.biases,
                alternative=wanted.alternative or case.alternative,
                method=wanted.method,
                **case.shared,
            )
        yield from (_row(case, interval) | {"adjust": fitted.adjust} for interval in found)
