import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import STUDY, people

import gammabar as gb
from gammabar.columns.expressions import Expression
from gammabar.config.sources import CohortRequest
from gammabar.readers.read_sources import read_cohort

PEOPLE = people(12)


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def build(table=PEOPLE, **settings):
        table.to_csv("people.csv", index=False)
        return read_cohort(CohortRequest.model_validate(STUDY | settings))

    return build


def test_every_row_left_out_is_counted_by_column_and_reason(build):
    table = PEOPLE.assign(bmi=[np.nan, np.nan, *range(20, 30)], age=[30, 30, np.inf, *range(9)])
    with pytest.warns(gb.GammabarWarning, match="age is infinite in 1; bmi is missing in 2"):
        built = build(table, covariates=["age", "bmi"], filter="person != 12")
    assert [(step["rows"], step["column"], step["reason"]) for step in built.flow] == [
        (12, "", ""),
        (11, "", "filter"),
        (10, "age", "infinite"),
        (8, "bmi", "missing"),
    ]
    assert sorted([*built.units.ids, *(row["id"] for row in built.excluded)], key=int) == [
        str(person) for person in PEOPLE.person
    ]


def test_missing_covariates_can_be_imputed_or_refused(build):
    table = PEOPLE.assign(age=[np.nan, *[40, 50] * 5, 45], sex=["", *["f"] * 11])
    with pytest.warns(gb.GammabarWarning, match="imputed"):
        covariates = build(table, missing_covariates="impute").units["covariate"]
    assert {name: values[0] for name, values in covariates.items()} == {
        "age": 45,
        "age (missing)": 1,
        "sex": "(missing)",
    }
    with pytest.raises(gb.InputError, match="age is missing in 1; sex is missing in 1"):
        build(table, missing_covariates="error")


def test_ordered_labels_and_yes_no(build):
    table = PEOPLE.assign(cigarettes=["None", "heavy", "Light"] * 4, pressure=["Yes", "no"] * 6)
    built = build(table, levels={"cigarettes": ["none", "light", "heavy"]})
    assert built.units.only("dose")[:3].tolist() == [0, 2, 1]
    assert built.outcomes.only("outcome")[:2].tolist() == [1, 0]
    with pytest.raises(gb.InputError, match="list them from low to high"):
        build(table)
    with pytest.raises(gb.InputError, match=r"'heavy' \(people.csv, row 3\)"):
        build(table, levels={"cigarettes": ["none", "light"]})


def test_derived_columns_stay_missing_and_filters_take_labels(build):
    table = PEOPLE.assign(**{"years of age": [np.nan, *range(35, 46)]})
    derive = {"old": "`years of age` >= 40", "twice": "2 * old"}
    with pytest.warns(gb.GammabarWarning, match="twice is missing in 1"):
        built = build(table, derive=derive, covariates="twice", filter="sex in ['Male', 'female']")
    assert built.units.only("covariate").tolist() == [0] * 5 + [2] * 6
    with pytest.warns(gb.GammabarWarning, match="never equals 'mael'"):
        build(filter="sex != 'mael'")


def test_a_filter_that_meets_missing_values_warns(build):
    with pytest.warns(gb.GammabarWarning, match="2 row.* the filter bmi > 0 meets a missing"):
        build(PEOPLE.assign(bmi=[np.nan, np.nan, *range(20, 30)]), filter="bmi > 0")


def test_levels_do_not_shift_the_numbers_that_expressions_and_calipers_see(build):
    table = PEOPLE.assign(cigarettes=[1, 2, 3, 4] * 3)
    settings = {"filter": "cigarettes >= 2", "numbers_for": {"matching.calipers": ["cigarettes"]}}
    built = build(table, levels={"cigarettes": [1, 2, 3, 4]}, **settings)
    assert built.units.only("dose").tolist() == [1, 2, 3] * 3
    assert built.units.only("matching.calipers").tolist() == [2, 3, 4] * 3
    with pytest.raises(ValueError, match="twice"):
        build(table, levels={"cigarettes": ["no", "yes", "No"]})


def labelled_file(codes, labels):
    table = PEOPLE.assign(died=np.resize(codes, len(PEOPLE)))
    pyreadstat.write_dta(table, "coded.dta", variable_value_labels={"died": labels})
    return "coded.dta"


def test_expressions_see_the_codes_of_yes_and_no(build):
    data = labelled_file([1, 1, 2], {1: "No", 2: "Yes"})
    with pytest.warns(gb.GammabarWarning, match=r"taken by its codes: 1 \(No\), 2 \(Yes\)"):
        built = build(data=data, derive={"alive": "died == 1"}, outcome=["alive", "died"])
    assert built.outcomes["outcome"]["alive"].tolist() == [1, 1, 0] * 4
    assert built.outcomes["outcome"]["died"].tolist() == [0, 0, 1] * 4
    assert len(build(data=data, filter="died == 'yes'").units.ids) == 4


@pytest.mark.filterwarnings("ignore:.*look like codes")
def test_the_codes_of_a_labelled_outcome_are_spelled_out(build):
    data = labelled_file([1, 2, 9], {1: "Yes", 2: "No", 9: "Refused"})
    with pytest.warns(gb.GammabarWarning, match=r"ordered by its codes: .*9 \(Refused\)"):
        build(data=data, outcome="died")
    with pytest.warns(gb.GammabarWarning, match=r"taken by its codes: .*9 \(Refused\)"):
        build(data=data, filter="died >= 2")
    with pytest.warns(gb.GammabarWarning, match="died is missing in 4"):
        built = build(data=data, outcome="died", missing_codes={"died": [9]})
    assert built.outcomes.only("outcome").tolist() == [1, 0] * 4


def test_levels_may_name_the_columns_of_wide_pairs(build):
    table = pd.DataFrame({"a": ["low", "high"], "b": ["high", "mid"], "y": [1, 2], "w": [3, 5]})
    order = ["low", "mid", "high"]
    wide = {"id": None, "dose": ["a", "b"], "outcome": ["y", "w"], "covariates": []}
    built = build(table, levels={"a": order, "b": order}, **wide)
    assert built.units.only("dose").tolist() == [0, 2, 2, 1]
    with pytest.raises(gb.InputError, match="a and b need the same labels"):
        build(table, levels={"a": order, "b": order[::-1]}, **wide)


def test_wide_pairs_become_units(build):
    table = pd.DataFrame({"treated": [3.0, 4], "control": [1.0, 2], "site": [7, 8]})
    built = build(
        table, id=None, dose=["1", "0"], outcome=["treated", "control"], covariates="site"
    )
    assert built.units.ids == ["1_1", "2_1", "1_2", "2_2"]
    assert built.units.only("pair").tolist() == ["1", "2", "1", "2"]
    assert built.units.only("dose").tolist() == [1, 1, 0, 0]
    assert built.outcomes.only("outcome").tolist() == [3, 4, 1, 2]


def test_a_list_of_pairs_refers_to_ids_or_rows(build, tmp_path):
    (tmp_path / "pairs.csv").write_text("a,b\n3,5\n4,6\n")
    listed = {"data": "pairs.csv", "columns": ["a", "b"]}
    for refers_to, first in (("id", ["3", "5"]), ("row", ["4", "6"])):
        units = build(pair_list=listed | {"refers_to": refers_to}, filter="person > 1").units
        assert np.array(units.ids)[units.only("pair") == "1"].tolist() == first
    assert build(pair_list=listed, filter="person > 3").units.only("pair")[:3].tolist() == list(
        "212"
    )
    with pytest.raises(gb.InputError, match="'3' is not in the data"):
        build(PEOPLE[3:], pair_list=listed)


def test_all_column_problems_come_at_once(build):
    with pytest.raises(gb.InputError, match="3 problems") as error:
        build(dose="cigarets", covariates=["agee", "sex"], outcome="p", derive={"p": "sex + 1"})
    assert all(
        part in str(error.value)
        for part in ("Did you mean 'cigarettes'", "Did you mean 'age'", "derive.p")
    )


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (PEOPLE.assign(person=[1, *range(1, 12)]), {}, "several rows: '1'"),
        (PEOPLE.assign(person=["", *range(11)]), {}, "no id, the first at people.csv, row 2"),
        (PEOPLE.assign(set=list("aaabbccddeef")), {"pair": "set"}, "'a' has 3, 'f' has 1"),
        (PEOPLE.assign(age=[f"{age} y" for age in range(12)]), {}, "numbers with units"),
        (PEOPLE, {"filter": "age > 900"}, r"Only 0 row.*age > 900"),
    ],
)
def test_unusable_cohorts_are_refused(build, table, settings, message):
    with pytest.raises(gb.InputError, match=message):
        build(table, **settings)


def test_the_outcome_may_be_left_out(build):
    assert build(outcome=[]).outcomes["outcome"] == {}


def test_units_are_matched_on_an_instrument(build):
    built = build(PEOPLE.assign(price=range(12)), instrument="price", subgroups="sex")
    assert built.units.only("dose").tolist() == list(range(12))
    assert built.outcomes.only("received").tolist() == PEOPLE.cigarettes.tolist()
    assert built.units.only("subgroups").tolist() == PEOPLE.sex.tolist()
    assert not built.units["received"]
    with pytest.raises(ValueError, match="both the instrument and a covariate"):
        build(instrument="age")
    with pytest.raises(ValueError, match="an outcome, so it cannot define subgroups"):
        build(subgroups="pressure")


def test_set_ids_are_compared_as_written(build):
    table = PEOPLE.assign(group=["1.1"] * 3 + ["1.10"] * 3 + ["1.2"] * 4 + ["NA", ""])
    assert build(table, set="group").units.only("pair").tolist() == [*table.group[:10], "", ""]
    with pytest.raises(gb.InputError, match=r"sets of 3 to 4 units.*write set in place of pair"):
        build(table, pair="group")
    with pytest.raises(gb.InputError, match=r"1 unit.* several sets \('1'\).*with replacement"):
        build(table.assign(person=[1, 2, 3, 1, *range(5, 13)]), set="group")
    with pytest.raises(ValueError, match="set cannot be combined"):
        build(table, set="group", pair="group")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x ** 2 + 7 // 2", [2, -1, np.nan]),
        ("1 < x <= 2", [0, 1, np.nan]),
        ("x > 1 or 1", [1, 1, 1]),
        ("x > 1 and 0", [0, 0, 0]),
        ("not x in [2, 3]", [1, 0, np.nan]),
        ("where(missing(x), 0, max(x, 1.5))", [1.5, 2, 0]),
        ("x ** 0 * 9 ** 9 ** 9 ** 9", [np.inf, np.inf, np.nan]),
    ],
)
def test_expressions(text, expected):
    np.testing.assert_array_equal(
        Expression(text).evaluate({"x": np.array([1, 2, np.nan])}.get), expected
    )


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "x[0]",
        "(lambda: 1)()",
        "[y for y in x]",
        "'a' * 9",
        "f'{x}'",
        "(y := 1)",
        "x = 1",
        "x ^ 2",
        "log(x, 2)",
        "-" * 200 + "x",
        "(" * 900 + "x" + ")" * 900,
        "x+" * 9000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_expressions_cannot_run_code_or_grow_without_limit(text):
    with pytest.raises(gb.InputError):
        Expression(text)
