"""Names a study's effects, and states them in the user's units."""

import math
from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Row
from gammabar.report.row_groups import grouped, of_case
from gammabar.report.vocabulary import (
    Vocabulary,
    dose_label,
    horizon_label,
    outcome_label,
    time_unit,
)
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import fixed, significant

ESTIMANDS = {
    "average": "Average effect",
    "risk_difference": "Risk difference (points)",
    "attributable": "Attributable events",
    "effect_ratio": "Effect ratio",
    "slopes": "Mean slope",
    "att": "ATT",
    "ate": "ATE",
    "restricted_mean": "Difference in restricted mean time",
    "risk_ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
    "hazard_ratio": "Hazard ratio",
}
COHORT_EFFECTS = ("att", "ate")
RATIOS = ("risk_ratio", "odds_ratio", "hazard_ratio")
E_VALUE = (
    "Its E-value, in the text, is the risk ratio that an unmeasured confounder would need with both"
    " the {dose} and the outcome, whereas {bias} bounds only its link to the {dose}, as an odds"
    " ratio."
)
_SPANS = (
    (0.25, "its lower quartile", "its upper quartile"),
    (0.1, "its 10th percentile", "its 90th"),
    (0.0, "its least value", "its largest"),
)


def unbiased_rows(results: StudyResults, outcome: str) -> list[Row]:
    """The first row of each of an outcome's estimands, with the headline effect first."""
    rows = [row for row in results.tables["effects"] if row["outcome"] == outcome]
    return [own[0] for own in grouped(rows, "estimand").values()]


def is_repeat(results: StudyResults, row: Row) -> bool:
    """Whether an ATT or ATE is the main effect over again, because all its units are matched."""
    first = unbiased_rows(results, row["outcome"])[0]
    return row["estimand"] in COHORT_EFFECTS and math.isclose(row["estimate"], first["estimate"])


def group_effects(results: StudyResults, rows: list[Row]) -> list[Row]:
    """Each subgroup's first row among these, marked with the estimand of its effect."""
    estimand = of_case(results.tables["verdict"], rows[0])[0]["estimand"]
    return [own[0] | {"estimand": estimand} for own in grouped(rows, "group").values()]


def is_risk(results: StudyResults, row: Row) -> bool:
    """Whether a row's effect is a difference in risks."""
    if row["estimand"] in COHORT_EFFECTS:
        row = unbiased_rows(results, row["outcome"])[0]
    return row["estimand"] == "risk_difference"


def shown_effect(results: StudyResults, row: Row, key: str, step: float = 1.0) -> float:
    """One number of an effect as it is shown, for `step` units of dose.

    A binary treatment is shown by its whole effect, and a risk in percentage points.
    """
    estimand, doses = row["estimand"], results.design.doses
    if estimand in ("attributable", "risk_ratio", "effect_ratio"):
        return row[key]
    step *= float(np.ptp(doses.values)) if doses.binary else 1.0
    if estimand in RATIOS:
        with np.errstate(over="ignore"):
            return float(np.power(row[key], step))
    return step * (100 if is_risk(results, row) else 1) * row[key]


def effect_texts(results: StudyResults, row: Row, step: float = 1.0) -> tuple[str, str]:
    """An estimate and its interval, with the same decimals: enough to tell them apart."""
    values = [shown_effect(results, row, key, step) for key in ("estimate", "low", "high")]
    finite = [value for value in values if math.isfinite(value)]
    scale, width = max(map(abs, finite), default=0), np.ptp(finite or [0])
    texts = list(map(significant, values))
    if row["estimand"] == "attributable":
        texts = [fixed(value, 0) for value in values]
    elif 1e-4 < scale < 1e7:
        digits = 2 if row["estimand"] in RATIOS else 2 - math.floor(math.log10(scale))
        digits = max(digits, 1 - math.floor(math.log10(max(width, 1e-3 * scale))), 0)
        null = int(row["estimand"] in RATIOS)
        texts = [fixed(values[0], digits), *(_limit_text(x, null, digits) for x in values[1:])]
    unbounded = math.isinf(values[1]) and math.isinf(values[2])
    return texts[0], "unbounded" if unbounded else f"{texts[1]} to {texts[2]}"


def _limit_text(limit: float, null: int, digits: int) -> str:
    """Round a limit, with up to two more decimals if they show its side of no effect."""
    enough = (count for count in range(digits, digits + 3) if round(limit - null, count))
    return fixed(limit, next(enough, digits))


def confidence(results: StudyResults) -> str:
    return f"{100 * (1 - results.settings['alpha']):g}% confidence"


def with_interval(results: StudyResults, row: Row, step: float = 1.0) -> str:
    estimate, interval = effect_texts(results, row, step)
    unit = " percentage points" * is_risk(results, row)
    unit += time_unit(results) if row["estimand"] == "restricted_mean" else ""
    return f"{estimate}{unit} ({confidence(results)} interval {interval})"


def exposure_change(design: StudyDesign, row: Row) -> str:
    """Name the change in dose or treatment that a shown effect refers to."""
    doses, name = design.doses, design.label(design.doses.column)
    if row["estimand"] == "effect_ratio":
        return f"a one-unit increase in {design.label(row['per'])}"
    if not doses.binary:
        return f"a one-unit increase in {dose_label(design)}"
    ends = [f"{end:g}" for end in (doses.raw.min(), doses.raw.max())]
    low, high = design.columns.steps.get(doses.column, ends)
    return (
        name
        if low.casefold() in ("0", "no", "false") and high.casefold() in ("1", "yes", "true")
        else f"{name} at {high} against {low}"
    )


def effect_name(results: StudyResults, row: Row) -> str:
    """Say what a headline effect is, to follow "the"."""
    cause, measure = exposure_change(results.design, row), outcome_label(results, row["outcome"])
    if row["estimand"] == "hazard_ratio":
        return f"hazard ratio of {measure} for {cause}"
    if is_risk(results, row):
        measure = f"the risk of {measure}"
        measure += f" by {horizon_label(results)}" if results.settings["event"] else ""
    return f"{'average ' * (row['estimand'] != 'effect_ratio')}effect of {cause} on {measure}"


def headline_sentence(results: StudyResults, row: Row) -> str:
    """State the effect of a verdict, or of the first row of an outcome's effects."""
    if not row["estimand"]:
        return ""
    if math.isnan(row["estimate"]):
        return f"The {effect_name(results, row)} could not be estimated."
    return f"The {effect_name(results, row)} was {with_interval(results, row)}, in {row['about']}."


def further_sentences(results: StudyResults, outcome: str) -> Iterator[str]:
    """State all else about an outcome's effects, assuming no hidden bias."""
    rows, design = unbiased_rows(results, outcome), results.design
    if not rows or math.isnan(rows[0]["estimate"]):
        return
    first, words = rows[0], Vocabulary.of(design)
    is_rescaled = design.doses.method not in ("none", "distance") and not words.binary
    if is_rescaled and first["estimand"] != "effect_ratio":
        contrast, step = _dose_contrast(design)
        gives = "gave a ratio" if first["estimand"] in RATIOS else "made a difference"
        yield f"At that rate, raising {contrast} {gives} of {with_interval(results, first, step)}."
    if first["estimand"] == "risk_difference":
        low, high = (significant(100 * first[f"risk_{side}_dose"]) for side in ("low", "high"))
        sides = ["with treatment", "without it"]
        if words.dose != "treatment":
            sides = [f"at the higher {words.dose} of a {words.set}", "at the lower"]
        risk = "adjusted risk" if first["adjusted"] else "risk"
        yield f"The {risk} was {high}% {sides[0]} and {low}% {sides[1]}."
    yield from filter(None, (_other_effect(results, row, first) for row in rows[1:]))


def _other_effect(results: StudyResults, row: Row, first: Row) -> str:
    estimand, found = row["estimand"], with_interval(results, row)
    per = f" for {exposure_change(results.design, row)}" * (not results.design.doses.binary)
    if estimand in COHORT_EFFECTS:
        if math.isnan(row["estimate"]) or is_repeat(results, row):
            return ""
        adjusted = " and adjusted for the covariates" * (row["adjusted"] and not first["adjusted"])
        return f"In {row['about']} (the {estimand.upper()}){adjusted}, the effect was {found}."
    if estimand == "restricted_mean":
        limit = horizon_label(results)
        return f"Up to {limit}, the effect on the mean time without the event was {found}{per}."
    if estimand == "risk_ratio":
        sizes = (significant(row[key]) for key in ("e_value", "e_value_limit"))
        e_values = "an E-value of {} ({} for the limit nearer to 1)".format(*sizes)
        return f"The risk ratio was {found}, with {e_values}."
    if estimand in RATIOS:
        return f"The {estimand.replace('_', ' ')}{per} was {found}."
    return ""


def typical_effect_sentence(results: StudyResults, verdict: Row) -> str:
    """Explain a constant effect that lies outside the average effect's interval."""
    own = (row for row in results.tables["intervals"] if row["outcome"] == verdict["outcome"])
    row = next((row for row in own if row["test"] == verdict["test"]), None)
    if not row or verdict["estimand"] != "average" or row["gamma_bar"] != 1:
        return ""
    typical = verdict | {"estimate": (row["estimate_low"] + row["estimate_high"]) / 2}
    if verdict["low"] <= typical["estimate"] <= verdict["high"]:
        return ""
    reason = "a typical unit, whereas extreme outcomes weigh heavily in the average"
    if results.design.survey_weights is not None:
        reason = "the sample, whereas the average is weighted to the population"
    return (
        "The estimate of a constant effect, from the headline test, was"
        f" {effect_texts(results, typical)[0]}. It describes {reason}."
    )


def censoring_sentence(results: StudyResults) -> str:
    """Count each side's events and censored times."""
    words, sides = Vocabulary.of(results.design), grouped(results.tables["survival"], "side")
    members = "members of " * results.design.of_clusters
    low, high = (
        f"{sum(row['events'] for row in rows):,} of {rows[0]['at_risk']:,} {members}{units} had the"
        f" event and {sum(row['censored'] for row in rows):,} were censored"
        for units, rows in zip(words.units, sides.values(), strict=True)
    )
    return f"During follow-up, {high}; {low}."


def _dose_contrast(design: StudyDesign) -> tuple[str, float]:
    """Describe two quantiles of the raw dose, and give their distance on the analysed scale."""
    units = design.match.sets.units
    # A transformation keeps the order, so these quantiles are the same units on both scales.
    for share, *names in _SPANS:  # noqa: B007
        raw, values = (
            np.quantile(doses[units], [share, 1 - share], method="inverted_cdf")
            for doses in (design.doses.raw, design.doses.values)
        )
        if values[0] < values[1]:
            break
    ends = " to ".join(f"{name} ({dose:.6g})" for name, dose in zip(names, raw, strict=True))
    return f"{design.label(design.doses.column)} from {ends}", float(values[1] - values[0])


def attributable_sentence(results: StudyResults, row: Row) -> str:
    """State the attributable events. A negative count is of events prevented."""
    if math.isnan(row["low"]):
        return ""
    words = Vocabulary.of(results.design)
    sign = -1 if row["estimate"] < 0 or row["low"] < 0 == row["high"] else 1
    low, high = sorted(sign * row[key] for key in ("low", "high"))
    interval = f"{confidence(results)} interval {low:z,.0f} to {high:z,.0f}"
    count = f"{sign * row['estimate']:z,.0f} ({interval})"
    lead = f"If {words.higher} acts in one direction only,"
    among = f"among the {words.units[1]}"
    among += ", by the match alone and without regression adjustment" * (
        results.settings["adjust"] != "none"
    )
    if sign < 0:
        return f"{lead} it prevented {count} events {among}."
    return f"{lead} it caused {count} of the {row['events']:,.0f} events {among}."
