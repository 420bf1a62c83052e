"""What a methods paragraph says of the design."""

from collections.abc import Iterator

from gammabar.exhibits.references import Sentence
from gammabar.exhibits.vocabulary import Vocabulary, listing
from gammabar.study.imbalance import describe_balance
from gammabar.study.model import StudyDesign
from gammabar.study.rounding import fixed, significant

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
    doses, units = design.doses, design.tables["design"][0]["units"]
    dropped = sum(step["left_out"] for step in design.tables["flow"])
    text = f"We studied {units:,} units{f', after excluding {dropped:,},' if dropped else ''}"
    text += f" with {doses.column} as the {words.dose}"
    text += f" for {design.settings['dose']}" * words.instrument
    shifted = f" after adding {doses.shift:g}" * bool(doses.shift and doses.method != "rank")
    if doses.method == "boxcox":
        text += f", Box-Cox transformed with λ = {doses.lambda_:.2f}{shifted}"
        return Sentence(text, "box1964analysis")
    return Sentence(
        text
        + {"none": "", "log": f", on the log scale{shifted}", "rank": ", as ranks"}[doses.method]
    )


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
