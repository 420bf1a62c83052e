"""Tables of a study's tests."""

import math
from collections.abc import Callable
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
from gammabar.report.row_groups import by_case, grouped, headline, largest_magnitude, of_case
from gammabar.report.vocabulary import Vocabulary, dose_label, listing, outcome_direction
from gammabar.study.model import StudyResults

_IN_FULL, _ROUTINE_TERM = Vocabulary(), "hinge in predicted dose at "
INTERVAL_HEADINGS = {
    "low": "Lower limit",
    "estimate_low": "Lowest estimate",
    "estimate_high": "Highest estimate",
    "high": "Upper limit",
}


def bias_columns(words: Vocabulary, *, label: bool = True) -> list[TableColumn]:
    """Return the columns for Γ̄ and γ. A binary treatment needs only Γ, since γ is its log."""
    columns = [TableColumn("gamma_bar", words.bias, label=label), TableColumn("gamma", "γ")]
    return columns[: 2 - words.binary]


def bias_entries(row: Row, words: Vocabulary) -> list[Entry]:
    given = math.isnan(row["gamma"]) and not math.isnan(row["gamma_bar"])
    if words.binary:
        entry = Entry.fixed(row["gamma_bar"])
        return [replace(entry, text=entry.text + " (given)" * given)]
    return [
        Entry.fixed(row["gamma_bar"]),
        Entry("", "given") if given else Entry.significant(row["gamma"]),
    ]


def case_table(
    results: StudyResults,
    title: str,
    caption: str,
    columns: list[TableColumn],
    source: list[Row],
    lines: Callable[[list[Row]], list[list[Entry]]],
) -> Table:
    """Stack the `lines` of each outcome, link and kappa, named if there are several."""
    cases = by_case(source, results.design)
    rows = [
        [Entry(_unlabelled(name, own[0], results), name)] * (len(cases) > 1) + line
        for name, own in cases.items()
        for line in lines(own)
    ]
    lead = [TableColumn("case", "Analysis", label=True)] * (len(cases) > 1)
    return Table(title, caption, lead + columns, rows)


def _unlabelled(title: str, row: Row, results: StudyResults) -> str:
    """A case's title for a CSV file, in which an outcome keeps its column's name."""
    label = results.design.label(row["outcome"])
    return row["outcome"] + title.removeprefix(label) if title.startswith(label) else title


def sensitivity_table(results: StudyResults) -> Table:
    shown = _sensitivity_table(results, Vocabulary.of(results.design))
    return replace(shown, full=_sensitivity_table(results, _IN_FULL))


def _sensitivity_table(results: StudyResults, words: Vocabulary) -> Table:
    sensitivity, values = (results.tables[name] for name in ("sensitivity", "sensitivity_values"))
    tests = words.tests(sensitivity)
    if words is not _IN_FULL:  # the headline comes first, so that a narrow screen shows it
        leading = {words.test(row["test"]) for row in values if row["headline"]}
        tests = dict(sorted(tests.items(), key=lambda item: item[1] not in leading))
    scales = bias_columns(words)

    def lines(rows: list[Row]) -> list[list[Entry]]:
        own = grouped(rows, "test")
        found = {row["test"]: row for row in of_case(values, rows[0])}
        grid = [
            bias_entries(level, words)
            + [Entry.p_value(own[test][at]["p_value"]) if test in own else BLANK for test in tests]
            for at, level in enumerate(next(iter(own.values())))
        ]
        for scale, entry in zip(scales, (Entry.fixed, Entry.significant), strict=False):
            heading = Entry(
                f"sensitivity_value_{scale.name}", f"Sensitivity value, {scale.heading}"
            )
            cells = [entry(found[test][scale.name]) if test in found else BLANK for test in tests]
            grid.append([heading, *[BLANK] * (len(scales) - 1), *cells])
        return grid

    hypothesis = values[0]["hypothesis"]
    if words.dose != "dose":
        hypothesis = hypothesis.replace("a higher dose", words.higher)
        hypothesis = hypothesis.replace("the dose", f"the {words.dose}")
    methods = " or ".join(grouped(values, "method"))
    caption = (
        f"Worst-case p-values ({methods}) for {len(results.design.match.sets):,} {words.set}s."
        f" {hypothesis} The sensitivity value is the bias at which p reaches"
        f" {values[0]['alpha']:g}."
    )
    columns = [*scales, *value_columns(tests)]
    table = case_table(results, "Sensitivity analysis", caption, columns, sensitivity, lines)
    return replace(table, notes=_test_notes(results, tests))


def _test_notes(results: StudyResults, tests: dict[str, str]) -> list[str]:
    notes = []
    for title, rows in by_case(results.tables["sensitivity_values"], results.design).items():
        shown, lead = [row for row in rows if row["test"] in tests], f"{title}: " * bool(title)
        rejecting = [row for row in shown if row["rejects_without_bias"]]
        if len(rejecting) < len(shown):
            notes.append("A dash means that the test does not reject even without hidden bias.")
        notes += [f"{lead}{tests[row['test']]} {row['note']}." for row in rejecting if row["note"]]
        raw = [tests[row["test"]] for row in shown if row["adjust"] == "none"]
        if len(raw) < len(shown):
            but = f", except {listing(raw)}" * bool(raw)
            notes.append(f"{lead * bool(raw)}Tests are adjusted for the covariates{but}.")
    if any(heading.startswith(("D-", "Adaptive")) for heading in tests.values()):
        notes.append(
            "A test marked D- gives more weight to wider gaps. An adaptive test uses the strongest"
            " of its parts, and corrects for the choice."
        )
    return list(dict.fromkeys(notes))


def interval_table(results: StudyResults) -> Table:
    """Tabulate the headline test's intervals for a constant effect."""
    shown = _interval_table(results, Vocabulary.of(results.design))
    return replace(shown, full=_interval_table(results, _IN_FULL))


def _interval_table(results: StudyResults, words: Vocabulary) -> Table:
    intervals = headline(results, "intervals")
    headings = INTERVAL_HEADINGS
    caption = (
        "No intervals for a constant effect were computed: they are off, or the outcome is binary."
    )
    if intervals:
        first = intervals[0]
        sides = "two-sided" if first["alternative"] == "two-sided" else "one-sided"
        caption = (
            f"The effect of one more unit of {dose_label(results.design)}, if it is the same for"
            " everyone: the range of"
            f" point estimates and the {sides} {100 * (1 - first['alpha']):g}% confidence interval,"
            f" from the {words.test_in_prose(first['test'])} test. Ranks describe a typical unit,"
            " so with a skewed outcome this can be far from the average effect."
        )

    def lines(rows: list[Row]) -> list[list[Entry]]:
        scale = largest_magnitude(rows[:1], headings)
        return [
            bias_entries(row, words) + [Entry.on_scale(row[key], scale) for key in headings]
            for row in rows
        ]

    columns = [*bias_columns(words), *value_columns(headings)]
    return case_table(results, "Constant effect", caption, columns, intervals, lines)


def adjustment_table(results: StudyResults) -> Table:
    words, source = Vocabulary.of(results.design), results.tables["adjustment"]

    def lines(rows: list[Row]) -> list[list[Entry]]:
        return [
            [
                Entry(row["adjust"], row["adjust"].title() + " (headline)" * row["headline"]),
                Entry(row["test"], words.test(row["test"])),
                Entry.p_value(row["p_value"]),
                *bias_entries(row, words),
            ]
            for row in rows
        ]

    caption = (
        f"The headline test with and without adjustment for what still differs within {words.set}s:"
        " its p-value without hidden bias, and its sensitivity value."
    )
    columns = labelled_columns("adjust", "Adjustment", {"test": "Test", "p_value": "p"})
    columns += bias_columns(words, label=False)
    table = case_table(results, "Covariance adjustment", caption, columns, source, lines)
    flexible = [row for row in results.tables["adjustment_terms"] if row["adjust"] == "flexible"]
    notes = []
    for outcome, rows in grouped(flexible, "outcome").items():
        terms = grouped(rows, "chosen_by")
        chosen = [
            f"Chosen for the {name}: {_term_list(terms[model])}."
            for model, name in (("dose", words.dose), ("outcome", "outcome"))
            if model in terms
        ]
        lead = f"The flexible fit of {results.design.label(outcome)} has {len(rows)} terms."
        notes.append(
            " ".join([lead, *(chosen or ["None was added by the search for curves and products."])])
        )
    return replace(table, notes=notes)


def _term_list(rows: list[Row]) -> str:
    """List the terms of a fit. Hinges in the predicted dose are only counted."""
    names = [row["term"] for row in rows if not row["term"].startswith(_ROUTINE_TERM)]
    hinges = len(rows) - len(names)
    bends = f"{hinges} bend{'s' * (hinges > 1)}"
    return "; ".join(
        names + [f"a curve in the first fit's prediction, with {bends}"] * bool(hinges)
    )


def amplification_table(results: StudyResults) -> Table:
    words, source = Vocabulary.of(results.design), headline(results, "amplification")
    lambdas = sorted({row["lambda"] for row in source})

    def lines(rows: list[Row]) -> list[list[Entry]]:
        deltas = {row["lambda"]: Entry.fixed(row["delta"]) for row in rows}
        return [[Entry.fixed(rows[0]["gamma_bar"]), *(deltas.get(at, BLANK) for at in lambdas)]]

    where = "" if words.binary else f", in a {words.set} with the mean bound"
    caption = (
        f"Unmeasured confounders that amount to the sensitivity value{where}. One that multiplies"
        f" the odds of {words.higher} by Λ would have to multiply those of"
        f" {outcome_direction(results)} by the number shown."
    )
    columns = [TableColumn("gamma_bar", words.bias)]
    columns += [TableColumn(f"delta_{at:g}", f"Λ = {at:g}") for at in lambdas]
    return case_table(results, "Amplification", caption, columns, source, lines)
