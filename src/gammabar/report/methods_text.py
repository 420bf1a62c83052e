"""Writes the Methods of a manuscript: what was done, with its citations, and no results."""

import re
from collections.abc import Iterable, Iterator

import gammabar
from gammabar.inference.sets.matched_sets import Sets
from gammabar.report.effect_text import (
    COHORT_EFFECTS,
    RATIOS,
    confidence,
    exposure_change,
    is_repeat,
)
from gammabar.report.references import Sentence
from gammabar.report.row_groups import (
    benchmarks_of,
    curve_rows,
    grouped,
    headline,
    of_case,
)
from gammabar.report.vocabulary import Vocabulary, dose_label, horizon_label, listing
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.options.formulas import Formula, effect_of
from gammabar.study.phrases import SURVIVAL_SCORES

_TRENDS = {"greater": "one-sided, for higher outcomes", "less": "one-sided, for lower outcomes"}
_DISTRIBUTIONS = {
    "flips": "random sign flips",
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


def methods_paragraphs(design: StudyDesign, results: StudyResults | None) -> list[list[Sentence]]:
    """The participants, the match and, if there are results, the analysis."""
    words = Vocabulary.of(design)
    paragraphs = [list(part(design, words)) for part in (_participants, _match)]
    if results:
        tests = (_scores, _tests, _adjustment, _controls, _multiplicity)
        for parts in (tests, (_effects, _ratios), (_bias_model, _bounds, _interpretation)):
            paragraphs.append([each for part in parts for each in part(results, words)])
    paragraphs[-1].append(Sentence(f"Computations used gammabar {gammabar.__version__}"))
    return list(filter(None, paragraphs))


def _labels(design: StudyDesign, names: Iterable[str]) -> str:
    return listing(map(design.label, names))


def _null_hypothesis(results: StudyResults) -> str:
    effect, design = effect_of(results.settings["effect"]), results.design
    if isinstance(effect, Formula):
        return f"an effect of {effect.text} within each pair"
    per = (
        design.label(design.settings["dose"])
        if design.settings["instrument"]
        else dose_label(design)
    )
    return f"an effect of {effect:g} per unit of {per}" if effect else "no effect"


def _scores(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    if not (event := results.settings["event"]):
        return
    settings, (row,) = results.settings, results.design.tables["design"]
    is_grouped = settings["adjust"] != "none" and "rows_in_clusters" not in row
    yield Sentence(
        f"The outcome was the time ({_labels(results.design, results.outcomes)}) to the event"
        f" ({results.design.label(event)}). The test used"
        f" {SURVIVAL_SCORES[settings['survival_scores']]} scores, which cover the whole follow-up",
        "obrien1987paired",
        *["prentice1978linear"] * (settings["survival_scores"] == "prentice"),
    )
    if is_grouped:
        yield Sentence("Scores were computed within groups of similar predicted risk")
    yield Sentence(
        f"We assumed that censoring was unrelated to risk, given the {words.dose} and the"
        " covariates; any competing event counted as censoring"
    )
    yield Sentence(f"We also assumed that the {words.dose} was known when follow-up began")


def _controls(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    if rows := results.tables["negative_controls"]:
        found = _labels(results.design, grouped(rows, "outcome"))
        yield Sentence(
            f"As negative controls, which the {words.dose} cannot affect, we tested {found},"
            " two-sided" + " and with Holm's adjustment" * (len(rows) > 1),
            "lipsitch2010negative",
        )


def _ratios(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    estimands = grouped(results.tables["effects"], "estimand")
    if "restricted_mean" in estimands:
        yield Sentence(
            f"Risks and restricted mean times at {horizon_label(results)} were estimated from"
            " pseudo-values",
            "andersen2010pseudo",
        )
    models = {"odds_ratio": "conditional logistic", "hazard_ratio": "stratified Cox"}
    for estimand in sorted(estimands.keys() & models):
        model = models[estimand] if words.paired else "pairwise conditional logistic"
        adjusted = (
            ", adjusted for the risk that the covariates predict,"
            * estimands[estimand][0]["adjusted"]
        )
        yield Sentence(
            f"The {estimand.replace('_', ' ')} came from a {model} regression within {words.set}s"
            f"{adjusted} with a robust variance"
        )
    if "risk_ratio" in estimands:
        yield Sentence("For the risk ratio we computed the E-value", "vanderweele2017sensitivity")
    if any(curve_rows(results, case) for case in results.tables["verdict"]):
        yield Sentence(
            f"The dose-response curve is a natural cubic spline, fitted to the differences within"
            f" {words.set}s, with a simultaneous confidence band"
        )


def _tests(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    values, settings = headline(results, "sensitivity_values"), results.settings
    for test, rows in grouped(values, "test").items():
        first, outcomes = (
            rows[0],
            _labels(
                results.design,
                [settings["event"]] if settings["event"] else grouped(rows, "outcome"),
            ),
        )
        trend = _TRENDS.get(first["alternative"], "two-sided")
        trend = trend.replace("outcomes", "hazards") if settings["event"] else trend
        method = (
            "normal approximation" if first["method"] == "normal" else f"{first['method']} p-values"
        )
        name = words.test_in_manuscript(test)
        adaptive = "+" in test or (test.startswith("adaptive_") and not words.binary)
        kinds = re.findall(r"(?:^|\+)(?:dose_|adaptive_|product_)?(\w+)", test)
        known = _SOURCES | (_WEIGHTED_RANKS if words.binary and not words.paired else {})
        sources = [known[kind] for kind in kinds if kind in known]
        if adaptive:
            sources += ["rosenbaum2012testing"] + ["heng2024towards"] * (not words.binary)
        how = ", which uses the stronger of a plain version and one weighted by the gap in dose"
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
            f" {results.design.label(results.design.settings['dose'])},"
            " whose effect has the opposite sign"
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
            test = "it" if same else f"the {words.test_in_manuscript(row['test'])} test"
            lead = f"As a check{{}}, {test} was {'repeated on' if same else 'applied to'}"
        else:
            continue
        outcomes.setdefault((lead, row["adjust"]), {})[row["outcome"]] = None
    for (lead, adjust), names in outcomes.items():
        which = f" for {_labels(results.design, names)}" * (len(names) < len(tests))
        yield Sentence(
            f"{lead.replace('{}', which, 1)} the residuals of {fits[adjust]}",
            "rosenbaum2002covariance",
            *["belloni2014inference"] * (adjust == "flexible"),
        )


def _bias_model(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    lead = (
        "In the sensitivity analysis, we allowed an unmeasured confounder to make two matched units"
        f" differ in their odds of {words.higher}, by a factor of up to"
    )
    if words.binary:
        yield Sentence(f"{lead} Γ", "rosenbaum1987sensitivity")
    else:
        links = [link for link in results.settings["link"] if link != "identity"]
        scale = f" on the scale {' or '.join(results.settings['link'])}" * bool(links)
        yield Sentence(
            f"{lead} exp(γ × their difference in {words.dose}{scale})", "heng2024towards"
        )
        yield Sentence(
            f"Here γ is the confounder's strength for one unit of the {words.dose}, and Γ̄ is the"
            f" mean of that factor over the {words.set}s"
        )


def _bounds(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    """Name the bound used for sets larger than pairs, which may differ between outcomes."""
    used = grouped(
        (row for row in headline(results, "sensitivity_values") if row.get("bound")), "bound"
    )
    for bound, rows in used.items():
        on_doses = bound == "safe" and not _is_two_dosed_a_set(results.design)
        text, *sources = _BOUNDS["floored" if on_doses else bound]
        lead = (
            f"For {_labels(results.design, grouped(rows, 'outcome'))}, the"
            if len(used) > 1
            else "The"
        )
        yield Sentence(f"{lead} bound for sets was {text}", *sources)


def _is_two_dosed_a_set(design: StudyDesign) -> bool:
    sets = design.match.sets
    dose = design.doses.values[sets.units]
    return Sets(dose, dose, sets.labels)._has_two_doses


_ESTIMAND_NAMES = {
    "average": "the average effect of {cause}",
    "risk_difference": "the risk difference for {cause}",
    "hazard_ratio": "the hazard ratio for {cause}",
    "effect_ratio": "the effect ratio, for {cause},",
    "slopes": "the mean of the pairs' slopes, for {cause},",
}


def _effects(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    rows, design = results.tables["effects"], results.design
    estimands, everyone = grouped(rows, "estimand"), results.settings["effects"]["target"] == "all"
    leading = grouped((row for row in results.tables["verdict"] if row["estimand"]), "estimand")
    for estimand, own in leading.items():
        name = _ESTIMAND_NAMES[estimand].format(cause=exposure_change(design, own[0]))
        which = f" for {_labels(design, grouped(own, 'outcome'))}" * (len(leading) > 1)
        yield Sentence(f"The main estimand{which} was {name} in {own[0]['about']}")
    if "att" in estimands or "ate" in estimands:
        whom = "effect (ATE)" if everyone else "effect on the treated (ATT)"
        own = estimands["ate" if everyone else "att"]
        if all(is_repeat(results, row) for row in own):
            yield Sentence(f"This is the average treatment {whom}")
        else:
            yield Sentence(f"We also estimated the average treatment {whom} in {own[0]['about']}")
            if design.match.unmatched:
                yield Sentence("For unmatched units, a regression predicted the effect")
    averages = [
        row for row in rows if row["estimand"] not in ("attributable", *COHORT_EFFECTS, *RATIOS)
    ]
    if averages and averages[0]["adjusted"]:
        fit = "a regression on the covariates"
        if words.binary:
            fit += " with separate slopes for each group, which we shrank towards each other"
        yield Sentence(
            f"Average effects were corrected for the remaining imbalance by {fit}",
            *["abadie2011bias"] * words.binary,
        )
    if averages:
        yield Sentence(
            f"We obtained two-sided {confidence(results)} intervals by inverting a studentized"
            f" test, with p-values from {_DISTRIBUTIONS[averages[0]['method']]}. These intervals"
            " allow the effect to vary between people",
            "fogarty2020studentized" if words.paired else "fogarty2023testing",
            *["zhang2024bridging"] * (not words.binary),
        )
    if averages and design.settings["weights"]:
        variance = " and a variance from the survey's design" * bool(design.settings["cluster"])
        yield Sentence(
            f"Average effects used each unit's own survey weight{variance}; tests of no effect"
            f" and {words.bias} were not weighted",
            "dugoff2014generalizing",
        )
    if "effect_ratio" in estimands:
        yield Sentence(
            "The effect ratio assumes that the instrument acts on the outcome only through"
            f" {design.label(design.settings['dose'])}, and moves nobody the opposite way",
            "baiocchi2010building",
        )
    if "attributable" in estimands:
        yield Sentence(
            f"We counted the events attributable to {words.higher}, assuming that it acts in one"
            " direction only",
            "rosenbaum2002attributing",
        )


def _interpretation(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    yield Sentence(
        f"For a significant result, we report the sensitivity value: the largest {words.bias} at"
        " which it stays significant"
    )
    supported = [row for row in results.tables["verdict"] if row["status"] == "supported"]
    if supported and of_case(headline(results, "amplification"), supported[0]):
        yield Sentence(
            f"We also express it as a confounder's odds ratios for {words.dose} and outcome",
            "rosenbaum2009amplification",
        )
    if supported and benchmarks_of(results, supported[0]):
        yield Sentence(
            "For comparison, we estimated the bias that each measured covariate would cause if it"
            " were unmeasured, adapting published calibrations",
            "hsu2013calibrating",
            "cinelli2020making",
        )
    if any(row["gamma_bar_least"] < row["gamma_bar_most"] for row in results.tables["verdict"]):
        yield Sentence("We repeated the match from other random starts, to see if the result held")


def _multiplicity(results: StudyResults, words: Vocabulary) -> Iterator[Sentence]:
    if used := grouped(results.tables["multiple_outcomes"], "combine"):
        names, sources = zip(*(_COMBINATIONS[how] for how in used), strict=True)
        count = len(results.outcomes)
        yield Sentence(f"We allowed for testing {count} outcomes by {listing(names)}", *sources)
    if results.tables["subgroups"]:
        yield Sentence(
            f"Subgroups defined by {_labels(results.design, results.design.settings['subgroups'])}"
            " were tested with the submax method, which allows for having examined them all",
            "lee2018powerful",
        )


_DISTANCES = {
    "balanced": "a rank-based Mahalanobis distance and a regression's prediction of the {dose}",
    "combined": "a rank-based Mahalanobis distance and the predicted {dose}",
    "mahalanobis": "the Mahalanobis distance",
    "rank_mahalanobis": "a rank-based Mahalanobis distance",
    "predicted_dose": "the predicted {dose}",
    "propensity": "the propensity score",
}


def _participants(design: StudyDesign, words: Vocabulary) -> Iterator[Sentence]:
    doses, settings = design.doses, design.settings
    role = "exposure" if words.dose == "dose" else words.dose
    text = f"The {role} was {design.label(doses.column)}"
    text += f", for {design.label(settings['dose'])}" * words.instrument
    if (steps := design.columns.steps.get(doses.column)) and steps != ["0", "1"]:
        text += (
            f" ({steps[1]} against {steps[0]})"
            if len(steps) == 2
            else f" (from low to high: {listing(steps)})"
        )
    shifted = f" after adding {doses.shift:g}" * bool(doses.shift and doses.method != "rank")
    scales = {"log": f", on the log scale{shifted}", "rank": ", as ranks"}
    if doses.method == "boxcox":
        yield Sentence(
            f"{text}, Box-Cox transformed with λ = {doses.lambda_:.2f}{shifted}", "box1964analysis"
        )
    else:
        yield Sentence(text + scales.get(doses.method, ""))
    if settings["covariates"]:
        yield Sentence(f"The covariates were {_labels(design, settings['covariates'])}")
    if settings["filter"]:
        yield Sentence(f"Eligible records had to satisfy {listing(settings['filter'])}")
    incomplete = [name for name, count in design.columns.missing.items() if count]
    if settings["missing_covariates"] == "impute" and incomplete:
        yield Sentence(
            f"Missing values of {_labels(design, incomplete)} were imputed once: a number by its"
            " mean, with an indicator of missingness as a further covariate, and a category as a"
            " level of its own. Records that lacked any other needed value were excluded"
        )
    elif any(step["reason"] == "missing" and step["left_out"] for step in design.tables["flow"]):
        yield Sentence(
            "We excluded records with a missing value in any variable of the analysis"
            " (complete-case analysis)"
        )


def _match(design: StudyDesign, words: Vocabulary) -> Iterator[Sentence]:
    yield from _cluster_sentences(design, words)
    if design.match.facts["given"]:
        yield Sentence(f"The {words.unit}s had been matched beforehand, into {words.set}s")
    else:
        yield from _matching_sentences(design, words)
    if design.tables["balance"]:
        yield Sentence("We assessed balance by standardized mean differences")


def _cluster_sentences(design: StudyDesign, words: Vocabulary) -> Iterator[Sentence]:
    settings, (row,) = design.settings, design.tables["design"]
    if "rows_in_clusters" in row:
        yield Sentence(
            f"Since all units of a cluster ({design.label(settings['cluster'])}) shared one"
            f" {words.dose}, the clusters were matched and analysed, by the means of their members",
            "hansen2014clustered",
        )
    elif groups := _labels(design, filter(None, [settings["strata"], settings["cluster"]])):
        kind = "the survey's design" if settings["weights"] else "clusters"
        yield Sentence(f"To allow for {kind}, units were compared only within the same {groups}")
    if settings["weights"]:
        yield Sentence(f"The logarithm of the survey weight {settings['weights']} was a covariate")


def _matching_sentences(design: StudyDesign, words: Vocabulary) -> Iterator[Sentence]:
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
    lead = f"We formed {words.set}s without replacement, and without reference to outcomes,"
    if is_balanced := matching["distance"] == "balanced" and bool(settings["covariates"]):
        yield Sentence(f"{lead} by gammabar's balanced design, an extension of {kind}", source)
    else:
        yield Sentence(f"{lead} by {kind}", source)
    if matching["propensity"]:
        score = f"The propensity score ({design.label(matching['propensity'])}) was given"
        is_distance = matching["distance"] == "propensity"
        yield Sentence(
            score + ", and the match used its logit" * is_distance, "rosenbaum1983central"
        )
    if settings["covariates"] and not (
        matching["propensity"] and matching["distance"] == "propensity"
    ):
        distance = _DISTANCES[matching["distance"]].format(dose=words.dose)
        which = _labels(design, matching["covariates"] or ()) or "all covariates"
        yield Sentence(
            f"The match compared units on {which}, by {distance}"
            + f", and favoured wide gaps in the {words.dose}"
            * ((matching["dose_gap_reward"] or is_balanced) and not words.binary),
            *["rosenbaum1983central"] * (matching["distance"] == "propensity"),
        )
    if matching["pairs"] or (matching["keep"] or 1) < 1:
        kept = (
            f"{matching['pairs']:,} {words.set}s"
            if matching["pairs"]
            else f"{matching['keep']:.0%} of the {words.unit}s"
        )
        yield Sentence(f"Only the best-matched {kept} were kept")
    elif is_balanced:
        dropping = f", and was allowed to leave out {words.unit}s to reach that" * (
            not matching["keep"] and controls != "full"
        )
        yield Sentence(
            f"The design aimed at standardized differences of at most"
            f" {settings['balance_limit']:g}{dropping}"
        )
    if exact := list(dict.fromkeys([*matching["exact"], *settings["subgroups"]])):
        yield Sentence(f"The match was exact for {_labels(design, exact)}")
    limits = [f"{width:g} in {design.label(name)}" for name, width in matching["calipers"].items()]
    if limits:
        yield Sentence(f"Calipers limited differences to {listing(limits)}")
    if width := matching["propensity_caliper"]:
        text = (
            f"Logits of the propensity score could differ by at most {width:g} standard deviations"
        )
        yield Sentence(text, "rosenbaum1983central")
    if gap := matching["min_dose_gap"]:
        yield Sentence(
            f"Matched units had to differ in {design.label(design.doses.column)}"
            f" by at least {gap:g}"
        )
    if fine := matching["fine_balance"]:
        yield Sentence(
            f"Fine balance, or the nearest to it, was imposed on {_labels(design, fine)}",
            "rosenbaum2007minimum",
        )
