"""The rows of the effects table and of the instrument's table."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gammabar.aliases import Floats, Row
from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.inference.effects.attributable import EventCounts, attribute, has_one_treated
from gammabar.inference.effects.average import AverageAnalysis
from gammabar.inference.effects.effect_results import AttributableEffect, AverageEffect
from gammabar.inference.effects.estimands import Estimand, estimand_of
from gammabar.inference.inputs import DIRECTIONS
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.p_values import FEWEST_EFFECTIVE_PAIRS
from gammabar.inference.sets.matched_sets import Sets, as_pairs
from gammabar.study.analysis.specification import Specification

_INTERVAL = ("gamma_bar", "gamma", "estimate", "low", "high")
_SHOWN = ("estimand", *_INTERVAL, "estimate_low", "estimate_high", "p_value", "alpha", "method")
_FEW_DISCORDANT, _MOST_EXACT = 25, 5_000
_NO_BIAS_IN_SETS = (
    "In sets larger than pairs this effect allows no hidden bias; the sensitivity tables do."
)
_ROUGH = "The outcome differs within few sets, so this interval is rough."
_CONTRADICTED = "The data contradict the assumption that the dose never works the other way."


def bias_levels(spec: Specification) -> list[Bias]:
    """The study's levels of bias, always starting with no hidden bias."""
    return [resolve_bias(spec.gaps), *(bias for bias in spec.biases if bias.log_bounds.any())]


def is_first_kappa(spec: Specification) -> bool:
    """Whether to give rows in a table that kappa does not affect, and so lists only once."""
    return spec.kappa == spec.options.kappa[0]


def study_estimand(spec: Specification, values: Floats, received: Floats | None = None) -> Estimand:
    """The effect on `values` per unit of dose, or of `received`. Both cover the cohort.

    With adjustment, the covariates' fitted part is taken out of the outcome less the effect, at
    each effect tried (after Abadie and Imbens 2011). The fit is linear, so two residuals do that.
    """
    outcome, kind = spec.outcome, spec.options.effects.estimand
    sets = outcome.design.match.sets
    rows = sets.units if sets.pairs is None else sets.pairs
    taken = None if received is None else received[rows]
    raw = estimand_of(outcome.arranged(values), estimand=kind, received=taken)
    if spec.adjust == "none":
        return raw
    fit = outcome.adjustment(spec.adjust)
    exposure = fit.dose if received is None else fit.residuals(received)
    sample = outcome.arranged(fit.residuals(values))._with_exposure(exposure[rows])
    adjusted = estimand_of(sample, estimand=kind)
    return replace(raw, contrasts=adjusted.contrasts, excess=adjusted.excess)


def average_analysis(spec: Specification, target: Estimand) -> AverageAnalysis:
    wanted = spec.options.effects
    return AverageAnalysis(
        target,
        alternative="two-sided",
        method=wanted.method,
        alpha=spec.options.alpha,
        draws=wanted.draws,
        rng=wanted.seed,
    )


def can_estimate(spec: Specification) -> bool:
    return spec.options.effects.enabled and len(spec.outcome.design.match.sets) > 1


def effect_rows(spec: Specification) -> Iterator[Row]:
    if not (can_estimate(spec) and is_first_kappa(spec)):
        return
    outcome, column = spec.outcome, spec.outcome.design.doses.column
    if outcome.received is not None:
        ratio = _averages(spec, study_estimand(spec, outcome.values, outcome.received))
        _warn_if_weak(spec, ratio)
        yield from (_row(spec, found, outcome.received_name) for found in ratio)
    averages = _averages(spec, study_estimand(spec, outcome.values))
    yield from (_row(spec, found, column) for found in averages)
    if outcome.binary and outcome.received is None:
        yield from (_row(spec, found, "") for found in _attributable(spec))


def instrument_rows(spec: Specification) -> Iterator[Row]:
    """The instrument's average effect on the treatment received."""
    outcome = spec.outcome
    if outcome.received is None or not (can_estimate(spec) and is_first_kappa(spec)):
        return
    stages = _averages(spec, study_estimand(spec, outcome.received))
    for found in stages:
        yield {
            "instrument": outcome.design.doses.column,
            "received": outcome.received_name,
            **{key: getattr(found, key) for key in _INTERVAL},
            "f_statistic": stages[0].deviate ** 2,
            "weak_instrument": not found.rejects,
            "adjusted": spec.adjust != "none",
            "method": found.method,
            "outcome": outcome.name,
            "link": spec.link,
        }


def _row(spec: Specification, found: AverageEffect | AttributableEffect, per: str) -> Row:
    return {
        "outcome": spec.outcome.name,
        **{key: getattr(found, key) for key in _SHOWN},
        "adjusted": spec.adjust != "none" and isinstance(found, AverageEffect),
        "per": per,
        "weak_instrument": getattr(found, "weak_instrument", False),
        "events": getattr(found, "events", np.nan),
        "link": spec.link,
        "note": found.note,
    }


def _averages(spec: Specification, target: Estimand) -> list[AverageEffect]:
    analysis = average_analysis(spec, target)
    biases = bias_levels(spec) if target.in_pairs else bias_levels(spec)[:1]
    found = [analysis.at(bias) for bias in biases]
    if doubt := next(filter(None, map(analysis.doubt, biases)), ""):
        warnings.warn(f"{spec.outcome.name}: {doubt}", GammabarWarning, stacklevel=1)
    if target.in_pairs:
        return found
    return [replace(found[0], note=f"{found[0].note} {_NO_BIAS_IN_SETS}".strip())]


def _warn_if_weak(spec: Specification, ratios: list[AverageEffect]) -> None:
    """Warn of a weak instrument. Every one is weak at some bias, so only weakness without bias
    undermines the study.
    """
    if first := next((found for found in ratios if found.weak_instrument), None):
        unbiased = first is ratios[0]
        bias = "Even without hidden bias" if unbiased else f"From Gamma-bar = {first.gamma_bar:.3g}"
        warnings.warn(
            f"{bias}, the instrument {spec.outcome.design.doses.column} is weak: it may have no"
            f" effect on {spec.outcome.received_name}, so the interval for the effect ratio is"
            " unbounded.",
            ValidityWarning if unbiased else GammabarWarning,
            stacklevel=1,
        )


def _attributable(spec: Specification) -> Iterator[AttributableEffect]:
    """Events caused or, as a negative count, prevented: whichever the alternative allows."""
    sample, options = spec.outcome.arranged(spec.outcome.values), spec.options
    if as_pairs(sample) is None and not (isinstance(sample, Sets) and has_one_treated(sample)):
        return
    counts, biases = EventCounts.of(sample), bias_levels(spec)
    wanted = options.method != "normal" or counts.discordant < _FEW_DISCORDANT
    exact = wanted and counts.discordant <= _MOST_EXACT and all(map(counts.allow_exact, biases))
    method = "exact" if exact else "normal"

    def counted(side: int, bias: Bias) -> AttributableEffect:
        events = counts if side > 0 else counts.complement()
        found = attribute(events, bias, alternative="two-sided", method=method, alpha=options.alpha)
        return found if side > 0 else _negated(found, counts.total)

    sides = DIRECTIONS[spec.alternative]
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
    """Join the intervals for events caused and prevented, since the truth is in one of them."""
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
