"""Simulated studies, drawn once and shared by every curve, test and level of bias."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import DIRECTIONS, TIE_RULES
from gammabar.inference.pairs.bias import GammaBarSolver, checked_bound
from gammabar.inference.pairs.gaps import DoseFunction, Gap
from gammabar.inference.pairs.p_values import SignScores, score_matrix
from gammabar.inference.pairs.scores import Score
from gammabar.planning.models import Distribution, Model, dose_by_dose
from gammabar.planning.streams import Stream

_CHUNK_PAIRS = 40_000  # pairs worked on at once: few enough to stay in the processor's cache
_MOST_KEPT_PAIRS = 6_000_000


@dataclass(frozen=True)
class Level:
    """Hidden bias on the "gamma_bar" or the "gamma" scale, fixed within each study.

    `common` replaces every Gamma_i by one value, as dichotomizing the dose does: their "mean", or
    the quantile at a level between 0 and 1.
    """

    scale: str
    value: float
    common: str | float | None = None

    @classmethod
    def given(cls, gamma_bar: float | None, gamma: float | None) -> "Level":
        if gamma is None:
            return cls(
                "gamma_bar", checked_bound("gamma_bar", 1 if gamma_bar is None else gamma_bar)
            )
        if gamma_bar is not None:
            raise InputError("Give the bias on one scale only, not gamma_bar and gamma.")
        return cls("gamma", checked_bound("gamma", gamma, least=0))


@dataclass(frozen=True)
class Scenario:
    """A model and the way its pairs are analysed."""

    model: Model
    kappa: DoseFunction = "identity"
    link: DoseFunction = "identity"
    alternative: str = "greater"
    ties: str = "ignore"

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, DIRECTIONS)
        check_choice("ties", self.ties, TIE_RULES)

    def simplified_for(self, scores: Sequence[Score]) -> "Scenario":
        """Drop kappa if these statistics ignore the dose, so that scenarios can share work."""
        return (
            self if any(score._uses_dose for score in scores) else replace(self, kappa="identity")
        )


class StudyBatch:
    """A batch of simulated studies, with a row for each. It caches gaps, bounds and ranks."""

    def __init__(self, draws: Sequence[Floats], has_ties: bool) -> None:
        self._draws, self._has_ties = draws, has_ties
        self._doses: dict[DoseFunction, Gap] = {}
        self._outcomes: dict[Model, tuple[np.ndarray, Gap]] = {}
        self._scales: dict[DoseFunction, GammaBarSolver] = {}
        self._by_level: dict[tuple[DoseFunction, Level], Floats] = {}
        self._probabilities: dict[
            tuple[DoseFunction, tuple[Level, ...]], tuple[Floats, Floats]
        ] = {}

    def _gap(self, low: Floats, high: Floats) -> Gap:
        # Continuous draws do not tie, so they can skip the allowance for rounding.
        return Gap.between(low, high) if self._has_ties else Gap(np.abs(high - low))

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return self._draws[0], self._draws[0] + self._draws[1]

    def _new_dose(self, role: str, function: DoseFunction) -> Gap:
        return self._gap(*(dose_by_dose(role, function, dose) for dose in self._ends))

    def _new_outcome(self, model: Model) -> tuple[np.ndarray, Gap]:
        low, high = model.outcomes(*self._ends, self._draws[2:])
        gap = self._gap(low, high)
        return ((high > low).view(np.int8) - (high < low).view(np.int8)) * (gap.size > 0), gap

    def dose(self, role: str, function: DoseFunction) -> Gap:
        if function not in self._doses:
            self._doses[function] = self._new_dose(role, function)
        return self._doses[function]

    def outcome(self, model: Model) -> tuple[np.ndarray, Gap]:
        """The signs and sizes of the differences. Only the last model is kept, to bound memory."""
        if model not in self._outcomes:
            self._outcomes = {model: self._new_outcome(model)}
        return self._outcomes[model]

    def bias(self, link: DoseFunction, level: Level) -> tuple[Floats, Floats]:
        """Each study's gamma, and its Gamma_i."""
        gaps = self.dose("link", link).size
        if level.scale == "gamma":
            with np.errstate(over="ignore"):
                gamma, bounds = np.full(len(gaps), level.value), np.exp(level.value * gaps)
        else:
            if link not in self._scales:
                self._scales[link] = GammaBarSolver(gaps, precision=1e-9)
            gamma, bounds = self._scales[link].solve(level.value)
        if isinstance(level.common, str):
            bounds[:] = bounds.mean(axis=-1, keepdims=True)
        elif level.common is not None:
            bounds[:] = np.quantile(bounds, level.common, axis=-1, keepdims=True)
        return gamma, bounds

    def probabilities(self, link: DoseFunction, levels: tuple[Level, ...]) -> tuple[Floats, Floats]:
        """1 / (1 + Gamma_i) and the variance that goes with it, each (studies, levels, pairs)."""
        if (link, levels) not in self._probabilities:
            studies, pairs = self.dose("link", link).size.shape
            p_against = np.empty((studies, len(levels), pairs))
            for index, level in enumerate(levels):
                if (link, level) in self._by_level:
                    p_against[:, index] = self._by_level[link, level]
                else:
                    bounds = self.bias(link, level)[1]
                    bounds += 1
                    self._by_level[link, level] = np.divide(1, bounds, out=p_against[:, index])
            self._probabilities[link, levels] = p_against, p_against * (1 - p_against)
        return self._probabilities[link, levels]

    def statistics(self, scenario: Scenario, scores: Sequence[Score]) -> list[SignScores]:
        """The statistics in each direction under test."""
        signs, outcome = self.outcome(scenario.model)
        matrix = score_matrix(scores, self.dose("kappa", scenario.kappa), outcome, scenario.ties)
        return [SignScores(matrix, signs != side) for side in DIRECTIONS[scenario.alternative]]


class Subsample(StudyBatch):
    """Some pairs of a sample, chosen by `select`. It reuses the gaps, and ranks them afresh."""

    def __init__(self, whole: StudyBatch, select: Callable[[Floats], Floats]) -> None:
        super().__init__((), whole._has_ties)
        self._whole, self._select = whole, select

    def _cut(self, gap: Gap) -> Gap:
        return Gap(self._select(gap.size), None if gap.noise is None else self._select(gap.noise))

    def _new_dose(self, role: str, function: DoseFunction) -> Gap:
        return self._cut(self._whole.dose(role, function))

    def _new_outcome(self, model: Model) -> tuple[np.ndarray, Gap]:
        signs, gap = self._whole.outcome(model)
        return self._select(signs), self._cut(gap)


def _slices(pairs: int, count: int) -> Iterator[slice]:
    step = max(_CHUNK_PAIRS // pairs, 1)
    return (slice(start, start + step) for start in range(0, count, step))


class Studies:
    """Numbered replicates of any size. A smaller study is a prefix of a larger one."""

    def __init__(self, inputs: tuple[Distribution, ...], stream: Stream, replicates: range) -> None:
        self.inputs, self.stream, self.replicates = inputs, stream, replicates
        self._has_ties = any(source.has_ties for source in inputs)
        self._kept, self._kept_pairs = StudyBatch((), self._has_ties), 0

    def keep(self, pairs: int) -> None:
        """Cache the draws for studies up to this size, if they fit in memory."""
        most = _MOST_KEPT_PAIRS // len(self.replicates)
        if self._kept_pairs < pairs <= most:
            self._kept_pairs = pairs = min(pairs + pairs // 2, most)
            draws = np.empty((len(self.inputs), len(self.replicates), pairs))
            self._kept = StudyBatch(list(draws), self._has_ties)
            for at in _slices(pairs, len(self.replicates)):
                draws[:, at] = self._draw(self.replicates[at], pairs)

    def chunks(self, pairs: int) -> Iterator[tuple[slice, StudyBatch]]:
        """Yield the replicates a few at a time, each batch with its positions among them."""
        for at in _slices(pairs, len(self.replicates)):
            if pairs <= self._kept_pairs:
                yield at, Subsample(self._kept, itemgetter((at, slice(pairs))))
            else:
                yield at, StudyBatch(self._draw(self.replicates[at], pairs), self._has_ties)

    def _draw(self, replicates: Sequence[int], pairs: int) -> list[Floats]:
        edges = np.cumsum([0, *(source.width for source in self.inputs)])
        uniforms = np.array(
            [self.stream.uniforms(number, pairs * edges[-1]) for number in replicates]
        )
        uniforms = uniforms.reshape(len(replicates), pairs, -1)
        draws = [
            source.draw(uniforms[..., start : start + source.width])
            for source, start in zip(self.inputs, edges, strict=False)
        ]
        if not all(np.isfinite(column).all() for column in draws):
            raise InputError("A distribution of the model gave a missing or infinite draw.")
        if not (draws[1] > 0).all():
            raise InputError(
                f"dose_gap must be positive, but its distribution gave {draws[1].min():g}."
            )
        return draws
