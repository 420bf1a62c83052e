"""Excel and OpenDocument spreadsheets."""

import io
import re
import zipfile

from python_calamine import CalamineWorkbook

from gammabar.columns.cells import is_spreadsheet_error
from gammabar.columns.table import RawTable, Wanted
from gammabar.config.sources import Source
from gammabar.data.failures import reading_as
from gammabar.data.grids import HEADER_SEARCH_ROWS, count_wanted, table_from_lines
from gammabar.errors import InputError, did_you_mean

_ODS_CELL = re.compile(
    rb"""(<table:table-cell(?:\s+[\w:-]+=(?:"[^"]*"|'[^']*'))*\s*>)\s*<text:p>([^<]*)</text:p>"""
)
_ODS_VALUE = re.compile(rb"""\s+office:[\w-]*value(?:-type)?=(?:"[^"]*"|'[^']*')""")


def read_workbook(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    """Read the sheet that the config names, or else the one with most wanted names."""
    with reading_as("spreadsheet", source.name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(content)))
        if source.sheet and source.sheet not in book.sheet_names:
            hint = did_you_mean(source.sheet, book.sheet_names)
            raise InputError(
                f"{source.name} has no sheet {source.sheet!r}, only"
                f" {', '.join(book.sheet_names)}.{hint}"
            )
        titles = [source.sheet] if source.sheet else book.sheet_names
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in titles
        }
    fits = {
        title: max(count_wanted(row, wanted) for row in rows[:HEADER_SEARCH_ROWS])
        for title, rows in sheets.items()
        if rows
    }
    if not fits:
        raise InputError(f"{source.name} is empty.")
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        raise InputError(
            f"{source.name} has several sheets that could hold the data ({', '.join(best)}). "
            "Name one: data: {path: ..., sheet: ...}, or `gammabar init --sheet`."
        )
    return table_from_lines(enumerate(sheets[best[0]], start=1), source, wanted)


def _with_errors_as_text(content: bytes) -> bytes:
    """Rewrite an OpenDocument file's failed formulas as #N/A: they may be stored as 0."""
    if not content.startswith(b"PK"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" not in archive.namelist():
        return content

    def as_text(cell: re.Match[bytes]) -> bytes:
        if b'value-type="error"' not in cell[1] and not is_spreadsheet_error(cell[2].decode()):
            return cell[0]
        tag = _ODS_VALUE.sub(b"", cell[1])[:-1]
        return tag + b' office:value-type="string"><text:p>#N/A</text:p>'

    rewritten = io.BytesIO()
    with zipfile.ZipFile(rewritten, "w") as copy:
        for name in archive.namelist():
            member = archive.read(name)
            copy.writestr(name, _ODS_CELL.sub(as_text, member) if name == "content.xml" else member)
    return rewritten.getvalue()
