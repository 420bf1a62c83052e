"""The sensitivity analysis that a study's settings ask for, as rows of results."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gammabar.errors import GammabarWarning
from gammabar.files.tables import Row
from gammabar.inference.amplification import amplify
from gammabar.inference.arrays import Floats
from gammabar.inference.bias import Bias, resolve_bias
from gammabar.inference.exact import ExactUnavailableError
from gammabar.inference.gaps import Gap
from gammabar.inference.grid import spanning_grid
from gammabar.inference.intervals import effect_intervals
from gammabar.inference.naming import BINARY_TESTS, PAPER_TESTS, Procedure
from gammabar.inference.pairs import Pairs
from gammabar.inference.results import SensitivityValue
from gammabar.inference.scored import ScoredTest
from gammabar.inference.sensitivity import link_gaps, scored_test
from gammabar.study.options.formulas import dose_function, effect_of, resolve_test

_CURVE_POINTS = 41


class StudyAnalysis:
    """`tables` collects the rows of each result file."""

    def __init__(self, settings: dict[str, Any], bounds: Floats | None) -> None:
        self.settings, self.bounds = settings, bounds
        self.tables: dict[str, list[Row]] = defaultdict(list)

    def add(self, outcome: str, pairs: Pairs, link: str, kappa: str) -> None:
        settings = self.settings
        binary = np.isin([pairs.outcome_low, pairs.outcome_high], (0, 1)).all()
        names = settings["tests"] or (BINARY_TESTS if binary else PAPER_TESTS)
        tests = [resolve_test(name, settings["scores"]) for name in names]
        # Fixed by the list of tests, so that the verdict cannot be picked by its result.
        headline = next((test for test in tests if len(test.scores) > 1), tests[0])
        shared = {
            "alpha": settings["alpha"],
            "link": dose_function(link),
            "kappa": dose_function(kappa),
        }
        fitted = [self._fit(pairs, test, shared) for test in tests]
        gaps = link_gaps(pairs, shared["link"])
        grid = list(self._grid(gaps, [value.gamma_bar for _, value in fitted]))
        given = [] if self.bounds is None else [resolve_bias(gaps, bounds=self.bounds)]
        curve = _curve(gaps.size, grid)
        label = {"outcome": outcome}
        for test, (analysis, value) in zip(tests, fitted, strict=True):
            place = {"test": test.name, **label, "link": link, "kappa": kappa}
            self.tables["sensitivity_values"].append(
                self._row(value) | label | {"headline": test is headline}
            )
            self.tables["sensitivity"] += [
                self._row(analysis.at(bias)) | label for bias in grid + given
            ]
            for bias in curve:
                p_value = analysis.p_value(bias)
                self.tables["sensitivity_curve"].append(
                    place | {"gamma_bar": bias.gamma_bar, "gamma": bias.gamma, "p_value": p_value}
                )
            for lambda_ in settings["amplify"]:
                if lambda_ > value.gamma_bar:
                    delta = amplify(value.gamma_bar, lambda_).delta
                    self.tables["amplification"].append(
                        place | {"gamma_bar": value.gamma_bar, "lambda": lambda_, "delta": delta}
                    )
            wanted = settings["intervals"]
            if not binary if wanted["enabled"] is None else wanted["enabled"]:
                alternative = wanted["alternative"] or settings["alternative"]
                found = effect_intervals(
                    pairs,
                    test,
                    grid + given,
                    alternative=alternative,
                    method=wanted["method"],
                    **shared,
                )
                self.tables["intervals"] += [self._row(interval) | label for interval in found]

    def _row(self, result: Any) -> Row:
        quantile = self.settings["gamma_quantile"]
        extra = {"gamma_quantile": result.gamma_quantile(quantile["level"])} if quantile else {}
        return result._row() | extra

    def _fit(
        self, pairs: Pairs, test: Procedure, shared: dict[str, Any]
    ) -> tuple[ScoredTest, SensitivityValue]:
        options = shared | {key: self.settings[key] for key in ("alternative", "ties")}
        options["effect"] = effect_of(self.settings["effect"])
        try:
            analysis = scored_test(pairs, test, method=self.settings["method"], **options)
            return analysis, analysis.value()
        except ExactUnavailableError:
            message = (
                f"{test.name}: an exact p-value is out of reach, so the saddlepoint one is given."
            )
            warnings.warn(message, GammabarWarning, stacklevel=1)
            analysis = scored_test(pairs, test, method="saddlepoint", **options)
            return analysis, analysis.value()

    def _grid(self, gaps: Gap, values: list[float]) -> Iterator[Bias]:
        levels: list[dict[str, Any]]
        if quantile := self.settings["gamma_quantile"]:
            levels = [
                {"gamma_quantile": (quantile["level"], value)}
                for value in sorted(quantile["values"])
            ]
        else:
            scale = next(
                (key for key in ("gamma_bar", "gamma", "gamma_max") if self.settings[key]), None
            )
            grid = self.settings[scale] if scale else spanning_grid(values)
            levels = [{scale or "gamma_bar": value} for value in sorted(grid)]
        return (resolve_bias(gaps, **level) for level in levels)


def _curve(gaps: Floats, grid: list[Bias]) -> list[Bias]:
    top = max(bias.gamma for bias in grid) or 0.5 / (gaps.mean() or 1)
    return [Bias.at(gamma, gaps) for gamma in np.linspace(0, top, _CURVE_POINTS).tolist()]
