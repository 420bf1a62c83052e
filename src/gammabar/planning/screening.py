"""Rejections at one sample size, guessed in part from those at a size close to it.

A smaller study is a prefix of a larger one, so a few more pairs barely move its deviate. Only the
replicates near the critical value need to be worked out again.
"""

import numpy as np
from scipy.special import ndtri

from gammabar.inference.arrays import Flags
from gammabar.inference.evidence import DIRECTIONS
from gammabar.planning.rejections import Trial, decisions
from gammabar.planning.samples import Studies

_SPREADS = 4.0  # how far a deviate may move, in standard deviations of that move
_ONE_PAIR = 4.0  # and besides, as one pair with this many times the typical score would move it


class Screen:
    """`guess` may be wrong about a replicate, though that is very rare. `settle` is never."""

    def __init__(self, studies: Studies, trial: Trial, alpha: float) -> None:
        self._studies, self._trial, self._alpha = studies, trial, alpha
        level = alpha / len(DIRECTIONS[trial.scenario.alternative])
        # An adaptive test's critical value lies between these.
        self._critical = -ndtri([level, level / len(trial.plan.procedure.scores)])
        self._known: dict[int, tuple[Flags, Flags]] = {}  # by size: worked out, and rejected
        count = len(studies.replicates)
        self._height, self._size = np.full(count, np.nan), np.ones(count)  # as last worked out

    def guess(self, pairs: int) -> Flags:
        ratio = pairs / self._size
        change = np.abs(ratio - 1)
        # A deviate grows like the root of the size.
        expected = self._height + np.median(self._height) * (np.sqrt(ratio) - 1)
        reach = _SPREADS * np.sqrt(change) + _ONE_PAIR / np.sqrt(pairs) + change
        rejects = expected - reach > self._critical[1]
        is_clear = (rejects | (expected + reach < self._critical[0])) & np.isfinite(expected)
        self._known[pairs] = np.zeros_like(rejects), rejects
        return self._work_out(pairs, ~is_clear)

    def settle(self, pairs: int) -> bool:
        """Work out what was guessed at this size, and say whether the guess was right."""
        worked_out, guessed = self._known[pairs]
        return np.array_equal(guessed, self._work_out(pairs, ~worked_out))

    def _work_out(self, pairs: int, chosen: Flags) -> Flags:
        rows, (worked_out, rejected) = np.flatnonzero(chosen), self._known[pairs]
        rejected = rejected.copy()
        self._studies.keep(pairs)
        rejected[rows], self._height[rows] = decisions(
            self._studies, pairs, self._trial, self._alpha, rows
        )
        self._size[rows] = pairs
        self._known[pairs] = worked_out | chosen, rejected
        return rejected
