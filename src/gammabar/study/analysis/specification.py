"""Fits the tests of one outcome under one link and one kappa."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import (
    ApproximationWarning,
    GammabarWarning,
    InputError,
    ValidityWarning,
    some_of,
)
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.exact_tails import ExactUnavailableError
from gammabar.inference.pairs.gaps import Gap
from gammabar.inference.pairs.score_names import Procedure
from gammabar.inference.pairs.scores import Huber, PermutationT
from gammabar.inference.pairs.sensitivity_value import ScoredTest, spanning_grid
from gammabar.inference.results import SensitivityValue, state_hypothesis
from gammabar.inference.sensitivity import default_bound, default_tests, link_gaps, scored_test
from gammabar.inference.sets.matched_sets import Sample, as_pairs
from gammabar.matching.matched_sets import MatchedSets
from gammabar.study.analysis.outcome import OutcomeSample
from gammabar.study.notes import captured_warnings
from gammabar.study.options.analysis import AnalysisOptions
from gammabar.study.options.formulas import Formula, dose_function, effect_of, resolve_test

OPPOSITE = {"greater": "less", "less": "greater", "two-sided": "two-sided"}


@dataclass(frozen=True, eq=False)
class FittedTest:
    """A test, scored on the sample that `adjust` gives.

    `inaccuracies` are the reasons why its p-value may be inaccurate, and `cautions` why its
    sensitivity value may mislead. They undermine a finding only if this is the headline test.
    """

    test: Procedure
    adjust: str
    sample: Sample
    scored: ScoredTest
    value: SensitivityValue
    inaccuracies: list[str]
    cautions: list[str]


def _first_adaptive(tests: list[Procedure]) -> Procedure:
    return next((test for test in tests if len(test.scores) > 1), tests[0])


class Specification:
    """One outcome under one link and one kappa, with its tests and its levels of bias.

    `alternative` concerns what units are matched on, which may be an instrument.

    `discouraged` says that the instrument lowers the dose. `prefix` leads each warning.
    """

    def __init__(
        self,
        outcome: OutcomeSample,
        options: AnalysisOptions,
        link: str,
        kappa: str,
        bounds: Floats | None,
        *,
        discouraged: bool,
        prefix: str,
    ) -> None:
        self.outcome, self.options, self.link, self.kappa = outcome, options, link, kappa
        self._bounds, self.discouraged, self._prefix = bounds, discouraged, prefix
        self.alternative = OPPOSITE[options.alternative] if discouraged else options.alternative
        self.adjust = options.adjust or "none"
        self.labels = {"outcome": outcome.name, "link": link, "kappa": kappa}
        self.shared: dict[str, Any] = {
            "alpha": options.alpha,
            "link": dose_function(link),
            "kappa": dose_function(kappa),
            "bound": options.bound or default_bound(outcome.sample("none")),
        }
        self._fitted: dict[tuple[str, str, str], FittedTest] = {}

    @cached_property
    def tests(self) -> list[Procedure]:
        """The tests that the options name, or else the defaults for this kind of outcome."""
        if self.options.tests:
            return [resolve_test(name, self.options.scores) for name in self.options.tests]
        names = default_tests(self.outcome.sample("none"), event_residuals=bool(self.outcome.times))
        tests = [resolve_test(name, {}) for name in names]
        if self.adjust != "none" and not any(map(self._suits_residuals, tests)):
            tests.append(self._test_of_residuals())
        return tests

    @cached_property
    def headline_test(self) -> Procedure:
        """The test that gives the verdict. The list of tests fixes it, so no result can pick it."""
        adjusted = [test for test in self.tests if self._adjust_of(test) != "none"]
        return _first_adaptive(self.tests if self.options.tests else adjusted or self.tests)

    @cached_property
    def headline(self) -> FittedTest:
        fitted = self.fit(self.headline_test, self._adjust_of(self.headline_test))
        for doubt in (*fitted.inaccuracies, *fitted.cautions):
            warnings.warn(self._prefix + doubt, ValidityWarning, stacklevel=1)
        return fitted

    @cached_property
    def fitted(self) -> list[FittedTest]:
        """Every test, fitted, with one warning for all that may be inaccurate."""
        every = [self.fit(test, self._adjust_of(test)) for test in self.tests]
        if inexact := [each for each in every if each is not self.headline and each.inaccuracies]:
            others = some_of((each.test.name for each in inexact[1:]), 12)
            message = (
                "This concerns a secondary test, and not the verdict."
                f" {inexact[0].inaccuracies[0]}" + f" The same holds for {others}." * bool(others)
            )
            warnings.warn(self._prefix + message, ApproximationWarning, stacklevel=1)
        cautioned = [each for each in every if each.cautions]
        if cautioned and not self.headline.cautions:
            names = some_of((each.test.name for each in cautioned), 12)
            message = f"{self._prefix}{names}: {cautioned[0].cautions[0]}"
            warnings.warn(message, GammabarWarning, stacklevel=1)
        return every

    def headline_under(self, adjust: str, alternative: str | None = None) -> FittedTest:
        """The headline test under another adjustment or alternative, without repeating its
        warnings.

        The t test stands in where the headline's scores fail, as Huber's do on a scale of 0.
        """
        test = self.headline.test
        if adjust != "none":
            self.outcome.adjustment(adjust)  # whose own warnings do count
            test = test if self._suits_residuals(test) else self._test_of_residuals()
        with warnings.catch_warnings(action="ignore"):
            try:
                return self.fit(test, adjust, alternative)
            except InputError:
                return self.fit(self._test_of_residuals(), adjust, alternative)

    def rematched(self, sets: MatchedSets) -> "Specification":
        """The same analysis of another match of the cohort."""
        settings = self.options, self.link, self.kappa, self._bounds
        outcome = self.outcome.rematched(sets)
        return Specification(outcome, *settings, discouraged=self.discouraged, prefix="")

    def _suits_residuals(self, test: Procedure) -> bool:
        """Whether the test may use residuals. Ranks of a much tied outcome's residuals would rank
        the fit, and lose power or mislead.
        """
        by_size = all(isinstance(score, PermutationT | Huber) for score in test.scores)
        return by_size or self.outcome.suits_ranks

    def _test_of_residuals(self) -> Procedure:
        names = default_tests(self.outcome.sample("none"), event_residuals=True)
        return _first_adaptive([resolve_test(name, {}) for name in names])

    def _adjust_of(self, test: Procedure) -> str:
        return self.adjust if self.adjust != "none" and self._suits_residuals(test) else "none"

    def fit(self, test: Procedure, adjust: str, alternative: str | None = None) -> FittedTest:
        """Score a test and find its sensitivity value, once for each set of arguments."""
        key = test.name, adjust, alternative or self.alternative
        if key not in self._fitted:
            self._fitted[key] = self._fit(test, adjust, key[2])
        return self._fitted[key]

    def _fit(self, test: Procedure, adjust: str, alternative: str) -> FittedTest:
        effect = effect_of(self.options.effect)
        shift = effect if isinstance(effect, Formula) and adjust != "none" else None
        sample = self.outcome.sample(adjust, shift)
        options = self.shared | {"alternative": alternative, "ties": self.options.ties}
        options["effect"] = 0.0 if shift else effect

        def fitted_by(method: str) -> FittedTest:
            with captured_warnings(ApproximationWarning) as inaccuracies:
                scored = scored_test(sample, test, method=method, **options)
            scored.settings["hypothesis"] = state_hypothesis(effect, alternative)
            with captured_warnings(ValidityWarning) as cautions:
                value = scored.value()
            return FittedTest(test, adjust, sample, scored, value, inaccuracies, cautions)

        try:
            return fitted_by(self.options.method)
        except ExactUnavailableError:
            method = "saddlepoint" if as_pairs(sample) else "normal"
            message = (
                f"{test.name}: an exact p-value is out of reach, so the {method} one is given."
            )
            warnings.warn(message, GammabarWarning, stacklevel=1)
            return fitted_by(method)

    @cached_property
    def gaps(self) -> Gap:
        return link_gaps(self.outcome.sample("none"), self.shared["link"])

    @cached_property
    def grid(self) -> list[Bias]:
        """The levels of bias in the tables, from the least."""
        grid = [resolve_bias(self.gaps, **level) for level in self._levels()]
        if min(self.options.gamma or [0]) == 1 and self.outcome.design.doses.binary:
            warnings.warn(
                f"gamma is the logarithm of Γ, so these values test Γ ="
                f" {some_of(f'{bias.gamma_bar:.3g}' for bias in grid)}. For Rosenbaum's Γ itself,"
                " use gamma_bar.",
                ValidityWarning,
                stacklevel=1,
            )
        return grid

    @cached_property
    def biases(self) -> list[Bias]:
        """The grid, and then the bounds that the data give, if they do."""
        if self._bounds is None:
            return self.grid
        sets = self.outcome.design.match.sets
        largest = np.maximum.reduceat(self._bounds[sets.units], sets.starts)
        return [*self.grid, resolve_bias(self.gaps, bounds=largest)]

    def _levels(self) -> Iterator[dict[str, Any]]:
        if quantile := self.options.gamma_quantile:
            return ({"gamma_quantile": (quantile.level, at)} for at in sorted(quantile.values))
        for scale in ("gamma_bar", "gamma", "gamma_max"):
            if values := getattr(self.options, scale):
                return ({scale: value} for value in sorted(values))
        spanned = spanning_grid(fitted.value.gamma_bar for fitted in self.fitted)
        if np.isnan(self.headline.value.gamma_bar):
            # With no finding, another test's tiny value must not hide how the interval widens.
            spanned += [value for value in spanning_grid([]) if value > spanned[-1]]
        return ({"gamma_bar": value} for value in spanned)
