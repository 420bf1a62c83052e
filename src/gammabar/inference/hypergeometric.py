"""How many treated units fall among the units that a hidden covariate favours.

In a set of n units with m treated, k units have their odds of treatment multiplied by Gamma. The
number treated among them has P(A = a) proportional to C(k, a) C(n - k, m - a) Gamma^a. As for
pairs, the work is in the shortfall min(k, m) - A, which keeps its precision under a large bias.
"""

import numpy as np
from scipy.special import gammaln

from gammabar.aliases import Floats, Indices
from gammabar.errors import InputError
from gammabar.inference.exact import ExactUnavailableError
from gammabar.inference.layout import Segments
from gammabar.inference.roots import find_root

MOST_TERMS = 10_000_000
_MOST_CONVOLVED = 200_000  # possible totals; the work grows with their square


class ShortfallDistributions:
    """Distributions of the number treated among the units that a hidden covariate favours.

    In a set of n units with m treated, k units have their odds of treatment multiplied by Gamma.
    The number treated among them has P(A = a) proportional to C(k, a) C(n - k, m - a) Gamma^a. As
    for pairs, the work is in the shortfall min(k, m) - A, which keeps its precision under a large
    bias. There is one distribution for each entry of `size`, `treated` and `favoured`.
    """

    def __init__(self, size: Indices, treated: Indices, favoured: Indices) -> None:
        most = np.minimum(favoured, treated)
        self.segments = segments = Segments(most - np.maximum(favoured + treated - size, 0) + 1)
        if segments.total > MOST_TERMS:
            raise InputError(
                f"These sets are too large: the bound needs {segments.total:,} terms, and the "
                f"limit is {MOST_TERMS:,} (one set of 6,000 units, half of them treated). Split "
                "the largest sets by full matching, or test a 0/1 outcome with mcnemar."
            )
        log_factorial = gammaln(np.arange(size.max() + 1) + 1)
        count = segments.repeat(most) - segments.place
        others = segments.repeat(treated) - count
        cells = (
            count,
            segments.repeat(favoured) - count,
            others,
            segments.repeat(size - favoured) - others,
        )
        self.log_ways = -sum(log_factorial[cell] for cell in cells)

    def log_probabilities(self, log_bounds: Floats) -> Floats:
        """The log probability of each shortfall, one distribution after another."""
        segments = self.segments
        logs = self.log_ways - segments.repeat(log_bounds) * segments.place
        logs -= segments.repeat(segments.max(logs))
        return logs - segments.repeat(np.log(segments.sum(np.exp(logs))))

    def moments(self, log_bounds: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each distribution."""
        segments, probabilities = self.segments, np.exp(self.log_probabilities(log_bounds))
        mean = segments.sum(probabilities * segments.place)
        return mean, segments.sum(probabilities * (segments.place - segments.repeat(mean)) ** 2)

    def log_tail(self, log_bounds: Floats, observed: int) -> float:
        """log P(the shortfalls add up to `observed` or less), with a small relative error."""
        segments, logs = self.segments, self.log_probabilities(log_bounds)
        if observed >= segments.total - len(segments):
            return 0.0
        if observed > _MOST_CONVOLVED:
            raise ExactUnavailableError(
                f"An exact p-value on sets allows {_MOST_CONVOLVED:,} events to fall the other "
                f"way, and here {observed:,} do. Use method 'normal', which is accurate there."
            )
        if observed == 0:
            return float(logs[segments.starts].sum())

        # Tilting centres the total on the observed value, so that nothing underflows.
        def equation(tilt: float) -> float:
            return observed - float(self.moments(log_bounds + tilt)[0].sum())

        largest_tilt = 2 * np.log(segments.total) + np.abs(np.diff(logs)).clip(max=1e3).max()
        tilt = find_root(equation, 0.0, largest_tilt)
        tilted = self.log_probabilities(log_bounds + tilt)
        masses = np.split(np.exp(tilted), segments.ends[:-1])
        while len(masses) > 1:  # pairwise, and directly: an FFT would lose the tail
            merged = map(np.convolve, masses[::2], masses[1::2])
            masses = [part[: observed + 1] for part in merged] + masses[len(masses) // 2 * 2 :]
        mass = masses[0][: observed + 1]
        tail = mass @ np.exp(tilt * (np.arange(len(mass)) - observed))
        untilting = (logs - tilted)[segments.starts].sum() + tilt * observed
        return min(float(np.log(tail) + untilting), 0.0)
