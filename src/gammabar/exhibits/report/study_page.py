"""The page of one study, ordered by what matters: verdict, hidden bias, effects, design."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from gammabar.exhibits import design_tables, effect_tables, result_tables
from gammabar.exhibits.effect_sentences import effect_sentences
from gammabar.exhibits.methods import describe_methods
from gammabar.exhibits.report.rendering import Exhibit, Tracer, render
from gammabar.exhibits.rows import benchmarks_of, by_case
from gammabar.exhibits.table import Table
from gammabar.exhibits.vocabulary import Vocabulary, listing
from gammabar.study.imbalance import describe_balance
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import distinct
from gammabar.study.rounding import fixed

Images = Mapping[str, bytes]  # PNG figures, by the stem of their files


@dataclass(frozen=True)
class Chapter:
    title: str
    exhibits: list[Exhibit]
    paragraphs: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)


def study_html(
    design: StudyDesign,
    results: StudyResults | None,
    images: Images,
    *,
    name: str = "",
    trace: Tracer | None = None,
) -> str:
    """Render a study's page: verdict, hidden bias, effects, design and methods.

    With no `results`, the page is about the design alone.
    """
    chapters = [_bias_chapter(results, images), _effect_chapter(results, images)] if results else []
    chapters.append(_design_chapter(design, images))
    methods = describe_methods(design, results)
    return render(
        "study.html",
        trace,
        anchor=f"study-{name}" if name else "study",
        design_summary=_design_summary(design),
        chapters=chapters,
        methods=methods,
        **_opening(design, results, name),
    )


def notebook_html(design: StudyDesign, results: StudyResults | None) -> str:
    """Render a summary for a notebook: the page's opening and its main table."""
    table = (
        result_tables.sensitivity_table(results) if results else design_tables.balance_table(design)
    )
    html = render("notebook.html", table=table, **_opening(design, results, ""))
    # A notebook would set what stands between two dollar signs as mathematics.
    html = html.replace("$", "<span>$</span>")
    return html.replace('class="bar"', 'style="text-decoration: overline"')


def _opening(design: StudyDesign, results: StudyResults | None, name: str) -> dict[str, Any]:
    findings = _findings(results) if results else []
    # Only now, since a table adds its notes when it is first asked for.
    notes = distinct([*design.notes, *(results.notes if results else [])])
    population = design.tables["design"][0]["population"]
    warnings = [note.text for note in notes if note.undermines]
    return {
        "title": design.settings["title"] or _title(design, results),
        "subtitle": " · ".join(filter(None, [name, _size(design)])),
        "findings": findings,
        "warnings": warnings,
        "population": "" if population in warnings else population,
        "notes": [note.text for note in notes if not note.undermines and note.text != population],
    }


def _title(design: StudyDesign, results: StudyResults | None) -> str:
    if results is None:
        return f"A match on {design.doses.column}"
    dose = design.settings["dose"] if design.settings["instrument"] else design.doses.column
    return f"The effect of {dose} on {listing(results.outcomes, 3)}"


def _size(design: StudyDesign) -> str:
    (row,) = design.tables["design"]
    return f"{row['sets']:,} matched {Vocabulary.of(design).set}s from {row['units']:,} units"


def _design_summary(design: StudyDesign) -> str:
    return f"{describe_balance(design)} No outcome has been analysed.".lstrip()


def _findings(results: StudyResults) -> list[dict[str, object]]:
    """List the verdicts. An outcome's effects go with its first link and kappa only."""
    findings: list[dict[str, object]] = []
    for title, (row,) in by_case(results.tables["verdict"]).items():
        is_first = all(other["outcome"] != row["outcome"] for other in findings)
        effects = " ".join(effect_sentences(results, row["outcome"])) if is_first else ""
        findings.append(row | {"title": title, "effects": effects})
    return findings


def _tables(*found: tuple[str, Table]) -> Iterator[Exhibit]:
    """Make exhibits of the tables that have rows. Each comes with its result file's stem."""
    return (Exhibit(table.title, f"{stem}.csv", table) for stem, table in found if table.rows)


def _figure(images: Images, stem: str, source: str, title: str, text: str) -> Iterator[Exhibit]:
    if stem in images:
        yield Exhibit(title, f"{source}.csv", None, images[stem], text)


def _effect_chapter(results: StudyResults, images: Images) -> Chapter:
    words = Vocabulary.of(results.design)
    makers = {
        "effects": effect_tables.effects_table,
        "instrument": effect_tables.instrument_table,
        "subgroups": effect_tables.subgroups_table,
        "intervals": result_tables.interval_table,
    }
    exhibits = list(
        _tables(*((stem, make(results)) for stem, make in makers.items() if results.tables[stem]))
    )
    if results.tables["intervals"]:
        text = (
            "A constant effect's interval and range of estimates as the allowed hidden bias grows."
        )
        exhibits += _figure(images, "intervals", "intervals", "Interval plot", text)
    text = f"The outcome against the {words.dose} in the matched units, with no adjustment"
    text += "." if words.paired else " and no weights."
    title = f"{words.dose.title()} and response"
    exhibits += _figure(images, "dose_response", "dose_response", title, text)
    return Chapter("Size of the effect", exhibits)


def _bias_chapter(results: StudyResults, images: Images) -> Chapter:
    words = Vocabulary.of(results.design)
    text = "The worst-case p-value as the allowed hidden bias grows."
    if any(benchmarks_of(results, case) for case in results.tables["verdict"]):
        text += " Along the top is the bias that each covariate would cause if it were hidden."
    makers = {
        "sensitivity": result_tables.sensitivity_table,
        "multiple_outcomes": effect_tables.outcomes_table,
        "benchmarks": effect_tables.benchmarks_table,
        "amplification": result_tables.amplification_table,
    }
    exhibits = [
        *_figure(images, "sensitivity", "sensitivity_curve", "Sensitivity plot", text),
        *_tables(*((stem, make(results)) for stem, make in makers.items() if results.tables[stem])),
    ]
    if results.tables["adjustment_terms"]:
        exhibits += _tables(("adjustment", result_tables.adjustment_table(results)))
    scale = (
        f"Hidden bias may make one unit of a {words.set} more likely than another to get"
        f" {words.higher}, by odds of up to "
    )
    scale += (
        "Γ, so Γ = 1 means none."
        if words.binary
        else f"exp(γ × gap), where the gap is their difference in {words.dose} after any"
        f" transformation and link. Γ̄ is the mean of that bound over the {words.set}s, so Γ̄ = 1"
        " means no hidden bias. Γ̄ depends on this study's gaps, so report γ with it."
    )
    return Chapter("Hidden bias", exhibits, [scale])


def _design_chapter(design: StudyDesign, images: Images) -> Chapter:
    words = Vocabulary.of(design)
    if not design.tables["balance"]:  # its figure only says so
        images = {stem: image for stem, image in images.items() if stem != "balance"}
    exhibits = [
        *_figure(
            images,
            "balance",
            "balance",
            "Love plot",
            "Each covariate before and after matching: the difference in its mean, and the distance"
            " between its distributions.",
        ),
        *_tables(("balance", design_tables.balance_table(design))),
        *_figure(
            images,
            "balance_terms",
            "balance_terms",
            "Balance beyond the means",
            "Equal means do not ensure balance in squares and products of the covariates.",
        ),
        *_tables(("balance_terms", design_tables.terms_table(design))),
    ]
    if not words.binary:
        text = f"Wider gaps in the {words.dose} let a finding withstand more hidden bias."
        exhibits += _figure(images, "dose_gaps", "sets", "Distribution of the gaps", text)
        exhibits += _tables(("dose_gaps", design_tables.gaps_table(design)))
    if not words.paired:
        exhibits += _tables(("sets", design_tables.sets_table(design)))
    exhibits += _tables(
        ("flow", design_tables.flow_table(design)),
        ("left_out", design_tables.left_out_table(design)),
    )
    return Chapter("Design", exhibits, facts=_design_facts(design, words))


def _design_facts(design: StudyDesign, words: Vocabulary) -> dict[str, str]:
    doses, match, (row,) = design.doses, design.match.facts, design.tables["design"]
    if match["given"]:
        proof = "as given"
    elif match["optimal"]:
        proof = "proved optimal for their cost"
    else:
        proof = f"at most {match['gap']:.3g} above the least total cost"
    formula = re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.4g}", doses.formula)
    scale = doses.column if formula == "z" else f"{formula}, where z is {doses.column}"
    facts = {words.dose.title(): scale, f"{words.set.title()}s": f"{row['sets']:,}, {proof}"}
    if not words.paired:
        low, high = words.units
        facts["Matched"] = f"{row['units_high']:,} {high} and {row['units_low']:,} {low}"
        facts["Effective sample size"] = (
            f"{fixed(row['effective_high'], 0)} {high} and {fixed(row['effective_low'], 0)} {low}"
        )
    return facts
