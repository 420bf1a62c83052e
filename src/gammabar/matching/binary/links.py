"""Links between treated units and controls: what they cost, and which are worth a look."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from gammabar.aliases import Floats, Indices
from gammabar.matching.constraints import Constraint
from gammabar.matching.python_solver.edges import edge_keys

# Costs are rounded to this many steps: fine enough not to matter, and so coarse that equal costs
# stay equal whatever the units of a covariate. It is no round number, so no cost lies on a half.
_STEPS = 2.0**28 * np.pi
# A step is too coarse if it exceeds both these shares: of the matched units' spread (a squared
# distance), and of the mean cost of their links.
_SHARE_OF_SPREAD, _SHARE_OF_COST = 1e-5, 1e-3
_FAR = 1e3  # a link is far if it costs this many times the matched units' spread
_FLOOR = 0.01  # the share of its distance that a link of a full match costs at the least
_WINDOW = 3
_TILE_ROWS, _TILE_CELLS = 256, 2**16
# tiles(treated, controls) is a new array with a value for each of their links.
Tiles = Callable[[Indices, Indices], Floats]


class LinkCosts:
    """The cost of linking a treated unit t to a control c.

    cost(t, c) = |p_t - p_c|² + offset + a_t - a_c, for `points` p and `penalty` a. With `positive`,
    no link is free, which full matching needs. The solver sees costs `rounded` to multiples of
    `step`.
    """

    def __init__(self, points: Floats, penalty: Floats, *, offset: float, positive: bool) -> None:
        self.points, self.penalty = points - points.mean(axis=0), penalty
        self.offset, self.positive = offset, positive
        squares = np.square(self.points).sum(axis=1)
        self.step = float(4 * squares.max() + offset + np.ptp(penalty) or 1.0) / _STEPS

    def of(self, treated: Indices, controls: Indices) -> Floats:
        distance = np.full(np.broadcast(treated, controls).shape, self.offset)
        for values in self.points.T:
            distance += np.square(values[treated] - values[controls])
        cost = distance + (self.penalty[treated] - self.penalty[controls])
        return np.maximum(cost, _FLOOR * distance) if self.positive else cost

    def rounded(self, treated: Indices, controls: Indices) -> Indices:
        return np.rint(self.of(treated, controls) / self.step).astype(np.int64) + self.positive

    def tiles(self, prices: Floats | None = None) -> Tiles:
        """Blocks of costs in steps, plus the treated unit's price and less the control's."""
        prices = np.zeros(len(self.penalty)) if prices is None else prices
        floored = self.positive and self.penalty.any()
        shifts = np.zeros_like(prices) if floored else self.penalty / self.step + prices
        # A block is one matrix product.
        points, ones = self.points / np.sqrt(self.step), np.ones_like(prices)
        squares = np.square(points).sum(axis=1)
        own = squares + shifts + self.offset / self.step + (self.positive and not floored)
        left = np.column_stack([-2 * points, own, ones])
        right = np.column_stack([points, ones, squares - shifts])

        def tile(treated: Indices, controls: Indices) -> Floats:
            block = left[treated] @ right.take(controls, axis=0).T
            if floored:
                least = _FLOOR * block
                block += self.penalty[treated, None] / self.step
                block -= self.penalty[controls] / self.step
                np.maximum(block, least, out=block)
                block += prices[treated, None] + 1
                block -= prices[controls]
            return block

        return tile

    def refined(self, treated: Indices, controls: Indices, step: float) -> "CappedCosts | None":
        """These costs with a finer step, if `step` was too coarse for the match with these links.

        The first step follows the farthest unit, so one outlier can round all other costs to 0.
        """
        spread = _spread(self.points[np.union1d(treated, controls)]) if len(treated) else 0.0
        if not spread or step <= _SHARE_OF_SPREAD * spread:
            return None
        costs = self.of(treated, controls)
        distances = np.abs(costs - self.offset)
        far = distances > _FAR * spread
        if far.all() or step <= _SHARE_OF_COST * distances[~far].mean():
            return None
        # Far links that a finer step does not remove are needed, so the second try keeps them.
        for kept in (np.zeros_like(far), far):
            # No cost is below -ptp(penalty), so any match with a capped link costs more than this.
            cap = 2 * (np.abs(costs[~kept]).sum() + len(costs) * np.ptp(self.penalty))
            if 0 < cap / _STEPS < step / 10:
                return CappedCosts(self, cap, treated[kept], controls[kept])
        return None


class CappedCosts(LinkCosts):
    """Link costs that the solver sees as `cap` at the most, and as 0 for the links to be kept."""

    def __init__(self, costs: LinkCosts, cap: float, treated: Indices, controls: Indices) -> None:
        self.points, self.penalty = costs.points, costs.penalty
        self.offset, self.positive = costs.offset, costs.positive
        self.cap, self.step, self.kept = cap, cap / _STEPS, edge_keys(treated, controls)

    def rounded(self, treated: Indices, controls: Indices) -> Indices:
        costs = np.minimum(self.of(treated, controls), self.cap)
        if len(self.kept):
            costs[np.isin(edge_keys(treated, controls), self.kept)] = 0
        return np.rint(costs / self.step).astype(np.int64) + self.positive

    def tiles(self, prices: Floats | None = None) -> Tiles:
        # At so fine a step, a matrix product would lose the costs in its own rounding.
        prices = np.zeros(len(self.penalty)) if prices is None else prices
        return lambda treated, controls: (
            self.rounded(treated[:, None], controls) + prices[treated, None] - prices[controls]
        )


def _spread(points: Floats) -> float:
    """The median squared distance from the points' median, among those that are not at it."""
    squares = np.square(points - np.quantile(points, 0.5, axis=0, method="lower")).sum(axis=1)
    return float(np.quantile(squares[squares > 0], 0.5, method="lower")) if squares.any() else 0.0


@dataclass(frozen=True, eq=False)
class CandidateLinks:
    """Links of low value, and the least value of any link at each unit (inf if it has none)."""

    treated: Indices
    controls: Indices
    values: Floats
    least: Floats
    best_treated: Indices  # for each control, the treated unit of its least value


class LinkSearch:
    """Passes over every allowed link, a tile at a time, so that memory stays small.

    The treated come first, and each group is sorted by its `strata`. `breadth` is the number of
    links that a pass finds for each treated unit, at the least.
    """

    def __init__(
        self,
        treated: int,
        strata: Indices,
        constraints: Sequence[Constraint],
        breadth: int,
        threads: int = 1,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.treated, self.strata = treated, strata
        self.constraints, self.breadth = constraints, breadth
        self._threads, self._progress, self._passes = threads, progress, 0
        # Identical units would all ask for the same partners, unless their ties were broken.
        rng = np.random.default_rng(0)
        self._tie_breakers = rng.random(3 * _TILE_CELLS) / 2
        self._places = rng.integers(_TILE_CELLS, size=len(strata))

    def _tiles(self, rows: Indices) -> Iterator[tuple[Indices, Indices]]:
        theirs = self.strata[self.treated :]
        firsts, ends = (np.searchsorted(theirs, self.strata[rows], s) for s in ("left", "right"))
        start = 0
        while start < len(rows):
            # Small strata share a tile; a large one has its own.
            reach = max(ends[start], firsts[start] + _TILE_CELLS // 32)
            end = min(start + _TILE_ROWS, int(np.searchsorted(ends, reach, "right")))
            columns = self.treated + np.arange(firsts[start], ends[end - 1])
            parts = max(self.breadth, len(columns) * (end - start) // _TILE_CELLS)
            for part in range(min(parts, len(columns))):
                yield rows[start:end], columns[part::parts]
            start = end

    def _forbid(self, block: Floats, treated: Indices, controls: Indices) -> None:
        if self.strata[treated[0]] != self.strata[treated[-1]]:
            np.putmask(block, self.strata[treated, None] != self.strata[controls], np.inf)
        for constraint in self.constraints:
            np.putmask(block, constraint.forbids(treated[:, None], controls), np.inf)

    def in_line(self, places: Floats, copies: int) -> tuple[Indices, Indices]:
        """Likely links for units on a line, where each treated unit needs `copies` controls.

        The best match then keeps the order of the units, so a dense group finds its partners far
        along the line. Pricing alone would take many passes to find those links.
        """
        order = np.lexsort((places.round(8), self.strata))
        treated, controls = order[order < self.treated], order[order >= self.treated]
        passed = np.cumsum(order >= self.treated)
        if swapped := len(treated) > len(controls):
            few, many, nearest = (
                controls,
                treated,
                (np.arange(len(order)) - passed)[order >= self.treated],
            )
        else:
            copies = min(copies, len(controls) // len(treated))
            few, many = np.repeat(treated, copies), controls
            nearest = np.repeat(passed[order < self.treated], copies)
        turns = np.arange(len(few))
        skipped = scipy.optimize.isotonic_regression(nearest - turns).x.clip(
            0, len(many) - len(few)
        )
        window = (turns + skipped.astype(np.intp))[:, None] + np.arange(-_WINDOW, _WINDOW + 1)
        ends = np.repeat(few, window.shape[1]), many.take(window.ravel(), mode="clip")
        first, second = ends[::-1] if swapped else ends
        allowed = self.strata[first] == self.strata[second]
        for constraint in self.constraints:
            allowed &= ~constraint.forbids(first, second)
        return first[allowed], second[allowed]

    def with_negative(self, rows: Indices, values: Tiles) -> Indices:
        """Those of these treated units that have a link of negative value."""
        self._passes += 1
        if self._progress:
            self._progress(
                f"looking for better controls for the treated units, pass {self._passes}"
            )
        found = np.zeros(self.treated, bool)

        def search(part: Indices) -> None:
            for treated, controls in self._tiles(part):
                if len(treated := treated[~found[treated]]):
                    block = values(treated, controls)
                    if len(suspects := np.flatnonzero(block.min(axis=1) < -0.5)):
                        block, treated = block[suspects], treated[suspects]
                        self._forbid(block, treated, controls)
                        found[treated] = block.min(axis=1) < -0.5

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(search, np.array_split(rows, 1 + len(rows) // (4 * _TILE_ROWS))))
        return np.flatnonzero(found)

    def candidates(self, rows: Indices, values: Tiles) -> CandidateLinks:
        """Each of these treated units' best link in each tile, by `values` rounded to steps."""
        least, best_treated = np.full(len(self.strata), np.inf), np.zeros(len(self.strata), np.intp)
        found = [(rows[:0], rows[:0], least[:0])]
        for treated, controls in self._tiles(rows):
            block = values(treated, controls)
            np.rint(block, out=block)
            tie_breakers = sliding_window_view(
                self._tie_breakers[self._places[controls[0]] :], len(controls)
            )
            block += tie_breakers[self._places[treated] % len(tie_breakers)]
            self._forbid(block, treated, controls)
            best = block.argmin(axis=1)
            lowest = block[np.arange(len(treated)), best]
            least[treated] = np.minimum(least[treated], lowest)
            allowed = lowest < np.inf
            found.append((treated[allowed], controls[best[allowed]], lowest[allowed]))
            lowest = block.min(axis=0)
            better = np.flatnonzero(lowest < least[controls])
            least[controls[better]] = lowest[better]
            best_treated[controls[better]] = treated[block.T[better].argmin(axis=1)]
        first, second, value = map(np.concatenate, zip(*found, strict=True))
        return CandidateLinks(first, second, value, least, best_treated)
