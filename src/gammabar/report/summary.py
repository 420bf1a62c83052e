"""A study's first screen: who was compared, the effect, the bias it withstands, and any doubts.

Pages, notebooks and the terminal all show the same `Summary`.
"""

import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gammabar.aliases import Row
from gammabar.report import effect_text
from gammabar.report.row_groups import by_case, is_inconclusive
from gammabar.report.vocabulary import Vocabulary, capitalized, listing, outcome_label
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import distinct
from gammabar.study.phrases import bias_text, describe_balance, odds_change, p_text, significant

_STATUSES = {
    "supported": "Supported",
    "fragile": "Supported, but fragile",
    "inconclusive": "Inconclusive, though supported in this match",
    "suspect": "Supported, but the data need checking",
    "not_supported": "Not supported",
    "opposite": "Opposite direction",
    "unreliable": "Unreliable",
}
_WIDTH, _MARGIN = 100, 15


@dataclass(frozen=True)
class KeyFigure:
    """A number that stands out, with what qualifies it and what it means."""

    value: str
    detail: str = ""
    meaning: str = ""


@dataclass(frozen=True)
class Finding:
    """One verdict. `tone` is its status, "fragile" or "suspect". `title` tells it from others.

    `cautions` say why it is not plainly supported. The `remarks` give further results.
    """

    title: str
    status: str
    tone: str
    heading: str
    claim: str
    effect: KeyFigure
    bias: KeyFigure
    cautions: str
    remarks: list[str]


@dataclass(frozen=True)
class Summary:
    """`compared` says who was. A study with no outcome has no `findings`."""

    title: str
    compared: KeyFigure
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Summary":
        findings = [
            Finding(**each | {key: KeyFigure(**each[key]) for key in ("effect", "bias")})
            for each in stored["findings"]
        ]
        compared = KeyFigure(**stored["compared"])
        return cls(stored["title"], compared, findings, stored["warnings"], stored["notes"])

    def text(self, name: str = "") -> str:
        """The summary for a terminal. `name` is that of a config's study."""
        lines = [
            _wrapped(f"{name}: " * bool(name) + self.title),
            *_entry("Compared", self.compared),
        ]
        for finding in self.findings:
            lead = finding.heading + f" ({finding.title})" * bool(finding.title)
            lines += ["", _wrapped(f"{lead}: {finding.claim}", 2)]
            lines += [*_entry("Effect", finding.effect), *_entry("Withstands", finding.bias)]
            lines += [
                _wrapped(f"- {remark}", 2)
                for remark in filter(None, [finding.cautions, *finding.remarks])
            ]
        lines += [""] * bool(self.warnings or self.notes)
        lines += [_wrapped(f"Warning: {text}", 2) for text in self.warnings]
        return "\n".join(lines + [_wrapped(f"Note: {text}", 2) for text in self.notes])


def _wrapped(text: str, indent: int = 0, hanging: int = 2) -> str:
    unbroken = re.sub(r" ([=<]) ", "\N{NBSP}\\1\N{NBSP}", text)  # keeps "p = 0.03" on one line
    return textwrap.fill(
        " " * indent + unbroken,
        _WIDTH,
        subsequent_indent=" " * (indent + hanging),
        break_on_hyphens=False,
    ).replace("\N{NBSP}", " ")


def _entry(name: str, figure: KeyFigure) -> Iterator[str]:
    detail = f" ({figure.detail})" * bool(figure.detail)
    yield _wrapped(f"{name:{_MARGIN - 2}}{figure.value}{detail}", 2, _MARGIN - 2)
    if figure.meaning:
        yield _wrapped(figure.meaning, _MARGIN, 0)


def summarize(design: StudyDesign, results: StudyResults | None) -> Summary:
    findings = list(_findings(results)) if results else []
    notes = results.all_notes() if results else distinct(design.notes)
    warnings, population = (
        [x.text for x in notes if x.undermines],
        design.tables["design"][0]["population"],
    )
    return Summary(
        design.settings["title"] or _title(design, results),
        _compared(design, "" if population in warnings else population),
        findings,
        warnings,
        [note.text for note in notes if not note.undermines and note.text != population],
    )


def _title(design: StudyDesign, results: StudyResults | None) -> str:
    if results is None:
        return f"A match on {design.label(design.doses.column)}"
    dose = design.settings["dose"] if design.settings["instrument"] else design.doses.column
    rows = {row["outcome"]: row for row in results.tables["verdict"]}
    outcomes = listing((outcome_label(results, name) for name in rows), 3)
    is_risk = all(row["estimand"] == "risk_difference" for row in rows.values())
    kind = "the hazard of " if results.settings["event"] else "the risk of " * is_risk
    return f"The effect of {design.label(dose)} on {kind}{outcomes}"


def _compared(design: StudyDesign, population: str) -> KeyFigure:
    words, (row,) = Vocabulary.of(design), design.tables["design"]
    low, high = words.units
    sides = f"{row['units_high']:,} {high} and {row['units_low']:,} {low}"
    meaning = " ".join(
        filter(None, [_direction(design, words), population, describe_balance(design)])
    )
    return KeyFigure(f"{row['sets']:,} matched {words.set}s", sides, meaning)


def _direction(design: StudyDesign, words: Vocabulary) -> str:
    """Say which label is the treated one, or which way an ordered dose runs."""
    column = design.doses.column
    steps, name = design.columns.steps.get(column), design.label(column)
    if not steps:
        return ""
    if len(steps) > 2:
        return f"From low to high, {name} is {listing(steps, 12)}."
    low, high = words.units
    return f"The {high} have {name} = {steps[1]}, and the {low} have {name} = {steps[0]}."


def _findings(results: StudyResults) -> Iterator[Finding]:
    seen = set()
    for title, (row,) in by_case(results.tables["verdict"], results.design).items():
        tone = "fragile" if row["status"] == "supported" and row["fragile"] else row["status"]
        tone = "suspect" if row["status"] == "supported" and row["check_data"] else tone
        is_plain = tone == "supported"
        remarks = [row["remarks"] * is_plain]
        if row["outcome"] not in seen:  # effects go with the first link and kappa only
            remarks[:0] = effect_text.further_sentences(results, row["outcome"])
            remarks.append(effect_text.typical_effect_sentence(results, row))
        seen.add(row["outcome"])
        yield Finding(
            title,
            row["status"],
            tone,
            _STATUSES["inconclusive" if tone == "fragile" and is_inconclusive(row) else tone]
            + ", and the data need checking" * (row["check_data"] and tone != "suspect"),
            _claim(row),
            _effect(results, row),
            _bias(results, row),
            row["remarks"] * (not is_plain),
            list(filter(None, remarks)),
        )


def _claim(verdict: Row) -> str:
    if verdict["status"] == "opposite":
        return f"Against the direction that was tested, {verdict['claim']}."
    sides = "two-sided" if verdict["alternative"] == "two-sided" else "one-sided"
    lead = {
        "not_supported": "there is no clear evidence that ",
        "unreliable": "the test suggests that ",
    }.get(verdict["status"], "")
    return capitalized(f"{lead}{verdict['claim']} ({sides} {p_text(verdict['p_value'])}).")


def _effect(results: StudyResults, verdict: Row) -> KeyFigure:
    if math.isnan(verdict["estimate"]):
        return KeyFigure("Not estimated")
    estimate, interval = effect_text.effect_texts(results, verdict)
    name = effect_text.effect_name(results, verdict)
    return KeyFigure(
        estimate + " percentage points" * effect_text.is_risk(results, verdict),
        f"{effect_text.confidence(results)} interval {interval}",
        f"The {name}, in {verdict['about']}.",
    )


def _bias(results: StudyResults, verdict: Row) -> KeyFigure:
    words, value = Vocabulary.of(results.design), verdict["gamma_bar"]
    if math.isnan(value):
        return KeyFigure(
            "Not applicable", "", "The result is not significant, even assuming no hidden bias."
        )
    if math.isinf(value):
        return KeyFigure("Any bias", "", "Under this link, hidden bias cannot change the test.")
    return KeyFigure(
        f"{words.bias} = {bias_text(value)}",
        f"γ = {significant(verdict['gamma'], 2)}; " * (not words.binary)
        + f"{words.bias} = 1 means no hidden bias",
        "The finding could be explained away by an unmeasured confounder that"
        f" {odds_change(value, words.higher)}{', on average,' * (not words.binary)} and strongly"
        " predicts the outcome.",
    )
