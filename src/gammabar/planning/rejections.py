"""Which simulated studies reject, for many tests and levels of bias at once."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import methodcaller

import numpy as np
from scipy.special import ndtri

from gammabar.inference.adaptive import max_tails, undecided
from gammabar.inference.arrays import Flags, Floats
from gammabar.inference.normal import Statistics
from gammabar.planning.samples import Level, Part, Sample, Scenario, Studies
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
    """Whether each replicate rejects, by the normal approximation. `advance` hears progress."""
    grouped: dict[int, dict[Scenario, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in dict.fromkeys(trials):
        grouped[trial.plan.planning_pairs(pairs)][trial.scenario].append(trial)
    count = len(studies.replicates)
    grids = {aside: [_Grid(group, count) for group in by.values()] for aside, by in grouped.items()}
    lots = (
        studies.stream.samples(studies.replicates, pairs, max(grids)) if max(grids) else np.empty(0)
    )
    for at, sample in studies.chunks(pairs):
        for aside, group in grids.items():
            planning, testing = _split(sample, pairs, lots[at, :aside]) if aside else (None, sample)
            for grid in group:
                grid.decide(at, planning, testing, alpha)
        if advance:
            advance(len(studies.replicates[at]))
    every_grid = (grid for group in grids.values() for grid in group)
    return {trial: grid.result(trial) for grid in every_grid for trial in grid.trials}


def _split(sample: Sample, pairs: int, lots: np.ndarray) -> tuple[Sample, Sample]:
    chosen = np.zeros((len(lots), pairs), dtype=bool)
    np.put_along_axis(chosen, lots, True, axis=-1)
    planning, testing = (np.flatnonzero(mask).reshape(len(lots), -1) for mask in (chosen, ~chosen))
    return Part(sample, methodcaller("take", planning)), Part(sample, methodcaller("take", testing))


class _Grid:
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

    def decide(self, at: slice, planning: Sample | None, testing: Sample, alpha: float) -> None:
        """Record which of the studies at the positions `at` reject, for every plan and level."""
        sides = testing.statistics(self.scenario, self.scores)
        alpha /= len(sides)
        critical = float(-ndtri(alpha))
        chance, spread = testing.chances(self.scenario.link, self.levels)
        heights = np.max([side.deviates(chance, spread) for side in sides], axis=0)
        pilots = planning.statistics(self.scenario, self.scores) if planning else []
        for plan, own, rejected in zip(self.plans, self.members, self.rejected, strict=True):
            if plan.share is None:
                rejected[at] = _adaptive(
                    sides[0], own, spread, heights[..., own].max(axis=-1), alpha
                )
            elif planning is None:  # no pair to plan on: a draw
                rejected[at] = heights[..., own[0]] >= critical
            else:
                votes, best = heights[..., own] >= critical, np.zeros(len(heights), dtype=np.intp)
                # The choice costs a root search, and matters only where the candidates disagree.
                rows = np.flatnonzero((votes != votes[..., :1]).any(axis=(1, 2)))
                candidates = [
                    (side.scores[rows, k], side.shortfall[rows, k]) for k in own for side in pilots
                ]
                gaps = planning.dose("link", self.scenario.link).size[rows]
                if rows.size:
                    best[rows] = most_robust(candidates, gaps, critical) // len(pilots)
                rejected[at] = votes[np.arange(len(best)), :, best]


def _adaptive(
    statistics: Statistics, own: list[int], spread: Floats, heights: Floats, alpha: float
) -> Flags:
    rejected = heights >= -ndtri(alpha)
    # Only the few deviates near the critical value need the correlation.
    rows, levels = np.nonzero(undecided(heights, alpha, len(own)))
    if rows.size:
        close = Statistics(statistics.scores[rows[:, None], own], statistics.against[rows])
        correlations = close.correlation(spread[rows, levels, None])[:, 0]
        rejected[rows, levels] = max_tails(heights[rows, levels], correlations) <= alpha
    return rejected
