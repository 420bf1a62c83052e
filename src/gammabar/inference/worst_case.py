"""What every bound for matched sets gives: each statistic's moments under its worst bias."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from gammabar.aliases import Floats
from gammabar.inference.adaptive import log_max_tail
from gammabar.inference.normal import correlation_of, standardize


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The moments of K statistics under their worst bias: what every bound for sets returns."""

    excess: Floats  # T - E(T)
    variance: Floats
    covariance: Callable[[], Floats]  # computed only if an adaptive test asks
    margin: Floats | None = None  # of the safe bound
    separable: "WorstCase | None" = None  # that the safe bound started from
    ceiling: Floats | float = np.inf  # that no deviate may exceed

    @cached_property
    def deviates(self) -> Floats:
        return np.minimum(standardize(self.excess, self.variance), self.ceiling)

    @property
    def best_case_z(self) -> float:
        """The largest deviate in the other direction, for which this bias is the best case."""
        return float(standardize(-self.excess, self.variance).max())

    @cached_property
    def correlation(self) -> Floats:
        if len(self.excess) == 1:
            return np.ones((1, 1))
        # All scores rise with the outcome, so a negative value is rounding or sampling noise.
        return np.maximum(correlation_of(self.covariance()), 0)

    def log_tail(self, z: float) -> float:
        """log P(the largest deviate >= z), by the normal approximation."""
        if not np.isfinite(z):
            return float(log_ndtr(-z))
        return log_max_tail(z, self.correlation)
