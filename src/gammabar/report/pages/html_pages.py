"""Render the page of one study, its summary for a notebook, and the report of a whole config."""

import base64
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from gammabar.report import design_tables, effect_tables, result_tables
from gammabar.report.display_table import Table
from gammabar.report.methods_text import describe_methods
from gammabar.report.row_groups import benchmarks_of, by_case, curve_rows
from gammabar.report.vocabulary import Vocabulary, censoring_sentence, effect_sentences, listing
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.notes import distinct
from gammabar.study.phrases import describe_balance, fixed, label_of_test

_BAR = '<span class="bar" role="img" aria-label="Gamma-bar">Γ</span>'
_MATHEMATICS = {"Γ̄*": f"{_BAR}<sub>*</sub>", "Γ̄": _BAR}
_EQUATION = re.compile(r"\(?(Γ̄|\b[Γγαλp]) (=|&lt;) [\d.]*\d")
# From the end of a file's path to its full name and its ancestry.
Tracer = Callable[[str], tuple[str, str]]


@dataclass(frozen=True)
class Exhibit:
    """A table or an image. With neither, it was not built. `file` is what it shows."""

    title: str
    file: str = ""
    table: Table | None = None
    image: bytes = b""
    description: str = ""


def render(template: str, trace: Tracer | None = None, **content: Any) -> str:
    """Fill in a template. Without `trace`, the page does not show its files' lineage."""
    return _environment().get_template(template).render(trace=trace, **content)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "math": _with_mathematics,
        "test_label": label_of_test,
        "anchor": lambda title: re.sub(r"\W+", "-", title.lower()).strip("-"),
        "base64": lambda image: base64.b64encode(image).decode(),
    }
    return environment


def _with_mathematics(text: str) -> Markup:
    """Mark up Γ̄ and equations as HTML. Fonts misplace a combining bar, so CSS draws it."""
    unbroken = _EQUATION.sub(r'<span class="equation">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"Γ̄\*?", lambda found: _MATHEMATICS[found[0]], unbroken))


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
    event = results.settings["event"]
    outcomes = f"the hazard of {event}" if event else listing(results.outcomes, 3)
    return f"The effect of {dose} on {outcomes}"


def _size(design: StudyDesign) -> str:
    (row,) = design.tables["design"]
    units = "clusters" if "rows_in_clusters" in row else "units"
    return f"{row['sets']:,} matched {Vocabulary.of(design).set}s from {row['units']:,} {units}"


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
    if results.tables["survival"]:
        text = "Kaplan-Meier curves of the matched units, without adjustment. "
        text += censoring_sentence(results)
        exhibits[:0] = _figure(images, "survival", "survival", "Survival curves", text)
    title = f"{words.dose.title()} and response"
    if any(curve_rows(results, case) for case in results.tables["verdict"]):
        text = (
            f"The effect of each {words.dose} against the median, estimated within the matched"
            f" {words.set}s. The band holds for the whole curve at once. It allows for no hidden"
            f" bias{' and uses no survey weights' * bool(results.design.settings['weights'])}."
        )
        exhibits += _figure(images, "dose_response", "dose_response", title, text)
    elif not results.settings["event"]:
        text = f"The outcome against the {words.dose} in the matched units, with no adjustment"
        text += "." if words.paired else " and no weights."
        exhibits += _figure(images, "dose_response", "dose_response", title, text)
    return Chapter("Size of the effect", exhibits)


def _bias_chapter(results: StudyResults, images: Images) -> Chapter:
    words = Vocabulary.of(results.design)
    text = "The worst-case p-value as the allowed hidden bias grows."
    if any(benchmarks_of(results, case) for case in results.tables["verdict"]):
        text += (
            " Along the top is the bias that each covariate would cause if it were hidden, given"
            f" how well it predicts the {words.dose} and the outcome."
        )
    makers = {
        "sensitivity": result_tables.sensitivity_table,
        "multiple_outcomes": effect_tables.outcomes_table,
        "negative_controls": effect_tables.controls_table,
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


_PARTS = ("opening", "study")  # marked by comments in study.html


def overview_html(
    studies: Mapping[str, Mapping[str, Any]],
    pages: Mapping[str, str],
    comparisons: Iterable[Exhibit],
    plans: Iterable[Exhibit],
    paper: Mapping[str, Any] | None,
    trace: Tracer,
) -> str:
    """Render the report of a whole config, embedding each built study's page from `pages`."""
    shown = [
        {"name": name, **about, **{part: _extract_part(pages.get(name), part) for part in _PARTS}}
        for name, about in studies.items()
    ]
    content = {"comparisons": list(comparisons), "plans": list(plans), "paper": paper}
    if len(shown) == 1 and pages and not any(content.values()):
        return next(iter(pages.values()))
    return render("overview.html", trace, studies=shown, **content)


def _extract_part(page: str | None, name: str) -> Markup:
    """Cut a marked part out of a study's page, and move its headings one level down.

    A user's text is escaped, so it cannot imitate a marker or a tag.
    """
    part = (page or "").partition(f"<!-- {name} -->")[2].partition(f"<!-- /{name} -->")[0]
    return Markup(re.sub(r"(</?h)([1-5])\b", lambda tag: f"{tag[1]}{int(tag[2]) + 1}", part))
