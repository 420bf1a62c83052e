"""Slow, plain ways to find the cheapest pairs, and matrices to try them on."""

from fractions import Fraction
from functools import cache

import numpy as np
import rustworkx
from scipy.spatial.distance import cdist

from gammabar.matching.compiled import search


def brute_force(cost):
    """The exact least total for each number of pairs that can be formed."""

    @cache
    def best(units):
        if len(units) < 2:
            return {0: Fraction(0)}
        first, *rest = units
        totals = dict(best(tuple(rest)))
        for other in rest:
            if np.isfinite(cost[first, other]):
                for size, total in best(tuple(unit for unit in rest if unit != other)).items():
                    candidate = total + Fraction(cost[first, other])
                    totals[size + 1] = min(totals.get(size + 1, candidate), candidate)
        return totals

    return best(tuple(range(len(cost))))


def by_rustworkx(cost, size=None):
    """Whole-number costs on the full graph; sinks absorb the units left out."""
    count, graph = len(cost), rustworkx.PyGraph()
    sinks = range(count, 2 * count - 2 * size) if size else ()
    graph.add_nodes_from(range(count + len(sinks)))
    edges = zip(*np.nonzero(np.triu(np.isfinite(cost), 1)), strict=True)
    graph.add_edges_from([(int(a), int(b), 10**12 - int(cost[a, b])) for a, b in edges])
    graph.add_edges_from([(unit, sink, 10**13) for unit in range(count) for sink in sinks])
    pairs = [
        pair
        for pair in rustworkx.max_weight_matching(graph, True, weight_fn=int)
        if max(pair) < count
    ]
    return len(pairs), sum(cost[pair] for pair in pairs)


def symmetric(matrix):
    upper = np.triu(matrix, 1)
    return upper + upper.T


def dose_costs(count, seed, dimensions=3, levels=5):
    rng = np.random.default_rng(seed)
    points, dose = (
        rng.normal(size=(count, dimensions)).round(seed % 3),
        rng.integers(0, levels, count),
    )
    gap = (dose[:, None] - dose) ** 2
    return np.where(
        gap, np.round(1000 * cdist(points, points, "sqeuclidean") / np.maximum(gap, 1)), np.inf
    )


def limit_candidates(monkeypatch, kept):
    """With few candidate edges from each pass, pricing and repair must do the work."""
    monkeypatch.setattr(search, "KEPT", kept)
