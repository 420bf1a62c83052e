"""Which simulated studies reject, for many tests and levels of bias at once."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import methodcaller

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Flags, Floats
from gammabar.inference.adaptive import max_tails, needs_correlation
from gammabar.inference.normal import SignScores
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
