"""A methods paragraph for a manuscript. Its numbers are the study's own results."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import gammabar
from gammabar.exhibits.design_methods import design_sentences
from gammabar.exhibits.effect_sentences import effect_sentences
from gammabar.exhibits.formats import markdown_text
from gammabar.exhibits.labels import listing
from gammabar.exhibits.references import Bibliography, Claim
from gammabar.exhibits.rows import by_case, grouped, headline, of_case
from gammabar.exhibits.vocabulary import Vocabulary
from gammabar.study.model import Row, StudyDesign, StudyResults
from gammabar.study.rounding import fixed, significant

_TRENDS = {"greater": "one-sided, for higher outcomes", "less": "one-sided, for lower outcomes"}
_SOURCES = {
    "u": "rosenbaum2011new",
    "huber": "rosenbaum2007sensitivity",
    "aligned_ranks": "hodges1962rank",
}
_WEIGHTED_RANKS = dict.fromkeys(("sign", "wilcoxon", "u"), "rosenbaum2024bahadur")
_COMBINATIONS = {
    "holm": ("Holm's method", "holm1979simple"),
    "scheffe": ("Scheffé projections", "rosenbaum2016using"),
    "joint": ("a joint sensitivity analysis", "fogarty2016sensitivity"),
}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    bibliography: Bibliography

    def markdown(self) -> str:
        entries = "".join(f"- {markdown_text(entry)}\n" for entry in self.bibliography.entries())
        return f"{markdown_text(self.paragraph)}\n" + f"\n**References**\n\n{entries}" * bool(
            entries
        )


def describe_methods(design: StudyDesign, results: StudyResults | None) -> Methods:
    claims = list(design_sentences(design))
    if results:
        words = Vocabulary.of(design)
        for part in (_tests, _bias_model, _findings, _effects, _interpretation, _multiplicity):
            claims += part(results, words)
    claims.append(Claim(f"Computations used gammabar {gammabar.__version__}"))
    bibliography = Bibliography(key for claim in claims for key in claim.sources)
    return Methods(" ".join(map(bibliography.sentence, claims)), bibliography)


def _tests(results: StudyResults, words: Vocabulary) -> Iterator[Claim]:
    values, settings = headline(results, "sensitivity_values"), results.settings
    for test, rows in grouped(values, "test").items():
        first, outcomes = rows[0], listing(grouped(rows, "outcome"))
        null = (
            "no effect"
            if settings["effect"] in ("0", "0.0")
            else f"an effect of {settings['effect']}"
        )
        method = (
            "normal approximation" if first["method"] == "normal" else f"{first['method']} p-values"
        )
        name = re.sub("^Adaptive", "adaptive", words.test(test)).replace("D-", "dose-weighted ")
        adaptive = "+" in test or (test.startswith("adaptive_") and not words.binary)
        kinds = re.findall(r"(?:^|\+)(?:dose_|adaptive_|product_)?(\w+)", test)
        known = _SOURCES | (_WEIGHTED_RANKS if words.binary and not words.paired else {})
        sources = [known[kind] for kind in kinds if kind in known]
        if adaptive:
            sources += ["rosenbaum2012testing"] + ["heng2024towards"] * (not words.binary)
        how = ", which takes the stronger of the test and its dose-weighted form"
        yield Claim(
            f"We tested the hypothesis of {null} on {outcomes} at level {first['alpha']:g}"
            f" ({_TRENDS.get(first['alternative'], 'two-sided')}; {method}) with the {name} test"
            f"{how * (adaptive and '+' not in test)}",
            *sources,
        )
    adjusted = {row["adjust"] for row in values}
    if "linear" in adjusted:
        text = "The test was applied to the residuals of a linear regression on the covariates"
        yield Claim(text, "rosenbaum2002covariance")
    if results.tables["adjustment_terms"]:
        lead = (
            "The test was applied to"
            if "flexible" in adjusted
            else "As a check, it was repeated on"
        )
        yield Claim(
            f"{lead} the residuals of a regression on the covariates, with nonlinear terms chosen"
            f" for predicting the {words.dose} or the outcome",
            "rosenbaum2002covariance",
            "belloni2014inference",
        )


def _bias_model(results: StudyResults, words: Vocabulary) -> Iterator[Claim]:
    lead = (
        "In the sensitivity analysis, an unmeasured covariate could multiply the odds that one"
        " unit"
        f" of a {words.set} rather than another gets {words.higher} by at most"
    )
    if words.binary:
        yield Claim(f"{lead} Γ", "rosenbaum1987sensitivity")
    else:
        links = [link for link in results.settings["link"] if link != "identity"]
        scale = f" on the scale {' or '.join(results.settings['link'])}" * bool(links)
        yield Claim(
            f"{lead} exp(γ × their difference in {words.dose}{scale}), and Γ̄ is the mean of that"
            f" bound over the {words.set}s",
            "heng2024towards",
        )
    bounds = {row.get("bound") for row in headline(results, "sensitivity_values")}
    if not words.paired and not words.binary:
        source = "zhang2024sensitivity" if "sharp" in bounds else "zhang2024bridging"
        yield Claim("The bound was computed for sets with several doses", source)
    elif "safe" in bounds:
        text = "The bound for sets was the separable approximation with its conservative correction"
        yield Claim(text, "gastwirth2000asymptotic", "rosenbaum2018sensitivity")
    elif "separable" in bounds:
        yield Claim("The bound for sets was the separable approximation", "gastwirth2000asymptotic")


def _findings(results: StudyResults, words: Vocabulary) -> Iterator[Claim]:
    for title, (row,) in by_case(results.tables["verdict"]).items():
        p_value = "< 0.0001" if row["p_value"] < 1e-4 else f"= {significant(row['p_value'], 2)}"
        lead = f"For {title}, the test" if title else "The test"
        if row["status"] == "not_supported":
            yield Claim(f"{lead} did not reject even without hidden bias (p {p_value})")
        elif row["status"] != "supported" or not math.isfinite(row["gamma_bar"]):
            yield Claim(row["text"])  # no manuscript should lose its reservations
        else:
            gamma = f" (γ = {significant(row['gamma'], 2)})" * (not words.binary)
            yield Claim(
                f"{lead} rejected without hidden bias (p {p_value}), and went on rejecting up to"
                f" {words.bias} = {fixed(row['gamma_bar'], 2)}{gamma}"
            )


def _effects(results: StudyResults, words: Vocabulary) -> Iterator[Claim]:
    rows = results.tables.get("effects", [])
    estimands = grouped(rows, "estimand")
    if averages := [row for row in rows if row["estimand"] != "attributable"]:
        sources = ["fogarty2020studentized"] * words.paired + ["zhang2024bridging"] * (
            not words.binary
        )
        adjusted = any(row["adjusted"] for row in averages)
        law = "random sign flips" if averages[0]["method"] == "flips" else "the normal distribution"
        yield Claim(
            f"Two-sided intervals for average effects{', adjusted for the covariates,' * adjusted}"
            f" invert a studentized test referred to {law}",
            *sources,
            *["abadie2011bias"] * adjusted,
        )
    if "effect_ratio" in estimands:
        strength = results.tables["instrument"][0]
        yield Claim(
            f"The instrument (F = {fixed(strength['f_statistic'], 1)}) gave the effect of"
            f" {strength['received']} as an effect ratio, which assumes that it acts on the outcome"
            " in no other way and moves nobody the opposite way",
            "baiocchi2010building",
        )
    if "attributable" in estimands:
        yield Claim(
            "Events were attributed by inverting a further test", "rosenbaum2002attributing"
        )
    for outcome in grouped(rows, "outcome"):
        yield from map(Claim, effect_sentences(results, outcome))


def _interpretation(results: StudyResults, words: Vocabulary) -> Iterator[Claim]:
    """Of the first finding that stands. Where none does, there is no bias to interpret."""
    supported = [row for row in results.tables["verdict"] if row["status"] == "supported"]
    if not supported:
        return
    verdict: Row = supported[0]
    which = f" for {verdict['outcome']}" * (len(results.outcomes) > 1)
    if splits := of_case(headline(results, "amplification"), verdict):
        split = min(splits, key=lambda row: abs(row["lambda"] - row["delta"]))
        yield Claim(
            f"In a {words.set} with that bound{which}, such a bias amounts to a covariate that"
            f" multiplies the odds of {words.higher} by {split['lambda']:g} and the odds of the"
            f" higher outcome by {fixed(split['delta'], 2)}",
            "rosenbaum2009amplification",
        )
    rows = of_case(results.tables.get("benchmarks", []), verdict)
    if known := [row for row in rows if not math.isnan(row["gamma_bar"])]:
        strongest = max(known, key=lambda row: row["gamma_bar"])
        yield Claim(
            f"For comparison, the strongest measured covariate, {strongest['covariate']}, would"
            " have"
            f" caused a bias of {words.bias} = {fixed(strongest['gamma_bar'], 2)} had it been"
            " hidden",
            "hsu2013calibrating",
        )


def _multiplicity(results: StudyResults, words: Vocabulary) -> Iterator[Claim]:
    if used := grouped(results.tables.get("multiple_outcomes", []), "combine"):
        names, sources = zip(*(_COMBINATIONS[how] for how in used), strict=True)
        yield Claim(
            f"The tests above take each outcome alone; p-values that allow for all"
            f" {len(results.outcomes)} were computed by {listing(names)}",
            *sources,
        )
    if results.tables.get("subgroups"):
        yield Claim(
            f"Subgroups defined by {listing(results.design.settings['subgroups'])} were tested with"
            " the submax method, which allows for having examined them all",
            "lee2018powerful",
        )
