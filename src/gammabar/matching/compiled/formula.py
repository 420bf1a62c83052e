"""`StructuredCosts` in integers, with the single-precision screen that prices them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gammabar.matching.compiled import kernels
from gammabar.matching.compiled.kernels import AS_HIGH, AS_LOW, CLOSED, CORE, TOP, Memory
from gammabar.matching.compiled.tiles import Tiling, tiled
from gammabar.matching.compiled.woods import Offers, Wholes, Woods
from gammabar.matching.costs import LOT_BITS, Lots, StructuredCosts
from gammabar.matching.edges import Indices

_ROLES = slice(AS_LOW, AS_HIGH + 1)
_PAIRS_IN_A_BATCH = 2**26  # a few hundredths of a second: worth a thread, and soon interrupted


class FormulaPricer:
    """A pair costs twice its cost and lot in steps, which are 2**`coarser` times the lots' own.

    Units are numbered in the tiles' order.
    """

    def __init__(
        self, costs: StructuredCosts, tiling: Tiling, lots: Lots, coarser: int, threads: int
    ) -> None:
        order, (count, dimensions) = tiling.order, tiling.points.shape
        self.tiling, self.threads, self.step = tiling, threads, lots.step * 2**coarser
        self.task = task = np.zeros((), kernels.TASK)
        task["count"], task["dimensions"] = count, dimensions
        task["rules"], task["inside"] = tiling.reach.shape[1], tiling.inside
        task["steps"], task["lot_shift"] = 1 / self.step, 33 - LOT_BITS + coarser
        self.traits = traits = np.zeros(count, kernels.TRAITS)
        traits["dose"] = costs.dose[order]
        keys = np.append(lots.keys[order].view(np.int64), np.zeros(kernels.LANES, np.int64))
        self._memory = {"traits": traits, "keys": keys, "points": tiling.points}
        if costs.reward is not None:  # rounded for each unit, so that swapped partners tie exactly
            traits["reward"] = np.rint((costs.reward[order] - np.median(costs.reward)) / self.step)
        # The screen's unit is about a typical cost, which keeps it within single precision's range.
        unit = 2.0**50 * lots.step
        task["screen"] = self._screen = self.step / 2 / unit
        self._fine_units = tiling.blank_tiles(unit**-0.5)
        self._sizes = 2 / unit * np.einsum("ij,ij->i", tiling.axes, tiling.axes)
        if costs.lean is not None and np.ptp(costs.lean):
            traits["lean"] = costs.lean[order]
            factors = np.array([traits["dose"], traits["lean"]])
            factors -= factors.mean(axis=1, keepdims=True)
            widths = np.abs(factors).max(axis=1, keepdims=True)
            factors *= np.sqrt(widths.prod() / unit) / widths
            self._fine_units[:, [kernels.DOSE, kernels.LEAN]] = tiled(factors)
            self._sizes += np.square(factors).sum(axis=0)
        self._units = self._fine_units.astype(np.float32)
        self._lows = tiled(self._units.min(axis=2).T, np.inf)
        self._highs = tiled(self._units.max(axis=2).T)

    def recost(self, offers: Offers) -> Offers:
        """Every unit's offers, at these costs."""
        offers = offers.copy()
        self.task["kept"] = offers.shape[1]
        Memory().run(kernels.cost_offers, task=self.task, offers=offers, **self._memory)
        return offers

    def survey(self, woods: Woods, rows: Indices, limits: Wholes, kept: int) -> Offers:
        self._set_prices(woods)
        woods.memory.bind(**self._memory, reach=self.tiling.reach, fine_units=self._fine_units)
        woods.memory.bind(units=self._units, lows=self._lows, highs=self._highs, limits=limits)
        offers = np.empty((len(rows), kept), kernels.OFFER)
        length = max(_PAIRS_IN_A_BATCH // woods.count, 1)

        def price(start: int) -> None:
            batch, task = slice(start, start + length), self.task.copy()
            task["rows"], task["kept"] = offers[batch].shape
            memory, fields = Memory(woods.memory), self._units.shape[1]
            memory.bind(own=np.empty(fields, np.float32), fine_own=np.empty(fields))
            memory.run(kernels.survey_formula, task=task, rows=rows[batch], offers=offers[batch])

        starts = range(0, len(rows), length)
        if self.threads > 1 and len(starts) > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(price, starts))
        else:
            list(map(price, starts))
        return offers

    def _set_prices(self, woods: Woods) -> None:
        """Give each screen each unit's share of a pair's slack, less its share of the error.

        A screen adds d + 6 terms, each rounded a few times. All are bounded by the two units'
        sizes, so its error is under d + 16 roundings of their sum. Twice that is taken off in
        single precision, and far more in double, where the turn to the axes also counts. Two steps
        more cover the rounding of the integer cost.
        """
        prices, screen = woods.prices, self._screen
        dual, reward = prices["dual"] * screen, self.traits["reward"] * (2 * screen)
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
