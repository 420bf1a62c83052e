"""Writes the parts of a manuscript as a Word file."""

import io
import re
import zipfile
from collections.abc import Iterable
from copy import deepcopy
from datetime import datetime

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches, Pt, RGBColor
from docx.table import _Row
from docx.text.paragraph import Paragraph
from PIL import Image

from gammabar.report.contents import Chapter, Exhibit
from gammabar.report.display_table import Table
from gammabar.report.results_text import Manuscript
from gammabar.report.summary import Summary

_FONT = "Times New Roman"
_TEXT_WIDTH, _TABLE_WIDTH, _MOST_HEIGHT = 6.5, 9.0, 8.0  # inches
_EPOCH = datetime(2000, 1, 1)  # in place of the time, so that the same study gives the same bytes
_MOST_UNBROKEN_ROWS = 20  # a longer table may run over two pages
_GAMMA_BAR = (
    f'<m:oMath {nsdecls("m")}><m:acc><m:accPr><m:chr m:val="\u0305"/></m:accPr><m:e>'
    '<m:r><m:rPr><m:sty m:val="p"/></m:rPr><m:t>Γ</m:t></m:r></m:e></m:acc></m:oMath>'
)
_PAGE_NUMBER = f'<w:fldSimple {nsdecls("w")} w:instr="PAGE"><w:r><w:t>1</w:t></w:r></w:fldSimple>'
_MINUS = re.compile(r"(?<=[ (])-(?=\d)")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def word_file(summary: Summary, text: Manuscript, chapters: Iterable[Chapter]) -> bytes:
    """The Methods and Results, the references, and then the tables and figures of a paper."""
    document = _blank_document()
    _paragraph(document, summary.title, "Title")
    if summary.warnings:
        document.add_heading("To address before you submit")
        _paragraph(document, "Resolve each warning, or discuss it as a limitation. Then delete it.")
    for warning in summary.warnings:
        _paragraph(document, warning, "List Bullet")
    for heading, paragraphs in text.sections.items():
        document.add_heading(heading)
        for paragraph in paragraphs:
            _paragraph(document, _MINUS.sub("−", paragraph))
    if entries := text.bibliography.entries():
        document.add_heading("References")
    for entry in entries:
        indents = _paragraph(document, entry).paragraph_format
        indents.left_indent, indents.first_line_indent = Inches(0.3), Inches(-0.3)
    exhibits = [each for chapter in chapters for each in chapter.exhibits]
    tables, figures = [x.table for x in exhibits if x.table], [x for x in exhibits if x.image]
    if tables:
        _new_page(document, "Tables", WD_ORIENT.LANDSCAPE)  # Table 1 has eight columns
    for number, table in enumerate(tables, start=1):
        _add_table(document, number, table)
    _new_page(document, "Figures", WD_ORIENT.PORTRAIT)
    for number, figure in enumerate(figures, start=1):
        _add_figure(document, number, figure)
    _typeset_gamma_bars(document)
    return _as_bytes(document)


def _blank_document() -> Document:
    document = docx.Document()
    facts = document.core_properties
    facts.author, facts.comments, facts.created, facts.modified = "", "", _EPOCH, _EPOCH
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(1)
        section.top_margin = section.bottom_margin = Inches(0.8)
        footer = section.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        footer._p.append(parse_xml(_PAGE_NUMBER))
    for name, size in (("Normal", 11), ("Title", 17), ("Heading 1", 13), ("Caption", 10)):
        style = document.styles[name]
        for theme in style.element.xpath(".//w:rFonts | .//w:pBdr"):
            theme.getparent().remove(theme)
        style.font.name, style.font.size = _FONT, Pt(size)
        style.font.color.rgb, style.font.bold = RGBColor(0, 0, 0), name in ("Title", "Heading 1")
    return document


def _new_page(document: Document, heading: str, orientation: WD_ORIENT) -> None:
    section = document.add_section()
    if section.orientation != orientation:
        section.page_width, section.page_height = section.page_height, section.page_width
        section.orientation = orientation
    document.add_heading(heading)


def _clean(text: str) -> str:
    return _NOT_XML.sub("", " ".join(text.split()))


def _typeset_gamma_bars(document: Document) -> None:
    """Make each Γ̄ an equation. In text, fonts lay the bar on the letter, and it reads as Γ."""
    for run in document.element.xpath('.//w:r[contains(w:t, "Γ̄")]'):
        run.text, *pieces = run.text.split("Γ̄")
        for piece in reversed(pieces):
            rest = deepcopy(run)
            rest.text = piece
            run.addnext(rest)
            run.addnext(parse_xml(_GAMMA_BAR))


def _paragraph(document: Document, text: str, style: str | None = None) -> Paragraph:
    return document.add_paragraph(_clean(text), style)


def _caption(document: Document, lead: str, text: str) -> Paragraph:
    caption = document.add_paragraph(style="Caption")
    caption.add_run(_clean(lead)).bold = True
    caption.add_run(f" {_clean(text)}")
    return caption


def _add_table(document: Document, number: int, table: Table) -> None:
    title = f" {table.title}." * (table.title != "Table 1")
    layout = _caption(document, f"Table {number}.{title}", table.caption).paragraph_format
    layout.keep_with_next, layout.space_before = True, Pt(14)
    columns, groups = table.shown()
    lines = [[column.heading for column in columns]]
    lines += [[cell[0].text for cell in row] for group in groups for row in group]
    # A heading may wrap between its words, and a long label too.
    needs = [
        3 + max(*map(len, heading.split() or [""]), *(min(len(cell), 32) for cell in cells))
        for heading, *cells in zip(*lines, strict=True)
    ]
    widths = [Inches(need * min(_TABLE_WIDTH / sum(needs), 0.11)) for need in needs]
    grid = document.add_table(0, len(columns))
    grid.autofit = False
    for place, width in zip(grid.columns, widths, strict=True):
        place.width = width
    for index, line in enumerate(lines):
        row = grid.add_row()
        for cell, column, text in zip(row.cells, columns, line, strict=True):
            paragraph = cell.paragraphs[0]
            run = paragraph.add_run(_clean(text if column.label else text.replace("-", "−")))
            run.bold, run.font.size = index == 0, Pt(9)
            layout = paragraph.paragraph_format
            layout.space_before, layout.space_after, layout.line_spacing = Pt(2), Pt(2), Pt(11)
            stays = index < len(lines) - 1 or bool(table.notes)
            layout.keep_with_next = stays and len(lines) <= _MOST_UNBROKEN_ROWS
            paragraph.alignment = None if column.label else WD_ALIGN_PARAGRAPH.RIGHT
        _rule(row, ["top"] * (index == 0) + ["bottom"] * (index in (0, len(lines) - 1)))
    grid.rows[0]._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {nsdecls('w')}/>"))
    if table.notes:
        note = _paragraph(document, " ".join(table.notes))
        note.runs[0].font.size, note.paragraph_format.space_before = Pt(9), Pt(4)


def _rule(row: _Row, edges: list[str]) -> None:
    """Draw lines along a row. python-docx has no call for borders."""
    lines = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
    for cell in row.cells if edges else ():
        borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
        cell._tc.get_or_add_tcPr().append(borders)


def _add_figure(document: Document, number: int, exhibit: Exhibit) -> None:
    with Image.open(io.BytesIO(exhibit.image)) as image:
        width, height = (pixels / image.info["dpi"][0] for pixels in image.size)
    scale = min(1, _TEXT_WIDTH / width, _MOST_HEIGHT / height)
    document.add_picture(io.BytesIO(exhibit.image), Inches(scale * width))
    document.paragraphs[-1].paragraph_format.keep_with_next = True
    _caption(document, f"Figure {number}. {exhibit.title}.", exhibit.description)


def _as_bytes(document: Document) -> bytes:
    """Save the document, with no clock time in its archive."""
    saved, undated = io.BytesIO(), io.BytesIO()
    document.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
