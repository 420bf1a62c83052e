"""The rows of the effects table and of the instrument's table."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gammabar.aliases import Row
from gammabar.errors import GammabarWarning, InputError, ValidityWarning
from gammabar.inference.effects.attributable import EventCounts, attribute, has_one_treated
from gammabar.inference.effects.effect_results import AttributableEffect, AverageEffect
from gammabar.inference.effects.ratios import conditional_ratio, e_value
from gammabar.inference.inputs import DIRECTIONS
from gammabar.inference.pairs.bias import Bias, resolve_bias
from gammabar.inference.pairs.p_values import FEWEST_EFFECTIVE_PAIRS
from gammabar.inference.sets.matched_sets import Sets, as_pairs
from gammabar.study.analysis.average_effects import MatchedEffect, cohort_effect
from gammabar.study.analysis.censored import CensoredTimes
from gammabar.study.analysis.specification import Specification

_INTERVAL = ("gamma_bar", "gamma", "estimate", "low", "high")
_SHOWN = ("estimand", *_INTERVAL, "estimate_low", "estimate_high", "p_value", "alpha", "method")
_RISKS = ("risk_low_dose", "risk_high_dose")
_FEW_EVENTS = 10
_FEW_DISCORDANT, _MOST_EXACT = 25, 5_000
_WIDE_IN_SETS = (
    "In sets larger than pairs, the limits under hidden bias are wide, and concern the mean effect"
    " in all units of each set."
)
_ROUGH = "The outcome differs within few sets, so this interval is rough."
_CONTRADICTED = "The data contradict the assumption that the dose never works the other way."


def bias_levels(spec: Specification) -> list[Bias]:
    """The study's levels of bias, always starting with no hidden bias."""
    return [resolve_bias(spec.gaps), *(bias for bias in spec.biases if bias.log_bounds.any())]


def is_first_kappa(spec: Specification) -> bool:
    """Whether to give rows in a table that kappa does not affect, and so lists only once."""
    return spec.kappa == spec.options.kappa[0]


def can_estimate(spec: Specification) -> bool:
    return spec.options.effects.enabled and len(spec.outcome.design.match.sets) > 1


def effect_rows(spec: Specification) -> Iterator[Row]:
    """The effects in the matched sets, at each level of bias."""
    if not (can_estimate(spec) and is_first_kappa(spec)):
        return
    outcome, column = spec.outcome, spec.outcome.design.doses.column
    if outcome.received is not None:
        ratio = _averages(spec, MatchedEffect(spec, outcome.values, outcome.received))
        _warn_if_weak(spec, ratio)
        yield from (_row(spec, found, outcome.received_name) for found in ratio)
    if (values := outcome.measured) is None:
        return
    effect = MatchedEffect(spec, values)
    marks = _as_risk(spec, effect)
    yield from (_row(spec, found, column) | marks for found in _averages(spec, effect))
    if outcome.times:
        _warn_of_few_events(outcome.times)
        means = _averages(spec, MatchedEffect(spec, outcome.times.at_horizon[1]))
        yield from (_row(spec, found, column) | {"estimand": "restricted_mean"} for found in means)
    elif outcome.binary and _counts_people(spec):
        yield from (_row(spec, found, "") for found in _attributable(spec))


def headline_effect(spec: Specification) -> Row:
    """The first row of the effects table, without the work of the others. It may be blank."""
    outcome, blank = spec.outcome, _blank_row(spec, "") | {"estimand": ""}
    if not can_estimate(spec):
        return blank
    if (values := outcome.measured) is not None:
        effect = MatchedEffect(spec, values, outcome.received)
        per = outcome.received_name or outcome.design.doses.column
        return _row(spec, effect.without_bias(), per) | _as_risk(spec, effect)
    if _counts_people(spec):
        with suppress(InputError):  # the table says why there is none
            return _conditional_ratios(spec)[0][0] | {"estimand": "hazard_ratio"}
    return blank


def _as_risk(spec: Specification, effect: MatchedEffect) -> Row:
    """What a row gains if its effect is a difference in risks."""
    is_risk = spec.outcome.is_risk and effect.estimand.name in ("average", "risk_difference")
    return {"estimand": "risk_difference", **_risks(effect)} if is_risk else {}


def _counts_people(spec: Specification) -> bool:
    """Whether each unit is one person, who took the dose that was matched on."""
    design = spec.outcome.design
    return (
        spec.outcome.received is None and design.survey_weights is None and not design.of_clusters
    )


def _risks(effect: MatchedEffect) -> Row:
    return dict(zip(_RISKS, np.clip(effect.risks(), 0, 1).tolist(), strict=True))


def _warn_of_few_events(times: CensoredTimes) -> None:
    counted = np.isin(times.members, times.design.match.sets.units)
    counted &= times.time <= (times.horizon or 0)
    if (count := int(times.event @ counted)) < 2 * _FEW_EVENTS:
        warnings.warn(
            f"Only {count} matched units had the event by {times.name} = {times.horizon:g}, so the"
            " confidence intervals at that horizon may be too short.",
            ValidityWarning,
            stacklevel=1,
        )


def ratio_rows(spec: Specification) -> Iterator[Row]:
    """The risk ratio, and the odds ratio or the hazard ratio, at each level of bias."""
    outcome = spec.outcome
    if not (outcome.is_risk and can_estimate(spec) and is_first_kappa(spec)):
        return
    if not _counts_people(spec):
        if outcome.measured is None:
            message = (
                "With survey weights, or with a dose for whole clusters, there is no hazard ratio."
                " Set horizon to estimate the effect on the risk and on the mean time."
            )
            warnings.warn(message, GammabarWarning, stacklevel=1)
        return
    conditional = "hazard_ratio" if outcome.times else "odds_ratio"
    for estimand, rows_of in (("risk_ratio", _risk_ratios), (conditional, _conditional_ratios)):
        name = f"{estimand.replace('_', ' ')} for {outcome.name}"
        try:
            rows, fewest = rows_of(spec)
        except InputError as reason:
            warnings.warn(f"There is no {name}: {reason}.", GammabarWarning, stacklevel=1)
            continue
        if note := "It rests on few events, so its limits are rough." * (fewest < _FEW_EVENTS):
            warnings.warn(f"The {name}: {note}", GammabarWarning, stacklevel=1)
        yield from (row | {"estimand": estimand, "note": note} for row in rows)


def _risk_ratios(spec: Specification) -> tuple[list[Row], float]:
    """The rows, and the number of events on the side that has fewer."""
    outcome, sets = spec.outcome, spec.outcome.design.match.sets
    if (values := outcome.measured) is None:
        return [], np.inf
    effect = MatchedEffect(spec, values, kind="ratio")
    events = np.bincount(sets.high(outcome.design.doses.values), values[sets.units])
    if not (min(effect.risks()) > 0 and events.min() > 0.5):
        raise InputError("the risk on one side of the matched sets is 0")
    analysis, risks, rows = effect.risk_ratio(), _risks(effect), []
    for bias in bias_levels(spec):
        row = _row(spec, analysis.at(bias), "") | risks
        rows.append(row | {key: max(row[key], 0.0) for key in ("low", "estimate_low")})
    nearer_to_one = float(np.clip(1, rows[0]["low"], rows[0]["high"]))
    rows[0] |= {"e_value": e_value(rows[0]["estimate"]), "e_value_limit": e_value(nearer_to_one)}
    return rows, float(events.min())


def _conditional_ratios(spec: Specification) -> tuple[list[Row], float]:
    """The same for the hazard ratio or the odds ratio, per unit of dose."""
    outcome, times, design = spec.outcome, spec.outcome.times, spec.outcome.design
    sets, dose = design.match.sets, design.doses.values
    columns = [dose, *((times.time, times.event) if times else (0 * dose, outcome.values))]
    if spec.adjust != "none":
        scores = times.logrank if times else outcome.values
        columns.append(outcome.adjustment(spec.adjust).prognosis(scores))
    fit = conditional_ratio(sets.labels, *(values[sets.units] for values in columns))
    gaps = np.abs(np.diff(dose[sets.units[[sets.starts, sets.starts + sets.sizes - 1]]], axis=0))
    # The limits need a bias that is linear in the dose.
    biases = bias_levels(spec)[: None if spec.link == "identity" or design.doses.binary else 1]
    marks = {"method": "normal", "adjusted": spec.adjust != "none", "per": design.doses.column}
    return [
        _blank_row(spec, "")
        | marks
        | {"gamma_bar": bias.gamma_bar, "gamma": bias.gamma}
        | fit.at(float(np.max(bias.log_bounds / gaps)), spec.options.alpha)
        for bias in biases
    ], fit.fewest


def cohort_effect_rows(spec: Specification) -> Iterator[Row]:
    """For a yes/no treatment: the effect in every treated unit, or in everyone, matched or not."""
    outcome, design = spec.outcome, spec.outcome.design
    applies = design.doses.binary and outcome.received is None and design.survey_weights is None
    if not (applies and can_estimate(spec) and is_first_kappa(spec)):
        return
    if (values := outcome.measured) is None:
        return
    everyone = spec.options.effects.target == "all"
    wanted = np.flatnonzero(design.doses.treated | everyone)
    if design.units.adjusters:
        found = cohort_effect(spec, values)
    elif np.isin(wanted, design.match.sets.units).all():
        found = _row(spec, MatchedEffect(spec, values).without_bias(), "")
    else:
        return
    kind = "treated " * (not everyone) + ("clusters" if design.of_clusters else "units")
    yield {
        **_blank_row(spec, ""),
        **found,
        **dict.fromkeys(("estimate_low", "estimate_high"), found["estimate"]),
        "estimand": "ate" if everyone else "att",
        "per": design.doses.column,
        "about": f"the {len(wanted):,} {kind} with complete data"
        if any(step["incomplete"] for step in design.tables["flow"])
        else f"all {len(wanted):,} {kind} in the cohort",
    }


def instrument_rows(spec: Specification) -> Iterator[Row]:
    """The instrument's average effect on the treatment received."""
    outcome = spec.outcome
    if outcome.received is None or not (can_estimate(spec) and is_first_kappa(spec)):
        return
    stages = _averages(spec, MatchedEffect(spec, outcome.received))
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


def _blank_row(spec: Specification, estimand: str) -> Row:
    """Every column of the effects table, in order, for an effect without hidden bias."""
    return {
        "outcome": spec.outcome.name,
        **dict.fromkeys(_SHOWN, np.nan),
        **{"gamma_bar": 1.0, "gamma": 0.0, "alpha": spec.options.alpha, "adjusted": False},
        **{"per": "", "weak_instrument": False, "events": np.nan, "link": spec.link, "note": ""},
        "about": _about(spec, estimand),
        **dict.fromkeys((*_RISKS, "e_value", "e_value_limit"), np.nan),
    }


def _row(spec: Specification, found: AverageEffect | AttributableEffect, per: str) -> Row:
    own = (*_SHOWN, "note", "weak_instrument", "events")
    return {
        **_blank_row(spec, found.estimand),
        **{key: getattr(found, key) for key in own if hasattr(found, key)},
        "adjusted": spec.adjust != "none" and isinstance(found, AverageEffect),
        "per": per,
    }


def _about(spec: Specification, estimand: str) -> str:
    """Say whom an effect in the matched sets is about."""
    design, instrumented = spec.outcome.design, spec.outcome.received is not None
    sets, units = design.match.sets, "clusters" if design.of_clusters else "units"
    of_treated = design.doses.binary and spec.options.effects.target == "treated"
    side = "encouraged" if instrumented else "treated" if design.doses.binary else "higher-dose"
    whom = f"the {len(sets.units):,} matched {units}"
    if of_treated or estimand == "attributable":
        whom = f"the {sets.high(design.doses.values).sum():,} matched {side} {units}"
    if (weights := design.survey_weights) is not None:
        weights = weights * (design.doses.treated | (not of_treated))
        share = f"{weights[sets.units].sum() / weights.sum():.0%} of the survey weight"
        return f"the population that {whom} represent ({share}{' of the treated' * of_treated})"
    return f"those of {whom} whom the instrument moves" if estimand == "effect_ratio" else whom


def _averages(spec: Specification, effect: MatchedEffect) -> list[AverageEffect]:
    analysis, biases = effect.analysis(), bias_levels(spec)
    unbiased, *others = (analysis.at(bias) for bias in biases)
    if doubt := next(filter(None, map(analysis.doubt, biases)), ""):
        warnings.warn(f"{spec.outcome.name}: {doubt}", GammabarWarning, stacklevel=1)
    if spec.outcome.design.match.sets.pairs is None:
        others = [replace(each, note=f"{each.note} {_WIDE_IN_SETS}".strip()) for each in others]
    return [unbiased, *others]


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
