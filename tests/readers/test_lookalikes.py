"""Rows and cells that resemble something else: footers and units, labels and dates, codes."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import built_with_warnings, contents, followed, from_table
from support import STUDY, people

import gammabar as gb
from gammabar.api.source import FrameSource

PEOPLE = people(60)
CLEAN = PEOPLE.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
NAMES = ["cigarettes", "pressure", "age"]
NUMERIC = PEOPLE[NAMES]
NO_ID = {"id": None, "covariates": "age"}


def line(label, values, digits=2):
    return ",".join([label, *(f"{value:.{digits}f}" for value in values), "\n"])


def holding(column, cells, **settings):
    cells = np.resize(np.array(cells, dtype=object), 60)
    return from_table(PEOPLE.assign(**{column: cells}), **settings)


@pytest.mark.parametrize("id", ["person", None])
@pytest.mark.parametrize(
    "footer",
    [
        line("Total", NUMERIC.sum()) + "Source: the clinic,,,,\n* provisional,,,,\n",
        line("Mean", NUMERIC.mean()) + line("SE", NUMERIC.sem()),
        line("Mittelwert", NUMERIC.mean()) + line("Streuung", NUMERIC.std()),
        line("Wastani", NUMERIC.mean(), 0),
        "".join(line(f"Q{step}", NUMERIC.quantile(step / 4)) for step in (1, 3))
        + line("Max", NUMERIC.max()),
    ],
    ids=lambda footer: footer[:7],
)
def test_a_whole_footer_is_skipped(footer, id):
    built, notes, doubts = from_table(CLEAN + footer, id=id, covariates="age")
    assert contents(built) == contents(from_table(CLEAN, id=id, covariates="age").built)
    assert len(notes) == footer.count("\n")
    assert not doubts


def test_subtotals_and_several_rows_above_the_data_are_skipped():
    parts = [PEOPLE[:10], PEOPLE[10:45], PEOPLE[45:]]
    groups = "".join(p.to_csv(index=False, header=False) + line("", p[NAMES].sum()) for p in parts)
    total, expected = line("Total", NUMERIC.sum()), contents(from_table(CLEAN, **NO_ID).built)
    for body in (groups, groups + total, total + line("Mean", NUMERIC.mean()) + BODY):
        assert contents(from_table(f"{HEADER}\n{body}", **NO_ID).built) == expected


def test_a_total_that_is_out_of_date_is_suspected_with_no_id():
    text = CLEAN + line("Total", NUMERIC[:50].sum())
    mended = from_table(text, **followed(NO_ID, from_table(text, **NO_ID).doubts))
    assert contents(mended.built) == contents(from_table(CLEAN, **NO_ID).built)


def test_names_that_resemble_statistics_are_units():
    names = ["Soma", "Mean Creek", "Total knee", *(f"p{n}" for n in range(56)), "Max"]
    table = PEOPLE.assign(person=names, cigarettes=[0, 1] * 30, pressure=[0, 0, 1] * 20)
    built, notes, doubts = from_table(table, covariates="sex")
    assert (len(built.units.ids), notes, doubts) == (60, [], [])


@pytest.mark.parametrize("units", [",1/d,mmHg,y,", ",1/d,(0-300),yr,", ",,mmHg,,"])
def test_more_rows_of_units(units):
    built = from_table(f"{HEADER}\n{units}\n{BODY}").built
    assert contents(built) == contents(from_table(CLEAN).built)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(31), [91, 93, 98]),
        (range(31), [985, 991, 998]),
        (range(10), [-9, -9, -8]),
        ([1, 2, 3, 4], [-1, -2]),
        ([1, 2], [-9, 99]),
        (range(18, 90), [99] * 20),
    ],
)
def test_more_codes_for_refused_and_unknown(values, codes):
    table = people(1000).assign(age=[*np.resize(list(values), 1000 - len(codes)), *codes])
    mended = from_table(table, **followed({}, from_table(table).doubts))
    assert len(mended.built.units.ids) == 1000 - len(codes)


@pytest.mark.parametrize("values", [[19, 29, 49, 99], [*np.resize(range(18, 45), 59), 77]])
def test_prices_and_one_old_person_are_no_codes(values):
    assert not holding("age", values).doubts


def test_a_date_that_stands_for_none():
    days = ["9999-12-31", "1900-01-01", *pd.date_range("2019", periods=58).strftime("%F")]
    mended = holding("age", days, **followed({}, holding("age", days).doubts))
    assert len(mended.built.units.ids) == 58


def test_twins_are_not_one_person_seen_twice():
    twins = PEOPLE.assign(family=np.arange(60) // 2, age=np.arange(60) // 2 % 17)
    twins["income"] = twins.family * 7 % 19
    twins["rooms"] = twins.family * 5 % 13
    settings = {"id": None, "covariates": ["age", "income", "rooms"]}
    assert from_table(twins.drop(columns="family"), **settings).doubts
    assert not from_table(twins, **settings).doubts


@pytest.mark.parametrize(
    "labels",
    [
        ["2019-01-01", "2020-06-01", "2021-01-01"],
        ["$5.00", "$10.00", "$50+"],
        ["0%", "5%", "50%"],
        [f"cad{n}".upper() for n in range(1, 9)],
        ["MAR-01", "MAR-02", "SEP-01", "SEP-02", "JUN-01", "DEC-01"],
    ],
    ids=lambda labels: labels[0],
)
def test_labels_that_resemble_dates_or_amounts_stay_labels(labels):
    built, _, doubts = holding("sex", labels, filter=f"sex != '{labels[0]}'")
    assert set(contents(built)["sex"]) == {label.lower() for label in labels[1:]}
    assert not doubts


def test_a_few_dates_can_be_counted_in_days():
    settings = {"derive": {"days": "sex"}, "covariates": "days"}
    built = holding("sex", ["1970-01-02", "1970-02-01"], **settings).built
    assert contents(built)["days"][:2] == [1, 31]


def test_an_expression_sees_listed_amounts_as_their_levels():
    labels = ["0%", "5%", "50%"]
    built = holding("cigarettes", labels, levels={"cigarettes": labels}, filter="cigarettes < 2")[0]
    assert set(contents(built)["cigarettes"]) == {0, 1}


def test_a_config_may_give_a_date_its_time_of_day():
    PEOPLE.assign(wave=pd.to_datetime(["2019-01-01", "2020-06-01"] * 30)).to_parquet("a.parquet")
    first = "2019-01-01 00:00:00"
    for settings in (
        {"filter": f"wave != '{first}'"},
        {"missing_codes": {"wave": [first]}, "require": "wave"},
    ):
        built = built_with_warnings(STUDY | {"data": "a.parquet"} | settings).built
        assert len(built.units.ids) == 30


def test_dates_in_an_unknown_spelling_are_suspected():
    days = pd.date_range("2019", periods=60, freq="7D").strftime("%a %b %d 00:00:00 %Y")
    assert "60 different labels in 60 rows" in holding("sex", days).doubts[0]
    assert not holding("sex", days, categorical="sex").doubts


@pytest.mark.parametrize(
    ("cell", "written_as", "day"),
    [("1122019", "%d%m%Y", "2019-12-01"), ("14. Mär 19", "%d. %b %y", "2019-03-14")],
)
def test_formats_allow_for_a_lost_zero_and_other_languages(cell, written_as, day):
    built = holding("age", [cell], dates={"age": written_as}).built
    assert contents(built)["age"][0] == np.datetime64(day).astype(int)


def test_amounts_as_accounts_write_them():
    for cells in (["$1,240.00", "$ -"], ["kr. 1.240,-", "kr. 0,-"]):
        assert contents(holding("pressure", cells).built)["pressure"][:2] == [1240, 0]
    with pytest.raises(gb.InputError, match="decimal mark or a thousands separator"):
        holding("pressure", ["R$ 3.791", "R$ 2.992"])
    with pytest.raises(gb.InputError, match="Make amounts plain numbers"):
        holding("pressure", [f"{n} kg" for n in range(60)])


def test_more_lists_of_choices():
    for cells in (["3,1", "2", "1,2"], ["1,3", "0", "1,2"]):
        assert "list of choices" in holding("age", cells).doubts[0]
    settings = {"derive": {"third": "ticked(age, 3)"}, "covariates": "third"}
    assert contents(holding("age", ["1 3", "2"], **settings).built)["third"][:2] == [1, 0]


def test_an_old_stata_file_whose_labels_were_never_defined_is_read():
    PEOPLE.to_stata("a.dta", write_index=False, version=114)
    content = bytearray(Path("a.dta").read_bytes())
    tables = 109 + 5 * (1 + 33 + 2 + 49) + 2  # where each column's table of labels is named
    content[tables + 3 * 33 : tables + 3 * 33 + 5] = b"years"
    Path("a.dta").write_bytes(content)
    built, _, (doubt,) = built_with_warnings(STUDY | {"data": "a.dta"})
    assert contents(built) == contents(from_table(CLEAN).built)
    source = {"path": "a.dta", "sha256": doubt.rpartition("sha256: ")[2][:64]}
    assert not built_with_warnings(STUDY | {"data": source}).doubts


def of_frame(frame, **settings):
    roles = {key: value for key, value in STUDY.items() if key != "data"}
    source = FrameSource(frame, roles | settings)
    return contents(source.cohort(source.options))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (pd.Categorical([0, 5, 50] * 20, ordered=True), [0, 5, 50]),
        (pd.Categorical(["a", 2, "c"] * 20, ["a", 2, "c"], ordered=True), [0, 1, 2]),
        ([5.397605346934028e-79, 1, 0] * 20, [0, 1, 0]),
        ([b"1", b"20", b"3"] * 20, [1, 20, 3]),
        (pd.Series([timedelta(1), timedelta(0.5), timedelta(3)] * 20, dtype=object), [1, 0.5, 3]),
    ],
)
def test_doses_as_pandas_holds_them(cells, expected):
    assert of_frame(PEOPLE.assign(cigarettes=cells))["cigarettes"][:3] == expected


@pytest.mark.filterwarnings("ignore:2 of 60 rows")
@pytest.mark.parametrize("column", ["age", "cigarettes"])
def test_amounts_that_read_stata_turns_into_categories(column):
    table = PEOPLE.assign(**{column: [99, 99, *PEOPLE.age[2:]]})
    table.to_stata("a.dta", write_index=False, value_labels={column: {99: "Refused"}})
    with pytest.raises(gb.InputError, match="has numbers, but also 'Refused'"):
        of_frame(pd.read_stata("a.dta"))
    found = of_frame(pd.read_stata("a.dta"), missing_codes=["Refused"])
    assert found[column] == PEOPLE.age[2:].tolist()


@pytest.mark.filterwarnings("ignore:20 of 60 rows")
def test_no_answer_among_ordered_labels():
    labels = ["low", "Don't know", "high"]
    table = PEOPLE.assign(cigarettes=pd.Categorical(labels * 20, labels, ordered=True))
    with pytest.warns(gb.ValidityWarning, match="counts as a step"):
        of_frame(table)
    assert of_frame(table, missing_codes=labels[1])["cigarettes"][:2] == [0, 1]


def test_a_frame_s_index_may_label_a_summary():
    table = NUMERIC.copy()
    table.loc["mean"] = table.mean().round()
    with pytest.warns(gb.GammabarWarning, match="'mean'.*skipped"):
        assert len(of_frame(table, **NO_ID)["ids"]) == 60


@pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
def test_a_frame_s_excluded_row_may_have_no_id():
    roles = {"dose": "cigarettes", "covariates": "age", "id": "person", "distance": "combined"}
    match = gb.match(PEOPLE, **roles, missing_codes={"person": [1]}, require="person")
    assert match.excluded["id"].isna().tolist() == [True]
