from hypothesis import given
from hypothesis import strategies as st

from gammabar.files.tables import read_columns, write_columns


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
