"""Bounds for sets with more than two doses.

A set's doses z go to its units with a probability proportional to exp(gamma * sum of z_j u_j), for
some u in [0, 1]^n. The statistic is the sum of dose score times outcome score. Arrays follow the
segments, with outcomes rising in each set; `links` are the doses on the link's scale, rescaled to
run from 0 to 1, so that a set's log bound multiplies them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri_exp

from gammabar.aliases import Flags, Floats
from gammabar.errors import InputError
from gammabar.inference.assignments import worst_means
from gammabar.inference.layout import Segments
from gammabar.inference.worst_case import WorstCase

# For each statistic and size of set: the programmes last solved, and their answers.
Solved = dict[tuple[int, int], tuple[Floats, Floats]]
MOST_STEPS = 20_000_000  # units times the rarer outcome's count, summed over the sets


@dataclass(frozen=True, eq=False)
class DoseScores:
    """K statistics: `doses` and `outcomes` are (K, units), and centred in each set."""

    segments: Segments
    links: Floats
    doses: Floats
    outcomes: Floats


@dataclass(frozen=True, eq=False)
class SharpEventBound(DoseScores):
    """The sharp bound for an outcome with two values (Zhang, Small and Heng 2024).

    The worst u is then the event itself.
    """

    events: Flags

    def __post_init__(self) -> None:
        sizes, counts = self.segments.sizes, self.segments.sum(self.events.astype(int))
        if (steps := int(sizes @ np.minimum(counts, sizes - counts))) > MOST_STEPS:
            raise InputError(
                f"These sets are too large: the bound needs {steps:,} steps, and the limit is "
                f"{MOST_STEPS:,} (one set of 6,000 units, half with the event). Split the largest "
                "sets, or cut the dose in two and use mcnemar."
            )

    def worst(self, log_bounds: Floats) -> WorstCase:
        segments, count = self.segments, len(self.doses)
        steps = self.outcomes[:, segments.ends - 1] - self.outcomes[:, segments.starts]
        # Units with an event come last. Where most have one, it is quicker to draw the others.
        flipped = segments.sum(self.events.astype(int)) * 2 > segments.sizes
        signs = segments.repeat(np.where(flipped, -1, 1))
        drawn = self.events ^ segments.repeat(flipped)
        values = self.doses * segments.repeat(steps) * signs
        log_odds = self.links * segments.repeat(np.minimum(log_bounds, 1e12)) * signs
        observed = segments.sum(values * drawn).T
        excess, covariance = np.zeros(count), np.zeros((count, count))
        for sets, places in segments.blocks():
            means, covariances = _subset_sum_moments(
                values.T[places], log_odds[places], drawn[places].sum(axis=1)
            )
            set_excess = observed[sets] - means
            excess += np.where(np.abs(set_excess) > 1e-14 * np.abs(means), set_excess, 0).sum(
                axis=0
            )
            covariance += covariances.sum(axis=0)
        return WorstCase(excess, np.diagonal(covariance), lambda: covariance)


def _subset_sum_moments(
    values: Floats, log_odds: Floats, counts: np.ndarray
) -> tuple[Floats, Floats]:
    """The mean and covariance of a sum of `counts` of each set's `values`, (S, n, K).

    A subset's probability is proportional to the product of its odds. Units join one at a time, and
    entry j describes the subsets of j units so far, so that no subset is ever listed.
    """
    sets, size, count = values.shape
    most = int(counts.max())
    log_total = np.full((sets, most + 1), -np.inf)
    log_total[:, 0] = 0
    mean, covariance = np.zeros((sets, most + 1, count)), np.zeros((sets, most + 1, count, count))
    for unit in range(size):
        reach = min(unit + 1, most)
        fewer, same = np.s_[:, :reach], np.s_[:, 1 : reach + 1]
        taken = log_total[fewer] + log_odds[:, unit, None]
        odds = (taken - log_total[same])[..., None, None]
        share, other = expit(odds), expit(-odds)
        step = mean[fewer] + values[:, unit, None] - mean[same]
        between = other * step[..., :, None] * step[..., None, :]
        covariance[same] = other * covariance[same] + share * (covariance[fewer] + between)
        mean[same] += share[..., 0] * step
        log_total[same] = np.logaddexp(log_total[same], taken)
    return mean[np.arange(sets), counts], covariance[np.arange(sets), counts]


@dataclass(frozen=True, eq=False)
class RelaxedDoseBound(DoseScores):
    """The bound for any outcome (Zhang and Heng 2025): bound each set's mean, then studentize.

    Under bias what is left is skewed, so its sample variance is smallest just when its mean is
    largest. With `safe`, the variance is at least that under the probabilities that bound the mean.
    """

    safe: bool
    solved: Solved

    def worst(self, log_bounds: Floats) -> WorstCase:
        segments = self.segments
        found = np.empty((3, len(self.doses), len(segments)))
        for sets, places in segments.blocks():
            links = self.links[places] * np.minimum(log_bounds[sets, None], 1e12)
            for row, (doses, outcomes) in enumerate(zip(self.doses, self.outcomes, strict=True)):
                given = np.stack([links, doses[places], outcomes[places]])
                found[:, row, sets] = self._solve((row, places.shape[1]), given)
        excesses, variances, log_probabilities = found
        centred = excesses - excesses.mean(axis=1, keepdims=True)
        covariance = centred @ centred.T * len(segments) / max(len(segments) - 1, 1)
        variance = np.maximum(np.diagonal(covariance), self.safe * variances.sum(axis=1))
        # If every set agrees with the effect, a sample variance near 0 would reject at any bias.
        # Yet the p-value is at least the probability that each set does as well again.
        ceiling = -ndtri_exp(np.minimum(log_probabilities.sum(axis=1), 0))
        return WorstCase(excesses.sum(axis=1), variance, lambda: covariance, ceiling=ceiling)

    def _solve(self, key: tuple[int, int], given: Floats) -> Floats:
        """Solve the linear programmes of the sets whose scores have changed since the last call.

        Late in the search for an interval few ranks still move, so most answers can be reused.
        """
        found, changed = np.empty((3, given.shape[1])), np.ones(given.shape[1], dtype=bool)
        if key in self.solved:
            before, found = self.solved[key]
            changed = (given != before).any(axis=(0, 2))
        if changed.any():
            found[:, changed] = worst_means(*given[:, changed])
        self.solved[key] = given, found
        return found
