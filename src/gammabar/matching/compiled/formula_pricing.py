"""Solve `StructuredCosts` in 64-bit integers, without holding a matrix of costs.

`Tiling` puts near units side by side, `FormulaPricer` prices them a tile at a time, and
`solve_round` runs one search.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices
from gammabar.matching.compiled import kernels
from gammabar.matching.compiled.kernels import (
    AS_HIGH,
    AS_LOW,
    CLOSED,
    COORDINATES,
    CORE,
    DOSE_RANK,
    MOST_CAP,
    TILE_SIZE,
    TOP,
    Memory,
)
from gammabar.matching.compiled.search import Deadline, StartingDuals, initial_duals, search
from gammabar.matching.compiled.state import Candidates, Ints, MatchingState
from gammabar.matching.cost_formula import TIE_BITS, PairRule, StructuredCosts, TieBreakers

Singles = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Tiling:
    """The units in tiles of near neighbours, with the constraints on their pairs as ranks.

    It stays the same when the reward, the penalty or the seed changes. All arrays are in the tiles'
    `order`. `axes` has the points, centred and rotated to their principal axes, and `ranks` has a
    row for the dose and one for each rule.
    """

    order: Indices
    points: Floats
    axes: Floats
    ranks: Singles
    reach: Singles
    inside: int  # how many of the rules, the first ones, keep partners near

    @classmethod
    def of(cls, costs: StructuredCosts) -> "Tiling":
        count, rules = len(costs.dose), costs.rules
        centred = costs.points - costs.points.mean(axis=0)
        axes = centred @ np.linalg.eigh(centred.T @ centred)[1]
        ranks = np.empty((1 + len(rules), count), np.float32)
        ranks[0] = np.unique(costs.dose, return_inverse=True)[1]
        reach = np.empty((count, len(rules), 2), np.float32)
        for place, rule in enumerate(rules):
            ranks[1 + place], reach[:, place] = _ranked(rule)
        # A rule divides the tiles as a coordinate would on which its reach is a short distance.
        length = float(np.median(axes.std(axis=0))) if axes.size else 0.0
        features = [*axes.T, costs.dose * (1.2 * length / (costs.dose.std() or 1))]
        for place, rule in enumerate(rules):
            if rule.near:
                span = np.mean(reach[:, place, 1] - reach[:, place, 0]) + 1
                features.append(ranks[1 + place] * (3 * (length or 1) / span))
        order = _kd_tree_order(np.column_stack(features), costs.strata)
        inside = sum(rule.near for rule in rules)
        return cls(order, costs.points[order], axes[order], ranks[:, order], reach[order], inside)

    @cached_property
    def treated(self) -> NDArray[np.bool_] | None:
        """Which units have the higher dose, if there are only two doses."""
        return self.ranks[0] == 1 if self.ranks[0].max() == 1 else None

    def blank_tiles(self, scale: float) -> Floats:
        """Tiles, as (tile, field, place), with the ranks and with the axes times `scale`."""
        count, dimensions = self.axes.shape
        fields = np.zeros((COORDINATES + dimensions + len(self.ranks) - 1, count))
        fields[DOSE_RANK] = self.ranks[0]
        fields[COORDINATES : COORDINATES + dimensions] = self.axes.T * scale
        fields[COORDINATES + dimensions :] = self.ranks[1:]
        return tiled(fields)


def tiled(fields: NDArray, padding: float | None = None) -> NDArray:
    """Reshape (field, item) to (tile, field, place), padded with `padding` or the last item."""
    count = fields.shape[1]
    full = np.empty((len(fields), count + -count % TILE_SIZE), fields.dtype)
    full[:, :count], full[:, count:] = fields, fields[:, -1:] if padding is None else padding
    return np.ascontiguousarray(full.reshape(len(fields), -1, TILE_SIZE).swapaxes(0, 1))


def _ranked(rule: PairRule) -> tuple[Indices, Indices]:
    """Each unit's rank, and the first and last rank that the rule counts as near it."""
    order = np.argsort(rule.values)
    ranks = np.argsort(order)
    units = np.arange(len(order))

    def is_near(places: Indices) -> NDArray[np.bool_]:
        return rule.forbids(units, order[places]) != rule.near

    ends = [_furthest(is_near, ranks, beyond) for beyond in (-1, len(order))]
    return ranks, np.column_stack(ends)


def _furthest(holds: Callable[[Indices], NDArray], start: Indices, beyond: int) -> Indices:
    """By bisection, the last place from `start` towards `beyond` at which something holds."""
    good, bad = start, np.full(len(start), beyond)
    for _ in range(len(start).bit_length()):
        middle = (good + bad + (beyond < 0)) // 2
        passed = holds(middle)
        good, bad = np.where(passed, middle, good), np.where(passed, bad, middle)
    return good


def _kd_tree_order(features: Floats, strata: Indices | None) -> Indices:
    """The leaves of a k-d tree within each stratum, cut where tiles end."""
    order, ends = np.arange(len(features)), [len(features)]
    if strata is not None:
        order = np.argsort(strata, kind="stable")
        ends = np.cumsum(np.unique(strata, return_counts=True)[1]).tolist()
    pending = list(zip([0, *ends], ends, strict=False))
    while pending:
        start, end = pending.pop()
        middle = (start + end + TILE_SIZE) // (2 * TILE_SIZE) * TILE_SIZE
        if start < middle < end:
            units = order[start:end]
            widest = features[units[:: len(units) // 256 + 1]].var(axis=0).argmax()
            order[start:end] = units[np.argpartition(features[units, widest], middle - start)]
            pending += (start, middle), (middle, end)
    return order


_ROLES = slice(AS_LOW, AS_HIGH + 1)
_PAIRS_IN_A_BATCH = 2**24  # about a hundredth of a second: worth a thread, and soon interrupted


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
        treated = tiling.treated
        self.group = None if treated is None else np.flatnonzero(treated == (treated.mean() < 0.5))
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


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The tiles and duals of one solve, which speed up the next on the same units."""

    fingerprint: bytes
    last: tuple[FormulaPricer, StartingDuals]
    size: int


def solve_round(
    costs: StructuredCosts,
    tie_breakers: TieBreakers,
    size: int,
    start: WarmStart | None,
    deadline: Deadline,
    threads: int,
) -> tuple[Indices, float, bool, WarmStart]:
    """Solve once, from `start` if it fits these units.

    Returns the pairs, a lower bound on their costs with tie-breakers, whether they are proved
    optimal, and the start for the next solve.
    """
    fingerprint = costs.fingerprint()
    last = start.last if start and start.fingerprint == fingerprint else None
    tiling, coarser = last[0].tiling if last else Tiling.of(costs), 0
    if start and size < 0.9 * start.size:  # giving up many pairs takes longer than starting again
        last = None
    while True:
        pricer = FormulaPricer(costs, tiling, tie_breakers, coarser, threads)
        initial = _warm_start(*last, pricer, size) if last else _cold_start(pricer, size)
        try:
            proof = search(pricer, size, initial, deadline)
        except OverflowError:  # tight calipers can chain pairs, whose costs add up in the duals
            coarser += 4
        else:
            pairs, bound = tiling.order[proof.matching.pairs], proof.lower_bound * pricer.step / 2
            following = WarmStart(fingerprint, (pricer, proof.initial), len(pairs))
            return pairs, bound, proof.complete, following


def _cold_start(pricer: FormulaPricer, size: int) -> StartingDuals:
    """Starting duals from the rewards alone."""
    # A unit whose reward is far from the median will earn it, whoever its partner is.
    return initial_duals(pricer, -2 * np.abs(pricer.unit_terms["reward"]), size)


def _warm_start(
    earlier: FormulaPricer, initial: StartingDuals, pricer: FormulaPricer, size: int
) -> StartingDuals:
    """Starting duals from those of the last solve."""
    ratio, candidates = earlier.step / pricer.step, pricer.recost(initial.candidates)
    duals, cap, treated = initial.duals * ratio, initial.cap * ratio, pricer.tiling.treated
    if treated is None:
        return StartingDuals(_as_duals(duals), int(cap), candidates)
    # With two doses, a unit's reward is the same with every partner, so its dual can absorb it.
    gain = pricer.unit_terms["reward"] - ratio * earlier.unit_terms["reward"]
    duals += np.where(treated, -2, 2) * gain + ratio * initial.candidates["slack"][:, 0]
    # The `size` units of each group that cost least to match belong under the cap. One group's
    # duals may rise by what the other's fall, which changes no slack.
    caps = [np.sort(duals[group])[min(size, group.sum() - 1)] for group in (treated, ~treated)]
    cap = np.mean(caps)
    return StartingDuals(_as_duals(duals + cap - np.where(treated, *caps)), int(cap), candidates)


def _as_duals(values: Floats) -> Ints:
    return np.clip(values, -MOST_CAP, MOST_CAP).astype(np.int64)
