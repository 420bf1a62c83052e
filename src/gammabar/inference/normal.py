"""The normal approximation to the bounding statistic (equation 5), on leading batch axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gammabar.inference.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Statistics:
    """K sign-score statistics on I pairs.

    `scores` is (..., K, I) and `against` (..., I) marks the pairs that do not favour the effect.
    Methods take `chance`, (..., G, I): the chance of going against it, at G levels of bias;
    and `spread`, which is chance * (1 - chance).
    """

    scores: Floats
    against: Flags

    @cached_property
    def shortfall(self) -> Floats:
        """How far each statistic lies below its maximum, (..., K).

        Working from the maximum avoids the cancellation in T - E(T) when bias is large.
        """
        return np.vecdot(self.scores, self.against[..., None, :].astype(float))

    @cached_property
    def squares(self) -> Floats:
        return self.scores * self.scores

    def moments(self, chance: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """T - E(T) and Var(T), each (..., G, K)."""
        expected = np.matvec(self.scores[..., None, :, :], chance)
        variance = np.matvec(self.squares[..., None, :, :], spread)
        return expected - self.shortfall[..., None, :], variance

    def correlation(self, spread: Floats) -> Floats:
        """Correlations of the bounding statistics (Appendix D.5), (..., G, K, K)."""
        weighted = self.scores[..., None, :, :] * spread[..., None, :]
        covariance = np.matvec(self.scores[..., None, None, :, :], weighted)
        return correlation_of(covariance)

    def deviates(self, chance: Floats, spread: Floats) -> Floats:
        """Standardized statistics, (..., G, K)."""
        return standardize(*self.moments(chance, spread))


def correlation_of(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
    product = deviation[..., :, None] * deviation[..., None, :]
    # A constant statistic never rejects; calling it a copy of the others charges nothing.
    ratio = np.divide(covariance, product, out=np.ones_like(product), where=product > 0)
    return np.clip(ratio, -1, 1)


def standardize(excess: Floats, variance: Floats) -> Floats:
    """A statistic that cannot vary is at or beyond its one value, so its p-value is 1 or 0."""
    certain = np.where(excess > 0, np.inf, -np.inf)
    return np.divide(excess, np.sqrt(variance), out=certain, where=variance > 0)


def effective_pairs(scores: Floats) -> Floats:
    """How many pairs with equal scores would spread the variance as evenly as these do."""
    squares = scores * scores
    fourth = np.vecdot(squares, squares)
    return squares.sum(axis=-1) ** 2 / np.where(fourth > 0, fourth, 1)
