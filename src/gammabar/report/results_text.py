"""Writes the Results of a manuscript, and joins them to its Methods and references."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Row
from gammabar.matching.match_pairs import COMMON_DOSE
from gammabar.report import effect_text
from gammabar.report.design_tables import exclusions
from gammabar.report.display_table import markdown_text
from gammabar.report.methods_text import methods_paragraphs
from gammabar.report.references import Bibliography
from gammabar.report.row_groups import (
    benchmarks_of,
    by_case,
    curve_rows,
    grouped,
    headline,
    is_inconclusive,
    of_case,
)
from gammabar.report.vocabulary import Vocabulary, dose_label, listing, outcome_direction
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.options.formulas import effect_of
from gammabar.study.phrases import (
    benchmark_judgement,
    bias_text,
    describe_balance,
    fixed,
    no_effect,
    p_text,
    rough_bias,
    significant,
)
from gammabar.study.population import notable_differences

Numbers = Mapping[str, str]  # see StudyContents.numbers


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


def manuscript(
    design: StudyDesign, results: StudyResults | None, numbers: Numbers | None = None
) -> Manuscript:
    """Write the text for a study, or for its design alone. It cites the exhibits in `numbers`."""
    numbers = numbers or {"flow": "Figure 1", "table_one": "Table 1"}
    methods, words = methods_paragraphs(design, results), Vocabulary.of(design)
    works = Bibliography(key for part in methods for sentence in part for key in sentence.sources)
    found = [_participants(design, words, numbers)]
    if results:
        verdicts = results.tables["verdict"]
        firsts = grouped(verdicts, "outcome").values()
        found += [_effects(results, words, rows[0], numbers) for rows in firsts]
        found.append(_further_effects(results, numbers))
        found += [
            _finding(results, words, title, row, numbers)
            for title, (row,) in by_case(verdicts, design).items()
        ]
        found.append(_controls(results, words, numbers))
    paragraphs = (" ".join(filter(None, sentences)) for sentences in found)
    sections = {
        "Methods": [" ".join(map(works.cite, part)) for part in methods],
        "Results": list(filter(None, paragraphs)),
    }
    return Manuscript(sections, works)


def _citing(sentence: str, numbers: Numbers, *stems: str) -> str:
    """End a sentence with those of these exhibits that the manuscript has."""
    cited = listing(numbers[stem] for stem in stems if stem in numbers)
    if not (sentence and cited):
        return sentence
    return (
        f"{sentence[:-2]}; {cited})." if sentence.endswith(").") else f"{sentence[:-1]} ({cited})."
    )


def _participants(design: StudyDesign, words: Vocabulary, numbers: Numbers) -> Iterator[str]:
    (row,), (low, high) = design.tables["design"], words.units
    people, read = row.get("rows_in_clusters", row["units"]), design.tables["flow"][0]["rows"]
    cohort = f"{people:,} units" + f" in {row['units']:,} clusters" * design.of_clusters
    treated = int(design.doses.treated.sum())
    cohort += f" ({treated:,} {high} and {row['units'] - treated:,} {low})" * words.binary
    if reasons := exclusions(design):
        listed = listing(f"{count:,} {reason}" for reason, count in reasons.items())
        yield f"Of {read:,} records, we excluded {listed} (Figure 1)."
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
    if given_up := design.match.facts.get("given_up"):
        lost = f"{given_up:,} {words.set}{'s' * (given_up > 1)}"
        yield f"The unmatched include {lost} that we gave up to reach balance."
    yield _how_the_unmatched_differ(design, words)
    if not words.paired:
        size = fixed(row["effective_low"], 0)
        yield f"With the weights of the sets, the effective number of {low} was {size}."
    if balance := describe_balance(design):
        yield f"Table 1 describes the {words.unit}s before and after matching."
        yield _citing(balance, numbers, "balance", "overlap")
    if not words.binary:
        gap = significant(design.tables["dose_gaps"][0]["mean"])
        yield f"Within {words.set}s, {dose_label(design)} differed by {gap} on average."


def _unmatched(design: StudyDesign, words: Vocabulary) -> str:
    if not (unmatched := design.match.unmatched):
        return ""
    if not words.binary:
        left = f"It left {len(unmatched):,} {words.unit}{'s' * (len(unmatched) > 1)} unmatched."
        if not (common := [unit for unit, why in unmatched.items() if why == COMMON_DOSE]):
            return left
        doses = np.unique(design.doses.raw[common])
        is_amount = len(doses) == 1 and design.doses.column not in design.columns.steps
        return (
            f"{left} Of these, {len(common):,} had the commonest {words.dose}"
            f"{f' ({doses[0]:g})' * is_amount}, which could not be paired with itself."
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
    return f"It left {listing(sides)} unmatched."


def _how_the_unmatched_differ(design: StudyDesign, words: Vocabulary) -> str:
    doses, unmatched = design.doses, list(design.match.unmatched)
    lost = int(doses.treated[unmatched].sum()) if doses.binary else len(unmatched)
    named = [
        f"{design.label(row['covariate'])} ({text})"
        for row, text in notable_differences(design.tables["left_out"], lost)
    ]
    who = words.units[1] if words.binary else f"{words.unit}s"
    return f"The unmatched {who} differed most from the matched in {listing(named)}." * bool(named)


def _finding(
    results: StudyResults, words: Vocabulary, title: str, verdict: Row, numbers: Numbers
) -> Iterator[str]:
    test = f"By the {words.test_in_manuscript(verdict['test'])} test"
    lead = f"{test}, the association" + f" for {title}" * bool(title)
    p_value, value = p_text(verdict["p_value"]), verdict["gamma_bar"]
    if verdict["status"] in ("not_supported", "opposite"):
        yield f"{lead} was not significant, even assuming no hidden bias ({p_value})."
        if verdict["status"] == "opposite":
            yield "The data pointed in the direction opposite to the one that we tested."
        else:
            yield "So we found no clear evidence of an effect."
            yield from _what_remains_possible(results, words, verdict)
    elif verdict["status"] == "unreliable":
        yield f"{lead} was significant ({p_value}), but that is not evidence of an effect."
        yield verdict["remarks"]
    elif math.isinf(value):
        yield f"{lead} was significant ({p_value}), under this link at any hidden bias."
    else:
        gamma = f" (γ = {significant(verdict['gamma'], 2)})" * (not words.binary)
        finding = (
            f"{lead} was significant assuming no hidden bias ({p_value}), and stayed so up to"
            f" {words.bias} = {bias_text(value)}{gamma}{_after_holm(verdict, words)}."
        )
        yield _citing(finding, numbers, "sensitivity")
        yield from _strength(results, words, verdict)
        yield _interval_under_bias(results, words, verdict)
    if verdict["status"] != "unreliable":
        yield from _fragility(words, verdict)
    shown = {
        "sensitivity": "the worst-case p-value" * (verdict["status"] != "supported"),
        "contour": "how strong a confounder would have to be to explain the association",
        "effect": "the confidence interval of the effect under hidden bias",
    }
    if verdict is results.tables["verdict"][-1]:
        yield from (
            f"{numbers[x]} shows {what}." for x, what in shown.items() if what and x in numbers
        )


def _fragility(words: Vocabulary, verdict: Row) -> Iterator[str]:
    """Say how the result varies between equally good matches, and whether it is fragile."""
    least, most = verdict["gamma_bar_least"], verdict["gamma_bar_most"]
    others = "Over equally good matches from different random starts,"
    if is_inconclusive(verdict):
        yield f"{others} the conclusion varied, so we regard the result as inconclusive."
        return
    if verdict["status"] == "supported" and bias_text(least) != bias_text(most):
        yield f"{others} {words.bias} ranged from {bias_text(least)} to {bias_text(most)}."
    if verdict["fragile"]:
        yield "The association is fragile, since very little hidden bias would explain it."


def _effect_by_bias(results: StudyResults, verdict: Row) -> list[Row]:
    """The headline effect at each level of bias, from the least."""
    rows = of_case(results.tables["effects"], verdict, ("outcome", "link", "estimand"))
    return [row for row in rows if not math.isnan(row["gamma"] + row["low"])]


def _interval_under_bias(results: StudyResults, words: Vocabulary, verdict: Row) -> str:
    """Say between which levels of bias the effect's confidence interval comes to include none."""
    null, rows = no_effect(verdict), _effect_by_bias(results, verdict)
    first = next((at for at, row in enumerate(rows) if row["low"] <= null <= row["high"]), 0)
    if verdict["low"] <= null <= verdict["high"] and not effect_of(results.settings["effect"]):
        return (
            f"The main effect's confidence interval included {null} even without hidden bias; it"
            f" {_why_they_differ(results)}."
        )
    if not first:
        return ""
    before, after = (bias_text(row["gamma_bar"]) for row in rows[first - 1 : first + 1])
    return (
        f"The effect's confidence interval, which uses a different method, excluded {null} at"
        f" {words.bias} = {before} and included it at {after}."
    )


def _why_they_differ(results: StudyResults) -> str:
    """Why the effect's interval may disagree with the main test, as a verb phrase."""
    if results.settings["horizon"]:
        return "concerns one time, whereas the main test covers the whole follow-up"
    return "uses a different method from the main test, on which our conclusion rests"


def _what_remains_possible(results: StudyResults, words: Vocabulary, verdict: Row) -> Iterator[str]:
    """Keep a result that is not significant from reading as proof of no effect."""
    if not (rows := _effect_by_bias(results, verdict)):
        return
    null = no_effect(verdict)
    if verdict["low"] <= null <= verdict["high"] or effect_of(results.settings["effect"]):
        yield "The data remain compatible with any effect within the confidence interval."
    else:
        why = _why_they_differ(results)
        yield f"The effect's confidence interval did exclude {null}, but it {why}."
    if (last := rows[-1])["gamma"] > 0:
        yield (
            f"Allowing for a hidden bias of {words.bias} = {bias_text(last['gamma_bar'])}, that"
            f" interval became {effect_text.effect_texts(results, last)[1]}"
            f"{' percentage points' * effect_text.is_risk(results, last)}."
        )


def _effects(
    results: StudyResults, words: Vocabulary, verdict: Row, numbers: Numbers
) -> Iterator[str]:
    outcome, design = verdict["outcome"], results.design
    if results.tables["survival"]:
        yield _citing(effect_text.censoring_sentence(results), numbers, "survival")
    yield _citing(effect_text.headline_sentence(results, verdict), numbers, "estimates_table")
    yield from effect_text.further_sentences(results, outcome)
    for row in effect_text.unbiased_rows(results, outcome):
        if row["estimand"] == "attributable":
            yield effect_text.attributable_sentence(results, row)
        elif row["estimand"] in effect_text.COHORT_EFFECTS:
            yield row["note"]
    if results.settings["event"]:
        return
    values, risk = results.outcomes[outcome], effect_text.is_risk(results, verdict)
    if not (words.binary or risk) and (pairs := design.match.sets.pairs) is not None:
        low, high = map(significant, values[pairs].mean(axis=0))
        yield (
            f"Without adjustment{' or weights' * bool(design.settings['weights'])}, the mean of"
            f" {design.label(outcome)} was {high} among the {words.units[1]} and {low} among the"
            f" {words.units[0]}."
        )
    if risk and not design.of_clusters and (pairs := design.match.sets.pairs) is not None:
        low, high = (values[pairs] == 1).sum(axis=0)
        yield (
            f"In the {len(pairs):,} pairs, {high:,} {words.units[1]} and {low:,} {words.units[0]}"
            " had the outcome."
        )
    if words.dose == "treatment" and design.tables["balance"]:
        treated = design.doses.treated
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
            "That much bias would arise, for example, from an unmeasured confounder that multiplied"
            f" both the odds of {words.higher} and the odds of {outcome_direction(results)} by"
            f" {fixed(equal, 2)}."
        )
    for strongest in benchmarks_of(results, verdict)[:1]:
        bias = strongest["confounder_gamma_bar"]
        enough = benchmark_judgement(bias, verdict["gamma_bar"])
        is_near = bool(enough) and bias < verdict["gamma_bar"]
        link = ". That is less than the sensitivity value, but only a rough estimate, so it"
        among = "measured" if results.settings["benchmarks"] is True else "chosen"
        yield (
            f"Of the {among} covariates, the strongest confounder was"
            f" {results.design.label(strongest['covariate'])}. An unmeasured one just as strong"
            f" would cause a bias of {rough_bias(words.bias, bias, verdict['gamma_bar'])}"
            f"{link if is_near else ', which'} {enough or 'would not be enough'} to explain the"
            " finding away."
        )


def _further_effects(results: StudyResults, numbers: Numbers) -> Iterator[str]:
    label = results.design.label
    for strength in results.tables["instrument"][:1]:
        yield f"The instrument's F statistic was {fixed(strength['f_statistic'], 1)}."
    for outcome, (row, *_) in grouped(results.tables["dose_response"], "outcome").items():
        if not math.isnan(p_value := row["p_value_linear"]):
            found = "" if p_value <= results.settings["alpha"] else "no clear "
            curved = (
                f"For {label(outcome)}, there was {found}evidence that the dose-response curve"
                f" departed from a straight line ({p_text(p_value)})."
            )
            yield _citing(curved, numbers, "dose_response")
            yield _band_against_verdict(results, outcome)
    if "forest" in numbers:
        yield f"{numbers['forest']} compares the outcomes."
    for outcome, rows in grouped(results.tables["subgroups"], "outcome").items():
        groups = (
            f"{effect_text.with_interval(results, row)} for {label(row['group'])}"
            for row in effect_text.group_effects(results, rows)[1:]
            if not math.isnan(row["estimate"])
        )
        if listed := listing(groups):
            sentence = f"In subgroups, the effect on {label(outcome)} was {listed}."
            yield _citing(sentence, numbers, "subgroups")


def _band_against_verdict(results: StudyResults, outcome: str) -> str:
    """Explain a curve that seems to show an effect which the main test does not find."""
    verdict = grouped(results.tables["verdict"], "outcome")[outcome][0]
    rows = curve_rows(results, verdict)
    if verdict["status"] != "not_supported" or not any(x["low"] > 0 or x["high"] < 0 for x in rows):
        return ""
    return (
        "At some doses, its confidence band did not include zero. That is a secondary analysis, and"
        f" a test of the whole curve against a flat one gave {p_text(rows[0]['p_value_flat'])}."
    )


def _controls(results: StudyResults, words: Vocabulary, numbers: Numbers) -> Iterator[str]:
    for row in results.tables["negative_controls"]:
        found = "an" if row["rejects"] else "no clear"
        sentence = (
            f"The negative control {results.design.label(row['outcome'])} showed {found}"
            f" association with the {words.dose} ({p_text(row['p_value_holm'])})."
        )
        yield _citing(sentence, numbers, "negative_controls")
