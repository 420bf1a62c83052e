"""Grids of planning quantities, computed together so that they share their draws.

A `Cell` asks for one number. The last grid checks two of the paper's theorems by simulation,
under the worst confounding.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from gammabar.inference.pairs.score_names import procedure
from gammabar.inference.pairs.scores import twin
from gammabar.planning.answers import ERROR_MULTIPLE, Answer, power_answer
from gammabar.planning.design_sensitivity import Estimate, Population, index_of_largest
from gammabar.planning.models import ConfoundedNull, Model
from gammabar.planning.power import SizeSearch, Trial, rejections
from gammabar.planning.samples import Level, Scenario, Studies
from gammabar.planning.splitting import Plan, plan_of
from gammabar.planning.streams import POPULATION, Stream

_PAST_DESIGN_SENSITIVITY = "undefined: the bias is at or past the design sensitivity"
_NO_BIAS = Level("gamma_bar", 1.0)
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Cell:
    """One quantity for one test. `highest_slope` compares the components of its test."""

    quantity: str
    scenario: Scenario
    plan: Plan
    level: Level = _NO_BIAS
    pairs: int = 0

    @property
    def trial(self) -> Trial:
        return Trial(
            self.scenario.simplified_for(self.plan.procedure.scores), self.plan, self.level
        )

    @property
    def twin(self) -> "Cell":
        weighted = procedure([twin(score) for score in self.plan.procedure.scores])
        return replace(self, plan=Plan(weighted.name, weighted))


def _by_draws(cells: Iterable[Cell]) -> Iterator[tuple[tuple, list[Cell]]]:
    """Group the cells that share draws, so that each scenario is finished before the next."""
    groups: dict[tuple, dict] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for cell in dict.fromkeys(cells):
        model = cell.scenario.model
        groups[model.inputs, cell.pairs][model][cell.scenario].append(cell)
    for (inputs, _), models in groups.items():
        yield inputs, [cell for by in models.values() for group in by.values() for cell in group]


def population_answers(
    cells: Iterable[Cell], stream: Stream, size: int, progress: Progress | None = None
) -> dict[Cell, Answer]:
    """Compute the cells that need only one large sample.

    Their quantities are design_sensitivity, design_sensitivity_gamma, slope, slope_ratio and
    highest_slope.
    """
    wanted, answers = dict.fromkeys(cells), {}
    for inputs, group in _by_draws(wanted):
        population = Population(inputs, stream, size)
        for cell in group:
            answers[cell] = _from_population(population, cell)
            if progress:
                progress(len(answers) / len(wanted))
    return answers


def slope_of(population: Population, cell: Cell) -> Estimate:
    """Return the slope of a cell's best component (Theorem 4.2), times the share tested."""
    slopes = [
        population.slope(cell.scenario, score, cell.level) for score in cell.plan.procedure.scores
    ]
    best, tested = slopes[index_of_largest(slopes)], 1 - (cell.plan.share or 0)
    return (
        best if tested == 1 else Estimate(tested * best.value, tested * best.sections, best.share)
    )


def slope_answer(population: Population, cell: Cell, estimate: Estimate) -> Answer:
    """A slope or a ratio of two, with a standard error only where that can be trusted."""
    if np.isnan(estimate.value):
        return Answer(np.nan, note=_PAST_DESIGN_SENSITIVITY)
    link, level = cell.scenario.link, cell.level
    if level.scale == "gamma_bar" and population.widest_gap_decides(link, level):
        note = "unstable, since the few widest dose gaps dominate Gamma-bar: try a log link"
        return Answer(estimate.value, note=note)
    return Answer(estimate.value, estimate.standard_error)


def _from_population(population: Population, cell: Cell) -> Answer:
    scores = cell.plan.procedure.scores
    if cell.quantity.startswith("design_sensitivity"):
        both = [population.design_sensitivity(cell.scenario, score) for score in scores]
        gamma, gamma_bar = both[index_of_largest([gamma for gamma, _ in both])]
        estimate = gamma if cell.quantity.endswith("gamma") else gamma_bar
        note = ""
        if gamma.value == 0:
            note = "the test is not consistent even without bias"
        elif gamma.value == np.inf:
            note = (
                "infinite: too few simulated pairs go against the effect for any bias to explain it"
            )
        elif np.isnan(estimate.value):
            note = (
                "not estimable, and perhaps infinite, since the few widest dose gaps dominate it:"
                " use gamma"
            )
        elif not np.isfinite(estimate.standard_error):
            note = (
                "very large and imprecise: it rests on a handful of pairs that go against the"
                " effect"
            )
        return Answer(estimate.value, estimate.standard_error, note)
    best = slope_of(population, cell)
    if cell.quantity == "slope_ratio":
        best = best.divided_by(slope_of(population, cell.twin))
    if cell.quantity != "highest_slope" or np.isnan(best.value):
        return slope_answer(population, cell, best)
    slopes = {score.name: population.slope(cell.scenario, score, cell.level) for score in scores}
    winner = next(name for name, slope in slopes.items() if slope is best)
    rivals = [
        name
        for name, slope in slopes.items()
        if name != winner
        and 1 - (ratio := slope.divided_by(best)).value < ERROR_MULTIPLE * ratio.standard_error
    ]
    return Answer(winner, note=f"within Monte Carlo error of {' '.join(rivals)}" if rivals else "")


def rejection_counts(
    cells: Iterable[Cell],
    stream: Stream,
    replicates: range,
    alpha: float,
    progress: Progress | None = None,
) -> dict[Cell, int]:
    """Count the replicates that reject in each cell. Counts from separate ranges add up."""
    groups = list(_by_draws(cells))
    total, done = len(replicates) * sum(len(group) * group[0].pairs for _, group in groups), 0
    counts: dict[Cell, int] = {}
    for inputs, group in groups:

        def advance(count: int, work: int = len(group) * group[0].pairs) -> None:
            nonlocal done
            done += count * work
            if progress:
                progress(done / total)

        trials = [cell.trial for cell in group]
        found = rejections(
            Studies(inputs, stream, replicates), group[0].pairs, trials, alpha, advance
        )
        counts |= {cell: int(found[cell.trial].sum()) for cell in group}
    return counts


def size_answers(
    cells: Iterable[Cell],
    stream: Stream,
    limits: Mapping[str, float],
    progress: Progress | None = None,
) -> dict[Cell, Answer]:
    """Find sample sizes and their ratios.

    `limits` has replicates, alpha, power, max_pairs and population.
    """
    wanted, answers = dict.fromkeys(cells), {}
    for inputs, group in _by_draws(wanted):
        studies = Studies(inputs, stream, range(1, int(limits["replicates"]) + 1))
        search = SizeSearch(
            studies,
            limits["alpha"],
            limits["power"],
            int(limits["max_pairs"]),
            int(limits["population"]),
        )
        find = cache(search.find)
        for cell in group:
            size = find(cell.trial)
            if cell.quantity == "sample_size":
                answers[cell] = Answer(size.pairs, size.standard_error, size.note)
            else:
                other = find(cell.twin.trial)
                answers[cell] = Answer(*other.divided_by(size), size.note or other.note)
            if progress:
                progress(len(answers) / len(wanted))
    return answers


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
