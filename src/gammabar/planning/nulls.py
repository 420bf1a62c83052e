"""Two claims that the paper proves, shown by simulation under the worst confounding."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from gammabar.planning.answers import power_answer
from gammabar.planning.cells import Cell, rejection_counts
from gammabar.planning.models import ConfoundedNull, Model
from gammabar.planning.samples import Level, Scenario, Studies
from gammabar.planning.splitting import plan_of
from gammabar.planning.streams import POPULATION, Stream

# What an analysis of a dichotomized dose might take as its one Gamma.
COMMON_BOUNDS: dict[str, str | float | None] = {
    "pair-specific": None,
    "smallest": 0.0,
    "lower quartile": 0.25,
    "mean": "mean",
    "largest": 1.0,
}
_DOSE_FREE_TESTS = ("wilcoxon", "u")
_PAIRS_FOR_MEAN = 200_000


def null_rows(
    gammas: Sequence[float],
    sizes: Sequence[int],
    tests: Sequence[str],
    effect: Model,
    stream: Stream,
    replicates: int,
    alpha: float,
) -> Iterator[dict[str, Any]]:
    """Simulate type I errors (Theorem 4.1), and tests that use one common Gamma (Theorem 3.1)."""
    asked: list[tuple[dict[str, Any], Cell]] = []
    ((_, population),) = Studies(effect.inputs, stream, range(POPULATION, POPULATION + 1)).chunks(
        _PAIRS_FOR_MEAN
    )
    for gamma, (bounds, common) in product(gammas, COMMON_BOUNDS.items()):
        level, null = Level("gamma", gamma, common), ConfoundedNull(gamma)
        mean = float(population.bias("identity", level)[1].mean())
        cases: list[tuple[str, str, Model, str]] = [
            ("type_one_error", "type_one_error", null, test) for test in tests if common is None
        ]
        for test in _DOSE_FREE_TESTS:
            cases += [
                ("dichotomized", "type_one_error", null, test),
                ("dichotomized", "power", effect, test),
            ]
        for pairs, (table, quantity, model, test) in product(sizes, cases):
            row = {"table": table, "quantity": quantity, "gamma": gamma, "gamma_bar": mean}
            row |= {
                "bounds": bounds,
                "pairs": pairs,
                "test": test,
                "alpha": alpha,
                "replicates": replicates,
            }
            asked.append((row, Cell("power", Scenario(model), plan_of(test), level, pairs)))
    counts = rejection_counts((cell for _, cell in asked), stream, range(1, replicates + 1), alpha)
    return (row | vars(power_answer(counts[cell], replicates, cell.pairs)) for row, cell in asked)
