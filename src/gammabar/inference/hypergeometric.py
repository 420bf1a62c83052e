"""How many treated units fall among the units that a hidden covariate favours.

In a set of n units with m treated, k units have their odds of treatment multiplied by Gamma. The
number treated among them has P(A = a) proportional to C(k, a) C(n - k, m - a) Gamma^a. As for
pairs, the work is in the shortfall min(k, m) - A, which keeps its precision under a large bias.
"""

import numpy as np
from scipy.special import gammaln

from gammabar.errors import InputError
from gammabar.inference.arrays import Floats
from gammabar.inference.exact import ExactUnavailableError
from gammabar.inference.layout import Integers, Layout
from gammabar.inference.roots import crossing

MOST_TERMS = 10_000_000
_MOST_CONVOLVED = 200_000  # possible totals; the work grows with their square


class Shortfalls:
    """The laws of the shortfall, one for each entry of `size`, `treated` and `favoured`."""

    def __init__(self, size: Integers, treated: Integers, favoured: Integers) -> None:
        most = np.minimum(favoured, treated)
        self.layout = layout = Layout(most - np.maximum(favoured + treated - size, 0) + 1)
        if layout.total > MOST_TERMS:
            raise InputError(
                f"These sets are too large: the bound needs {layout.total:,} terms, and the limit "
                f"is {MOST_TERMS:,} (one set of 6,000 units, half of them treated). Split the "
                "largest sets by full matching, or test a 0/1 outcome with mcnemar."
            )
        log_factorial = gammaln(np.arange(size.max() + 1) + 1)
        count = layout.each(most) - layout.place
        others = layout.each(treated) - count
        cells = count, layout.each(favoured) - count, others, layout.each(size - favoured) - others
        self.log_ways = -sum(log_factorial[cell] for cell in cells)

    def log_chances(self, log_bounds: Floats) -> Floats:
        """The log probability of each shortfall, law after law."""
        layout = self.layout
        logs = self.log_ways - layout.each(log_bounds) * layout.place
        logs -= layout.each(layout.max(logs))
        return logs - layout.each(np.log(layout.sum(np.exp(logs))))

    def moments(self, log_bounds: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each law."""
        layout, chances = self.layout, np.exp(self.log_chances(log_bounds))
        mean = layout.sum(chances * layout.place)
        return mean, layout.sum(chances * (layout.place - layout.each(mean)) ** 2)

    def log_tail(self, log_bounds: Floats, observed: int) -> float:
        """log P(the shortfalls add up to `observed` or less), with a small relative error."""
        layout, logs = self.layout, self.log_chances(log_bounds)
        if observed >= layout.total - len(layout):
            return 0.0
        if observed > _MOST_CONVOLVED:
            raise ExactUnavailableError(
                f"An exact p-value on sets allows {_MOST_CONVOLVED:,} events to fall the other "
                f"way, and here {observed:,} do. Use method 'normal', which is accurate there."
            )
        if observed == 0:
            return float(logs[layout.starts].sum())

        # Tilting centres the total on the observed value, so that nothing underflows.
        def room(tilt: float) -> float:
            return observed - float(self.moments(log_bounds + tilt)[0].sum())

        reach = 2 * np.log(layout.total) + np.abs(np.diff(logs)).clip(max=1e3).max()
        tilt = crossing(room, 0.0, reach)
        tilted = self.log_chances(log_bounds + tilt)
        laws = np.split(np.exp(tilted), layout.ends[:-1])
        while len(laws) > 1:  # pairwise, and directly: an FFT would lose the tail
            merged = map(np.convolve, laws[::2], laws[1::2])
            laws = [law[: observed + 1] for law in merged] + laws[len(laws) // 2 * 2 :]
        mass = laws[0][: observed + 1]
        tail = mass @ np.exp(tilt * (np.arange(len(mass)) - observed))
        untilting = (logs - tilted)[layout.starts].sum() + tilt * observed
        return min(float(np.log(tail) + untilting), 0.0)
