"""Simulated power, for many tests and levels of bias at once, and the sample size for a power."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import methodcaller

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Flags, Floats
from gammabar.inference.pairs.adaptive import max_tails, needs_correlation
from gammabar.inference.pairs.p_values import SignScores
from gammabar.inference.pairs.scores import Noether, Sign
from gammabar.planning.answers import small_sample_note
from gammabar.planning.design_sensitivity import Population, index_of_largest
from gammabar.planning.samples import Level, Scenario, Studies, StudyBatch, Subsample
from gammabar.planning.splitting import Plan, most_robust


@dataclass(frozen=True)
class Trial:
    """One test at one level of bias."""

    scenario: Scenario
    plan: Plan
    level: Level


def rejections(
    studies: Studies,
    pairs: int,
    trials: Iterable[Trial],
    alpha: float,
    advance: Callable[[int], None] | None = None,
) -> dict[Trial, Flags]:
    """Say whether each replicate rejects, by the normal method. `advance` is told of progress."""
    grouped: dict[int, dict[Scenario, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in dict.fromkeys(trials):
        grouped[trial.plan.planning_pairs(pairs)][trial.scenario].append(trial)
    count = len(studies.replicates)
    grids = {
        n_planning: [_ScenarioTrials(group, count) for group in by.values()]
        for n_planning, by in grouped.items()
    }
    chosen_pairs = (
        studies.stream.samples(studies.replicates, pairs, max(grids)) if max(grids) else np.empty(0)
    )
    for at, sample in studies.chunks(pairs):
        for n_planning, group in grids.items():
            planning, testing = (
                _split(sample, pairs, chosen_pairs[at, :n_planning])
                if n_planning
                else (None, sample)
            )
            for grid in group:
                grid.decide(at, planning, testing, alpha)
        if advance:
            advance(len(studies.replicates[at]))
    every_grid = (grid for group in grids.values() for grid in group)
    return {trial: grid.result(trial) for grid in every_grid for trial in grid.trials}


def _split(
    sample: StudyBatch, pairs: int, chosen_pairs: np.ndarray
) -> tuple[StudyBatch, StudyBatch]:
    """Divide each study into its planning pairs and the pairs that are tested."""
    chosen = np.zeros((len(chosen_pairs), pairs), dtype=bool)
    np.put_along_axis(chosen, chosen_pairs, True, axis=-1)
    planning, testing = (
        np.flatnonzero(mask).reshape(len(chosen_pairs), -1) for mask in (chosen, ~chosen)
    )
    return Subsample(sample, methodcaller("take", planning)), Subsample(
        sample, methodcaller("take", testing)
    )


class _ScenarioTrials:
    """The trials of one scenario, which share their scores."""

    def __init__(self, trials: list[Trial], replicates: int) -> None:
        self.trials, self.scenario = trials, trials[0].scenario
        self.plans = list(dict.fromkeys(trial.plan for trial in trials))
        self.levels = tuple(dict.fromkeys(trial.level for trial in trials))
        self.scores = list(
            dict.fromkeys(score for plan in self.plans for score in plan.procedure.scores)
        )
        self.members = [
            [self.scores.index(score) for score in plan.procedure.scores] for plan in self.plans
        ]
        self.rejected = np.empty((len(self.plans), replicates, len(self.levels)), dtype=bool)

    def result(self, trial: Trial) -> Flags:
        return self.rejected[self.plans.index(trial.plan), :, self.levels.index(trial.level)]

    def decide(
        self, at: slice, planning: StudyBatch | None, testing: StudyBatch, alpha: float
    ) -> None:
        """Record which of the studies at the positions `at` reject, for every plan and level."""
        sides = testing.statistics(self.scenario, self.scores)
        alpha /= len(sides)
        critical = float(-ndtri(alpha))
        p_against, pair_variance = testing.probabilities(self.scenario.link, self.levels)
        z_values = np.max([side.deviates(p_against, pair_variance) for side in sides], axis=0)
        planning_sides = planning.statistics(self.scenario, self.scores) if planning else []
        for plan, own, rejected in zip(self.plans, self.members, self.rejected, strict=True):
            if plan.share is None:
                rejected[at] = _adaptive(
                    sides[0], own, pair_variance, z_values[..., own].max(axis=-1), alpha
                )
            elif planning is None:  # with no pair to plan on, the first test is used
                rejected[at] = z_values[..., own[0]] >= critical
            else:
                rejects = z_values[..., own] >= critical
                best = np.zeros(len(z_values), dtype=np.intp)
                # The choice costs a root search, and matters only where the candidates disagree.
                rows = np.flatnonzero((rejects != rejects[..., :1]).any(axis=(1, 2)))
                candidates = [
                    (side.scores[rows, k], side.shortfall[rows, k])
                    for k in own
                    for side in planning_sides
                ]
                gaps = planning.dose("link", self.scenario.link).size[rows]
                if rows.size:
                    best[rows] = most_robust(candidates, gaps, critical) // len(planning_sides)
                rejected[at] = rejects[np.arange(len(best)), :, best]


def _adaptive(
    statistics: SignScores, own: list[int], pair_variance: Floats, z_values: Floats, alpha: float
) -> Flags:
    """Say which largest deviates reach the critical value of equation 7."""
    rejected = z_values >= -ndtri(alpha)
    # Only the few deviates near the critical value need the correlation.
    rows, levels = np.nonzero(needs_correlation(z_values, alpha, len(own)))
    if rows.size:
        close = SignScores(statistics.scores[rows[:, None], own], statistics.against[rows])
        correlations = close.correlation(pair_variance[rows, levels, None])[:, 0]
        rejected[rows, levels] = max_tails(z_values[rows, levels], correlations) <= alpha
    return rejected


_PILOT_PAIRS = 20_000
_HEADROOM = 1.1  # the slope alone tends to understate the size
_LONGEST_DIP = 6


@dataclass(frozen=True, eq=False)
class SizeEstimate:
    """A sample size. `pairs` is infinite, and `note` says why, if the target is out of reach."""

    pairs: float
    standard_error: float = np.nan
    rejected: Flags | None = None  # of each replicate, at `pairs`
    note: str = ""

    def divided_by(self, other: "SizeEstimate") -> tuple[float, float]:
        """The ratio of two sizes found on the same replicates, and its standard error."""
        if self.rejected is None or other.rejected is None:
            return np.nan, np.nan
        ratio = self.pairs / other.pairs
        varied = not (self.rejected.all() or other.rejected.all())
        together = np.corrcoef(self.rejected, other.rejected)[0, 1] if varied else 0.0
        own, theirs = self.standard_error / self.pairs, other.standard_error / other.pairs
        return ratio, ratio * float(
            np.sqrt(max(own**2 + theirs**2 - 2 * together * own * theirs, 0))
        )


class SizeSearch:
    """A search for the number of pairs at which simulated power reaches a target.

    Simulated power is not quite monotone, so the answer is a crossing of the target: power reaches
    it with that many pairs, and not with one fewer.
    """

    def __init__(
        self, studies: Studies, alpha: float, target: float, most: int, population: int
    ) -> None:
        self.studies, self.alpha, self.target, self.most = studies, alpha, target, most
        self._population_sizes = sorted({min(_PILOT_PAIRS, population), population})
        self._populations: dict[int, Population] = {}
        # Power is about Phi(sqrt(pairs * slope) - z_alpha), which guides every step.
        self._target_z = float(ndtri(target) - ndtri(alpha))

    def find(self, trial: Trial) -> SizeEstimate:
        """Bracket the size, starting from the slope, and narrow the bracket to one pair."""
        slope = self._slope(trial)
        if np.isnan(slope):
            return SizeEstimate(
                np.inf, note="unreachable: the bias is at or past the design sensitivity"
            )
        replicates = len(self.studies.replicates)
        needed = np.ceil(self.target * replicates - 1e-9)
        goal = self._z_of(needed - 0.5)
        scores = trial.plan.procedure.scores
        fewest = max(score._fewest_pairs for score in scores)
        # The bracket: each end's size, and its power on the scale that is linear in sqrt(size).
        short = (int((fewest - 1) / (1 - (trial.plan.share or 0))), 0.0)
        enough = (self.most + 1, np.inf)
        guess, passing, streak = _HEADROOM * self._target_z**2 / max(slope, 1e-12), None, 0
        while enough[0] - short[0] > 1:
            pairs = round(min(max(guess, short[0] + 1), enough[0] - 1))
            rejected = self._rejected(trial, pairs)
            z = self._z_of(rejected.sum())
            if rejected.sum() >= needed:
                enough, passing, streak = (pairs, z), rejected, min(streak, 0) - 1
            else:
                short, streak = (pairs, z), max(streak, 0) + 1
            if passing is None or short[1] == 0:
                guess = pairs * (goal / max(z, goal / 3)) ** 2
                guess += (guess - pairs) * (
                    abs(streak) - 1
                )  # take longer steps where power is flat
            else:
                share = (goal - short[1]) / (enough[1] - short[1]) if abs(streak) < 2 else 0.5
                guess = short[0] + share * (enough[0] - short[0])
        if passing is None:
            reached = f"power is {rejected.mean():.3f} there" if streak else "the test needs more"
            note = f"unreachable with up to {self.most} pairs: {reached}"
            return SizeEstimate(np.inf, note=note)
        pairs = enough[0]
        if all(isinstance(score, Sign | Noether) and not score._uses_dose for score in scores):
            # A count has saw-toothed power, which can dip under the target for several sizes.
            below = pairs - 2
            while below >= max(pairs - _LONGEST_DIP, fewest):
                if (rejected := self._rejected(trial, below)).sum() >= needed:
                    pairs, passing = below, rejected
                below -= 1
        return SizeEstimate(
            pairs, pairs * self._relative_error(), passing, small_sample_note(pairs)
        )

    def _rejected(self, trial: Trial, pairs: int) -> Flags:
        self.studies.keep(pairs)
        return rejections(self.studies, pairs, [trial], self.alpha)[trial]

    def _z_of(self, count: float) -> float:
        """Turn a count of rejections into z_power + z_alpha, which is linear in sqrt(size)."""
        share = (count + 0.5) / (len(self.studies.replicates) + 1)
        return max(float(ndtri(share) - ndtri(self.alpha)), 1e-3)

    def _relative_error(self) -> float:
        """The error of the power, over the slope of the power curve."""
        power_error = np.sqrt(self.target * (1 - self.target) / len(self.studies.replicates))
        density = np.exp(-(ndtri(self.target) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float(2 * power_error / (density * self._target_z))

    def _slope(self, trial: Trial) -> float:
        """Estimate the slope from a small population, or from the full one if it may be 0."""
        for size in self._population_sizes:
            if size not in self._populations:
                self._populations[size] = Population(self.studies.inputs, self.studies.stream, size)
            slopes = [
                self._populations[size].slope(trial.scenario, score, trial.level)
                for score in trial.plan.procedure.scores
            ]
            best = slopes[index_of_largest(slopes)]
            if best.value > 2 * best.standard_error:
                break
        return best.value
