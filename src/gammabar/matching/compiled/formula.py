"""`StructuredCosts` in integers, with the single-precision screen that prices them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gammabar.aliases import Indices
from gammabar.matching.compiled import kernels
from gammabar.matching.compiled.kernels import AS_HIGH, AS_LOW, CLOSED, CORE, TOP, Memory
from gammabar.matching.compiled.tiles import Tiling, tiled
from gammabar.matching.compiled.woods import Candidates, Ints, MatchingState
from gammabar.matching.costs import TIE_BITS, StructuredCosts, TieBreakers

_ROLES = slice(AS_LOW, AS_HIGH + 1)
_PAIRS_IN_A_BATCH = 2**26  # a few hundredths of a second: worth a thread, and soon interrupted


class FormulaPricer:
    """Prices `StructuredCosts`, with the units numbered in the tiles' order.

    A pair costs twice the sum of its cost and its tie-breaker, in steps that are 2**`coarser` times
    the tie-breakers' own.
    """

    def __init__(
        self,
        costs: StructuredCosts,
        tiling: Tiling,
        tie_breakers: TieBreakers,
        coarser: int,
        threads: int,
    ) -> None:
        order, (count, dimensions) = tiling.order, tiling.points.shape
        self.tiling, self.threads, self.step = tiling, threads, tie_breakers.step * 2**coarser
        self.task = task = np.zeros((), kernels.TASK)
        task["count"], task["dimensions"] = count, dimensions
        task["rules"], task["inside"] = tiling.reach.shape[1], tiling.inside
        task["steps"], task["tie_shift"] = 1 / self.step, 33 - TIE_BITS + coarser
        self.unit_terms = unit_terms = np.zeros(count, kernels.UNIT_TERMS)
        unit_terms["dose"] = costs.dose[order]
        keys = np.append(
            tie_breakers.keys[order].view(np.int64), np.zeros(kernels.TILE_SIZE, np.int64)
        )
        self._memory = {"unit_terms": unit_terms, "keys": keys, "points": tiling.points}
        if costs.reward is not None:  # rounded for each unit, so that swapped partners tie exactly
            unit_terms["reward"] = np.rint(
                (costs.reward[order] - np.median(costs.reward)) / self.step
            )
        # The screen's unit is about a typical cost, which keeps it within single precision's range.
        unit = 2.0**50 * tie_breakers.step
        task["screen"] = self._screen = self.step / 2 / unit
        self._fine_units = tiling.blank_tiles(unit**-0.5)
        self._sizes = 2 / unit * np.einsum("ij,ij->i", tiling.axes, tiling.axes)
        if costs.penalty is not None and np.ptp(costs.penalty):
            unit_terms["penalty"] = costs.penalty[order]
            factors = np.array([unit_terms["dose"], unit_terms["penalty"]])
            factors -= factors.mean(axis=1, keepdims=True)
            widths = np.abs(factors).max(axis=1, keepdims=True)
            factors *= np.sqrt(widths.prod() / unit) / widths
            self._fine_units[:, [kernels.DOSE, kernels.PENALTY]] = tiled(factors)
            self._sizes += np.square(factors).sum(axis=0)
        self._units = self._fine_units.astype(np.float32)
        self._lows = tiled(self._units.min(axis=2).T, np.inf)
        self._highs = tiled(self._units.max(axis=2).T)

    def recost(self, candidates: Candidates) -> Candidates:
        """Every unit's candidate edges, with these costs."""
        candidates = candidates.copy()
        self.task["kept"] = candidates.shape[1]
        Memory().run(kernels.cost_candidates, task=self.task, candidates=candidates, **self._memory)
        return candidates

    def price_edges(
        self, matching: MatchingState, rows: Indices, limits: Ints, kept: int
    ) -> Candidates:
        self._set_prices(matching)
        matching.memory.bind(**self._memory, reach=self.tiling.reach, fine_units=self._fine_units)
        matching.memory.bind(units=self._units, lows=self._lows, highs=self._highs, limits=limits)
        candidates = np.empty((len(rows), kept), kernels.CANDIDATE)
        length = max(_PAIRS_IN_A_BATCH // matching.count, 1)

        def price(start: int) -> None:
            batch, task = slice(start, start + length), self.task.copy()
            task["rows"], task["kept"] = candidates[batch].shape
            memory, fields = Memory(matching.memory), self._units.shape[1]
            memory.bind(own=np.empty(fields, np.float32), fine_own=np.empty(fields))
            memory.run(
                kernels.price_formula, task=task, rows=rows[batch], candidates=candidates[batch]
            )

        starts = range(0, len(rows), length)
        if self.threads > 1 and len(starts) > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(price, starts))
        else:
            list(map(price, starts))
        return candidates

    def _set_prices(self, matching: MatchingState) -> None:
        """Give each screen each unit's share of a pair's slack, less its share of the error.

        A screen adds d + 6 terms, each rounded a few times. All are bounded by the two units'
        sizes, so its error is under d + 16 roundings of their sum. Twice that is taken off in
        single precision, and far more in double, where the turn to the axes also counts. Two steps
        more cover the rounding of the integer cost.
        """
        prices, screen = matching.prices, self._screen
        dual, reward = prices["dual"] * screen, self.unit_terms["reward"] * (2 * screen)
        core = prices["core"] * screen
        sizes = self._sizes + np.abs(dual) + np.abs(reward) + core
        error = (self.tiling.axes.shape[1] + 16) * sizes
        dual = np.where(prices["dual"] == CLOSED, -np.inf, dual + 4 * screen)
        roles = np.array([reward, -reward]) - dual
        shared = tiled(np.array([prices["top"], core + np.inf if self.task["apart"] else core]))
        for tiles, rounding in ((self._units, 2.0**-23), (self._fine_units, 2.0**-46)):
            tiles[:, _ROLES] = tiled(roles - rounding * error, np.inf)
            tiles[:, TOP : CORE + 1] = shared
        self._lows[:, _ROLES] = tiled(self._units[:, _ROLES].min(axis=2).T, np.inf)
