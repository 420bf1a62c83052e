"""Every format and saving habit gives the cohort of the clean file, or an error that says why."""

import bz2
import gzip
import lzma
import shutil
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from cohorts import CASES
from support import STUDY, people

import gammabar as gb
from gammabar.config.sources import CohortRequest
from gammabar.readers.read_sources import read_cohort

PEOPLE = people(12)
CLEAN = PEOPLE.to_csv(index=False)


def read(data, **settings):
    built = read_cohort(CohortRequest.model_validate(STUDY | {"data": data} | settings))
    roles = (*built.units.roles.values(), built.outcomes["outcome"])
    return [built.units.ids, *(values.tolist() for named in roles for values in named.values())]


def read_text(content, name="people.csv", options=None, **settings):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read({"path": name, **(options or {})}, **settings)


EXPECTED = [
    [str(person) for person in PEOPLE.person],
    *(PEOPLE[name].tolist() for name in ("cigarettes", "age", "sex", "pressure")),
]


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("inner.csv", CLEAN)


def labelled(write):
    coded = PEOPLE.assign(sex=(PEOPLE.sex == "male") + 1)
    return lambda path: write(coded, path, variable_value_labels={"sex": {1: "Female", 2: "Male"}})


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Collected in 2020"]}).to_excel(
            book, sheet_name="About", index=False
        )
        PEOPLE.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)


FORMATS = {
    "a.csv": lambda path: path.write_text(CLEAN),
    "a.tsv": lambda path: PEOPLE.to_csv(path, sep="\t", index=False),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.encode())),
    "a.tsv.bz2": lambda path: path.write_bytes(bz2.compress(CLEAN.replace(",", "\t").encode())),
    "a.CSV.xz": lambda path: path.write_bytes(lzma.compress(CLEAN.encode())),
    "a.zip": zipped,
    "a.xlsx": workbook,
    "a.xpt": lambda path: pyreadstat.write_xport(PEOPLE, path),
    # These twelve people, converted by ReadStat's command-line tool.
    "a.sas7bdat": lambda path: shutil.copy(CASES / "formats/people.sas7bdat", path),
    "a.dta": labelled(pyreadstat.write_dta),
    "a.sav": labelled(pyreadstat.write_sav),
    "a.parquet": lambda path: PEOPLE.astype({"sex": "category"}).to_parquet(path),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(name):
    FORMATS[name](Path(name))
    assert read(name) == EXPECTED


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in ("a.csv", "a.tsv")])
def test_a_cut_off_file_is_an_error_that_names_it(name):
    FORMATS[name](Path(name))
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) - min(160, len(whole) // 2)])
    with pytest.raises(gb.InputError, match=name):
        read(name)


HABITS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": PEOPLE.to_csv(index=False, decimal=","),
    "a title": "Smoking, age and blood pressure\nage\n\n" + CLEAN,
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("male", "male\u00a0"),
    "upper case": CLEAN.upper(),
    "mixed case": CLEAN.replace("female", "Female", 1),
    "ids as floats": PEOPLE.astype({"person": float}).to_csv(index=False),
}


@pytest.mark.parametrize("habit", HABITS)
def test_saving_habits(habit):
    assert read_text(HABITS[habit]) == EXPECTED


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1252", "Âge révolu"), ("cp1251", "Возраст"), ("mac_roman", "Âge"), ("cp932", "年齢")],
)
def test_legacy_code_pages_are_found_by_the_column_names(page, name):
    with pytest.warns(gb.GammabarWarning, match=page):
        assert (
            read_text(CLEAN.replace("age", name).encode(page), covariates=[name, "sex"]) == EXPECTED
        )


def with_cell(text, column="age", row=2):
    table = PEOPLE.astype({column: object})
    table.loc[row, column] = text
    return table.to_csv(index=False)


@pytest.mark.parametrize("cell", ["", "NA", " . ", "n/a", "NaN", "-99", "-99.0", "Refused"])
def test_missing_values_and_declared_codes(cell):
    with pytest.warns(gb.GammabarWarning, match="age is missing in 1"):
        found = read_text(with_cell(cell), missing_codes=["-99", "refused"])
    assert found == [values[:2] + values[3:] for values in EXPECTED]


@pytest.mark.parametrize("column", ["age", "cigarettes", "pressure"])
@pytest.mark.parametrize("cell", ["<0.015", "n/a?", "1_000", "4..5"])
def test_one_stray_entry_is_an_error_that_names_the_row(cell, column):
    with pytest.raises(gb.InputError) as error:
        read_text(with_cell(cell, column))
    assert f"{cell!r} (people.csv, row 4)" in str(error.value)
    assert column in str(error.value)


def test_a_separator_that_could_be_either_kind_must_be_declared():
    content = with_cell("1,234")
    with pytest.raises(gb.InputError, match=r"'1,234' .*row 4.* thousands"):
        read_text(content)
    assert read_text(content, options={"decimal": "."})[2][2] == 1234
    assert read_text(with_cell("1,234.5"))[2][2] == 1234.5


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xpt", "<!DOCTYPE html><html>Moved</html>", "a.xpt is an HTML page"),
        ("a.csv", "", "empty"),
        ("a.csv", CLEAN.splitlines()[0], "0 rows"),
        ("a.csv", CLEAN + "13,1,2\n", "row 14 has 3 cell"),
        ("a.csv", CLEAN + "13,1,2,3,male,9\n", "row 14 has 6 cell"),
        ("a.csv", CLEAN.replace(",male", ',"male', 1), "quote"),
        ("a.csv", pd.concat([PEOPLE, PEOPLE.age], axis=1).to_csv(index=False), "two columns named"),
        ("a.csv", CLEAN.replace("male", "mâle").encode() + b"\xff", "damaged character"),
        ("a.doc", CLEAN, "Set format"),
        ("a.dta", CLEAN, "not a dta file"),
    ],
)
def test_unreadable_files(name, content, message):
    with pytest.raises(gb.InputError, match=message):
        read_text(content, name)


def test_a_file_that_unpacks_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("gammabar.readers.opening.MOST_BYTES", 10_000)
    with pytest.raises(gb.InputError, match="larger than the limit"):
        read_text(gzip.compress(b"0" * 20_000), "a.csv.gz")


def test_two_sheets_that_both_fit_must_be_told_apart():
    with pd.ExcelWriter("a.xlsx") as book:
        PEOPLE.assign(age=0).to_excel(book, sheet_name="Old", index=False)
        PEOPLE.to_excel(book, sheet_name="New", index=False)
    with pytest.raises(gb.InputError, match="Old, New"):
        read("a.xlsx")
    assert read({"path": "a.xlsx", "sheet": "New"}) == EXPECTED


def test_zeros_in_a_transport_file_are_zeros():
    pyreadstat.write_xport(PEOPLE.assign(age=0.0), "a.xpt")
    assert read("a.xpt")[2] == [0] * 12


@pytest.mark.filterwarnings("ignore:.*look like codes")
def test_a_labelled_code_among_numbers_draws_a_warning():
    table = PEOPLE.assign(age=np.where(PEOPLE.person == 1, 999, PEOPLE.age))
    pyreadstat.write_dta(table, "a.dta", variable_value_labels={"age": {999: "refused"}})
    with pytest.warns(gb.GammabarWarning, match=r"999 \(refused\)"):
        read("a.dta")


def test_files_of_different_formats_join_and_stack():
    PEOPLE[:5].to_csv("first.csv", index=False, columns=["person", "cigarettes", "sex"])
    PEOPLE[5:].to_excel("second.xlsx", index=False, columns=["sex", "person", "cigarettes"])
    pyreadstat.write_xport(PEOPLE[::-1][["person", "age", "pressure"]], "exam.xpt")
    assert (
        read({"join": [{"stack": ["first.csv", "second.xlsx"]}, "exam.xpt"], "by": "person"})
        == EXPECTED
    )


def test_single_precision_numbers_are_read_as_they_were_entered():
    single = PEOPLE.astype({"cigarettes": "float32", "pressure": "float32"})
    single.to_stata("a.dta", write_index=False)
    single.to_parquet("a.parquet")
    assert read("a.dta") == read("a.parquet") == EXPECTED


def test_parquet_decimals_ignore_the_decimal_mark_of_text_files():
    doses = [Decimal(f"{dose:.3f}") for dose in PEOPLE.cigarettes]
    PEOPLE.assign(cigarettes=doses).to_parquet("a.parquet")
    assert read({"path": "a.parquet", "decimal": ","}) == EXPECTED


def test_stacked_files_agree_on_labels_or_say_so():
    labelled(pyreadstat.write_dta)("a.dta")
    others = PEOPLE.assign(person=PEOPLE.person + 12)
    others.to_csv("b.csv", index=False)
    assert read({"stack": ["a.dta", "b.csv"]})[3] == 2 * PEOPLE.sex.tolist()
    pyreadstat.write_dta(others.assign(sex=1), "c.dta", variable_value_labels={"sex": {1: "Male"}})
    with pytest.raises(gb.InputError, match="'Female' in one place and 'Male' in another"):
        read({"stack": ["a.dta", "c.dta"]})
    PEOPLE.assign(sex=1).to_csv("d.csv", index=False)
    with pytest.warns(gb.GammabarWarning, match=r"numbers in d\.csv but text in b\.csv"):
        read({"stack": ["d.csv", "b.csv"]}, categorical="sex")


def test_booleans_are_the_same_typed_or_written():
    table = PEOPLE.assign(sex=PEOPLE.sex == "male")
    table[:6].to_parquet("a.parquet")
    table[6:].to_csv("b.csv", index=False)
    men = [str(person) for person in table.person[table.sex]]
    for test in ("sex", "sex == 1", "sex == 'true'"):
        assert read({"stack": ["a.parquet", "b.csv"]}, filter=test)[0] == men


def test_leading_zeros_count_in_a_join_only_where_they_tell_ids_apart():
    ids = ["001", *PEOPLE.person[1:]]
    PEOPLE[["person", "pressure"]].to_csv("exam.csv", index=False)
    data = {"join": ["a.csv", "exam.csv"], "by": "person"}
    PEOPLE.assign(person=ids).drop(columns="pressure").to_csv("a.csv", index=False)
    assert read(data)[1:] == EXPECTED[1:]
    with Path("a.csv").open("a") as file:
        file.write("1,5,50,male\n")
    with pytest.warns(gb.GammabarWarning, match="pressure is missing in 1"):
        assert "001" not in read(data)[0]


def test_a_stacked_file_that_lacks_a_column_is_named():
    PEOPLE[:5].to_csv("first.csv", index=False)
    PEOPLE[5:].drop(columns="age").to_csv("second.csv", index=False)
    with pytest.raises(gb.InputError, match=r"second\.csv has no column 'age'"):
        read({"stack": ["first.csv", "second.csv"]})


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (pd.concat([PEOPLE, PEOPLE[:1]]), "several rows for person 1"),
        (PEOPLE.assign(person=PEOPLE.person + 100), "share no value"),
        (PEOPLE.assign(age=0), "with other values"),
    ],
)
def test_joins_that_would_mislead_are_refused(other, message):
    PEOPLE.to_csv("first.csv", index=False)
    other.to_csv("second.csv", index=False)
    with pytest.raises(gb.InputError, match=message):
        read({"join": ["first.csv", "second.csv"], "by": "person"})
