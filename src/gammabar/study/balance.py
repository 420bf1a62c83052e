"""Assesses the balance of a match, and says what to change if it is poor."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gammabar.aliases import Floats, Row
from gammabar.errors import BalanceWarning, InputError, ValidityWarning
from gammabar.matching.diagnostics import (
    covariate_balance,
    gap_summary,
    pair_distances,
    product_balance,
)
from gammabar.matching.matched_sets import MatchedSets
from gammabar.regression.terms import Covariates, is_categorical
from gammabar.study.match import match_study
from gammabar.study.model import Doses, StudyMatch, Units
from gammabar.study.options.design import DesignOptions, MatchingOptions
from gammabar.study.phrases import MATCHED_SCALE, largest, unbalanced
from gammabar.study.population import TargetPopulation

_FEW_SETS_OF_CLUSTERS = 20
_MANY_UNLIKE, _CHANCE = 0.1, 1e-4


@dataclass(frozen=True, eq=False)
class Assessment:
    """The balance tables, and each pair's Mahalanobis distance (NaN in larger sets)."""

    tables: dict[str, list[Row]]
    distances: Floats


def assess_match(
    units: Units, doses: Doses, match: StudyMatch, options: DesignOptions, flow: list[Row]
) -> Assessment:
    """Measure the balance of a match, and warn of imbalance or of units left out."""
    covariates, sets, dose = units["covariate"], match.sets, doses.raw
    balance = [asdict(row) for row in covariate_balance(covariates, doses.values, sets)]
    distances = np.full(len(sets), np.nan)
    if covariates and sets.pairs is not None:
        distances = pair_distances(covariates, dose, sets.pairs)
    population = TargetPopulation(units, doses, match, options, flow)
    population.warn()
    if doses.binary:
        _warn_of_unlike_controls(covariates, doses, sets)
    if units["members"] and len(sets) < _FEW_SETS_OF_CLUSTERS:
        warnings.warn(
            f"There are only {len(sets)} matched sets of clusters. However many rows they hold, the"
            " evidence rests on that number, and p-values and confidence intervals are rough.",
            ValidityWarning,
            stacklevel=2,
        )
    worst = largest(balance, "standardized_difference")
    if worst > options.balance_limit:
        advice = balance_advice(units, doses, match, options, worst)
        _warn_of_imbalance(balance, options.balance_limit, advice)
    summary = {
        "units": len(units.ids),
        "sets": len(sets),
        "matched_units": len(sets.units),
        "largest_difference": worst,
        "mean_pair_distance": float(distances.mean()),
        **asdict(sets.effective_sizes(doses.values)),
        "population": population.sentence(),
    }
    if units["members"]:
        summary["rows_in_clusters"] = int(units.only("members").sum())
    tables = {
        "balance": balance,
        "balance_terms": [asdict(row) for row in product_balance(covariates, doses.values, sets)],
        "dose_gaps": [asdict(gap_summary(doses.values, sets))],
        "left_out": population.rows,
        "design": [summary],
    }
    return Assessment(tables, distances)


def _warn_of_unlike_controls(covariates: Covariates, doses: Doses, sets: MatchedSets) -> None:
    """Warn if many matched controls lie beyond every treated unit, which equal means can hide."""
    is_control = ~doses.treated[sets.units]
    controls, weights = sets.units[is_control], sets.weights(doses.values)[is_control]
    each_chance = len(controls) / (len(controls) + doses.treated.sum())
    for name, values in covariates.items():
        if is_categorical(values):
            continue  # a category that the treated lack shows as imbalance
        low, high = values[doses.treated].min(), values[doses.treated].max()
        sides = {
            f"below {low:g}": values[controls] < low,
            f"above {high:g}": values[controls] > high,
        }
        for side, beyond in sides.items():
            share = np.average(beyond, weights=weights)
            if share > _MANY_UNLIKE and each_chance ** beyond.sum() < _CHANCE:
                warnings.warn(
                    f"No treated unit has {name} {side}, but {share:.0%} of the matched controls"
                    " do. Those controls are a poor comparison, even if the means are balanced."
                    " Consider leaving such units out with filter.",
                    ValidityWarning,
                    stacklevel=3,
                )


def _warn_of_imbalance(balance: list[Row], limit: float, advice: str) -> None:
    listed = unbalanced(balance, limit)
    message = (
        f"Poor balance: the standardized difference exceeds {limit:g} for {listed},"
        f" {MATCHED_SCALE}. {advice}"
    )
    warnings.warn(message, BalanceWarning, stacklevel=3)


_MOST_UNITS_TO_TRY = 2_000
_SHARES_TO_TRY = (0.8, 0.65, 0.5)  # of the present pairs
_FEWEST_PAIRS = 5
_RESTRICT = (
    "If the doses overlap only in part of the cohort, restrict the study to that part with filter."
)
Remedy = tuple[str, dict[str, Any]]  # its words, and the options that it changes


def balance_advice(
    units: Units, doses: Doses, match: StudyMatch, options: DesignOptions, present: float
) -> str:
    """Say what would improve the balance. A small study is matched again to try each remedy.

    `present` is the largest standardized difference now.
    """
    if match.facts["given"] or options.matching is None:
        return "The match was given; try letting gammabar match the units instead."
    remedies = list(_remedies(options.matching, match, binary=doses.binary))
    if len(units.ids) > _MOST_UNITS_TO_TRY or options.matching.time_limit:
        return f"Under matching, try {remedies[0][0]}." if remedies else _RESTRICT
    best, advice = min(present - 0.02, 0.9 * present), ""  # a slighter gain is no remedy
    for words, changes in remedies:
        trial = options.model_copy(update={"matching": options.matching.model_copy(update=changes)})
        try:
            with warnings.catch_warnings(action="ignore"):
                sets = match_study(units, doses, trial).sets
        except InputError:
            continue
        rows = covariate_balance(units["covariate"], doses.values, sets)
        if (worst := max(abs(row.standardized_difference) for row in rows)) < best:
            kind = "sets" if sets.pairs is None else "pairs"
            best = worst
            advice = (
                f"Under matching, try {words}: that gives {len(sets)} {kind} and a largest"
                f" difference of {worst:.2f}."
            )
        if best <= options.balance_limit:
            break
    return advice or f"Matching fewer of these units does not mend it. {_RESTRICT}"


def _remedies(matching: MatchingOptions, match: StudyMatch, *, binary: bool) -> Iterator[Remedy]:
    """Changes to the options that may improve balance, those that lose fewest units first."""
    if matching.covariates:
        yield (
            "removing its own key covariates, so that all covariates are matched on",
            {"covariates": None},
        )
    amount = "pairs" if matching.pairs else "keep" if matching.keep else ""
    unbound = {"pairs": None, "keep": None}
    if matching.distance == "balanced" and amount:
        yield f"removing {amount}, so that the design may give up the worst pairs", unbound
    if matching.dose_gap_reward:
        yield "dose_gap_reward: false", {"dose_gap_reward": False}
    if (
        binary
        and matching.controls != "full"
        and not (matching.fine_balance or matching.mean_controls)
    ):
        instead = f" in place of {amount}" if amount else ""
        yield f"controls: full{instead}", unbound | {"controls": "full"}
    for share in _SHARES_TO_TRY if matching.controls == 1 else ():
        if (count := round(share * len(match.sets))) >= _FEWEST_PAIRS:
            instead = " in place of keep" if matching.keep else ""
            yield f"pairs: {count}{instead}", unbound | {"pairs": count}
    if matching.distance != "balanced":
        default = {"distance": "balanced", "dose_gap_reward": False, "predicted_dose_weight": None}
        stated = ["distance", *(key for key in list(default)[1:] if getattr(matching, key))]
        removed = " and ".join(filter(None, [*stated, amount]))
        yield f"the default design, by removing {removed}", default | unbound
