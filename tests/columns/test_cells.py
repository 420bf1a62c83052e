"""Amounts, dates and error cells in their many spellings, in short columns and in long ones."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from cohorts import contents, from_table
from support import people

import gammabar as gb
from gammabar.columns.column import Column
from gammabar.columns.expressions import Expression
from gammabar.readers.cell_grid import column_of_text

PEOPLE = people(12)
DAY = (date(2019, 3, 19) - date(1970, 1, 1)).days


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbers(*cells, **marks):
    return Column.of_cells("x", cells, "a.csv", **marks).numbers().tolist()


@pytest.mark.parametrize(
    "cells",
    [
        ("$340", "$1,240", "-$5"),
        ("£340", "£1,240.00", "(£5)"),
        ("340 €", "1.240 €", "-5 €"),
        ("340,00 €", "1 240,00 €", "−5,00 €"),
        ("R$ 340,00", "R$ 1.240,00", "R$ -5,00"),
        ("CHF 340", "CHF 1'240", "CHF -5"),
        ("340 kr", "1 240 kr", "-5 kr"),
        ("¥340", "¥1,240", "¥(5)"),
        ("340%", "1240 %", "-5%"),
        ("%340", "%1240", "-%5"),
    ],
    ids=lambda cells: cells[1],
)
def test_a_sign_that_a_column_shares_is_dropped(cells):
    assert numbers(*cells) == [340, 1240, -5]


def test_the_decimal_mark_of_amounts():
    assert numbers("₹1,23,456", "0", "₹5") == [123456, 0, 5]
    assert numbers("12,5%", "3%") == [12.5, 3]
    assert numbers("$3.499", "$3.599", usual=".") == [3.499, 3.599]
    assert numbers("1.659 €", "1.709 €", decimal=",") == [1659, 1709]
    for open_to_doubt in (("1.659 €", "1.709 €"), ("1,659 €", "1,709 €"), ("1,234%", "5%")):
        with pytest.raises(gb.InputError, match="decimal mark or a thousands separator"):
            numbers(*open_to_doubt)


@pytest.mark.parametrize("other", ["€7", "0.07", 0.07])
def test_a_cell_without_the_sign_of_the_rest_is_refused(other):
    with pytest.raises(gb.InputError, match=rf"amounts in %, but also '{other}' \(a.csv, row 3\)"):
        numbers("5%", "6%", other)


@pytest.mark.parametrize(
    "cell",
    [
        *("2019-03-19", "2019/3/19", "2019.03.19", "2019-03-19 00:00:00", "2019-03-19T00:00Z"),
        *("19-Mar-2019", "19MAR2019", "19mar2019 00:00:00", "19MAR2019:00:00:00", "2019-Mar-19"),
        *("19 March 2019", "March 19, 2019", "Mar. 19th 2019", "Tuesday, March 19, 2019"),
        *("19. März 2019", "19 mars 2019", "19 de marzo de 2019", "19-mrt-2019", "2019年3月19日"),
        *("19/03/2019", "19.3.2019", "3/19/2019", "3/19/2019 12:00 AM", "2019-03-19T01:30+01:30"),
        date(2019, 3, 19),
    ],
    ids=str,
)
def test_a_date_that_can_be_read_in_one_way_counts_as_days(cell):
    assert numbers(cell) == [DAY]


def test_the_other_dates_of_a_column_settle_the_order_of_day_and_month():
    assert numbers("19/03/2019", "01/04/2019") == numbers("03/19/2019", "04/01/2019")
    assert numbers("19/03/2019", "01/04/2019 6:00 pm") == [DAY, DAY + 13.75]


@pytest.mark.parametrize(
    ("written_as", "why"),
    [
        ("%d/%m/%Y", "the day or the month could come first"),
        ("%d-%b-%y", "the year has only two digits"),
        ("%b %Y", "some have no day"),
        ("%Y-%m", "some have no day"),
    ],
)
def test_other_dates_are_named_with_the_format_that_reads_them(written_as, why):
    days = pd.date_range("2019-01-01", periods=12, freq="MS")
    table = PEOPLE.assign(seen=days.strftime(written_as))
    with pytest.raises(gb.InputError, match=f"'seen' holds dates.*{why}") as error:
        from_table(table, covariates="seen")
    assert f'dates: {{seen: "{written_as}"}}' in str(error.value)
    built, notes, _ = from_table(table, covariates="seen", dates={"seen": written_as})
    assert contents(built)["seen"] == (days - pd.Timestamp(0)).days.tolist()
    assert not notes
    assert contents(from_table(table, covariates="seen", categorical="seen").built)["seen"][0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("19/03/2019", "03/19/2019"), "the day comes first in some"),
        (("19/03/2019", date(2019, 1, 4)), "written in several ways"),
        (("2019-03-19", "2019-03-20", "2019-02-31"), "has dates, but also '2019-02-31'"),
        (("2019-03-19", "2019-03-20", 43543.0), "has dates, but also '43543'"),
        ((1.2, 1.3, date(2019, 5, 1)), "has numbers, but also '2019-05-01'"),
    ],
)
def test_dates_that_disagree_are_refused(cells, message):
    with pytest.raises(gb.InputError, match=message):
        numbers(*cells)


def test_a_format_of_dates_is_checked():
    with pytest.raises(ValueError, match="a format with a year"):
        from_table(PEOPLE, dates={"age": "dd/mm/yyyy"})
    with pytest.raises(gb.InputError, match="'age' does not fit its format"):
        from_table(PEOPLE, dates={"age": "%d/%m/%Y"})


def test_a_missing_code_is_not_taken_for_a_count_of_days():
    table = PEOPLE.assign(seen=["9999", *pd.date_range("1997-05-18", periods=11).astype(str)])
    built = from_table(table, covariates="seen", missing_codes=["9999"]).built
    assert contents(built)["seen"] == list(range(9999, 10010))


def test_expressions_take_dates():
    table = PEOPLE.assign(seen=pd.date_range("2019-10-10", periods=12))
    assert len(from_table(table, filter='seen >= date("2019-10-15")').built.units.ids) == 7
    for text, message in (
        ("seen >= 2019-10-15", "would be a subtraction"),
        ('date("15/10/2019")', "Write date"),
        ("ticked(a)", "Write ticked"),
    ):
        with pytest.raises(gb.InputError, match=message):
            Expression(text)


def test_stacked_files_must_write_a_column_alike(tmp_path):
    PEOPLE.assign(age=PEOPLE.age.astype(str) + "%")[:6].to_csv("a.csv", index=False)
    PEOPLE[6:].to_csv("b.csv", index=False)
    with pytest.raises(gb.InputError, match=r"% in a\.csv but numbers in b\.csv"):
        from_table("", data={"stack": ["a.csv", "b.csv"]})


@pytest.mark.parametrize(
    "cell",
    ["#DIV/0!", "#VALUE!", "#NAME?", "#N/A", "#WERT!", "#NV", "#¡DIV/0!", "#Н/Д", "Err:502", ".a"],
)
def test_error_cells_are_missing(cell):
    assert np.isnan(numbers("1", cell)[1])


def test_an_ordered_factor_counts_by_its_order():
    column = Column.of_labels("x", [1, -1, 0], ["Low", "High"], ordered=True)
    assert (column.labels().tolist(), column.order) == (["high", "", "low"], ("low", "high"))


def long_cells(kind):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 500, 300)
    cells = [f"{value:.{rng.integers(5)}f}" for value in values]
    odd = ["", "NA", " 5 ", "007", "1e3", "0.00001", "-0", "12345678901234567891", "refused"]
    return {
        "points": cells + odd,
        "commas": [cell.replace(".", ",") for cell in cells + odd],
        "thousands": [*cells, "1,234.5"],
        "open": [*map(str, range(300)), "1,234"],
        "one comma": [*map(str, range(300)), "1,5"],
        "three digits": [f"{1 + value / 1000:.3f}" for value in range(300)],
        "amounts": [f"${cell}" for cell in cells],
    }[kind]


@pytest.mark.parametrize("usual", [None, ".", ","])
@pytest.mark.parametrize(
    "kind", ["points", "commas", "thousands", "open", "one comma", "three digits", "amounts"]
)
def test_a_long_column_is_read_as_a_short_one(monkeypatch, kind, usual):
    monkeypatch.setattr("gammabar.readers.cell_grid.SAMPLE", 20)
    cells = long_cells(kind) * 2
    short = Column.of_cells("x", cells, "a.csv", usual=usual)
    long = column_of_text("x", [pa.array(cells)], "a.csv", None, None, usual)
    np.testing.assert_array_equal(long.number, short.number)
    assert (long.doubt, long.unit) == (short.doubt, short.unit)
    assert long.word.tolist() == short.word.tolist()
    assert [text.replace(",", ".") for text in long.identifiers()] == [
        text.replace(",", ".") for text in short.identifiers()
    ]
    assert (None in long.text) >= (kind in ("points", "commas"))


def test_a_long_file_is_read_as_a_short_one(monkeypatch):
    text = people(60).to_csv(index=False).replace("\n7,", "\n\n7,")
    short = contents(from_table(text).built)
    monkeypatch.setattr("gammabar.readers.cell_grid.BATCH", 10)
    monkeypatch.setattr("gammabar.readers.cell_grid._PACKED_ROWS", 7)
    assert contents(from_table(text).built) == short
    with pytest.raises(gb.InputError, match=r"'old' \(people.csv, row 63\)"):
        from_table(text + "61,1,2,old,male\n")
