"""Write a methods paragraph for a manuscript, with the study's own numbers and its citations."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import gammabar
from gammabar.aliases import Row
from gammabar.inference.sets.matched_sets import Sets
from gammabar.report.display_table import markdown_text
from gammabar.report.references import Bibliography, Sentence
from gammabar.report.row_groups import (
    benchmarks_of,
    by_case,
    curve_rows,
    grouped,
    headline,
    of_case,
)
from gammabar.report.vocabulary import (
    COHORT_EFFECTS,
    E_VALUE,
    RATIOS,
    Vocabulary,
    censoring_sentence,
    dose_label,
    effect_sentences,
    listing,
    outcome_direction,
)
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.options.formulas import Formula, effect_of
from gammabar.study.phrases import SURVIVAL_SCORES, describe_balance, fixed, p_text, significant

_TRENDS = {"greater": "one-sided, for higher outcomes", "less": "one-sided, for lower outcomes"}
_DISTRIBUTIONS = {
    "flips": "sign flips",
    "normal": "the normal distribution",
    "student": "Student's t",
}
_SOURCES = {
    "u": "rosenbaum2011new",
    "huber": "rosenbaum2007sensitivity",
    "aligned_ranks": "hodges1962rank",
}
_WEIGHTED_RANKS = dict.fromkeys(("sign", "wilcoxon", "u"), "rosenbaum2024bahadur")
_RELAXED = "from a linear programme for each set's mean, with a variance estimated from the sets"
_BOUNDS = {
    "separable": ("the separable approximation", "gastwirth2000asymptotic"),
    "safe": (
        "the separable approximation with its conservative correction",
        "gastwirth2000asymptotic",
        "rosenbaum2018sensitivity",
    ),
    "sharp": ("the sharp one for doses and two outcome values", "zhang2024sensitivity"),
    "relaxed": (_RELAXED, "zhang2024bridging"),
    "floored": (
        f"{_RELAXED}, to which gammabar adds a floor for caution",
        "zhang2024bridging",
    ),
}
_COMBINATIONS = {
    "holm": ("Holm's method", "holm1979simple"),
    "scheffe": ("Scheffé projections", "rosenbaum2016using"),
    "planned": ("a planned weighted comparison", "rosenbaum2016using"),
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
    """Write the methods paragraph of a study, or of its design alone."""
    sentences = list(design_sentences(design))
    if results:
        words = Vocabulary.of(design)
        for part in (
            _scores,
            _tests,
            _adjustment,
            _bias_model,
            _bounds,
            _findings,
            _controls,
            _effects,
            _interpretation,
            _multiplicity,
        ):
            sentences += part(results, words)
    sentences.append(Sentence(f"Computations used gammabar {gammabar.__version__}"))
    bibliography = Bibliography(key for sentence in sentences for key in sentence.sources)
    return Methods(" ".join(map(bibliography.cite, sentences)), bibliography)


def _null_hypothesis(results: StudyResults) -> str:
    effect, design = effect_of(results.settings["effect"]), results.design
    if isinstance(effect, Formula):
        return f"an effect of {effect.text} within each pair"
    per = design.settings["dose"] if design.settings["instrument"] else dose_label(design)
    return f"an effect of {effect:g} per unit of {per}" if effect else "no effect"


def _scores(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    if not (event := results.settings["event"]):
        return
    settings, (row,) = results.settings, results.design.tables["design"]
    is_grouped = settings["adjust"] != "none" and "rows_in_clusters" not in row
    yield Sentence(
        f"The outcome was the time to the event {event}, in {listing(results.outcomes)}, which we"
        f" turned into {SURVIVAL_SCORES[settings['survival_scores']]} scores"
        + " within groups of like predicted risk"
        * is_grouped,
        "obrien1987paired",
        *["prentice1978linear"] * (settings["survival_scores"] == "prentice"),
    )
    yield Sentence(censoring_sentence(results))
    yield Sentence(
        f"We assumed that censoring was unrelated to risk, given the {words.dose} and the"
        " covariates; any competing event counted as censoring"
    )


def _controls(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    if rows := results.tables["negative_controls"]:
        found = listing(f"{row['outcome']} ({p_text(row['p_value_holm'])})" for row in rows)
        yield Sentence(
            f"As negative controls, which the {words.dose} cannot affect, we tested {found},"
            " two-sided" + " and with Holm's adjustment" * (len(rows) > 1),
            "lipsitch2010negative",
        )


def _ratios(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    estimands, settings = grouped(results.tables["effects"], "estimand"), results.settings
    if "restricted_mean" in estimands:
        yield Sentence(
            f"Risks and restricted mean times at {settings['horizon']:g} were estimated from"
            " pseudo-values",
            "andersen2010pseudo",
        )
    models = {"odds_ratio": "conditional logistic", "hazard_ratio": "stratified Cox"}
    for estimand in sorted(estimands.keys() & models):
        model = models[estimand] if words.paired else "pairwise conditional logistic"
        adjusted = ", adjusted for the predicted risk," * estimands[estimand][0]["adjusted"]
        yield Sentence(
            f"The {estimand.replace('_', ' ')} came from a {model} regression within {words.set}s"
            f"{adjusted} with a robust variance"
        )
    if "risk_ratio" in estimands:
        yield Sentence(
            E_VALUE.format(dose=words.dose, bias=words.bias)[:-1], "vanderweele2017sensitivity"
        )
    if any(curve_rows(results, case) for case in results.tables["verdict"]):
        yield Sentence(
            f"The dose-response curve is a natural cubic spline, fitted to the differences within"
            f" {words.set}s, with a simultaneous confidence band"
        )


def _tests(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    values, settings = headline(results, "sensitivity_values"), results.settings
    for test, rows in grouped(values, "test").items():
        first, outcomes = rows[0], listing(grouped(rows, "outcome"))
        trend = _TRENDS.get(first["alternative"], "two-sided")
        trend = trend.replace("outcomes", "hazards") if settings["event"] else trend
        method = (
            "normal approximation" if first["method"] == "normal" else f"{first['method']} p-values"
        )
        name = words.test_in_prose(test)
        adaptive = "+" in test or (test.startswith("adaptive_") and not words.binary)
        kinds = re.findall(r"(?:^|\+)(?:dose_|adaptive_|product_)?(\w+)", test)
        known = _SOURCES | (_WEIGHTED_RANKS if words.binary and not words.paired else {})
        sources = [known[kind] for kind in kinds if kind in known]
        if adaptive:
            sources += ["rosenbaum2012testing"] + ["heng2024towards"] * (not words.binary)
        how = ", which takes the stronger of the test and its dose-weighted form"
        yield Sentence(
            f"We tested the hypothesis of {_null_hypothesis(results)} on {outcomes}"
            f" at level {first['alpha']:g}"
            f" ({trend}; {method}) with the {name} test"
            f"{how * (adaptive and '+' not in test)}",
            *sources,
        )
    if values[0]["alternative"] != settings["alternative"]:
        yield Sentence(
            "That direction is the instrument's: it lowers"
            f" {results.design.settings['dose']}, whose effect has the opposite sign"
        )


def _adjustment(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    """Describe the covariance adjustment, which may differ between outcomes."""
    fits = {
        "linear": "a linear regression on the covariates",
        "flexible": "a regression on the covariates, with nonlinear terms chosen for predicting the"
        f" {words.dose} or the outcome",
    }
    tests = {row["outcome"]: row["test"] for row in results.tables["verdict"]}
    outcomes: dict[tuple[str, str], dict[str, None]] = {}
    for row in results.tables["adjustment"]:
        if row["headline"] and row["adjust"] != "none":
            lead = "The test{} was applied to"
        elif row["adjust"] == "flexible":
            same = row["test"] == tests[row["outcome"]]
            test = "it" if same else f"the {words.test_in_prose(row['test'])} test"
            lead = f"As a check{{}}, {test} was {'repeated on' if same else 'applied to'}"
        else:
            continue
        outcomes.setdefault((lead, row["adjust"]), {})[row["outcome"]] = None
    for (lead, adjust), names in outcomes.items():
        which = f" for {listing(names)}" * (len(names) < len(tests))
        yield Sentence(
            f"{lead.replace('{}', which, 1)} the residuals of {fits[adjust]}",
            "rosenbaum2002covariance",
            *["belloni2014inference"] * (adjust == "flexible"),
        )


def _bias_model(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    lead = (
        "In the sensitivity analysis, an unmeasured covariate could multiply the odds that one"
        f" unit of a {words.set} rather than another gets {words.higher} by at most"
    )
    if words.binary:
        yield Sentence(f"{lead} Γ", "rosenbaum1987sensitivity")
    else:
        links = [link for link in results.settings["link"] if link != "identity"]
        scale = f" on the scale {' or '.join(results.settings['link'])}" * bool(links)
        yield Sentence(
            f"{lead} exp(γ × their difference in {words.dose}{scale}), and Γ̄ is the mean of that"
            f" bound over the {words.set}s",
            "heng2024towards",
        )


def _bounds(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    """Name the bound used for sets larger than pairs, which may differ between outcomes."""
    used = grouped(
        (row for row in headline(results, "sensitivity_values") if row.get("bound")), "bound"
    )
    for bound, rows in used.items():
        on_doses = bound == "safe" and not _is_two_dosed_a_set(results.design)
        text, *sources = _BOUNDS["floored" if on_doses else bound]
        lead = f"For {listing(grouped(rows, 'outcome'))}, the" if len(used) > 1 else "The"
        yield Sentence(f"{lead} bound for sets was {text}", *sources)


def _is_two_dosed_a_set(design: StudyDesign) -> bool:
    sets = design.match.sets
    dose = design.doses.values[sets.units]
    return Sets(dose, dose, sets.labels)._has_two_doses


def _findings(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    for title, (row,) in by_case(results.tables["verdict"]).items():
        p_value = "< 0.0001" if row["p_value"] < 1e-4 else f"= {significant(row['p_value'], 2)}"
        lead = f"For {title}, the test" if title else "The test"
        if row["status"] in ("not_supported", "opposite"):
            other = ", and the data pointed the other way" * (row["status"] == "opposite")
            yield Sentence(f"{lead} did not reject even without hidden bias (p {p_value}){other}")
        elif row["status"] != "supported" or not math.isfinite(row["gamma_bar"]):
            yield Sentence(row["text"])  # no manuscript should lose its reservations
        else:
            gamma = f" (γ = {significant(row['gamma'], 2)})" * (not words.binary)
            yield Sentence(
                f"{lead} rejected without hidden bias (p {p_value}), and went on rejecting up to"
                f" {words.bias} = {fixed(row['gamma_bar'], 2)}{gamma}{_after_holm(row, words)}"
            )
        if row["fragile"]:
            yield Sentence(
                "That result is fragile: very little hidden bias, or an equally good match, would"
                " change it"
            )


def _after_holm(verdict: Row, words: Vocabulary) -> str:
    if "gamma_bar_holm" not in verdict:
        return ""
    if math.isnan(value := verdict["gamma_bar_holm"]):
        return ", but not at all after allowing for the other outcomes"
    return f", or {words.bias} = {fixed(value, 2)} after allowing for the other outcomes"


def _effects(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    rows = results.tables["effects"]
    estimands = grouped(rows, "estimand")
    if averages := [
        row for row in rows if row["estimand"] not in ("attributable", *COHORT_EFFECTS, *RATIOS)
    ]:
        sources = ["fogarty2020studentized" if words.paired else "fogarty2023testing"]
        sources += ["zhang2024bridging"] * (not words.binary)
        adjusted = any(row["adjusted"] for row in averages)
        kind = "slopes" if results.settings["effects"]["estimand"] == "slopes" else "effects"
        distribution = _DISTRIBUTIONS[averages[0]["method"]]
        yield Sentence(
            f"Two-sided intervals for average {kind}{', adjusted for the covariates,' * adjusted}"
            f" invert a studentized test referred to {distribution}",
            *sources,
            *["abadie2011bias"] * adjusted,
        )
    if averages and results.design.settings["weights"]:
        design_used = " and a variance from the survey's design" * bool(
            results.design.settings["cluster"]
        )
        yield Sentence(
            f"Average effects used each unit's own survey weight{design_used}; tests of no effect"
            f" and {words.bias} were not weighted",
            "dugoff2014generalizing",
        )
    yield from _ratios(results, words)
    if words.binary and any(row["adjusted"] for row in averages):
        design = results.design
        wanted = design.doses.treated | (results.settings["effects"]["target"] == "all")
        unmatched = wanted.sum() > wanted[design.match.sets.units].sum()
        cohort = [row["estimand"].upper() for row in rows if row["estimand"] in COHORT_EFFECTS]
        yield Sentence(
            "Adjusted effects used a regression for each group, with the differences between their"
            " slopes shrunk as the data warranted"
            + "".join(
                f"; for the {name}, it also predicted the effects in unmatched units"
                for name in cohort[: int(unmatched)]
            )
        )
    notes = (row["note"] for row in rows if row["estimand"] in COHORT_EFFECTS and row["note"])
    yield from map(Sentence, dict.fromkeys(notes))
    if "effect_ratio" in estimands:
        strength = results.tables["instrument"][0]
        yield Sentence(
            f"The instrument (F = {fixed(strength['f_statistic'], 1)}) gave the effect of"
            f" {strength['received']} as an effect ratio, which assumes that it acts on the outcome"
            " in no other way and moves nobody the opposite way",
            "baiocchi2010building",
        )
    if "attributable" in estimands:
        yield Sentence(
            "Events were attributed by inverting a further test", "rosenbaum2002attributing"
        )
    for outcome in grouped(rows, "outcome"):
        yield from map(Sentence, effect_sentences(results, outcome))


def _interpretation(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    """Amplify and benchmark the sensitivity value of the first supported finding, if any."""
    supported = [row for row in results.tables["verdict"] if row["status"] == "supported"]
    if not supported:
        return
    verdict: Row = supported[0]
    which = f" for {verdict['outcome']}" * (len(results.outcomes) > 1)
    if splits := of_case(headline(results, "amplification"), verdict):
        split = min(splits, key=lambda row: abs(row["lambda"] - row["delta"]))
        yield Sentence(
            f"A bound of {fixed(verdict['gamma_bar'], 2)}{which} amounts to a covariate that"
            f" multiplies the odds of {words.higher} by {split['lambda']:g} and those of"
            f" {outcome_direction(results)} by {fixed(split['delta'], 2)}",
            "rosenbaum2009amplification",
        )
    for strongest in benchmarks_of(results, verdict)[:1]:
        yield Sentence(
            f"For comparison, an unmeasured covariate that predicted both the {words.dose} and the"
            f" outcome as well as {strongest['covariate']}, the strongest benchmark, would cause"
            f" a bias of about {words.bias} = {fixed(strongest['joint_gamma_bar'], 2)}",
            "hsu2013calibrating",
            "cinelli2020making",
        )


def _multiplicity(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    if used := grouped(results.tables["multiple_outcomes"], "combine"):
        names, sources = zip(*(_COMBINATIONS[how] for how in used), strict=True)
        count = len(results.outcomes)
        yield Sentence(f"We allowed for testing {count} outcomes by {listing(names)}", *sources)
    if results.tables["subgroups"]:
        yield Sentence(
            f"Subgroups defined by {listing(results.design.settings['subgroups'])} were tested with"
            " the submax method, which allows for having examined them all",
            "lee2018powerful",
        )


_DISTANCES = {
    "balanced": (
        "a rank-based Mahalanobis distance and the predicted {dose}, under a balance constraint"
    ),
    "combined": "a rank-based Mahalanobis distance and the predicted {dose}",
    "mahalanobis": "the Mahalanobis distance",
    "rank_mahalanobis": "a rank-based Mahalanobis distance",
    "predicted_dose": "the predicted {dose}",
    "propensity": "the propensity score",
}


def design_sentences(design: StudyDesign) -> Iterator[Sentence]:
    """Describe the cohort, the match and its balance."""
    words, (row,) = Vocabulary.of(design), design.tables["design"]
    yield _cohort_sentence(design, words)
    yield from _cluster_sentences(design, words)
    low, high = words.units
    among = f"{row['units_high']:,} {high} and {row['units_low']:,} {low}"
    sets = f"{row['sets']:,} {words.set}s"
    if design.match.facts["given"]:
        yield Sentence(
            f"They had been matched beforehand, into {sets}{f' of {among}' * (not words.paired)}"
        )
    else:
        yield from _matching_sentences(design, words, sets + f" of {among}" * (not words.paired))
    if left := row["units"] - row["matched_units"]:
        treated = int((design.doses.values == design.doses.values.max()).sum())
        lost = f", {treated - row['units_high']:,} of them {high}" * words.binary
        yield Sentence(f"That left {left:,} unit{'s' * (left > 1)} unmatched{lost}")
    if not words.paired:
        size = fixed(row["effective_low"], 0)
        yield Sentence(f"With the weights of the sets, the effective number of {low} was {size}")
    if balance := describe_balance(design):
        yield Sentence(balance)
    if not words.binary:
        gap = significant(design.tables["dose_gaps"][0]["mean"])
        yield Sentence(f"The mean gap in the {words.dose} within {words.set}s was {gap}")


def _cohort_sentence(design: StudyDesign, words: Vocabulary) -> Sentence:
    doses, (row,) = design.doses, design.tables["design"]
    units = row.get("rows_in_clusters", row["units"])
    dropped = sum(step["left_out"] for step in design.tables["flow"])
    text = f"We studied {units:,} units{f', after excluding {dropped:,},' if dropped else ''}"
    text += f" with {doses.column} as the {words.dose}"
    text += f" for {design.settings['dose']}" * words.instrument
    shifted = f" after adding {doses.shift:g}" * bool(doses.shift and doses.method != "rank")
    if doses.method == "boxcox":
        text += f", Box-Cox transformed with λ = {doses.lambda_:.2f}{shifted}"
        return Sentence(text, "box1964analysis")
    scales = {"log": f", on the log scale{shifted}", "rank": ", as ranks"}
    return Sentence(text + scales.get(doses.method, ""))


def _cluster_sentences(design: StudyDesign, words: Vocabulary) -> Iterator[Sentence]:
    settings, (row,) = design.settings, design.tables["design"]
    if "rows_in_clusters" in row:
        yield Sentence(
            f"Since all units of a cluster ({settings['cluster']}) shared one {words.dose}, the"
            f" {row['units']:,} clusters were matched and analysed, by the means of their members",
            "hansen2014clustered",
        )
    elif groups := listing(filter(None, [settings["strata"], settings["cluster"]])):
        kind = "the survey's design" if settings["weights"] else "clusters"
        yield Sentence(f"To allow for {kind}, units were compared only within the same {groups}")
    if settings["weights"]:
        yield Sentence(f"The logarithm of the survey weight {settings['weights']} was a covariate")


def _matching_sentences(design: StudyDesign, words: Vocabulary, sets: str) -> Iterator[Sentence]:
    settings = design.settings
    matching, controls = settings["matching"], settings["matching"]["controls"]
    if not words.binary:
        kind, source = "nonbipartite matching", "lu2011optimal"
    elif controls == "full":
        kind, source = "full matching", "rosenbaum1991characterization"
    elif isinstance(controls, list) and controls[0] != controls[1]:
        kind, source = "matching with {} to {} controls".format(*controls), "ming2000substantial"
    else:
        count = controls if isinstance(controls, int) else controls[0]
        kind, source = f"1:{count} matching", "rosenbaum1989optimal"
    kind = f"optimal {kind}" if design.match.facts["optimal"] else f"nearly optimal {kind}"
    yield Sentence(f"Without reference to outcomes, we formed {sets} by {kind}", source)
    if covariates := matching["covariates"] or settings["covariates"]:
        distance = _DISTANCES[matching["distance"]].format(dose=words.dose)
        widened = matching["dose_gap_reward"] or matching["distance"] == "balanced"
        yield Sentence(
            f"Units were matched on {listing(covariates)}, using {distance}"
            + f", with a reward for wide gaps in the {words.dose}" * (widened and not words.binary),
            *["rosenbaum1983central"] * (matching["distance"] == "propensity"),
        )
    if exact := list(dict.fromkeys([*matching["exact"], *settings["subgroups"]])):
        yield Sentence(f"The match was exact for {listing(exact)}")
    limits = [f"{width:g} in {name}" for name, width in matching["calipers"].items()]
    if limits:
        yield Sentence(f"Calipers limited differences to {listing(limits)}")
    if width := matching["propensity_caliper"]:
        text = (
            f"Logits of the propensity score could differ by at most {width:g} standard deviations"
        )
        yield Sentence(text, "rosenbaum1983central")
    if gap := matching["min_dose_gap"]:
        yield Sentence(f"Matched units had to differ in {design.doses.column} by at least {gap:g}")
    if fine := matching["fine_balance"]:
        yield Sentence(
            f"Fine balance, or the nearest to it, was imposed on {listing(fine)}",
            "rosenbaum2007minimum",
        )
