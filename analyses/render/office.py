"""A table as a Word document and as an Excel workbook."""

import io
from typing import Any

from analyses.render.cells import ATTACHED, BLANK, NUMBER, Content, Line, Role, one_line
from analyses.render.plain import width

_HEAVY, _LIGHT = 10, 4  # eighths of a point, close to the rules of booktabs
_MOST_UPRIGHT = 8  # columns: more would each have under 0.8 inches
_TEXT_INCHES = (6.5, 9.0)  # US Letter less its margins, upright and sideways


def to_docx(table: Content) -> bytes:
    """A real Word table with three rules, on a page turned sideways if it has many columns."""
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.shared import Inches, Pt

    document, lines = docx.Document(), table.lines()
    properties, page = document.core_properties, document.sections[0]
    properties.author = properties.comments = ""
    page.left_margin = page.right_margin = Inches(1)
    if sideways := len(table.header) > _MOST_UPRIGHT:
        page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, page.page_height, page.page_width
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(10 if len(table.header) < 7 else 8)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(2), 1
    for at, text in enumerate((table.caption, *table.headlines)):
        paragraph = document.add_paragraph()
        run = paragraph.add_run(one_line(text))
        run.bold, run.font.size, paragraph.paragraph_format.keep_with_next = True, Pt(9 if at else 11), True

    grid, needs = document.add_table(0, len(table.header)), _needs(lines)
    grid.autofit = False
    scale = min(_TEXT_INCHES[sideways] / sum(needs), 0.11)
    for column, need in zip(grid.columns, needs, strict=True):
        column.width = Inches(need * scale)
    numeric = [table.is_numeric(j) for j in range(len(needs))]
    for at, line in enumerate(lines):
        row = grid.add_row()
        rules = {"top": _LIGHT if line.ruled else 0 if at else _HEAVY, "bottom": _HEAVY if line is lines[-1] else 0}
        joined = line.role is Role.SECTION or (at + 1 < len(lines) and lines[at + 1].role in ATTACHED)
        cells = [row.cells[0].merge(row.cells[-1])] if line.role is Role.SECTION else row.cells
        for cell, text, is_number in zip(cells, line.cells, numeric, strict=False):
            _fill(cell, text, line.role, ("center" if table.roles else "right") if is_number else "left", rules)
            cell.paragraphs[0].paragraph_format.keep_with_next = joined or line.role is Role.HEADER
    # A repeated header would be wrong for the later panels of a wide table.
    if all(line.role is not Role.HEADER for line in lines[1:]):
        grid.rows[0]._tr.get_or_add_trPr().append(_element("tblHeader"))

    for text, _ in table.paragraphs():
        paragraph = document.add_paragraph()
        paragraph.add_run(text).font.size, paragraph.paragraph_format.space_before = Pt(8), Pt(3)
    document.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _needs(lines: list[Line]) -> list[int]:
    """Each column's width in characters. Labels may wrap, but not inside a word."""
    columns = zip(*(line.cells for line in lines if line.role is not Role.SECTION), strict=True)
    return [
        3
        + max(
            max(min(width(cell), 10 if at else 24), *(min(width(word), 24) for word in cell.split(" ")))
            for cell in cells
        )
        for at, cells in enumerate([cell.replace("\n", " ") for cell in column] for column in columns)
    ]


def _fill(cell: Any, text: str, role: Role, side: str, rules: dict[str, int]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    paragraph = cell.paragraphs[0]
    paragraph.alignment = getattr(WD_ALIGN_PARAGRAPH, side.upper())
    starred = role is Role.BODY and side != "left" and NUMBER.fullmatch(text)
    text = "\u2013" if text == BLANK and side != "left" and role is not Role.HEADER else text
    stem = text.rstrip("*") if starred else text
    paragraph.add_run(stem).italic = role is Role.SECTION or None
    if stars := text[len(stem) :]:
        paragraph.add_run(stars).font.superscript = True
    if any(rules.values()):
        borders = _element("tcBorders")
        borders.extend(_element(edge, val="single", sz=str(size)) for edge, size in rules.items() if size)
        cell._tc.get_or_add_tcPr().append(borders)


def _element(tag: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def to_xlsx(table: Content) -> bytes:
    """Every cell is text: Excel would run a label as a formula, and read (0.036) as a negative number."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book, lines = Workbook(), table.lines()
    sheet, thin = book.worksheets[0], Side("thin")
    sheet.title = "Table"

    def put(row: int, column: int, text: str, bold: bool = False) -> Any:
        cell = sheet.cell(row, column, text)
        cell.data_type, cell.number_format, cell.quotePrefix, cell.font = "s", "@", True, Font("Calibri", 11, b=bold)
        return cell

    above = [table.caption, *map(one_line, table.headlines)]
    for row, text in enumerate(above, start=1):
        put(row, 1, text, bold=True)
    sides = [
        "left" if not table.is_numeric(j) else "center" if table.roles else "right" for j in range(len(table.header))
    ]
    for at, line in enumerate(lines):
        for column, side in enumerate(sides):
            text = line.cells[column] if column < len(line.cells) else ""
            cell = put(len(above) + at + 1, column + 1, text, line.role in (Role.HEADER, Role.SECTION))
            cell.alignment = Alignment(side, "top", wrap_text=line.role is not Role.SECTION)
            cell.border = Border(top=thin if line.ruled or not at else None, bottom=thin if line is lines[-1] else None)
    for row, note in enumerate(table.notes, start=len(above) + len(lines) + 1):
        put(row, 1, one_line(note))
    for column, need in enumerate(_needs(lines), start=1):
        sheet.column_dimensions[get_column_letter(column)].width = need + 2
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
