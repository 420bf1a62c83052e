"""Tables of a design: who is in it, its sets and its balance."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gammabar.aliases import Row
from gammabar.report.display_table import Entry, Table, labelled_columns, value_columns
from gammabar.report.vocabulary import Vocabulary, dose_label
from gammabar.study.model import BALANCE_COLUMNS, StudyDesign
from gammabar.study.phrases import MATCHED_SCALE, is_poor, lacks_cohort, without_mirrors

MOST_TERMS, _MOST_SHAPES, _FEWEST_LEFT_OUT = 10, 10, 5
_BALANCE_FILE = (
    *BALANCE_COLUMNS["balance"][1:],
    "difference_before",
    "difference_after",
    "gap_weighted_difference",
    "ks_before",
    "ks_after",
)


def as_shown(rows: list[Row]) -> list[Row]:
    """Turn rows of balance from low minus high, as they are stored, to high minus low."""
    return [
        row
        | {key: 0 - value for key, value in row.items() if "difference" in key}
        | {key: 1 / (row[key] or np.nan) for key in row.keys() & {"variance_ratio"}}
        for row in rows
    ]


def _covariate_rows(
    design: StudyDesign, rows: list[Row], label: str, keys: dict[str, str]
) -> list[list[Entry]]:
    def entry(row: Row, key: str) -> Entry:
        """Round a mean on its covariate's scale, and anything else to two decimals."""
        if not key.startswith("mean_"):
            return Entry.fixed(row[key])
        # Nearly two standard deviations, so that proportions and standard scores each line up.
        scale = 1.9 * row.get("denominator", 0) or max(
            abs(row[key]) for key in keys if "mean_" in key
        )
        return Entry.on_scale(row[key], scale)

    return [
        [Entry(row[label], design.label(row[label])), *(entry(row, key) for key in keys)]
        for row in rows
    ]


def exclusions(design: StudyDesign) -> dict[str, int]:
    """How many rows left before matching, by a reason that can follow the number."""
    reasons = {
        "missing": "with {} missing",
        "infinite": "with {} infinite",
        "zero weight": "with a survey weight of 0",
        "not data": "that held no data",
    }
    counts = Counter[str]()
    for step in (step for step in design.tables["flow"] if step["left_out"]):
        if step["reason"] == "filter":
            reason = f"not meeting {step['step']}"
        elif step["step"].endswith(" can be judged"):
            reason = f"with a value missing in {step['column']}"
        else:
            name = design.label(step["column"] or step["step"].removesuffix(" present"))
            reason = reasons[step["reason"]].format(name)
        counts[reason] += step["left_out"]
    return counts


def flow_table(design: StudyDesign) -> Table:
    sets = design.match.sets
    steps = [(row["step"], row["rows"], row["left_out"]) for row in design.tables["flow"]]
    last = f"in {len(sets):,} {Vocabulary.of(design).set}s"
    steps.append((last, len(sets.units), steps[-1][1] - len(sets.units)))
    rows = [[Entry.label(step), *map(Entry.count, counts)] for step, *counts in steps]
    reasons = Counter(design.match.unmatched.values()).most_common()
    return Table(
        "Every step of the flow",
        "Rows that remain after each step.",
        labelled_columns("step", "Step", {"rows": "Rows", "left_out": "Left out"}),
        rows,
        [f"{count:,} unmatched ({reason})." for reason, count in reasons],
    )


def left_out_table(design: StudyDesign) -> Table:
    """Compare unmatched with matched units. The table is empty if few were left out."""
    words, (summary,), dose = Vocabulary.of(design), design.tables["design"], design.doses.values
    lost = summary["units"] - summary["matched_units"]
    if words.binary:
        lost = int((dose == dose.max()).sum()) - summary["units_high"]
    rows = without_mirrors(design.tables["left_out"]) if lost >= _FEWEST_LEFT_OUT else []
    worst = sorted(rows, key=lambda row: -abs(row["standardized_difference"]))[:MOST_TERMS]
    headings = {
        "mean_matched": "Matched",
        "mean_left_out": "Left out",
        "standardized_difference": "Std. difference",
    }
    caption = (
        f"Means of the {lost:,} {words.units[1] if words.binary else 'units'} left unmatched, whom"
        " a finding is not about, beside those of the matched ones. The largest differences come"
        " first."
    )
    columns = labelled_columns("covariate", "Covariate", headings)
    return Table(
        "Who was left out", caption, columns, _covariate_rows(design, worst, "covariate", headings)
    )


def _difference_headings(words: Vocabulary) -> dict[str, str]:
    weighted = {} if words.binary else {"gap_weighted_difference": "By gap"}
    return {"difference_before": "Diff. before", "difference_after": "Diff. after"} | weighted


def balance_table(design: StudyDesign) -> Table:
    words, balance = Vocabulary.of(design), design.tables["balance"]
    headings = {"mean_high": words.sides[1], "mean_low": words.sides[0]}
    headings |= _difference_headings(words)
    headings |= {"variance_ratio": "Var. ratio", "ks_before": "KS before", "ks_after": "KS after"}
    scale = (
        f"the standard deviation of the {words.sides[1].lower()} units before matching."
        if words.binary
        else "one pooled standard deviation from before matching, when units below and above the"
        f" median {words.dose} are compared. By gap weights each {words.set} by its gap."
    )
    caption = (
        f"{'Means' if words.paired else 'Weighted means'} after matching, and standardized"
        f" differences: {words.contrast}, over {scale} The variance ratio is after matching, and"
        " KS is the Kolmogorov-Smirnov distance."
    )

    def table(rows: list[Row], headings: dict[str, str]) -> Table:
        columns = labelled_columns("covariate", "Covariate", headings)
        return Table(
            "Balance in detail",
            caption,
            columns,
            _covariate_rows(design, rows, "covariate", headings),
        )

    notes = []
    if is_poor(balance, design.settings["balance_limit"]):
        headings["standardized_difference"] = "Judged"
        notes.append(
            f"Judged is the difference after matching {MATCHED_SCALE}. Warnings and verdicts quote"
            " it."
        )
    (row,), given = design.tables["design"], design.match.facts["given"]
    if lacks_cohort(row["matched_units"], row["units"], given=given):
        notes.append(
            "The data hold little but the given match, so the columns for before show these same"
            " units, and not the cohort that they were drawn from."
        )
    shown = table(as_shown(without_mirrors(balance)), headings)
    return replace(shown, notes=notes, full=table(balance, dict.fromkeys(_BALANCE_FILE, "")))


def terms_table(design: StudyDesign) -> Table:
    headings, terms = _difference_headings(Vocabulary.of(design)), design.tables["balance_terms"]
    which = f"The {MOST_TERMS} least balanced" if len(terms) > MOST_TERMS else "The"
    return Table(
        "Squares and products",
        f"{which} squares and products of the centred covariates.",
        labelled_columns("term", "Term", headings),
        _covariate_rows(design, as_shown(terms[:MOST_TERMS]), "term", headings),
    )


def gaps_table(design: StudyDesign) -> Table:
    words, (summary,) = Vocabulary.of(design), design.tables["dose_gaps"]
    headings = {
        "mean": "Mean",
        "sd": "SD",
        "minimum": "Least",
        "p10": "10%",
        "p25": "25%",
        "median": "Median",
        "p75": "75%",
        "p90": "90%",
        "maximum": "Most",
    }
    return Table(
        f"{words.dose.title()} gaps",
        f"The difference in {dose_label(design)} within {words.set}s.",
        value_columns(headings),
        [[Entry.significant(summary[key]) for key in headings]],
    )


def sets_table(design: StudyDesign) -> Table:
    """Count the sets by their numbers of high and low units, with each low unit's weight."""
    sets, dose = design.match.sets, design.doses.values
    low_side, high_side = Vocabulary.of(design).sides
    highs = np.bincount(sets.labels, sets.high(dose)).astype(int)
    shapes, first, counts = np.unique(
        np.column_stack([highs, sets.sizes - highs]), axis=0, return_index=True, return_counts=True
    )
    weights = sets.weights(dose)[sets.starts[first]]
    common = np.argsort(-counts, kind="stable")[:_MOST_SHAPES]
    rows = [
        [*map(Entry.count, [*shapes[at].tolist(), counts[at]]), Entry.significant(weights[at])]
        for at in sorted(common, key=lambda at: -weights[at])
    ]
    rest = len(sets) - counts[common].sum()
    headings = {
        "high": high_side,
        "low": low_side,
        "sets": "Sets",
        "weight": f"Weight of each {low_side.lower()} unit",
    }
    note = (
        f"The other {rest:,} sets have rarer sizes. The largest set has {sets.sizes.max():,} units,"
        f" and weights range from {weights.min():.3g} to {weights.max():.3g}."
    )
    return Table(
        "Matched sets",
        f"Sets by their numbers of units. Each {high_side.lower()} unit has weight 1.",
        value_columns(headings),
        rows,
        [note] if rest else [],
    )
