"""Table 1: who the two sides are, before and after matching."""

from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Flags, Floats, Row
from gammabar.matching.diagnostics import Sides, is_two_valued
from gammabar.matching.distances import expand
from gammabar.regression.terms import is_categorical
from gammabar.report.design_tables import as_shown
from gammabar.report.display_table import BLANK, Entry, Table, labelled_columns
from gammabar.report.vocabulary import Vocabulary
from gammabar.study.model import StudyDesign, indicator_name
from gammabar.study.phrases import lacks_cohort

_WHEN = ("before", "after")


def side_weights(design: StudyDesign) -> dict[str, Floats]:
    """For before and after matching, every unit's weight on the high side and on the low side."""
    sides = Sides(design.doses.values, design.match.sets)
    after = np.zeros((2, len(sides.higher)))
    for row, side in enumerate((1, 0)):
        after[row, sides.units[side]] = sides.weights[side]
    return {"before": 1.0 * np.array([sides.higher, ~sides.higher]), "after": after}


def table_one(design: StudyDesign) -> Table:
    words, weights = Vocabulary.of(design), side_weights(design)
    names = ("treated", "control") if words.dose == "treatment" else ("high", "low")
    headings: dict[str, str] = {}
    for when in _WHEN:
        titles = (f"{side}, {when}" for side in words.sides[::-1])
        headings |= dict(zip((f"{name}_{when}" for name in names), titles, strict=True))
        headings[f"difference_{when}"] = f"SMD {when}"
    sizes = [Entry.label("n")]
    for both in weights.values():
        sizes += [*(Entry.count(int(np.count_nonzero(side))) for side in both), BLANK]
    rows = [[*sizes, BLANK], *_dose_row(design, weights), *_covariate_rows(design, weights)]
    columns = labelled_columns(
        "characteristic", "Characteristic", headings | {"missing": "Missing"}
    )
    caption = (
        f"The {words.unit}s before and after matching, as mean (SD) or n (%). SMD is the"
        f" standardized mean difference, {words.contrast}."
    )
    return Table("Table 1", caption, columns, rows, list(_notes(design, words)))


def _dose_row(design: StudyDesign, weights: dict[str, Floats]) -> Iterator[list[Entry]]:
    """How far apart the sides' doses are. They are meant to differ, so they get no SMD."""
    if not (doses := design.doses).binary:
        cells = _cells(doses.raw, np.isfinite(doses.raw), False, weights, {})
        yield [Entry.label(design.label(doses.column)), *cells, BLANK]


def _covariate_rows(design: StudyDesign, weights: dict[str, Floats]) -> Iterator[list[Entry]]:
    covariates = design.units["covariate"]
    balance = {row["covariate"]: row for row in as_shown(design.tables["balance"])}
    indicators = set(map(indicator_name, covariates))
    for name, values in covariates.items():
        if name in indicators:
            continue
        known = covariates.get(indicator_name(name), np.zeros(len(values))) == 0
        columns = list(expand(name, values).items())
        missing = design.columns.missing.get(name)
        for key, column in columns[len(columns) == 2 :]:
            label, is_count = design.label(key), is_two_valued(column[known])
            if is_count and not (is_categorical(values) or np.isin(column[known], (0, 1)).all()):
                label, column = f"{label}: {column.max():g}", column == column.max()
            yield [
                Entry.label(label),
                *_cells(column, known, is_count, weights, balance[key]),
                BLANK if missing is None else Entry.count(missing),
            ]
            missing = None


def _cells(
    column: Floats, known: Flags, is_count: bool, weights: dict[str, Floats], balance: Row
) -> Iterator[Entry]:
    values, scale = column[known].astype(float), 3 * column[known].std()
    for when, both in weights.items():
        for side in both[:, known]:
            total = side.sum()
            mean = side @ values / total if total else np.nan
            if is_count:
                text = f"{Entry.fixed(100 * mean, 1).text}%"
                if np.allclose(side, side > 0):  # a weighted count would be no number of people
                    text = f"{side @ values:,.0f} ({text})"
            else:
                df = total - side @ side / (total or 1)
                sd = np.sqrt(side @ (values - mean) ** 2 / df) if df > 0 else np.nan
                text = "{} ({})".format(*(Entry.on_scale(x, scale).text for x in (mean, sd)))
            yield Entry(text, text.replace("-", "−"))
        yield Entry.fixed(balance[f"difference_{when}"]) if balance else BLANK


def _notes(design: StudyDesign, words: Vocabulary) -> Iterator[str]:
    (row,), settings = design.tables["design"], design.settings
    if not words.binary:
        yield (
            f"Before matching, high {words.dose} means above the median. After matching, it means"
            f" the higher {words.dose} of a {words.set}."
        )
    if not words.paired:
        yield (
            f"After matching, means and percentages use the weights of the {words.set}s. The"
            f" effective number of {words.units[0]} is {row['effective_low']:,.0f}."
        )
    spread = f"of the {words.units[1]}" if words.binary else "pooled over the two sides"
    yield f"Both SMDs use the standard deviation {spread}, before matching."
    if settings["weights"]:
        yield "The table describes the sample, without survey weights."
    if any(design.columns.missing.values()):
        fate = "were imputed, and count in the SMD but not in a mean"
        fate = fate if settings["missing_covariates"] == "impute" else "were excluded"
        yield (
            f"Missing is the number of eligible records that lack the covariate. They {fate}. A"
            " record may lack several covariates, and counts under each."
        )
    if lacks_cohort(row["matched_units"], row["units"], given=design.match.facts["given"]):
        yield "The data hold little but the given match, so before does not show the whole cohort."
