"""The error of the normal and the saddlepoint p-value, against the exact one."""

import warnings
from collections import defaultdict

import numpy as np

import gammabar as gb
from benchmarks.measure import header, row

_CASES = [
    *((test, pairs) for test in ("sign", "wilcoxon", "dose_wilcoxon") for pairs in (20, 50, 100)),
    ("u", 20),
    ("dose_u", 20),
    ("t", 20),
    ("adaptive_wilcoxon", 20),
]
_SAMPLES, _GRID, _RANGE = 40, (1, 1.5, 2, 3, 5), (0.001, 0.1)


def errors(test: str, count: int) -> dict[str, list[float]]:
    found = defaultdict(list)
    for seed in range(_SAMPLES):
        rng = np.random.default_rng([seed, count])
        dose = np.cumsum(rng.uniform(0.1, 1, (count, 2)), axis=1)
        pairs = gb.Pairs(dose, 1.5 * dose + rng.normal(size=dose.shape))
        for gamma_bar in _GRID:
            exact, *others = (
                gb.sensitivity_test(pairs, test, gamma_bar=gamma_bar, method=method).p_value
                for method in ("exact", "normal", "saddlepoint")
            )
            if _RANGE[0] <= exact <= _RANGE[1]:
                for method, p_value in zip(("normal", "saddlepoint"), others, strict=True):
                    found[method].append(abs(p_value / exact - 1))
    return found


def run() -> None:
    header("Test", "Pairs", "Cases", "Normal: median", "worst", "Saddlepoint: median", "worst")
    with warnings.catch_warnings(action="ignore", category=gb.ApproximationWarning):
        for test, count in _CASES:
            found = errors(test, count)
            cells = (
                f"{summary(values):.2%}"
                for values in found.values()
                for summary in (np.median, max)
            )
            row(f"`{test}`", count, len(found["normal"]), *cells)
