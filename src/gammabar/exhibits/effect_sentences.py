"""A study's effects in plain sentences, in the user's units and without hidden bias."""

import math
from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Row
from gammabar.exhibits.rows import grouped
from gammabar.exhibits.vocabulary import Vocabulary, dose_label
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.rounding import significant

_SPANS = (
    (0.25, "its lower quartile", "its upper quartile"),
    (0.1, "its 10th percentile", "its 90th"),
    (0.0, "its least value", "its largest"),
)


def effect_scale(design: StudyDesign, row: Row) -> float:
    """Return the factor from a stored effect to the one that is shown.

    A binary treatment is shown by its whole effect, and a risk in percentage points.
    """
    if row["estimand"] == "attributable":
        return 1.0
    whole = design.doses.binary and row["estimand"] != "effect_ratio"
    step = float(np.ptp(design.doses.values)) if whole else 1.0
    return step * (100 if row["estimand"] == "risk_difference" else 1)


def exposure_change(design: StudyDesign, row: Row) -> str:
    """Name the change in dose or treatment that a shown effect refers to."""
    doses = design.doses
    if row["estimand"] == "effect_ratio":
        return f"one unit of {row['per']}"
    if not doses.binary:
        return f"one unit of {dose_label(design)}"
    low, high = doses.raw.min(), doses.raw.max()
    return doses.column if (low, high) == (0, 1) else f"{doses.column} at {high:g} against {low:g}"


def with_interval(row: Row, scale: float, alpha: float, unit: str = "") -> str:
    estimate, low, high = (significant(scale * row[key]) for key in ("estimate", "low", "high"))
    unbounded = math.isinf(row["low"]) and math.isinf(row["high"])
    ends = "unbounded" if unbounded else f"{low} to {high}"
    return f"{estimate}{unit} ({100 * (1 - alpha):g}% interval {ends})"


def effect_sentences(results: StudyResults, outcome: str) -> list[str]:
    """State an outcome's effects in the user's units, assuming no hidden bias."""
    rows = [row for row in results.tables["effects"] if row["outcome"] == outcome]
    firsts = [own[0] for own in grouped(rows, "estimand").values()]
    sentences = list(_headline(results.design, firsts[0])) if firsts else []
    sentences += [
        _attributable(results, row) for row in firsts if row["estimand"] == "attributable"
    ]
    return list(filter(None, sentences))


def _headline(design: StudyDesign, row: Row) -> Iterator[str]:
    outcome, scale, cause = row["outcome"], effect_scale(design, row), exposure_change(design, row)
    if math.isnan(row["estimate"]):
        yield f"The effect of {cause} on {outcome} cannot be estimated."
        return
    is_risk = row["estimand"] == "risk_difference"
    unit = " percentage points" * is_risk
    name = "effect" if row["estimand"] == "effect_ratio" else "average effect"
    whom = ", in those whom the instrument moves," * (row["estimand"] == "effect_ratio")
    yield (
        f"Without hidden bias, the {name} of {cause} on {'the risk of ' * is_risk}{outcome}{whom}"
        f" is {with_interval(row, scale, row['alpha'], unit)}."
    )
    transformed = design.doses.method != "none" and not design.doses.binary
    if transformed and row["estimand"] != "effect_ratio":
        contrast, step = dose_contrast(design)
        found = with_interval(row, scale * step, row["alpha"], unit)
        yield f"At that rate, raising {contrast} makes a difference of {found}."


def dose_contrast(design: StudyDesign) -> tuple[str, float]:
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
    ends = (f"{name} ({dose:.6g})" for name, dose in zip(names, raw, strict=True))
    return f"{design.doses.column} from {' to '.join(ends)}", float(values[1] - values[0])


def _attributable(results: StudyResults, row: Row) -> str:
    """State the attributable events. A negative count is of events prevented."""
    if math.isnan(row["low"]):
        return ""
    words = Vocabulary.of(results.design)
    sign = -1 if row["estimate"] < 0 or row["low"] < 0 == row["high"] else 1
    low, high = sorted(sign * row[key] for key in ("low", "high"))
    level = f"{100 * (1 - row['alpha']):g}%"
    count = f"{sign * row['estimate']:z,.0f} ({level} interval {low:z,.0f} to {high:z,.0f})"
    lead = f"If {words.higher} also acts in one direction only,"
    among = f"among the {words.units[1]}"
    among += ", not adjusting for the covariates" * (results.settings["adjust"] != "none")
    if sign < 0:
        return f"{lead} it prevented {count} events {among}."
    return f"{lead} it caused {count} of the {row['events']:,.0f} events {among}."
