"""How often tests on matched sets reject a true null under the worst bias, and their speed."""

import warnings
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations, permutations

import numpy as np

import gammabar as gb
from benchmarks.measure import header, row, timed
from gammabar.inference.pairs.bias import resolve_bias
from gammabar.inference.pairs.score_names import procedure
from gammabar.inference.sensitivity import link_gaps, scored_test
from gammabar.inference.sets.set_scores import unit_scores

_POPULATIONS, _DRAWS = 20, 100
_FULL = [(2, 1)] * 40 + [(3, 2), (4, 1), (6, 5), (9, 1)] * 14 + [(200, 1)] * 4
# Each set's size and number treated; with none treated it has doses.
DESIGNS = {
    "50 sets, 1:3": [(4, 1)] * 50,
    "500 sets, 1:3": [(4, 1)] * 500,
    "Full match, 100 sets of 2 to 200": _FULL,
    "10 strata of 10, half treated": [(10, 5)] * 10,
    "50 sets of 3 doses": [(3, 0)] * 50,
    "200 sets of 3 doses": [(3, 0)] * 200,
}
OUTCOMES = {
    "normal": lambda rng, count: rng.normal(size=count),
    "skewed": lambda rng, count: rng.lognormal(size=count),
    "0/1": lambda rng, count: (rng.random(count) < 0.3).astype(float),
}
_CASES = [
    ("50 sets, 1:3", "normal", "huber", {}),
    ("50 sets, 1:3", "normal", "wilcoxon+u", {}),
    ("50 sets, 1:3", "skewed", "aligned_ranks+huber", {}),
    ("50 sets, 1:3", "0/1", "mcnemar", {}),
    ("50 sets, 1:3", "0/1", "mcnemar", {"method": "exact"}),
    ("500 sets, 1:3", "skewed", "aligned_ranks", {}),
    ("Full match, 100 sets of 2 to 200", "skewed", "aligned_ranks", {}),
    ("Full match, 100 sets of 2 to 200", "skewed", "huber", {}),
    ("Full match, 100 sets of 2 to 200", "skewed", "t", {}),
    ("10 strata of 10, half treated", "skewed", "aligned_ranks", {"bound": "separable"}),
    ("10 strata of 10, half treated", "skewed", "aligned_ranks", {"bound": "safe"}),
    ("50 sets of 3 doses", "0/1", "adaptive_mcnemar", {}),
    ("50 sets of 3 doses", "normal", "dose_t", {}),
    ("50 sets of 3 doses", "normal", "dose_t", {"bound": "safe"}),
    ("200 sets of 3 doses", "skewed", "dose_aligned_ranks", {}),
    ("200 sets of 3 doses", "skewed", "dose_aligned_ranks", {"bound": "safe"}),
]


@cache
def _orders(size: int, treated: int) -> np.ndarray:
    """Every distinct way to deal a set's doses, as indices into its sorted doses."""
    if not treated:
        return np.array(list(permutations(range(size))))
    chosen = np.array(list(combinations(range(size), treated)))
    orders = np.zeros((len(chosen), size), dtype=int)
    np.put_along_axis(orders, chosen, size - 1, axis=1)
    return orders


def _worst_draws(
    ways: np.ndarray, scores: np.ndarray, gamma: float, rng: np.random.Generator
) -> np.ndarray:
    """One set's doses, dealt under the 0/1 covariate that most raises the statistic's mean."""
    favoured = np.cumsum(ways[:, np.argsort(-scores)], axis=1)
    chances = np.exp(gamma * favoured)
    chances /= chances.sum(axis=0)
    worst = chances[:, (ways @ scores @ chances).argmax()]
    return ways[rng.choice(len(ways), _DRAWS, p=worst)]


def null_samples(
    shapes: list[tuple[int, int]], kind: str, test: str, gamma_bar: float, seed: int
) -> Iterator[gb.Sets]:
    """One population in which the dose has no effect, under many biased assignments."""
    rng = np.random.default_rng([seed, len(shapes)])
    doses = [np.arange(n) >= n - m if m else rng.uniform(0, 2, n) for n, m in shapes]
    labels = np.repeat(np.arange(len(shapes)), [n for n, _ in shapes])
    sets = gb.Sets(np.concatenate(doses), OUTCOMES[kind](rng, len(labels)), labels)
    gamma = resolve_bias(link_gaps(sets, "identity"), gamma_bar=gamma_bar).gamma
    scores = unit_scores(sets, procedure(test).scores[0])
    draws = [
        _worst_draws(1.0 * dose[_orders(*shape)], scores[labels == number], gamma, rng)
        for number, (dose, shape) in enumerate(zip(doses, shapes, strict=True))
    ]
    return (gb.Sets(dose, sets.outcome, labels) for dose in np.hstack(draws))


def error_rate(
    design: str, kind: str, test: str, gamma_bar: float, populations: int, **options: str
) -> float:
    rejected = []
    with warnings.catch_warnings(action="ignore", category=gb.ApproximationWarning):
        for seed in range(populations):
            bias = None
            for sets in null_samples(DESIGNS[design], kind, test, gamma_bar, seed):
                bias = bias or resolve_bias(link_gaps(sets, "identity"), gamma_bar=gamma_bar)
                rejected.append(scored_test(sets, test, **options).p_value(bias) <= 0.05)
    return float(np.mean(rejected))


def _sample(sizes: np.ndarray, doses: bool = False) -> gb.Sets:
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    dose = rng.uniform(0, 2, len(labels)) if doses else np.diff(labels, prepend=-1)
    return gb.Sets(dose, dose / 2 + rng.normal(size=len(labels)), labels)


def speed() -> None:
    full = np.append(np.resize(np.arange(2, 40), 1990), np.full(10, 1000))
    samples = [
        ("100,000 sets, 1:3", _sample(np.full(100_000, 4)), ["aligned_ranks", "huber"]),
        ("Full match, 2,000 sets of 2 to 1,000", _sample(full), ["aligned_ranks", "huber"]),
        ("500 sets of 4 doses", _sample(np.full(500, 4), doses=True), ["dose_aligned_ranks"]),
        ("100 sets of 5 doses", _sample(np.full(100, 5), doses=True), ["dose_aligned_ranks"]),
    ]
    gb.sensitivity_value(samples[2][1], "dose_t")  # imports, and compiles once
    header("Sets", "Test", "Sensitivity value, s", "Two-sided interval, s")
    interval = partial(gb.effect_interval, gamma_bar=1.5, alternative="two-sided")
    for name, sets, tests in samples:
        for test in tests:
            times = (
                timed(partial(work, sets, test))[0] for work in (gb.sensitivity_value, interval)
            )
            row(name, f"`{test}`", *(f"{seconds:.2g}" for seconds in times))


def run() -> None:
    header("Sets", "Outcome", "Test", "Γ̄ = 1", "Γ̄ = 3")
    for design, kind, test, options in _CASES:
        rates = (error_rate(design, kind, test, level, _POPULATIONS, **options) for level in (1, 3))
        row(design, kind, ", ".join([f"`{test}`", *options.values()]), *(f"{r:.1%}" for r in rates))
