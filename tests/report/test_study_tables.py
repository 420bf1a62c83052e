"""What tables show, and what their CSV files keep."""

import pandas as pd
import pytest

from gammabar.report import design_tables, effect_tables, result_tables
from gammabar.report.display_table import markdown, write_table
from gammabar.report.vocabulary import Vocabulary


def headings(table):
    return [column.heading for column in table.columns]


def values(table):
    names = [column.name for column in table.columns]
    return pd.DataFrame([[entry.value for entry in row] for row in table.rows], columns=names)


def test_twins_are_shown_once_but_stay_in_the_file(pairs, tmp_path):
    table = result_tables.sensitivity_table(pairs._results)
    write_table(table, "table", tmp_path.joinpath)
    assert headings(table) == ["Γ", "Wilcoxon", "U"]
    assert "dose" not in markdown(table)
    saved = pd.read_csv(tmp_path / "table.csv")
    assert list(saved) == ["gamma_bar", "gamma", *pairs.sensitivity_values.test]
    assert saved.shape == (4, 8)
    assert saved.gamma_bar.tolist()[2:] == [
        "sensitivity_value_gamma_bar",
        "sensitivity_value_gamma",
    ]


def test_a_twin_with_other_numbers_is_never_hidden():
    rows = [{"test": "u", "p_value": 0.01}, {"test": "dose_u", "p_value": 0.02}]
    assert Vocabulary(binary=True).tests(rows) == {"u": "U", "dose_u": "D-U"}


def test_the_balance_file_keeps_its_first_columns(doses):
    design = doses._results.design
    table = design_tables.balance_table(design)
    assert list(values(table.full))[:7] == list(design.tables["balance"][0])[:7]
    assert {"difference_before", "difference_after", "ks_after"} < set(values(table))
    assert "standardized_difference" not in values(table)


def test_the_table_of_sets_gives_the_weights_of_the_match(study):
    found = study(None, "treated", controls=[1, 3])
    table = values(design_tables.sets_table(found._design))
    controls = found.sets[found.sets.dose == 0]
    assert table.low @ table.sets == len(controls)
    assert set(table.weight) == set(controls.weight)


def test_effects_are_those_of_the_whole_treatment_in_percentage_points(study, people):
    table = people.assign(treated=10 * people.treated)
    found = study("event", "treated", table, {"adjust": "none"})
    shown = values(effect_tables.effects_table(found._results)).iloc[0]
    matched = table.iloc[found._results.design.match.sets.units].groupby("treated").event.mean()
    assert shown.estimate_low == pytest.approx(100 * (matched[10] - matched[0]))
    assert (
        f"treated at 10 against 0 on the risk of event was {shown.estimate_low:.1f}"
        in found.methods()
    )


def test_unadjusted_tests_are_named_among_adjusted_ones(study):
    notes = result_tables.sensitivity_table(study("event", "treated")._results).notes
    assert "Tests are adjusted for the covariates, except McNemar." in notes


def test_labels_stay_text_in_latex_and_markdown(labelled, tmp_path, compile_latex):
    results = labelled._results
    tables = [
        design_tables.balance_table(results.design),
        result_tables.sensitivity_table(results),
        result_tables.interval_table(results),
        effect_tables.effects_table(results),
        effect_tables.benchmarks_table(results),
    ]
    for count, table in enumerate(tables):
        write_table(table, str(count), tmp_path.joinpath)
    for text in [labelled.methods(), *map(markdown, tables)]:
        assert (
            r"\$x\$ \\y{ \<script\>alert(1)\</script\> 50% a\_b \& é 年 \`\|\*\[a\](b) \@c" in text
        )
    compile_latex(sorted(tmp_path.glob("*.tex")))


def test_table_one_is_treated_minus_control_with_a_two_level_covariate_once(study, people):
    table = people.assign(income=people.income.mask(people.index < 9), old=1 + (people.age > 0))
    design = {"covariates": ["age", "income", "sex", "old"], "missing_covariates": "impute"}
    match = study(None, "treated", table, controls=2, labels={"sex": "Sex"}, **design)
    shown = match.table_one().set_index("characteristic")
    assert shown.index.tolist() == ["n", "age", "income", "Sex: m", "old: 2"]
    assert shown.missing.tolist()[1:] == [0, 9, 0, 0]
    treated, controls = table.query("treated == 1"), match.data.query("treated == 0")
    assert (
        shown.treated_before["income"]
        == f"{treated.income.mean():.2f} ({treated.income.std():.2f})"
    )
    men = controls.sex == "m"
    assert shown.control_after["Sex: m"] == f"{men.sum()} ({men.mean():.1%})"
    gap = treated.age.mean() - table.query("treated == 0").age.mean()
    assert shown.difference_before["age"] == pytest.approx(gap / treated.age.std())
    assert match.balance().difference_before[0] == -shown.difference_before["age"]
