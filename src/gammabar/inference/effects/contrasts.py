"""Each set's contrast in the outcome and in the dose, and the search for their ratio."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from gammabar.aliases import Flags, Floats

Margins = Callable[[Floats], Floats]
_SCANNED_CELLS = 4_000  # sets times ratios: p-values jump most in small samples
_FEWEST_SCANNED, _MOST_SCANNED = 6, 24


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each set's contrast in the outcome and in the dose. The target is the ratio of their sums.

    `noise` is how far rounding may have moved each outcome contrast.
    """

    outcome: Floats
    dose: Floats
    noise: Floats

    @cached_property
    def direction(self) -> int:
        """The sign of the summed dose contrasts; 0 if the sum is within rounding of 0."""
        total = self.dose.sum()
        return int(np.sign(total)) if abs(total) > 1e-12 * np.abs(self.dose).sum() else 0

    @cached_property
    def estimate(self) -> float:
        return float(self.outcome.sum() / self.dose.sum()) if self.direction else np.nan

    @cached_property
    def residual(self) -> Floats:
        return self.excess(self.estimate if self.direction else 0.0)

    def among(self, members: Flags) -> "Contrasts":
        return Contrasts(self.outcome[members], self.dose[members], self.noise[members])

    def excess(self, ratio: float) -> Floats:
        """The outcome contrasts less the effect `ratio`, with rounding noise set to 0."""
        shift = ratio * self.dose
        excess = self.outcome - shift
        return np.where(np.abs(excess) <= self.noise + 1e-14 * np.abs(shift), 0.0, excess)

    def limit(self, margins: Margins, side: int) -> float:
        """The lowest (side 1) or highest (side -1) ratio whose margin is not positive.

        Ratios are searched by angle, from the estimate at 0 to infinity at a right angle. So an
        unbounded end is found as such, and is never the edge of a search.
        """
        if not self.direction:
            return -side * np.inf
        residual_unit, dose_unit = (typical_size(part) for part in (self.residual, self.dose))
        residual = self.direction * side * self.residual / residual_unit
        dose = self.direction * self.dose / dose_unit

        def margin(angles: Floats) -> Floats:
            turns = np.stack([np.sin(np.pi / 2 - angles), np.sin(angles)], axis=-1)
            return margins(turns @ np.stack([residual, dose]))

        count = int(np.clip(_SCANNED_CELLS // len(dose), _FEWEST_SCANNED, _MOST_SCANNED))
        angles = np.pi / 2 * np.linspace(1, 0, count) ** 1.5
        # The margin need not be monotone, so the scan goes inwards to the outermost crossing.
        scanned = margin(angles)
        first = int(np.argmax(scanned <= 0))
        if scanned[0] <= 0:
            return -side * np.inf
        if first == 0 or not residual.any():
            return self.estimate
        known = dict(zip(angles.tolist(), scanned.tolist(), strict=True))
        angle = brentq(
            lambda at: known[at] if at in known else margin(np.array([at]))[0],
            angles[first],
            angles[first - 1],
            xtol=1e-10,
        )
        return self.estimate - side * float(np.tan(angle)) * residual_unit / dose_unit


def typical_size(values: Floats) -> float:
    """The root mean square, found without overflow; 1 if all are zero."""
    largest = float(np.abs(values).max())
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 1.0
