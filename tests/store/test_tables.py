import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gammabar.store.tables import read_columns, write_columns


@given(st.text("=+-@'\t\r\n ,\"1eé"), st.floats(allow_nan=False))
def test_text_and_numbers_come_back_unchanged(tmp_path_factory, text, value):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    write_columns({text + "x": [text], "value": [value]}, path)
    back = read_columns(path)
    assert back[text.replace("\r", "\n") + "x"] == [text.replace("\r", "\n")]
    assert float(back["value"][0]) == value


def test_a_spreadsheet_would_run_no_cell(tmp_path):
    write_columns({"@head": ["=1+1", " +A1", "-2+3", "-2.5", -2.5]}, tmp_path / "table.csv")
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == ["'@head", "'=1+1", "' +A1", "'-2+3", "-2.5", "-2.5"]


def test_a_table_with_no_rows_keeps_its_columns(tmp_path):
    write_columns({"id": [], "x": []}, tmp_path / "table.csv")
    back = read_columns(tmp_path / "table.csv", lambda name: name == "x")
    assert (back["id"], back["x"].shape) == ([], (0,))


def test_gaps_keep_their_rows_in_a_file_of_many_blocks(tmp_path):
    values = np.random.default_rng(0).normal(size=200_000)
    values[values > 1] = np.nan
    write_columns({"id": range(len(values)), "x": values}, tmp_path / "table.csv")
    back = read_columns(tmp_path / "table.csv", lambda name: name == "x")
    np.testing.assert_array_equal(back["x"], values)


def test_every_bit_comes_back(tmp_path):
    texts = ["=x", "'a", 'two\n"lines", here', "", "NA", "007", "é"]
    values = np.array([0.1 + 0.2, 5e-324, -1.7976931348623157e308, np.inf, -0.0, 1 / 3, 1e22])
    gaps = np.append(values[1:], np.nan)
    write_columns({"=a\nb": texts, "x": values, "y": gaps}, tmp_path / "table.csv")
    back = read_columns(tmp_path / "table.csv", lambda name: name in "xy")
    assert back["=a\nb"] == texts
    assert back["x"].tobytes() == values.tobytes()
    np.testing.assert_array_equal(back["y"], gaps)
