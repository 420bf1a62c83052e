"""Units in an order that puts near ones side by side, and the rules on their pairs as ranks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices
from gammabar.matching.compiled.kernels import COORDINATES, DOSE_RANK, TILE_SIZE
from gammabar.matching.costs import PairRule, StructuredCosts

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
