"""`optimal_pairs` against general solvers that get the full graph."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rustworkx
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist, squareform

import gammabar as gb
from benchmarks.measure import header, row, timed
from benchmarks.units import COVARIATES, simulated_units
from gammabar.matching.compiled.build import load_kernels


def cost_matrix(count: int) -> np.ndarray:
    """Squared Mahalanobis distance over squared dose gap."""
    units = simulated_units(count)
    return squareform(pdist(units[COVARIATES], "mahalanobis") ** 2 / pdist(units[["dose"]]) ** 2)


def _whole_weights(cost: np.ndarray) -> np.ndarray:
    """Both baselines maximize integers. No optimal pair comes near the ceiling."""
    return np.round((1e6 + 1 - np.minimum(cost, 1e6)) * 1e9).astype(np.int64)


def by_rustworkx(cost: np.ndarray) -> tuple[float, float] | None:
    first, second = np.triu_indices(len(cost), 1)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(cost)))
    weights = _whole_weights(cost)[first, second]
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), weights.tolist(), strict=True)))
    seconds, pairs = timed(lambda: rustworkx.max_weight_matching(graph, True, weight_fn=int))
    return seconds, sum(cost[pair] for pair in pairs)


def by_lemon(cost: np.ndarray) -> tuple[float, float] | None:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "lemon"), Path(__file__).with_name("lemon.cpp")
        build = ["g++", "-O2", "-w", source, "-llemon", "-o", program]
        if not shutil.which("g++") or subprocess.run(build, capture_output=True).returncode:
            return None
        output = subprocess.check_output(
            [program, str(len(cost))], input=_whole_weights(cost).tobytes()
        )
    seconds, *mates = output.split()
    return float(seconds), cost[np.arange(len(cost)), np.array(mates, dtype=int)].sum() / 2


def _against_assignment() -> None:
    """SciPy solves only the relaxation that allows odd cycles. No unit may take itself."""
    header("Units", "optimal_pairs", "linear_sum_assignment", "Ratio")
    for count in (1066, 3000):
        cost = cost_matrix(count)
        np.fill_diagonal(cost, np.inf)
        ours = timed(partial(gb.optimal_pairs, cost), repeats=5)[0]
        theirs = timed(partial(linear_sum_assignment, cost), repeats=3)[0]
        row(count, f"{ours:.3f} s", f"{theirs:.3f} s", f"{ours / theirs:.3f}")


def run() -> None:
    load_kernels()
    _against_assignment()
    print()
    header("Units", "optimal_pairs", "Baseline", "Times faster", "Same optimum")
    for count, name, baseline in (
        (1066, "rustworkx", by_rustworkx),
        (1066, "LEMON", by_lemon),
        (3000, "LEMON", by_lemon),
    ):
        cost = cost_matrix(count)
        seconds, found = timed(partial(gb.optimal_pairs, cost), repeats=3)
        if other := baseline(cost):
            same = "yes" if abs(found.total_cost - other[1]) < 1e-6 else "NO"
            row(
                count,
                f"{seconds:.3f} s",
                f"{name}: {other[0]:.1f} s",
                f"{other[0] / seconds:.0f}",
                same,
            )
        else:
            row(count, f"{seconds:.3f} s", f"{name} is not installed", "", "")
