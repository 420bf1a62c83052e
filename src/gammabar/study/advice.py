"""What to change when balance is poor. Where the study is small enough, each remedy is tried."""

import warnings
from collections.abc import Iterator
from typing import Any

from gammabar.errors import InputError
from gammabar.matching.balance import covariate_balance
from gammabar.study.model import Doses, StudyMatch
from gammabar.study.options.design import DesignOptions, MatchingOptions
from gammabar.study.parts import match_study
from gammabar.study.units import Units

_MOST_UNITS_TO_TRY = 2_000
_SHARES_TO_TRY = (0.8, 0.65, 0.5)  # of the present pairs
_FEWEST_PAIRS = 5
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
        return (
            f"Under matching, try {remedies[0][0] if remedies else 'exact or calipers on these'}."
        )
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
    return advice or (
        "Matching fewer of these units does not mend it. If the doses overlap only in part of the"
        " cohort, restrict the study to that part with filter."
    )


def _remedies(matching: MatchingOptions, match: StudyMatch, *, binary: bool) -> Iterator[Remedy]:
    """Changes to the options that may improve balance, those that lose fewest units first."""
    if matching.covariates:
        yield "removing covariates, so that all are matched on", {"covariates": None}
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
