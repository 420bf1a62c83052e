"""Writes the Results of a manuscript, and joins them to its Methods and references."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Row
from gammabar.report import effect_text
from gammabar.report.design_tables import exclusions
from gammabar.report.display_table import markdown_text
from gammabar.report.methods_text import methods_paragraphs
from gammabar.report.references import Bibliography
from gammabar.report.row_groups import benchmarks_of, by_case, grouped, headline, of_case
from gammabar.report.vocabulary import Vocabulary, listing, outcome_direction
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import FRAGILE, bias_text, describe_balance, fixed, p_text, significant
from gammabar.study.population import notable_differences


@dataclass(frozen=True)
class Manuscript:
    """The paragraphs of each section, by its heading, and the works that they cite."""

    sections: dict[str, list[str]]
    bibliography: Bibliography

    def markdown(self) -> str:
        parts = []
        for heading, paragraphs in self.sections.items():
            parts += [f"**{heading}**", *map(markdown_text, paragraphs)]
        if entries := [f"- {markdown_text(entry)}" for entry in self.bibliography.entries()]:
            parts += ["**References**", "\n".join(entries)]
        return "\n\n".join(parts) + "\n"


def manuscript(design: StudyDesign, results: StudyResults | None) -> Manuscript:
    """Write the text for a study, or for its design alone."""
    methods, words = methods_paragraphs(design, results), Vocabulary.of(design)
    works = Bibliography(key for part in methods for sentence in part for key in sentence.sources)
    found = [_participants(design, words)]
    if results:
        found += [_finding(results, words, *case) for case in _cases(results)]
        found.append(_further_tests(results, words))
    paragraphs = (" ".join(filter(None, sentences)) for sentences in found)
    sections = {
        "Methods": [" ".join(map(works.cite, part)) for part in methods],
        "Results": list(filter(None, paragraphs)),
    }
    return Manuscript(sections, works)


def _participants(design: StudyDesign, words: Vocabulary) -> Iterator[str]:
    (row,), (low, high) = design.tables["design"], words.units
    people, read = row.get("rows_in_clusters", row["units"]), design.tables["flow"][0]["rows"]
    cohort = f"{people:,} units" + f" in {row['units']:,} clusters" * design.of_clusters
    treated = int(design.doses.treated.sum())
    cohort += f" ({treated:,} {high} and {row['units'] - treated:,} {low})" * words.binary
    if reasons := exclusions(design):
        listed = listing(f"{count:,} {reason}" for reason, count in reasons.items())
        total = f"{read - people:,}: " * (len(reasons) > 1)
        yield f"Of {read:,} records, we excluded {total}{listed} (Figure 1)."
        if words.binary and (lost := sum(step["incomplete"] for step in design.tables["flow"])):
            yield f"Those with missing values included {lost:,} {high}."
        yield f"That left {cohort}."
    else:
        yield f"The cohort had {cohort}, and no record was excluded (Figure 1)."
    if design.settings["missing_covariates"] == "impute":
        counts = [f"{design.label(x)} in {n:,}" for x, n in design.columns.missing.items() if n]
        yield f"We imputed {listing(counts)}." * bool(counts)
    among = f", which together held {row['units_high']:,} {high} and {row['units_low']:,} {low}"
    yield f"The match had {row['sets']:,} {words.set}s{among * (not words.paired)}."
    yield _unmatched(design, words)
    yield _how_the_unmatched_differ(design, words)
    if not words.paired:
        size = fixed(row["effective_low"], 0)
        yield f"With the weights of the sets, the effective number of {low} was {size}."
    if balance := describe_balance(design):
        yield f"Table 1 describes the {words.unit}s before and after matching. {balance}"
    if not words.binary:
        gap = significant(design.tables["dose_gaps"][0]["mean"])
        yield f"The mean gap in the {words.dose} within {words.set}s was {gap}."


def _unmatched(design: StudyDesign, words: Vocabulary) -> str:
    if not (unmatched := design.match.unmatched):
        return ""
    cause = ""
    if given_up := design.match.facts.get("given_up"):
        cause = f", because we gave up {given_up:,} {words.set}{'s' * (given_up > 1)} for balance"
    if not words.binary:
        return (
            f"It left {len(unmatched):,} {words.unit}{'s' * (len(unmatched) > 1)} unmatched{cause}."
        )
    counts = Counter(design.doses.treated[list(unmatched)].tolist())
    if not counts[True]:
        return (
            f"All {words.units[1]} in the cohort were matched, and {counts[False]:,}"
            f" {words.units[0]} were not."
        )
    sides = (
        f"{counts[side]:,} of the {words.units[side]}" for side in (True, False) if counts[side]
    )
    return f"It left {listing(sides)} unmatched{cause}."


def _how_the_unmatched_differ(design: StudyDesign, words: Vocabulary) -> str:
    doses, unmatched = design.doses, list(design.match.unmatched)
    lost = int(doses.treated[unmatched].sum()) if doses.binary else len(unmatched)
    named = [
        f"{design.label(row['covariate'])} ({text})"
        for row, text in notable_differences(design.tables["left_out"], lost)
    ]
    who = words.units[1] if words.binary else f"{words.unit}s"
    return f"The unmatched {who} differed most in {listing(named)}." * bool(named)


def _cases(results: StudyResults) -> Iterator[tuple[str, Row, bool]]:
    """Each verdict with its title, and whether it is the first for its outcome."""
    firsts = [rows[0] for rows in grouped(results.tables["verdict"], "outcome").values()]
    for title, (row,) in by_case(results.tables["verdict"], results.design).items():
        yield title, row, any(row is first for first in firsts)


def _finding(
    results: StudyResults, words: Vocabulary, title: str, verdict: Row, is_first: bool
) -> Iterator[str]:
    if is_first:
        yield from _effects(results, words, verdict)
    lead = f"For {title}, the association" if title else "The association"
    p_value, value = p_text(verdict["p_value"]), verdict["gamma_bar"]
    if verdict["status"] in ("not_supported", "opposite"):
        yield f"{lead} was not significant, even assuming no hidden bias ({p_value})."
        if verdict["status"] == "opposite":
            yield "The data pointed in the direction opposite to the one that we tested."
        else:
            yield "So we found no clear evidence of an effect."
    elif verdict["status"] == "unreliable":
        yield f"{lead} was significant ({p_value}), but that is not evidence of an effect."
        yield verdict["remarks"]
    elif math.isinf(value):
        yield f"{lead} was significant ({p_value}), under this link at any hidden bias."
    else:
        gamma = f" (γ = {significant(verdict['gamma'], 2)})" * (not words.binary)
        yield (
            f"{lead} was significant assuming no hidden bias ({p_value}), and stayed so up to"
            f" {words.bias} = {bias_text(value)}{gamma}{_after_holm(verdict, words)}."
        )
        yield from _strength(results, words, verdict)
    if verdict["fragile"] and verdict["status"] != "unreliable":
        cause = "very little hidden bias" if value < FRAGILE else "an equally good match"
        yield f"That result is fragile, since {cause} would change it."


def _effects(results: StudyResults, words: Vocabulary, verdict: Row) -> Iterator[str]:
    outcome, design = verdict["outcome"], results.design
    if results.tables["survival"]:
        yield effect_text.censoring_sentence(results)
    yield effect_text.headline_sentence(results, verdict)
    yield from effect_text.further_sentences(results, outcome)
    for row in effect_text.unbiased_rows(results, outcome):
        if row["estimand"] == "attributable":
            yield effect_text.attributable_sentence(results, row)
        elif row["estimand"] in effect_text.COHORT_EFFECTS:
            yield row["note"]
    if words.dose == "treatment" and not results.settings["event"] and design.tables["balance"]:
        values, treated = results.outcomes[outcome], design.doses.treated
        risk = effect_text.is_risk(results, verdict)
        high, low = (
            significant((100 if risk else 1) * np.mean(values[x])) + "%" * risk
            for x in (treated, ~treated)
        )
        yield (
            f"In the whole cohort and without adjustment, the {'risk' if risk else 'mean'} was"
            f" {high} among the {words.units[1]} and {low} among the {words.units[0]}."
        )


def _after_holm(verdict: Row, words: Vocabulary) -> str:
    if "gamma_bar_holm" not in verdict:
        return ""
    if math.isnan(value := verdict["gamma_bar_holm"]):
        return ", but not at all after allowing for the other outcomes"
    return f", or {words.bias} = {bias_text(value)} after allowing for the other outcomes"


def _strength(results: StudyResults, words: Vocabulary, verdict: Row) -> Iterator[str]:
    """Amplify and benchmark a sensitivity value."""
    if of_case(headline(results, "amplification"), verdict):
        equal = verdict["gamma_bar"] + math.sqrt(verdict["gamma_bar"] ** 2 - 1)
        yield (
            "A confounder that does not determine the outcome would have to be stronger: for"
            f" example, one that multiplies both the odds of {words.higher} and the odds of"
            f" {outcome_direction(results)} by {fixed(equal, 2)} would cause that bias."
        )
    for strongest in benchmarks_of(results, verdict)[:1]:
        yield (
            "For comparison, a confounder as strong as"
            f" {results.design.label(strongest['covariate'])} (the strongest benchmark), for both"
            f" the {words.dose} and the outcome, would cause a bias of about {words.bias} ="
            f" {fixed(strongest['confounder_gamma_bar'], 2)}."
        )


def _further_tests(results: StudyResults, words: Vocabulary) -> Iterator[str]:
    label = results.design.label
    for strength in results.tables["instrument"][:1]:
        yield f"The instrument's F statistic was {fixed(strength['f_statistic'], 1)}."
    for outcome, rows in grouped(results.tables["subgroups"], "outcome").items():
        groups = (
            f"{effect_text.with_interval(results, row)} for {label(row['group'])}"
            for row in effect_text.group_effects(results, rows)[1:]
            if not math.isnan(row["estimate"])
        )
        listed = listing(groups)
        yield f"In subgroups, the effect on {label(outcome)} was {listed}." * bool(listed)
    for outcome, (row, *_) in grouped(results.tables["dose_response"], "outcome").items():
        if not math.isnan(row["p_value_linear"]):
            yield (
                f"For {label(outcome)}, the test of a linear dose-response gave"
                f" {p_text(row['p_value_linear'])}."
            )
    for row in results.tables["negative_controls"]:
        found = "an" if row["rejects"] else "no clear"
        yield (
            f"The negative control {label(row['outcome'])} showed {found} association with the"
            f" {words.dose} ({p_text(row['p_value_holm'])})."
        )
