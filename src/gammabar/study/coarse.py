"""When ranks of a coarse outcome's residuals mislead.

Many pairs share one raw difference, such as one point on a scale of five. Adjustment moves each by
a fraction of a point, and ranks magnify that into the whole width of the tie. If the moves lean one
way, as they do where a little imbalance remains, a rank test sees an effect.
"""

import numpy as np

from gammabar.aliases import Floats
from gammabar.inference.gaps import Gap
from gammabar.inference.pairs import FIT_NOISE
from gammabar.matching.sets import MatchedSets

_TOLERATED_SHIFT = 0.25  # of a standard error, which turns a level of 5% into 8%


def ranks_mislead(outcome: Floats, residuals: Floats, sets: MatchedSets) -> bool:
    """Whether ranks of a coarse outcome's residuals would suggest an effect that is not there.

    Many pairs share one raw difference, such as one point on a scale of five. Adjustment moves each
    by a fraction of a point, and ranks magnify that into the whole width of the tie. If the moves
    lean one way, as they do where a little imbalance remains, Wilcoxon's deviate shifts. A set
    counts by its two end units.
    """
    low, high = sets.units[sets.starts], sets.units[sets.starts + sets.sizes - 1]
    gaps = Gap.between(outcome[low], outcome[high])
    _, first, ties, counts = np.unique(
        gaps.rank, return_index=True, return_inverse=True, return_counts=True
    )
    if len(counts) < 2:
        return False
    # A move of more than half the way to the next difference leaves its tie.
    steps = np.diff(gaps.size[first])
    half_step = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))[ties] / 2
    moves = residuals[high] - residuals[low] - (outcome[high] - outcome[low])
    splits = (np.abs(moves) > FIT_NOISE * np.abs(residuals).mean()) & (np.abs(moves) < half_step)
    # Each split moves a rank by a quarter of its tie, on average; the variance is I³ / 3.
    shift = (splits * np.sign(moves)) @ (counts[ties] - 1) / 4
    return bool(abs(shift) > _TOLERATED_SHIFT * np.sqrt(len(low) ** 3 / 3))
