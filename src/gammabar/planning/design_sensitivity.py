"""Design sensitivities (Theorem 3.4) and Bahadur-Rosenbaum slopes (Theorem 3.5).

The theorems' expectations are means over one large simulated sample. Each value is also computed on
25 sections of the sample, with their own ranks. The standard deviation of those, scaled to the
whole, is the Monte Carlo standard error.
"""

from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.pairs.bias import gamma_bar_of
from gammabar.inference.pairs.exact_tails import rate_and_derivatives, solve_tilt
from gammabar.inference.pairs.gaps import DoseFunction
from gammabar.inference.pairs.scores import Score
from gammabar.inference.search import Rows, newton
from gammabar.planning.models import Distribution
from gammabar.planning.samples import Level, Scenario, Studies, StudyBatch, Subsample
from gammabar.planning.streams import POPULATION, Stream

SECTIONS, _LARGEST_SECTION = 25, 5000
_FEWEST_BEHIND_MEAN = 25  # times the largest Gamma_i that their sum must reach
_LARGEST_SHARE = 0.02  # of the bias, in one pair; beyond it the sections understate the error
_SMALLEST_POPULATION = 1000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value on the whole population and on its sections, each that `share` of the whole."""

    value: float
    sections: Floats
    share: float

    @property
    def standard_error(self) -> float:
        if not np.isfinite([self.value, *self.sections]).all():
            return np.nan
        with np.errstate(over="ignore"):
            return float(self.sections.std(ddof=1) * np.sqrt(self.share))

    def divided_by(self, other: "Estimate") -> "Estimate":
        """The ratio, with sections linearized so that a small denominator cannot blow up."""
        ratio = self.value / other.value
        return Estimate(
            ratio, ratio + (self.sections - ratio * other.sections) / other.value, self.share
        )


UNDEFINED = Estimate(np.nan, np.full(SECTIONS, np.nan), 1.0)


class Population:
    """One large sample of pairs from a model, which stands for an infinite study."""

    def __init__(self, inputs: tuple[Distribution, ...], stream: Stream, size: int) -> None:
        if not size >= _SMALLEST_POPULATION:
            raise InputError(f"population is {size}; use {_SMALLEST_POPULATION} pairs or more.")
        ((_, self.whole),) = Studies(inputs, stream, range(POPULATION, POPULATION + 1)).chunks(size)
        each = min(size // SECTIONS, _LARGEST_SECTION)
        self.share = each / size
        self.sections = Subsample(
            self.whole, lambda row: row[:, : SECTIONS * each].reshape(SECTIONS, -1)
        )
        self._scored: dict[tuple[Scenario, Score], list[tuple[Floats, Floats]]] = {}
        self._design_sensitivities: dict[tuple[Scenario, Score], tuple[Estimate, Estimate]] = {}
        self._slopes: dict[tuple[Scenario, Score, Level], Estimate] = {}
        self._dominated: dict[tuple[DoseFunction, Level], bool] = {}

    def _scores(self, scenario: Scenario, score: Score) -> list[tuple[Floats, Floats]]:
        """Scores and shortfalls, of the whole and of the sections, in the favoured direction."""
        if (scenario, score) not in self._scored:
            whole, sections = (part.statistics(scenario, [score]) for part in self._parts)
            side = int(np.argmin([statistics.shortfall.item() for statistics in whole]))
            unit = whole[side].scores.max() or 1.0
            if len(self._scored) > 5:
                self._scored.clear()
            self._scored[scenario, score] = [
                (statistics.scores[:, 0] / unit, statistics.shortfall[:, 0] / unit)
                for statistics in (whole[side], sections[side])
            ]
        return self._scored[scenario, score]

    @property
    def _parts(self) -> tuple[StudyBatch, StudyBatch]:
        return self.whole, self.sections

    def design_sensitivity(self, scenario: Scenario, score: Score) -> tuple[Estimate, Estimate]:
        """Estimate gamma* (equation 6) and Gamma-bar* = E exp(gamma* x gap), by Theorem 3.4."""
        scenario = scenario.simplified_for([score])
        if (scenario, score) not in self._design_sensitivities:
            gaps = [part.dose("link", scenario.link).size for part in self._parts]
            whole, sections = self._scores(scenario, score)
            gammas = _design_gamma(*sections, gaps[1], 0.0, 1e-2)
            gamma = _design_gamma(*whole, gaps[0], float(np.median(gammas)), 1e-3)
            gamma_bars = [
                np.where(
                    np.isfinite(values), gamma_bar_of(np.nan_to_num(values, posinf=0), gap), np.inf
                )
                for values, gap in zip((gamma, gammas), gaps, strict=True)
            ]
            if np.isfinite(gamma[0]):
                # With a long tail of gaps the mean Gamma_i may not exist, whatever the sample says.
                relative = np.exp(gamma[0] * (gaps[0] - gaps[0].max()))
                if relative.sum() < _FEWEST_BEHIND_MEAN:
                    gamma_bars[0] = np.full(1, np.nan)
            self._design_sensitivities[scenario, score] = (
                Estimate(float(gamma[0]), gammas, self.share),
                Estimate(float(gamma_bars[0][0]), gamma_bars[1], self.share),
            )
        return self._design_sensitivities[scenario, score]

    def widest_gap_decides(self, link: DoseFunction, level: Level) -> bool:
        """Whether one pair so dominates Gamma-bar that another sample would give another gamma."""
        if (link, level) not in self._dominated:
            excess = self.whole.bias(link, level)[1] - 1
            most = excess.max()
            self._dominated[link, level] = np.isinf(most) or most > _LARGEST_SHARE * excess.sum()
        return self._dominated[link, level]

    def slope(self, scenario: Scenario, score: Score, level: Level) -> Estimate:
        """Estimate the slope 2 (mu t - omega_0(t)) of Theorem 3.5, at its maximum in t.

        It is undefined at or past the design sensitivity.
        """
        scenario = scenario.simplified_for([score])
        if (scenario, score, level) not in self._slopes:
            self._slopes[scenario, score, level] = self._slope(scenario, score, level)
        return self._slopes[scenario, score, level]

    def _slope(self, scenario: Scenario, score: Score, level: Level) -> Estimate:
        parts = self._scores(scenario, score)
        (scores, shortfall), (section_scores, section_shortfall) = parts
        probabilities = [
            part.probabilities(scenario.link, (level,))[0][:, 0] for part in self._parts
        ]
        if np.vecdot(scores, probabilities[0])[0] <= shortfall[0]:
            return UNDEFINED
        if shortfall[0] > 0:
            # One section, and then all of them together, start the search on the whole.
            tilt = 0.0
            for count in (1, SECTIONS):
                part = (
                    section_scores[:count].reshape(1, -1),
                    probabilities[1][:count].reshape(1, -1),
                )
                short = section_shortfall[:count].sum(keepdims=True)
                if 0 < short[0] < np.vecdot(*part)[0]:
                    tilt = _largest_rate(*part, short, tilt, 0.15)[0]
            tilt, whole = _largest_rate(scores, probabilities[0], shortfall, tilt, 0.02)
        else:  # no pair goes against the effect, and the p-value is the probability of that
            tilt = 1e300
            whole = rate_and_derivatives(np.array([tilt]), scores, probabilities[0], shortfall)[
                0
            ].item()
        # The slope is a maximum over the tilt, so a section's own tilt would change little.
        sections = rate_and_derivatives(
            np.array([tilt]), section_scores, probabilities[1], section_shortfall
        )[0]
        return Estimate(2 * whole / scores.size, 2 * sections / section_scores.shape[1], self.share)


def _largest_rate(
    scores: Floats, p_against: Floats, shortfall: Floats, tilt: float, tolerance: float
) -> tuple[float, float]:
    """The tilt that maximizes the rate, and that maximum, to about the cube of `tolerance`."""
    maximum = np.nan

    def equation(tilts: Floats, _: Rows) -> tuple[Floats, Floats]:
        nonlocal maximum
        rate, excess, variance = rate_and_derivatives(tilts, scores, p_against, shortfall)
        with np.errstate(all="ignore"):
            maximum = (rate + excess**2 / (2 * variance)).item()
            return -np.log1p(excess / shortfall), variance / (excess + shortfall)

    return newton(equation, np.array([tilt]), low=0, tolerance=tolerance).item(), maximum


def _design_gamma(
    scores: Floats, shortfall: Floats, gaps: Floats, start: float, tolerance: float
) -> Floats:
    """Solve equation 6, E[q expit(gamma x gap)] = mu, for gamma in each row.

    The answer is 0 if the test fails even without bias, and infinite if no bias explains the
    effect.
    """
    unmovable = np.vecdot(scores, gaps == 0) / 2
    needs_bias = shortfall < scores.sum(axis=-1) / 2
    gammas = np.where(needs_bias, np.inf, 0.0)
    rows = np.flatnonzero(needs_bias & (shortfall > unmovable))
    if rows.size:
        unit = gaps.mean()
        gammas[rows] = (
            solve_tilt(
                gaps[rows] / unit,
                np.zeros((len(rows), 1)),
                scores[rows],
                shortfall[rows],
                start=np.full(len(rows), start * unit if np.isfinite(start) else 0.0),
                tolerance=tolerance,
            )
            / unit
        )
    return gammas


def index_of_largest(estimates: list[Estimate]) -> int:
    """Find the component that gives an adaptive or split test its value (Theorem 4.2)."""
    return int(np.argmax([np.nan_to_num(estimate.value, nan=-1) for estimate in estimates]))
