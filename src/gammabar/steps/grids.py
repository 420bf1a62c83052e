"""From the grids of a config to the cells of the planning library."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

_FROM_POPULATION = ("design_sensitivity", "design_sensitivity_gamma")


class SimulationKey(NamedTuple):
    """Names one simulated number. What does not apply is "", as in `data/published.csv`."""

    quantity: str
    model: str
    kappa: str
    pairs: str
    gamma_bar: str
    test: str
    ties: str

    @classmethod
    def of(cls, row: dict[str, Any]) -> "SimulationKey":
        return cls(*(row[name] for name in cls._fields))


def cell_keys(grid: dict[str, Any]) -> Iterator[SimulationKey]:
    """The cells of a grid, in the order of their rows."""
    for model, kappa, quantity in product(grid["models"], grid["kappas"], grid["quantities"]):
        tests = grid["tests"]
        if quantity == "highest_slope":
            tests = ["+".join(tests)]
        elif quantity.endswith("_ratio"):  # of each test to its twin
            tests = [test for test in tests if not test.startswith(("dose_", "adaptive_", "split"))]
        if quantity == "design_sensitivity":
            yield from (
                SimulationKey(scale, model, kappa, "", "", test, grid["ties"])
                for scale in _FROM_POPULATION
                for test in tests
            )
            continue
        for pairs, gamma_bar, test in product(
            grid["pairs"] if quantity == "power" else [""], grid["gamma_bar"], tests
        ):
            yield SimulationKey(
                quantity, model, kappa, str(pairs), repr(gamma_bar), test, grid["ties"]
            )
