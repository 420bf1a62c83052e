"""Faults that are particular to one format, and the limits on a file."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from cohorts import CASES, built_with_warnings, contents, from_table
from rdata.conversion import convert_python_to_r_data
from support import STUDY, people

import gammabar as gb
from gammabar.config.sources import Source
from gammabar.readers.read_sources import read_source
from gammabar.store.files import sha256

FORMATS = CASES / "formats"
PEOPLE = people(12)
DIED = [1, 0, 0, 1, 0, 1, 1, 0, 0, 1, 1, 0]
Y = [2.5, 1.5, 4, 3, 6.5, 5, 8, 7.5, 9, 12, 10.5, 13]


def read(name, options=None, **settings):
    data = {"path": str(FORMATS / name) if (FORMATS / name).exists() else name, **(options or {})}
    return built_with_warnings({"data": data, "dose": "dose", "outcome": "y"} | settings)


def test_value_labels_of_text_count_like_those_of_numbers():
    settings = {"derive": {"dead": 'died_s == "yes"'}, "outcome": ["died_s", "died_n", "dead"]}
    found = contents(read("string_labels.sav", **settings).built)
    assert found["died_s"] == found["died_n"] == found["dead"] == DIED
    table = PEOPLE.assign(sex=PEOPLE.sex.str[0].str.upper())
    pyreadstat.write_sav(
        table, "a.sav", variable_value_labels={"sex": {"F": "Female", "M": "Male"}}
    )
    for text in ("sex == 'male'", "sex == 'M'"):
        built, notes, _ = built_with_warnings(STUDY | {"data": "a.sav", "filter": text})
        assert contents(built)["sex"] == ["male"] * (PEOPLE.sex == "male").sum()
        assert not notes


def test_a_transport_file_with_two_tables_is_refused():
    with pytest.raises(gb.InputError, match=r"2 tables \(FIRST, SECOND\)"):
        read("two_members.xpt")


def test_numbers_of_two_bytes():
    assert contents(read("two_byte_number.xpt").built)["dose"] == list(range(1, 13))


def test_error_cells_in_an_open_document():
    found = contents(read("error_cells.ods").built)
    assert found["y"] == [y for row, y in enumerate(Y, 1) if row not in (3, 5, 7)]


def test_an_old_stata_file_cut_anywhere_in_its_labels_is_refused():
    whole = (FORMATS / "whole_114.dta").read_bytes()
    assert contents(read("whole_114.dta", outcome="died").built)["died"] == DIED
    for cut in range(1, 80):
        Path("a.dta").write_bytes(whole[:-cut])
        with pytest.raises(gb.InputError, match="cut off"):
            read("a.dta", outcome="died")
    # Labels that were never defined look the same, so a checksum may vouch for the file.
    Path("a.dta").write_bytes(whole[:-71])
    assert not read("a.dta", {"sha256": sha256(Path("a.dta"))}, outcome="died").doubts


def test_a_label_in_a_code_page_does_not_matter():
    built, notes, _ = read("cp1252_label.xpt")
    assert (contents(built)["y"], notes) == (Y, [])


@pytest.mark.parametrize("encoding", [None, "latin-1", "latin_1", "L1", "cp1252", "mac_roman"])
def test_every_name_of_an_encoding_works(encoding):
    built, notes, _ = read("latin1_text.xpt", {"encoding": encoding}, covariates="town")
    towns = {town.encode("latin-1").decode(encoding or "cp1252") for town in ("Zürich", "Genève")}
    assert set(contents(built)["town"]) == {town.casefold() for town in towns}
    assert bool(notes) == (encoding is None)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_declared_encoding_applies_to_names_cells_and_labels(kind):
    table = PEOPLE.assign(städt=["Zürich", "Genève"] * 6, sex=[1, 2] * 6)
    labels = {"sex": {1: "männlich", 2: "weiblich"}}
    getattr(pyreadstat, f"write_{kind}")(table, f"a.{kind}", variable_value_labels=labels)
    settings = STUDY | {"covariates": ["städt", "sex"]}
    found = contents(read(f"a.{kind}", {"encoding": "utf_8"}, **without_data(settings)).built)
    assert (found["städt"][0], found["sex"][0]) == ("zürich", "männlich")
    with pytest.raises(gb.InputError, match="not valid ascii"):
        read(f"a.{kind}", {"encoding": "ascii"}, **without_data(settings))


def without_data(settings):
    return {key: value for key, value in settings.items() if key != "data"}


def test_parquet_with_size_statistics():
    assert contents(read("size_statistics.parquet").built)["y"] == Y


def test_parquet_keeps_long_ids_and_the_order_of_categories():
    ids = pd.array([None, *(2**60 + np.arange(11))], dtype="Int64")
    dose = pd.Categorical(["some", "none", "much"] * 4, ["none", "some", "much"], ordered=True)
    PEOPLE.assign(person=ids, cigarettes=dose).to_parquet("a.parquet")
    found = contents(built_with_warnings(STUDY | {"data": "a.parquet", "require": "person"}).built)
    assert found["ids"][:2] == [str(2**60), str(2**60 + 1)]
    assert found["cigarettes"][:3] == [0, 2, 1]


DAYS = pd.date_range("2019-03-19", periods=12)
DATED = PEOPLE.assign(day=DAYS.date, noon=DAYS + pd.Timedelta(hours=12))
WRITERS = {
    "a.dta": lambda: pyreadstat.write_dta(DATED, "a.dta", variable_format={"day": "%tdDD/NN/CCYY"}),
    "a.sav": lambda: pyreadstat.write_sav(DATED, "a.sav"),
    "a.xpt": lambda: pyreadstat.write_xport(DATED, "a.xpt"),
    "a.xlsx": lambda: DATED.to_excel("a.xlsx", index=False),
    "a.parquet": lambda: DATED.to_parquet("a.parquet"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_dates_count_as_days_since_1970_in_every_format(name):
    WRITERS[name]()
    built, notes, _ = built_with_warnings(STUDY | {"data": name, "covariates": ["day", "noon"]})
    assert contents(built)["day"] == list(range(17974, 17986))
    assert contents(built)["noon"] == [day + 0.5 for day in range(17974, 17986)]
    assert not notes


def test_an_archive_s_tab_file():
    rows = [f'{p}\t{c}\t{y}\t{a}\t"{s}"\t"said \\"no\\", twice"' for p, c, y, a, s in PEOPLE.values]
    Path("a.tab").write_text("\n".join(["\t".join([*PEOPLE, "remark"]), *rows]))
    built, notes, _ = built_with_warnings(STUDY | {"data": "a.tab"})
    assert (contents(built), notes) == (contents(from_table(PEOPLE).built), [])


def test_decimal_commas_with_no_quotes_are_not_taken_for_row_names():
    text = "person,cigarettes,pressure\n" + "".join(f"{n},{n},5,{120 + n}\n" for n in range(1, 9))
    with pytest.raises(gb.InputError, match="row 2 has 4 cell"):
        from_table(text, covariates=[])


R_PEOPLE = PEOPLE.astype({"sex": "category", "person": "int32", "age": "int32"})


def test_r_files_give_the_units_of_the_csv_file():
    rdata.write_rds("a.rds", R_PEOPLE)
    rdata.write_rda("a.RData", {"notes": "x", "other": R_PEOPLE[["age"]], "smokers": R_PEOPLE})
    rdata.write_rds("b.rds", {"fit": np.arange(3.0), "data": R_PEOPLE}, compression="xz")
    for name in ("a.rds", "a.RData", "b.rds"):
        built, notes, _ = built_with_warnings(STUDY | {"data": name})
        assert (contents(built), notes) == (contents(from_table(PEOPLE).built), [])


def test_text_logicals_and_row_names_from_r():
    town = pd.array(["Zürich", None, "Genève"], pd.StringDtype("python"))
    frame = pd.DataFrame({"town": town, "died": pd.array([True, None, False])})
    rdata.write_rds("a.rds", frame.set_axis(pd.Index([7, 3, 5], dtype="int32")))
    columns = read_source(Source(path="a.rds"), None).columns
    assert columns["town"].labels().tolist() == ["zürich", "", "genève"]
    np.testing.assert_array_equal(columns["died"].numbers(), [1, np.nan, 0])
    assert columns["row names"].identifiers() == ["7", "3", "5"]


def test_a_file_that_r_itself_wrote():
    for name in ("test_dataframe.rds", "test_dataframe.rda"):
        table = read_source(Source(path=str(rdata.TESTDATA_PATH / name)), None)
        assert table.columns["class"].labels().tolist() == ["a", "b", "b"]
        assert table.columns["value"].numbers().tolist() == [1, 2, 3]


def test_r_files_that_need_a_choice_or_hold_no_table():
    rdata.write_rda("a.rda", {"old": R_PEOPLE.assign(age=0.0), "new": R_PEOPLE})
    rdata.write_rds("b.rds", np.arange(3.0))
    Path("c.rds").write_bytes(gzip.decompress(Path("b.rds").read_bytes())[:-9])
    for data, message in (
        ("a.rda", r"several data frames .*\(old, new\)"),
        ({"path": "a.rda", "object": "neww"}, "Did you mean 'new'"),
        ("b.rds", "holds no data frame"),
        ("c.rds", "cut off, damaged"),
    ):
        with pytest.raises(gb.InputError, match=message):
            built_with_warnings(STUDY | {"data": data})
    chosen = built_with_warnings(STUDY | {"data": {"path": "a.rda", "object": "new"}})
    assert contents(chosen.built)["age"] == PEOPLE.age.tolist()


@pytest.mark.parametrize(
    "r_type", [24, 239, 250, 252], ids=["raw", "bytecode attribute", "base namespace", "unbound"]
)
def test_an_r_workspace_with_an_unsupported_object_is_not_called_damaged(r_type):
    rdata.write_rda("a.RData", {"data": R_PEOPLE, "fit": np.array([0.125])}, compression=None)
    whole = Path("a.RData").read_bytes()
    # A vector is stored as its type (14 for numbers), its length and its values.
    vector, other = (struct.pack(">iid", code, 1, 0.125) for code in (14, r_type))
    assert whole.count(vector) == 1
    Path("a.RData").write_bytes(gzip.compress(whole.replace(vector, other)))
    with pytest.raises(gb.InputError, match=r"holds an R object that is not supported.*saveRDS"):
        read_source(Source(path="a.RData"), None)


def test_an_r_file_cut_anywhere_is_called_cut_off():
    whole = gzip.decompress((rdata.TESTDATA_PATH / "test_dataframe.rda").read_bytes())
    for length in range(1, len(whole)):
        Path("a.rda").write_bytes(whole[:length])
        with pytest.raises(gb.InputError, match="cut off"):
            read_source(Source(path="a.rda"), None)


@pytest.mark.parametrize("name", ["a.rds", "a.csv.zst"])
def test_zstd_is_named_as_unsupported(name):
    rdata.write_rds("plain.rds", R_PEOPLE, compression=None)
    Path(name).write_bytes(pa.compress(Path("plain.rds").read_bytes(), "zstd", asbytes=True))
    with pytest.raises(gb.InputError, match=r"zstd, which is not supported.*saveRDS"):
        read_source(Source(path=name), None)


def r_column(values, **attributes):
    """As read from a data frame whose only column has these attributes."""
    frame = convert_python_to_r_data(pd.DataFrame({"x": values}))

    def attach(vector, given):
        vector.attributes, vector.info.attributes = converter.convert_to_r_attributes(given), True

    converter, vector = rdata.conversion.ConverterFromPythonToR(), frame.object.value[0]
    names = attributes.pop("names", None)
    attach(vector, attributes)
    if names is not None:  # of the first attribute
        attach(vector.attributes.value[0], {"names": names})
    Path("a.rds").write_bytes(rdata.unparser.unparse_data(frame))
    return read_source(Source(path="a.rds"), None).columns["x"]


def test_a_posixlt_column_is_named_with_its_remedy():
    frame = convert_python_to_r_data(pd.DataFrame({"x": [1.0]}))
    times = convert_python_to_r_data([np.array([119.0]), np.array([2.0])]).object
    classes = {"class": np.array(["POSIXlt", "POSIXt"])}
    times.attributes = rdata.conversion.ConverterFromPythonToR().convert_to_r_attributes(classes)
    times.info.attributes, frame.object.value[0] = True, times
    Path("a.rds").write_bytes(rdata.unparser.unparse_data(frame))
    with pytest.raises(gb.InputError, match=r"'x' of a\.rds holds POSIXlt.*as\.Date"):
        read_source(Source(path="a.rds"), {"x"})


def test_r_s_classes():
    def of_class(*classes):
        return {"class": np.array(classes)}

    assert r_column([17974.0], **of_class("Date")).number.tolist() == [17974]
    assert r_column([43200.0], **of_class("POSIXct", "POSIXt")).number.tolist() == [0.5]
    assert r_column([2.0], units="weeks", **of_class("difftime")).number.tolist() == [14]
    long = np.array([2**60 + 1]).view(float)
    assert r_column(long, **of_class("integer64")).identifiers() == [str(2**60 + 1)]
    levels = np.array(["low", "high"])
    factor = r_column(pd.array([2, None], "Int32"), levels=levels, **of_class("ordered", "factor"))
    assert (factor.labels().tolist(), factor.order) == (["high", ""], ("low", "high"))
    labels = {"labels": np.array([1.0, 2.0]), "names": np.array(["Yes", "No"])}
    haven = r_column([1.0, 2.0, 9.0], **labels, na_values=np.array([9.0]))
    np.testing.assert_array_equal(haven.numbers(), [1, 0, np.nan])


@pytest.mark.parametrize("name", ["a.csv", "quoted.csv", "a.dta", "a.xpt", "a.parquet"])
def test_rows_are_counted_before_any_cell_is_read(monkeypatch, name):
    Path("a.csv").write_text("A title\n\n" + PEOPLE.to_csv(index=False) + ",,,,\n")
    PEOPLE.to_csv("quoted.csv", index=False, quoting=1)
    PEOPLE.to_stata("a.dta")
    pyreadstat.write_xport(PEOPLE[["age"]], "a.xpt")
    PEOPLE.to_parquet("a.parquet")
    limits = "gammabar.columns.raw_table.MOST_ROWS", "gammabar.readers.csv_excel.MOST_ROWS"
    for limit in limits:
        monkeypatch.setattr(limit, 12)
    assert read_source(Source(path=name), {"age", "sex"}).rows == 12
    for limit in limits:
        monkeypatch.setattr(limit, 11)
    monkeypatch.setattr("gammabar.columns.column.Column.of_numbers", None)
    with pytest.raises(gb.InputError, match="more rows of data than the limit of 11"):
        read_source(Source(path=name), {"age", "sex"})


def test_running_out_of_memory_gets_a_plain_message(monkeypatch):
    monkeypatch.setattr("gammabar.readers.read_sources.read_delimited", lambda *_: np.empty(2**58))
    with pytest.raises(gb.InputError, match=r"not enough memory to read people\.csv"):
        from_table(PEOPLE)
