"""Tables of effects, benchmarks, instruments, several outcomes and subgroups."""

import math
from dataclasses import replace

from gammabar.aliases import Row
from gammabar.report.display_table import (
    BLANK,
    Entry,
    Table,
    TableColumn,
    labelled_columns,
    value_columns,
)
from gammabar.report.effect_text import (
    COHORT_EFFECTS,
    E_VALUE,
    ESTIMANDS,
    RATIOS,
    confidence,
    effect_texts,
    exposure_change,
    group_effects,
    is_repeat,
    shown_effect,
    unbiased_rows,
)
from gammabar.report.result_tables import INTERVAL_HEADINGS, bias_columns, bias_entries, case_table
from gammabar.report.row_groups import (
    by_case,
    first_case,
    grouped,
    largest_magnitude,
    of_case,
    strongest_first,
)
from gammabar.report.vocabulary import Vocabulary, dose_label, horizon_label
from gammabar.study.model import StudyResults
from gammabar.study.phrases import fixed

MOST_BENCHMARKS = 15
_LIMITS = {"low": "Lower limit", "high": "Upper limit"}
_COMBINED = {"holm": "Holm", "scheffe": "Scheffé", "planned": "planned", "joint": "joint"}


def _level(results: StudyResults) -> str:
    return f"two-sided {confidence(results)}"


def _distinct_notes(rows: list[Row]) -> list[str]:
    return [note for note in grouped(rows, "note") if note]


def estimates_table(results: StudyResults) -> Table:
    """Tabulate every effect without hidden bias."""
    outcomes = grouped(results.tables["effects"], "outcome")
    source = [row for outcome in outcomes for row in unbiased_rows(results, outcome)]
    source = [row for row in source if not is_repeat(results, row)]

    def lines(rows: list[Row]) -> list[list[Entry]]:
        return [
            [
                Entry(row["estimand"], ESTIMANDS[row["estimand"]]),
                *map(_number_text, effect_texts(results, row)),
            ]
            for row in rows
        ]

    caption = (
        "The effects, assuming no hidden bias. The intervals and the main test use different"
        " methods, so they can disagree."
    )
    headings = {"estimate": "Estimate", "interval": f"{confidence(results)} interval"}
    columns = labelled_columns("estimand", "Estimand", headings)
    table = case_table(results, "Estimates", caption, columns, source, lines)
    notes = [_definition(results, row) for row in source]
    return replace(table, notes=list(dict.fromkeys(notes + _distinct_notes(source))))


def _number_text(text: str) -> Entry:
    return Entry(text, text.replace("-", "−"))


def effects_table(results: StudyResults) -> Table:
    design, source = results.design, results.tables["effects"]
    words = Vocabulary.of(design)
    headings = INTERVAL_HEADINGS
    firsts = [rows[0] for rows in grouped(source, "estimand").values()]
    several = len(firsts) > 1

    def line(row: Row, unbiased: Row) -> list[Entry]:
        first = {key: shown_effect(results, unbiased, key) for key in headings}
        usual = {"attributable": 100, **dict.fromkeys(RATIOS, 1)}
        scale = usual.get(row["estimand"]) or largest_magnitude([first], headings)
        return [
            *[Entry(row["estimand"], ESTIMANDS[row["estimand"]])] * several,
            *bias_entries(row, words),
            *(Entry.on_scale(shown_effect(results, row, key), scale) for key in headings),
        ]

    def lines(rows: list[Row]) -> list[list[Entry]]:
        return [line(row, own[0]) for own in grouped(rows, "estimand").values() for row in own]

    definitions = [_definition(results, row) for row in firsts]
    caption = (
        f"Effects that may differ between units, with {_level(results)} limits. Hidden bias turns"
        f" an estimate into a range. {' '.join(definitions)}"
    )
    columns = [TableColumn("estimand", "Estimand", label=True)] * several
    columns += [*bias_columns(words), *value_columns(headings)]
    notes = [
        f"{ESTIMANDS[estimand]}: " * several + note
        for estimand, rows in grouped(source, "estimand").items()
        for note in _distinct_notes(rows)
    ]
    return replace(
        case_table(results, "Effects under hidden bias", caption, columns, source, lines),
        notes=notes,
    )


def _definition(results: StudyResults, row: Row) -> str:
    words, estimand = Vocabulary.of(results.design), row["estimand"]
    name = ESTIMANDS[estimand].lower().replace("(", "(in percentage ")
    change = exposure_change(results.design, row)
    if estimand == "attributable":
        return (
            f"Attributable events are those among the {words.units[1]} that the {words.dose} caused"
            " or, if negative, prevented; they assume that it acts in one direction only."
        )
    if estimand in COHORT_EFFECTS:
        same = "risk difference" if results.settings["event"] else "same effect"
        return f"The {estimand.upper()} is the {same} in {row['about']}."
    if estimand == "risk_ratio":
        return (
            f"The risk ratio compares the {words.units[1]} with the {words.units[0]}. "
            + E_VALUE.format(dose=words.dose, bias=words.bias)
        )
    if estimand in RATIOS:
        return (
            f"The {name} is the effect of {change}, among units that are alike in their covariates."
        )
    if results.settings["horizon"]:
        name += f" {'by' if estimand == 'risk_difference' else 'up to'} {horizon_label(results)}"
    return f"The {name} is the effect of {change}, in {row['about']}."


def controls_table(results: StudyResults) -> Table:
    words = Vocabulary.of(results.design)
    rows = [
        [
            Entry.label(results.design.label(row["outcome"])),
            Entry.count(row["n_sets"]),
            *(Entry.p_value(row[key]) for key in ("p_value", "p_value_holm")),
            Entry.fixed(row["gamma_bar"]),
        ]
        for row in results.tables["negative_controls"]
    ]
    headings = {"n_sets": f"{words.set.title()}s", "p_value": "p", "p_value_holm": "Holm's p"}
    caption = (
        f"Two-sided tests of outcomes that the {words.dose} cannot affect. If one rejects, its"
        f" {words.bias} is the least hidden bias that must be present. If none does, there may"
        " still be bias."
    )
    columns = labelled_columns("outcome", "Outcome", headings | {"gamma_bar": words.bias})
    return Table("Negative controls", caption, columns, rows)


def instrument_table(results: StudyResults) -> Table:
    design, source = results.design, first_case(results.tables["instrument"])
    words, first = Vocabulary.of(design), source[0]
    rows = [
        [
            *bias_entries(row, words),
            *(Entry.significant(row[key]) for key in _LIMITS),
            Entry.label("yes" if row["weak_instrument"] else "no"),
        ]
        for row in source
    ]
    caption = (
        f"The change in {design.label(first['received'])} for one more unit of"
        f" {dose_label(design)}, with {_level(results)} limits. Without hidden bias it is"
        f" {Entry.significant(first['estimate']).text}, and the F statistic is"
        f" {fixed(first['f_statistic'], 1)}."
    )
    columns = [*bias_columns(words), *value_columns(_LIMITS | {"weak_instrument": "Weak"})]
    return Table("Strength of the instrument", caption, columns, rows)


def benchmarks_table(results: StudyResults) -> Table:
    words, source = Vocabulary.of(results.design), results.tables["benchmarks"]
    headings = {
        "r2_dose": f"R², {words.dose} (%)",
        "r2_outcome": "R², outcome (%)",
        "confounder_gamma_bar": f"{words.bias}, both",
        "gamma_bar": f"{words.bias}, {words.dose} only",
    }
    columns = labelled_columns("covariate", "Covariate", headings)
    columns += [TableColumn("gamma", f"γ, {words.dose} only")] * (not words.binary)
    caption = (
        "The bias that a confounder as strong as each covariate would cause. R² is the share of"
        " the remaining variance that the covariate explains. Compare the sensitivity value with"
        f" the {words.bias} that allows for both strengths. The column for the {words.dose} only"
        " assumes that the covariate predicts the outcome perfectly, which overstates its bias."
    )

    def line(row: Row) -> list[Entry]:
        shares = (Entry.fixed(100 * row[key], 1) for key in ("r2_dose", "r2_outcome"))
        joint = Entry.fixed(row["confounder_gamma_bar"])
        name = Entry(row["covariate"], results.design.label(row["covariate"]))
        return [name, *shares, joint, *bias_entries(row, words)]

    def table(most: int | None, *extra: str) -> Table:
        def lines(rows: list[Row]) -> list[list[Entry]]:
            return [
                [*line(row), *(Entry.fixed(row[key]) for key in extra)]
                for row in strongest_first(rows)[:most]
            ]

        every = [*columns, *(TableColumn(key, key) for key in extra)]
        return case_table(results, "Benchmarks", caption, every, source, lines)

    notes = _distinct_notes(source)
    if (count := len(grouped(source, "covariate"))) > MOST_BENCHMARKS:
        notes.insert(0, f"These are the {MOST_BENCHMARKS} strongest of {count} covariates.")
    return replace(table(MOST_BENCHMARKS), notes=notes, full=table(None, "joint_gamma_bar"))


def _by_bias(title: str, caption: str, words: Vocabulary, series: dict[str, list[Row]]) -> Table:
    """Tabulate adjusted p-values, with a column for each series and a row for each bias."""
    levels = {row["gamma_bar"]: row for rows in series.values() for row in rows}
    found = [
        {row["gamma_bar"]: row["adjusted_p_value"] for row in rows} for rows in series.values()
    ]
    rows = [
        bias_entries(levels[at], words)
        + [Entry.p_value(own[at]) if at in own else BLANK for own in found]
        for at in sorted(levels)
    ]
    return Table(
        title,
        caption,
        [*bias_columns(words), *value_columns({name: name for name in series})],
        rows,
    )


def outcomes_table(results: StudyResults) -> Table:
    series: dict[str, list[Row]] = {}
    source = results.tables["multiple_outcomes"]
    for row in of_case(source, source[0], keys=("link", "kappa")):
        name = f"{results.design.label(row['outcome']) or 'Any'} ({_COMBINED[row['combine']]})"
        series.setdefault(name, []).append(row)
    caption = (
        "Worst-case p-values that allow for having tested several outcomes. Any is the test of no"
        " effect on any of them."
    )
    return _by_bias("Several outcomes", caption, Vocabulary.of(results.design), series)


def subgroups_table(results: StudyResults) -> Table:
    design, source = results.design, results.tables["subgroups"]
    words = Vocabulary.of(design)

    def lines(rows: list[Row]) -> list[list[Entry]]:
        return [
            [
                Entry.label(design.label(row["group"])),
                Entry.count(row["n_sets"]),
                *map(_number_text, effect_texts(results, row)),
                *(Entry.p_value(row[key]) for key in ("p_value", "adjusted_p_value")),
            ]
            for row in group_effects(results, rows)
        ]

    headings = {"n_sets": f"{words.set.title()}s", "estimate": "Estimate", "interval": "Interval"}
    headings |= {"p_value": "p", "adjusted_p_value": "Adjusted p"}
    caption = (
        f"Each group's effect, on the scale of the table of effects, with {_level(results)} limits"
        " and the headline test's p-value, all without hidden bias. Only the adjusted p-value"
        " allows for having looked at every group. None of this tests whether the groups differ."
    )
    table = case_table(
        results, "Subgroups", caption, labelled_columns("group", "Group", headings), source, lines
    )
    notes = [
        f"{title}{': ' * bool(title)}The test of no effect in any group "
        + (
            "does not reject even without hidden bias."
            if math.isnan(value := rows[0]["overall_gamma_bar"])
            else f"rejects up to {words.bias} = {fixed(value, 2)}."
        )
        for title, rows in by_case(source, design).items()
    ]
    return replace(table, notes=notes)
