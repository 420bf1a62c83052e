"""Each suspicion in other guises than its case, and the clean data that resemble it."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from cohorts import built_with_warnings, contents, followed, from_table
from support import STUDY, people

import gammabar as gb
from gammabar.study.checks.registry import CHECKS
from gammabar.study.options.data import SuspicionName

PEOPLE = people(60)
CLEAN = PEOPLE.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
NUMERIC = PEOPLE[["cigarettes", "pressure", "age"]]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clean_units():
    return contents(from_table(CLEAN).built)


def line(label, values):
    return ",".join([label, *(f"{value:.2f}" for value in values), "\n"])


def test_every_check_can_be_confirmed():
    assert list(CHECKS) == list(get_args(SuspicionName))
    with pytest.raises(ValueError, match="special_codes"):
        from_table(PEOPLE, confirmed=["codes"])


@pytest.mark.parametrize(
    "footer",
    [
        line("Summe", NUMERIC.sum()),
        line("合計", NUMERIC.sum()),
        line("Everybody", NUMERIC.sum()),
        line("", NUMERIC.sum()),
        line("61", NUMERIC.sum()),
        line("Moyenne", NUMERIC.mean()),
        line("", NUMERIC.mean()),
        "\n"
        + line("Total", NUMERIC.sum())
        + line("Mean", NUMERIC.mean())
        + line("SD", NUMERIC.std()),
        line("Median", NUMERIC.median()),
        line("Total", [NUMERIC.cigarettes.sum(), *NUMERIC.mean()[1:]]),
        f"1830,{NUMERIC.cigarettes.sum()},{NUMERIC.pressure.sum()},Total,\n",
        "Source: the 2020 survey\n",
    ],
    ids=lambda footer: footer[:14],
)
def test_summary_rows_and_notes_are_skipped_and_named(footer):
    built, notes, doubts = from_table(CLEAN + footer)
    assert contents(built) == clean_units()
    assert "skipped" in notes[0]
    assert not doubts


def test_a_total_is_found_above_the_data_and_in_each_stacked_file():
    total = line("Total", NUMERIC.sum())
    assert contents(from_table(f"{HEADER}\n{total}{BODY}").built) == clean_units()
    for name, part in (("a.csv", PEOPLE[:30]), ("b.csv", PEOPLE[30:])):
        with open(name, "w") as file:
            file.write(part.to_csv(index=False) + line("Total", part[NUMERIC.columns].sum()))
    built = from_table("", data={"stack": ["a.csv", "b.csv"]}).built
    assert contents(built) == clean_units()
    assert [(step["rows"], step["left_out"]) for step in built.flow] == [(62, 0), (60, 2)]


def test_a_total_is_named_by_a_column_that_the_study_does_not_use():
    assert "('Total')" in from_table(CLEAN + line("Total", NUMERIC.sum()), id=None).notes[0]


def test_a_large_unit_is_no_total():
    table = PEOPLE.assign(cigarettes=[*PEOPLE.cigarettes[:-1], PEOPLE.cigarettes[:-1].sum()])
    assert len(from_table(table).built.units.ids) == 60
    text = CLEAN + line("61", NUMERIC.sum())[:-1] + "male\n"
    assert len(from_table(text, confirmed="summary_rows").built.units.ids) == 61


def test_a_subtotal_is_suspected_by_its_label():
    text = CLEAN.replace("\n31,", "\nSubtotal north,400,3700,1300,male\n31,")
    (doubt,) = from_table(text).doubts
    assert contents(from_table(text, **followed({}, [doubt])).built) == clean_units()


@pytest.mark.parametrize(
    "rows",
    [
        ",pro Tag,mmHg,Jahre,\n",
        "-,[1/d],%,-,\n",
        ",-,-,-,\n",
        "Who are you?,How many?,Your pressure?,How old?,Your sex?\n,a day,mmHg,years,\n",
        HEADER + "\n",
    ],
    ids=lambda rows: rows[:12],
)
def test_rows_that_describe_the_columns_are_skipped(rows):
    built, notes, _ = from_table(f"{HEADER}\n{rows}{BODY}")
    assert contents(built) == clean_units()
    assert "row 2" in notes[0]
    assert from_table(f"{HEADER}\n{rows}{BODY}", id=None).built.units.ids[0] == "1"


def test_a_header_that_comes_again_is_skipped():
    assert contents(from_table(CLEAN.replace("\n31,", f"\n{HEADER}\n31,")).built) == clean_units()


@pytest.mark.parametrize("first", ["0,<0.5,>200,<18,male", "0,many,high,40,male"])
def test_a_first_person_with_odd_entries_is_no_row_of_units(first):
    with pytest.raises(gb.InputError, match="has numbers, but also"):
        from_table(f"{HEADER}\n{first}\n{BODY}")


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(18, 80), [99, 99]),
        (range(18, 80), [998, 999]),
        (range(18, 80), [-9]),
        (range(1, 16), [77, 88, 99]),
        (range(-30, 30), [-99]),
        (np.linspace(15, 40, 50), [999.9]),
        (np.linspace(0, 4, 50), [-1, -1, -1]),
        ([1, 2], [7, 9]),
        ([0, 1], [9]),
        ([1, 2, 3, 4], [-8, -9, 8]),
    ],
)
def test_codes_for_refused_and_unknown(values, codes):
    table = PEOPLE.assign(age=[*np.resize(list(values), 60 - len(codes)), *codes])
    for settings in ({}, {"derive": {"old": "age / 10"}, "covariates": "old"}):
        (doubt,) = from_table(table, **settings).doubts
        mended = from_table(table, **followed(settings, [doubt]))
        assert len(mended.built.units.ids) == 60 - len(codes)
        assert not mended.doubts
    assert not from_table(table, categorical="age").doubts
    assert not from_table(table, filter="person < 58").doubts


@pytest.mark.parametrize(
    "values",
    [
        range(40, 100),
        [*range(20, 79), 99],
        [0] * 25 + [1] * 15 + [2] * 9 + [3] * 5 + [4] * 3 + [5, 7, 9],
        [-1, 1],
        [-2, -1, 1, 2],
        range(-3, 20),
        [0, 3, 9],
    ],
)
def test_real_values_that_resemble_codes(values):
    assert not from_table(PEOPLE.assign(age=np.resize(list(values), 60))).doubts


def test_one_and_two_are_suspect_only_as_an_unexplained_dose_or_outcome():
    table = PEOPLE.assign(died=[1, 2] * 30)
    assert "'died' are 1 and 2" in from_table(table, outcome="died").doubts[0]
    assert not from_table(table, outcome="died", levels={"died": [1, 2]}).doubts
    assert not from_table(table, covariates="died").doubts
    assert not from_table(table, derive={"dead": "died == 1"}, outcome="dead").doubts


def test_words_for_missing_can_be_labels():
    table = PEOPLE.assign(sex=["null", "wild", "mutant"] * 20)
    _, (note,), doubts = from_table(table)
    assert "20 cell(s) hold 'null'" in note
    assert not doubts
    kept = from_table(table, **followed({}, [note[:-1]])).built
    assert contents(kept)["sex"][:3] == ["null", "wild", "mutant"]
    table = PEOPLE.assign(sex=["NA", "ZA", "BW"] * 20)
    assert from_table(table).doubts
    assert not from_table(table, missing_codes={"sex": ["NA"]}).doubts
    assert "unless levels lists it" in from_table(table, filter="sex != 'NA'").notes[0]


@pytest.mark.parametrize("cells", [["1", "1,2,4", "2,3"], ["1", "1;4", "2;3"]])
def test_lists_of_choices_that_are_not_numbers_are_refused_as_lists(cells):
    table = PEOPLE.assign(pains=cells * 20)
    with pytest.raises(gb.InputError, match=r"list of choices.*ticked\(pains, 4\)"):
        from_table(table, covariates="pains")
    built, _, doubts = from_table(table, derive={"knee": "ticked(pains, 4)"}, covariates="knee")
    assert contents(built)["knee"] == [0, 1, 0] * 20
    assert not doubts


def test_decimal_commas_are_no_lists():
    table = PEOPLE.assign(age=[1.5, 2, 2.5, 3.5] * 15)
    assert not from_table(table.to_csv(index=False, sep=";", decimal=",")).doubts


def test_dates_written_as_one_number():
    days = pd.date_range("2019-01-01", periods=60, freq="5D")
    table = PEOPLE.assign(age=days.strftime("%Y%m%d"))
    mended = from_table(table, **followed({}, from_table(table).doubts))
    assert contents(mended.built)["age"] == (days - pd.Timestamp(0)).days.tolist()


def test_set_ids_that_were_stored_as_numbers():
    table = PEOPLE.assign(group=[f"1.{number // 5 + 1}" for number in range(60)])
    assert not from_table(table, set="group").doubts
    as_numbers = table.astype({"group": float})
    assert "merge 1.1 with 1.10" in from_table(as_numbers, set="group").doubts[0]
    as_numbers[:50].to_parquet("a.parquet")
    assert built_with_warnings(STUDY | {"data": "a.parquet", "set": "group"}).doubts
    assert not from_table(as_numbers[:40], set="group").doubts


def test_a_few_copied_rows_are_found_unless_another_column_tells_them_apart():
    table = pd.concat([PEOPLE, PEOPLE[:8]]).drop(columns="person")
    assert "8 row(s) repeat others" in from_table(table, id=None).doubts[0]
    assert (
        "8 row(s) repeat others"
        in from_table(table.reset_index(drop=True).to_csv(), id=None).doubts[0]
    )
    assert not from_table(table.assign(height=range(68)), id=None).doubts


def discrete(rows, seed):
    rng = np.random.default_rng(seed)
    frail = rng.normal(size=rows)
    names = ["cigarettes", "pressure", "age", "sex", "a", "b", "c"]
    return pd.DataFrame({name: 1 * (frail + rng.normal(size=rows) > 1) for name in names})


@pytest.mark.parametrize("rows", [30, 200, 2000])
def test_rows_that_repeat_by_chance_are_not_suspect(rows):
    settings = {"id": None, "covariates": ["age", "sex", "a", "b", "c"]}
    for seed in range(5):
        assert not from_table(discrete(rows, seed), **settings).doubts
    table = discrete(rows, 0)
    assert not from_table(table.assign(m=np.arange(rows) // 2), pair="m", **settings).doubts
    assert rows < 200 or from_table(pd.concat([table, table]), **settings).doubts


def visits(name, times=(1, 2, 3)):
    rng = np.random.default_rng(0)
    table = PEOPLE.assign(
        height=rng.normal(170, 9, 60).round(), weight=rng.normal(70, 9, 60).round()
    )
    table = table.loc[table.index.repeat(np.resize(times, 60))].rename(columns={"person": name})
    return table.assign(pressure=table.pressure + rng.normal(size=len(table)).round(2))


@pytest.mark.parametrize("name", ["Subject ID", "Teilnehmer", "USUBJID", "potilas"])
def test_people_seen_repeatedly(name):
    settings = {"id": None, "covariates": ["age", "height", "weight"]}
    (doubt,) = from_table(visits(name), **settings).doubts
    assert f"60 people seen repeatedly, going by {name!r}" in doubt
    assert len(from_table(visits(name), **followed(settings, [doubt])).built.units.ids) == 60


def test_people_seen_repeatedly_with_no_id_or_no_fixed_covariate():
    table = visits("who", [3]).drop(columns="who")
    doubts = from_table(table, id=None, covariates=["age", "height", "weight"]).doubts
    assert "going by their covariates" in doubts[0]
    table = visits("patient", [3]).assign(age=range(180), wave=[1, 2, 3] * 60)
    assert "going by 'patient'" in from_table(table, id=None, covariates="age").doubts[0]


def test_ids_that_restart_and_covariates_that_restate_another_are_no_repeated_people():
    table = PEOPLE.assign(person=np.arange(60) % 20, months=12 * PEOPLE.age, born=2020 - PEOPLE.age)
    assert not from_table(table, id=None, covariates=["age", "months"]).doubts


def test_a_list_of_pairs_may_repeat_a_pair_but_not_a_unit(tmp_path):
    def build(text):
        (tmp_path / "pairs.csv").write_text("a,b\n" + text)
        return from_table(PEOPLE, pair_list={"data": "pairs.csv", "columns": ["a", "b"]})

    built, (note,), _ = build("1,2\n2,1\n3,4\n")
    assert contents(built)["sets"] == {frozenset("12"), frozenset("34")}
    assert "1 row(s) of pairs.csv list an earlier pair again" in note
    for text, message in (
        ("1,2\n3,2\n", r"several pairs \('2'\), as after matching with replacement"),
        ("1,1\n", "paired with itself"),
        ("1,\n", "No row of pairs.csv has both units"),
    ):
        with pytest.raises(gb.InputError, match=message):
            build(text)


def test_a_list_of_row_names_that_are_no_row_numbers_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "pairs.csv").write_text("a,b\n101,102\n")
    listed = {"data": "pairs.csv", "columns": ["a", "b"]}
    with pytest.raises(gb.InputError, match=r'is not in the data.*id: "row names"'):
        from_table(PEOPLE.set_axis(range(100, 160)).to_csv(), id=None, pair_list=listed)
