"""The rows of the effects table and of the instrument's, for one case."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.inference.bias import Bias, resolve_bias
from gammabar.inference.effects.average_analysis import AverageAnalysis
from gammabar.inference.effects.estimands import Estimand, estimand_of
from gammabar.inference.effects.events import EventCounts, attribute, has_one_treated
from gammabar.inference.effects.results import AttributableEffect, AverageEffect
from gammabar.inference.evidence import DIRECTIONS, FEWEST_EFFECTIVE_PAIRS
from gammabar.inference.sets import Sets, as_pairs
from gammabar.study.cases import Case
from gammabar.study.model import Floats, Row

_INTERVAL = ("gamma_bar", "gamma", "estimate", "low", "high")
_SHOWN = ("estimand", *_INTERVAL, "estimate_low", "estimate_high", "p_value", "alpha", "method")
_FEW_DISCORDANT, _MOST_EXACT = 25, 5_000
_NO_BIAS_IN_SETS = (
    "In sets larger than pairs this effect allows no hidden bias; the sensitivity tables do."
)
_ROUGH = "The outcome differs within few sets, so this interval is rough."
_CONTRADICTED = "The data contradict the assumption that the dose never works the other way."


def levels(case: Case) -> list[Bias]:
    """No hidden bias, whatever the grid says, and then the study's other levels."""
    return [resolve_bias(case.gaps), *(bias for bias in case.biases if bias.log_bounds.any())]


def is_first_kappa(case: Case) -> bool:
    """Kappa changes scores only, so tables without scores need each outcome and link once."""
    return case.kappa == case.options.kappa[0]


def study_estimand(case: Case, values: Floats, received: Floats | None = None) -> Estimand:
    """The effect on `values` per unit of dose, or of `received`. Both cover the cohort.

    With adjustment, the covariates' fitted part is taken out of the outcome less the effect, at
    each effect tried (after Abadie and Imbens 2011). The fit is linear, so two residuals do that.
    """
    outcome, kind = case.outcome, case.options.effects.estimand
    sets = outcome.design.match.sets
    rows = sets.units if sets.pairs is None else sets.pairs
    taken = None if received is None else received[rows]
    raw = estimand_of(outcome.arranged(values), estimand=kind, received=taken)
    if case.adjust == "none":
        return raw
    fit = outcome.adjustment(case.adjust)
    exposure = fit.dose if received is None else fit.residuals(received)
    sample = outcome.arranged(fit.residuals(values))._with_exposure(exposure[rows])
    adjusted = estimand_of(sample, estimand=kind)
    return replace(raw, contrasts=adjusted.contrasts, excess=adjusted.excess)


def average_analysis(case: Case, target: Estimand) -> AverageAnalysis:
    wanted = case.options.effects
    return AverageAnalysis(
        target,
        alternative="two-sided",
        method=wanted.method,
        alpha=case.options.alpha,
        draws=wanted.draws,
        rng=wanted.seed,
    )


def can_estimate(case: Case) -> bool:
    return case.options.effects.enabled and len(case.outcome.design.match.sets) > 1


def effect_rows(case: Case) -> Iterator[Row]:
    if not (can_estimate(case) and is_first_kappa(case)):
        return
    outcome, column = case.outcome, case.outcome.design.doses.column
    if outcome.received is not None:
        ratio = _averages(case, study_estimand(case, outcome.values, outcome.received))
        _warn_if_weak(case, ratio)
        yield from (_row(case, found, outcome.received_name) for found in ratio)
    averages = _averages(case, study_estimand(case, outcome.values))
    yield from (_row(case, found, column) for found in averages)
    if outcome.binary and outcome.received is None:
        yield from (_row(case, found, "") for found in _attributable(case))


def instrument_rows(case: Case) -> Iterator[Row]:
    """The instrument's average effect on the treatment received."""
    outcome = case.outcome
    if outcome.received is None or not (can_estimate(case) and is_first_kappa(case)):
        return
    stages = _averages(case, study_estimand(case, outcome.received))
    for found in stages:
        yield {
            "instrument": outcome.design.doses.column,
            "received": outcome.received_name,
            **{key: getattr(found, key) for key in _INTERVAL},
            "f_statistic": stages[0].deviate ** 2,
            "weak_instrument": not found.rejects,
            "adjusted": case.adjust != "none",
            "method": found.method,
            "outcome": outcome.name,
            "link": case.link,
        }


def _row(case: Case, found: AverageEffect | AttributableEffect, per: str) -> Row:
    return {
        "outcome": case.outcome.name,
        **{key: getattr(found, key) for key in _SHOWN},
        "adjusted": case.adjust != "none" and isinstance(found, AverageEffect),
        "per": per,
        "weak_instrument": getattr(found, "weak_instrument", False),
        "events": getattr(found, "events", np.nan),
        "link": case.link,
        "note": found.note,
    }


def _averages(case: Case, target: Estimand) -> list[AverageEffect]:
    analysis = average_analysis(case, target)
    biases = levels(case) if target.in_pairs else levels(case)[:1]
    found = [analysis.at(bias) for bias in biases]
    if doubt := next(filter(None, map(analysis.doubt, biases)), ""):
        warnings.warn(f"{case.outcome.name}: {doubt}", GammabarWarning, stacklevel=1)
    if target.in_pairs:
        return found
    return [replace(found[0], note=f"{found[0].note} {_NO_BIAS_IN_SETS}".strip())]


def _warn_if_weak(case: Case, ratios: list[AverageEffect]) -> None:
    """Every instrument is weak at some bias, so only weakness without any undermines a study."""
    if first := next((found for found in ratios if found.weak_instrument), None):
        unbiased = first is ratios[0]
        bias = "Even without hidden bias" if unbiased else f"From Gamma-bar = {first.gamma_bar:.3g}"
        warnings.warn(
            f"{bias}, the instrument {case.outcome.design.doses.column} is weak: it may have no"
            f" effect on {case.outcome.received_name}, so the interval for the effect ratio is"
            " unbounded.",
            ValidityWarning if unbiased else GammabarWarning,
            stacklevel=1,
        )


def _attributable(case: Case) -> Iterator[AttributableEffect]:
    """Events caused or, as a negative count, prevented: whichever the alternative allows."""
    sample, options = case.outcome.arranged(case.outcome.values), case.options
    if as_pairs(sample) is None and not (isinstance(sample, Sets) and has_one_treated(sample)):
        return
    counts, biases = EventCounts.of(sample), levels(case)
    wanted = options.method != "normal" or counts.discordant < _FEW_DISCORDANT
    exact = wanted and counts.discordant <= _MOST_EXACT and all(map(counts.allow_exact, biases))
    method = "exact" if exact else "normal"

    def counted(side: int, bias: Bias) -> AttributableEffect:
        events = counts if side > 0 else counts.complement()
        found = attribute(events, bias, alternative="two-sided", method=method, alpha=options.alpha)
        return found if side > 0 else _negated(found, counts.total)

    sides = DIRECTIONS[case.alternative]
    rough = _ROUGH * (not exact and counts.discordant < FEWEST_EFFECTIVE_PAIRS)
    for bias in biases:
        found = [counted(side, bias) for side in sides]
        yield replace(_hull(found), note=_CONTRADICTED if all(x.note for x in found) else rough)


def _negated(found: AttributableEffect, events: int) -> AttributableEffect:
    return replace(
        found,
        estimate=0 - found.estimate,
        low=0 - found.high,
        high=0 - found.low,
        estimate_low=0 - found.estimate_high,
        estimate_high=0 - found.estimate_low,
        events=events,
    )


def _hull(found: list[AttributableEffect]) -> AttributableEffect:
    """If the dose works one way only, but either, the truth is in one of these intervals."""
    if len(found) == 1:
        return found[0]
    caused, prevented = found
    return replace(
        caused,
        estimate=caused.estimate + prevented.estimate,
        low=float(np.fmin(caused.low, prevented.low)),
        high=float(np.fmax(caused.high, prevented.high)),
        estimate_low=caused.estimate_low + prevented.estimate_low,
        estimate_high=caused.estimate_high + prevented.estimate_high,
    )
