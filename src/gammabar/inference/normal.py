"""The normal approximation to the bounding statistic (equation 5), on leading batch axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gammabar.aliases import Flags, Floats


@dataclass(frozen=True, eq=False)
class SignScores:
    """K sign-score statistics T = sum of q_i over the pairs that favour the effect.

    `scores` holds the q_i, (..., K, I), and `against`, (..., I), marks the pairs that do not favour
    the effect. Methods take two arrays of shape (..., G, I), for G levels of bias: `p_against` is
    1 - p_i, and `pair_variance` is p_i (1 - p_i).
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

    def moments(self, p_against: Floats, pair_variance: Floats) -> tuple[Floats, Floats]:
        """Compute T - sum q_i p_i and sum q_i^2 p_i (1 - p_i) of equation 5, each (..., G, K)."""
        expected = np.matvec(self.scores[..., None, :, :], p_against)
        variance = np.matvec(self.squares[..., None, :, :], pair_variance)
        return expected - self.shortfall[..., None, :], variance

    def correlation(self, pair_variance: Floats) -> Floats:
        """Compute rho* of Section 4.1 and Appendix D.5 for each two statistics, (..., G, K, K)."""
        weighted = self.scores[..., None, :, :] * pair_variance[..., None, :]
        covariance = np.matvec(self.scores[..., None, None, :, :], weighted)
        return correlation_of(covariance)

    def deviates(self, p_against: Floats, pair_variance: Floats) -> Floats:
        """Compute the standardized statistics z of equations 5 and 7, (..., G, K)."""
        return standardize(*self.moments(p_against, pair_variance))


def correlation_of(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
    product = deviation[..., :, None] * deviation[..., None, :]
    # A constant statistic never rejects; correlation 1 leaves the critical value as it is.
    ratio = np.divide(covariance, product, out=np.ones_like(product), where=product > 0)
    return np.clip(ratio, -1, 1)


def standardize(excess: Floats, variance: Floats) -> Floats:
    """Divide T - E(T) by its standard deviation.

    With no variance the result is infinite, so that the p-value is 0 or 1.
    """
    certain = np.where(excess > 0, np.inf, -np.inf)
    return np.divide(excess, np.sqrt(variance), out=certain, where=variance > 0)


def effective_pairs(scores: Floats) -> Floats:
    """Count the effective number of pairs, (sum q^2)^2 / sum q^4."""
    squares = scores * scores
    fourth = np.vecdot(squares, squares)
    return squares.sum(axis=-1) ** 2 / np.where(fourth > 0, fourth, 1)
