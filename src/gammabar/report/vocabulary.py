"""Put a study into words: the terms that fit its design, and its effects in sentences."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Row
from gammabar.report.row_groups import grouped
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import GAMMA_BAR, heading_of_test, in_prose, significant


@dataclass(frozen=True)
class Vocabulary:
    """The words that fit a study: dose or treatment, pairs or sets, Γ̄ or Γ.

    The default is a study of doses in pairs, whose tables have every column.
    """

    binary: bool = False
    paired: bool = True
    instrument: bool = False

    @classmethod
    def of(cls, design: StudyDesign) -> "Vocabulary":
        paired = design.match.sets.pairs is not None
        return cls(design.doses.binary, paired, bool(design.settings.get("instrument")))

    @property
    def bias(self) -> str:
        """The symbol for hidden bias: Γ if all sets share one bound, and else its mean Γ̄."""
        return "Γ" if self.binary else GAMMA_BAR

    @property
    def set(self) -> str:
        return "pair" if self.paired else "set"

    @property
    def dose(self) -> str:
        return "instrument" if self.instrument else "treatment" if self.binary else "dose"

    @property
    def sides(self) -> tuple[str, str]:
        """Headings for the low side and the high side."""
        if self.binary and not self.instrument:
            return "Control", "Treated"
        return f"Low {self.dose}", f"High {self.dose}"

    @property
    def units(self) -> tuple[str, str]:
        """The units of the low side and of the high side, in a sentence."""
        if self.dose == "treatment":
            return "controls", "treated units"
        return f"lower-{self.dose} units", f"higher-{self.dose} units"

    @property
    def higher(self) -> str:
        """What the high side gets."""
        return "treatment" if self.dose == "treatment" else f"the higher {self.dose}"

    @property
    def contrast(self) -> str:
        return " minus ".join(self.sides).lower()

    def test(self, name: str) -> str:
        return heading_of_test(name, binary=self.binary, paired=self.paired)

    def test_in_prose(self, name: str) -> str:
        return in_prose(self.test(name))

    def tests(self, sensitivity: list[Row]) -> dict[str, str]:
        """Return headings by test, without a dose-weighted test that repeats another."""
        headings: dict[str, str] = {}
        curves = grouped(sensitivity, "test")
        for test, curve in curves.items():
            label = self.test(test)
            first = next((other for other in headings if headings[other] == label), None)
            if first is None:
                headings[test] = label
            elif not _coincide(curve, curves[first]):
                headings[test] = Vocabulary(paired=self.paired).test(test)
        return headings


def _coincide(first: list[Row], second: list[Row]) -> bool:
    return len(first) == len(second) and all(
        math.isclose(one["p_value"], other["p_value"], rel_tol=1e-4, abs_tol=1e-9)
        for one, other in zip(first, second, strict=True)
    )


def dose_label(design: StudyDesign) -> str:
    """Name the dose with its transformation."""
    doses = design.doses
    name = doses.column + (f" + {doses.shift:g}" if doses.shift and doses.method != "rank" else "")
    if doses.method == "boxcox":
        return f"{name} (Box-Cox, λ = {doses.lambda_:.2f})"
    return name if doses.method in ("none", "distance") else f"{name} ({doses.method})"


def outcome_direction(results: StudyResults) -> str:
    """Name the outcome that a confounder must make likelier, to explain a finding away."""
    sides = {"greater": "the higher outcome", "less": "the lower outcome"}
    if results.settings["event"]:
        sides = {"greater": "the earlier event", "less": "the later event"}
    return sides.get(results.tables["verdict"][0]["alternative"], "the outcome found")


def listing(items: Iterable[str], most: int = 12) -> str:
    """Join items as in a sentence, shortening a long list.

    >>> listing("abc"), listing("abcd", most=2)
    ('a, b and c', 'a, b and 2 more')
    """
    names = list(items)
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


COHORT_EFFECTS = ("att", "ate")
RATIOS = ("risk_ratio", "odds_ratio", "hazard_ratio")
E_VALUE = (
    "The E-value is the risk ratio that an unmeasured confounder would need with both the {dose}"
    " and the outcome, whereas {bias} bounds only its link to the {dose}, as an odds ratio."
)
_SPANS = (
    (0.25, "its lower quartile", "its upper quartile"),
    (0.1, "its 10th percentile", "its 90th"),
    (0.0, "its least value", "its largest"),
)


def is_risk(results: StudyResults, row: Row) -> bool:
    """Whether a row of the effects table is a difference in risks."""
    own = (each for each in results.tables["effects"] if each["outcome"] == row["outcome"])
    is_mean = row["estimand"] in ("risk_difference", *COHORT_EFFECTS)
    return is_mean and any(each["estimand"] == "risk_difference" for each in own)


def effect_scale(results: StudyResults, row: Row) -> float:
    """Return the factor from a stored effect to the one that is shown.

    A binary treatment is shown by its whole effect, and a risk in percentage points.
    """
    if row["estimand"] == "attributable":
        return 1.0
    doses = results.design.doses
    whole = doses.binary and row["estimand"] != "effect_ratio"
    return (float(np.ptp(doses.values)) if whole else 1.0) * (100 if is_risk(results, row) else 1)


def shown_effect(results: StudyResults, row: Row, key: str, step: float = 1.0) -> float:
    """One number of an effect as it is shown, for `step` units of dose."""
    if row["estimand"] == "risk_ratio":
        return row[key]
    scale = effect_scale(results, row) * step
    with np.errstate(over="ignore"):
        return float(np.power(row[key], scale)) if row["estimand"] in RATIOS else scale * row[key]


def measure_of(results: StudyResults, outcome: str, *, risk: bool) -> str:
    """Name what an average effect changes."""
    if event := results.settings["event"]:
        return f"the risk of {event} by {outcome} = {results.settings['horizon']:g}"
    return f"{'the risk of ' * risk}{outcome}"


def exposure_change(design: StudyDesign, row: Row) -> str:
    """Name the change in dose or treatment that a shown effect refers to."""
    doses = design.doses
    if row["estimand"] == "effect_ratio":
        return f"one unit of {row['per']}"
    if not doses.binary:
        return f"one unit of {dose_label(design)}"
    low, high = doses.raw.min(), doses.raw.max()
    return doses.column if (low, high) == (0, 1) else f"{doses.column} at {high:g} against {low:g}"


def with_interval(results: StudyResults, row: Row, step: float = 1.0) -> str:
    keys, unit = ("estimate", "low", "high"), " percentage points" * is_risk(results, row)
    estimate, low, high = (significant(shown_effect(results, row, key, step)) for key in keys)
    unbounded = math.isinf(row["low"]) and math.isinf(row["high"])
    ends = "unbounded" if unbounded else f"{low} to {high}"
    return f"{estimate}{unit} ({100 * (1 - row['alpha']):g}% interval {ends})"


def effect_sentences(results: StudyResults, outcome: str) -> list[str]:
    """State an outcome's effects in the user's units, assuming no hidden bias."""
    rows = [row for row in results.tables["effects"] if row["outcome"] == outcome]
    firsts = [own[0] for own in grouped(rows, "estimand").values()]
    sentences = list(_headline(results, firsts[0])) if firsts else []
    sentences += [
        _in_cohort(results, row, firsts[0]) for row in firsts if row["estimand"] in COHORT_EFFECTS
    ]
    for row in firsts[1:]:
        sentences += _further(results, row)
    sentences += [
        _attributable(results, row) for row in firsts if row["estimand"] == "attributable"
    ]
    return list(filter(None, sentences))


def _headline(results: StudyResults, row: Row) -> Iterator[str]:
    design, outcome, risk = results.design, row["outcome"], is_risk(results, row)
    cause, found = exposure_change(design, row), with_interval(results, row)
    if math.isnan(row["estimate"]):
        yield f"The effect of {cause} on {outcome} cannot be estimated."
        return
    if row["estimand"] == "hazard_ratio":
        subject = f"hazard ratio for {cause}"
    else:
        name = "effect" if row["estimand"] == "effect_ratio" else "average effect"
        subject = f"{name} of {cause} on {measure_of(results, outcome, risk=risk)}"
    yield f"Without hidden bias, the {subject} is {found}, in {row['about']}."
    transformed = design.doses.method not in ("none", "distance") and not design.doses.binary
    if transformed and row["estimand"] != "effect_ratio":
        contrast, step = dose_contrast(design)
        gives = "gives a ratio" if row["estimand"] in RATIOS else "makes a difference"
        yield f"At that rate, raising {contrast} {gives} of {with_interval(results, row, step)}."
    if row["estimand"] == "risk_difference":
        low, high = (significant(100 * row[f"risk_{side}_dose"]) for side in ("low", "high"))
        words = Vocabulary.of(design)
        sides = ["with treatment", "without it"]
        if words.dose != "treatment":
            sides = [f"at the {end} {words.dose} of a {words.set}" for end in ("higher", "lower")]
        yield f"The risk is {high}% {sides[0]} and {low}% {sides[1]}."


def _further(results: StudyResults, row: Row) -> Iterator[str]:
    """State a ratio or a restricted mean, after the main effect."""
    words, found = Vocabulary.of(results.design), with_interval(results, row)
    per = f" for {exposure_change(results.design, row)}" * (not words.binary)
    if row["estimand"] == "restricted_mean":
        limit = f"{row['outcome']} = {results.settings['horizon']:g}"
        yield f"Up to {limit}, the mean time without the event changes by {found}{per}."
    elif row["estimand"] == "risk_ratio":
        sizes = (significant(row[key]) for key in ("e_value", "e_value_limit"))
        e_values = "an E-value of {} ({} for the limit nearer to 1)".format(*sizes)
        yield f"The risk ratio is {found}, with {e_values}."
    elif row["estimand"] in RATIOS:
        yield f"The {row['estimand'].replace('_', ' ')}{per} is {found}."


def censoring_sentence(results: StudyResults) -> str:
    """Count each side's events and censored times."""
    words, sides = Vocabulary.of(results.design), grouped(results.tables["survival"], "side")
    low, high = (
        f"{sum(row['events'] for row in rows):,} of {rows[0]['at_risk']:,} {units} had the event"
        f" and {sum(row['censored'] for row in rows):,} were censored"
        for units, rows in zip(words.units, sides.values(), strict=True)
    )
    return f"During follow-up, {high}; {low}."


def _in_cohort(results: StudyResults, row: Row, matched: Row) -> str:
    """State the ATT or the ATE, unless it is the estimate for the matched units over again."""
    if math.isnan(row["estimate"]) or math.isclose(row["estimate"], matched["estimate"]):
        return ""
    found = with_interval(results, row)
    adjusted = " and adjusted for the covariates" * (row["adjusted"] and not matched["adjusted"])
    return f"In {row['about']} (the {row['estimand'].upper()}){adjusted}, it is {found}."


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
