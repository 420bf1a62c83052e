"""Tables for one study, and for several side by side."""

from statistics import fmean

from gammabar.exhibits.labels import GAMMA_BAR, fixed, label_of_test, p_value, significant
from gammabar.exhibits.study_results import StudyResults, by_case, by_test
from gammabar.exhibits.table import BLANK, Entry, Table, TableColumn
from gammabar.files.tables import Row, number


def _fixed(cell: str | float, digits: int) -> Entry:
    return Entry(cell, fixed(number(cell), digits))


def _significant(cell: str | float, digits: int = 3) -> Entry:
    return Entry(cell, significant(number(cell), digits))


def _scales(row: Row) -> list[Entry]:
    return [
        _fixed(row["gamma_bar"], 2),
        _significant(row["gamma"]) if row["gamma"] else Entry("", "given"),
    ]


def flow_table(study: StudyResults) -> Table:
    rows = [
        [Entry.label(row[key]) for key in ("step", "rows", "left_out")]
        for row in study.rows("flow")
    ]
    match = study.facts("match")
    paired = 2 * match["pairs"]
    rows.append(
        [
            Entry.label(text)
            for text in (f"in {match['pairs']} pairs", str(paired), str(match["units"] - paired))
        ]
    )
    columns = [
        TableColumn("step", "Step", label=True),
        TableColumn("rows", "Rows"),
        TableColumn("left_out", "Left out"),
    ]
    return Table("Cohort flow", "Rows that remain after each step.", columns, rows)


def balance_table(study: StudyResults) -> Table:
    headings = {
        "mean_low": "Low dose",
        "mean_high": "High dose",
        "standardized_difference": "Std. difference",
        "standardized_difference_before": "Before matching",
        "variance_ratio": "Variance ratio",
        "mean_pair_distance": "Pair distance",
    }
    rows = [
        [
            Entry.label(row["covariate"]),
            *(
                _significant(row[key]) if key in ("mean_low", "mean_high") else _fixed(row[key], 2)
                for key in headings
            ),
        ]
        for row in study.rows("balance")
    ]
    caption = (
        "Means of the low-dose and high-dose units. Differences are low minus high, and pair"
        " distances are mean absolute differences, both in standard deviations. Before matching,"
        " units below and above the median dose are compared."
    )
    columns = [
        TableColumn("covariate", "Covariate", label=True),
        *(TableColumn(*item) for item in headings.items()),
    ]
    return Table("Balance", caption, columns, rows)


def sensitivity_table(study: StudyResults) -> Table:
    cases, values = by_case(study.rows("sensitivity")), by_case(study.rows("sensitivity_values"))
    tests = list(by_test(study.rows("sensitivity_values")))
    rows, notes = [], []
    for title, results in cases.items():
        lead = [Entry.label(title)] if title else []
        own, found = by_test(results), {row["test"]: row for row in values[title]}
        for index, level in enumerate(next(iter(own.values()))):
            cells = (own[test][index]["p_value"] if test in own else "" for test in tests)
            rows.append(
                [
                    *lead,
                    *_scales(level),
                    *(Entry(cell, p_value(float(cell))) if cell else BLANK for cell in cells),
                ]
            )
        for key, symbol, entry in (
            ("gamma_bar", GAMMA_BAR, lambda cell: _fixed(cell, 2)),
            ("gamma", "γ", _significant),
        ):
            heading = [Entry(f"sensitivity_value_{key}", f"Sensitivity value, {symbol}"), BLANK]
            rows.append(
                [
                    *lead,
                    *heading,
                    *(entry(found[test][key]) if test in found else BLANK for test in tests),
                ]
            )
        prefix = f"{title}: " if title else ""
        notes += [
            f"{prefix}{label_of_test(row['test'])} {row['note']}."
            for row in values[title]
            if row["note"]
        ]
    first = study.rows("sensitivity_values")[0]
    methods = " or ".join(dict.fromkeys(row["method"] for row in study.rows("sensitivity_values")))
    caption = (
        f"Worst-case p-values ({methods}) for {first['n_pairs']} pairs. {first['hypothesis']} The "
        f"sensitivity value is the bias at which p reaches {number(first['alpha']):g}."
    )
    columns = [*_leading(cases), *(TableColumn(test, label_of_test(test)) for test in tests)]
    return Table("Sensitivity analysis", caption, columns, rows, notes)


def _leading(cases: dict[str, list[Row]]) -> list[TableColumn]:
    scales = [TableColumn("gamma_bar", GAMMA_BAR, label=True), TableColumn("gamma", "γ")]
    return (
        scales
        if "" in cases or not cases
        else [TableColumn("case", "Analysis", label=True), *scales]
    )


def interval_table(study: StudyResults) -> Table:
    """For the headline test; intervals.csv has them all."""
    intervals = study.headline("intervals")
    headings = {
        "low": "Lower limit",
        "estimate_low": "Lowest estimate",
        "estimate_high": "Highest estimate",
        "high": "Upper limit",
    }
    cases = by_case(intervals)
    rows = [
        [
            *([Entry.label(title)] if title else []),
            *_scales(row),
            *(_significant(row[key]) for key in headings),
        ]
        for title, results in cases.items()
        for row in results
    ]
    caption = "No intervals were computed: they are off, or the outcome is binary."
    if intervals:
        first, formula = intervals[0], study.facts("transform")["formula"]
        sides = "two-sided" if first["alternative"] == "two-sided" else "one-sided"
        unit = "dose" if formula == "z" else "transformed dose"
        caption = (
            f"The effect of one unit of {unit}: the range of point estimates and the {sides}"
            f" {100 * (1 - number(first['alpha'])):g}% confidence interval, from"
            f" {label_of_test(first['test'])}."
        )
    return Table(
        "Intervals",
        caption,
        [*_leading(cases), *(TableColumn(*item) for item in headings.items())],
        rows,
    )


def comparison_table(studies: dict[str, StudyResults]) -> Table:
    measures = [_measures(study) for study in studies.values()]
    names = dict.fromkeys(name for own in measures for name in own)
    rows = [[Entry.label(name), *(own.get(name, BLANK) for own in measures)] for name in names]
    caption = (
        "Designs side by side. Pair distances are Mahalanobis distances on all covariates. Total"
        " costs compare only between studies with the same distance. Sensitivity values are for the"
        " first outcome."
    )
    return Table(
        "Comparison",
        caption,
        [TableColumn("measure", "", label=True), *(TableColumn(name, name) for name in studies)],
        rows,
    )


def _measures(study: StudyResults) -> dict[str, Entry]:
    match, pairs = study.facts("match"), study.rows("pairs")
    differences = [abs(float(row["standardized_difference"])) for row in study.rows("balance")]
    gaps = (float(row["dose_high"]) - float(row["dose_low"]) for row in pairs)
    values = study.first_case("sensitivity_values")
    return {
        "Pairs": _fixed(match["pairs"], 0),
        "Largest standardized difference": _fixed(max(differences, default=""), 2),
        "Mean pair distance": _fixed(
            fmean(number(row["distance"]) for row in study.rows("pair_distances")), 2
        ),
        "Mean dose gap": _significant(fmean(gaps)),
        "Total cost": _significant(match["total_cost"], 5),
        **{
            f"Sensitivity value {GAMMA_BAR}, {label_of_test(row['test'])}": _fixed(
                row["gamma_bar"], 2
            )
            for row in values
        },
        **{
            f"Sensitivity value γ, {label_of_test(row['test'])}": _significant(row["gamma"], 2)
            for row in values
        },
    }
