"""A merged cell holds for all that it covers."""

import openpyxl
import pytest

from data_pipeline import read_table
from tests.data_pipeline.files import put, zipped


def workbook(path, rows, merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize("names", [["g", "u"], ["g", "u", "y"]])
def test_merged_cells_below_a_title_and_two_rows_of_headings(names, tmp_path):
    rows = [["Laws by state"], ["g", "u", "Outcome", "z"], [None, None, "y"], [4, "a", 1, 2], [None, "b", 3]]
    rows += [[None, "c", 5, 6], ["6", "d", 7, 8], [], [None, "e", 9, 9]]
    merged = ["B2:E2", "B3:B4", "C3:C4", "E3:E4", "B5:B6", "D6:E6", "B8:B10", "C8:C9"]
    path = workbook(tmp_path / "p.xlsx", [[], *([None, *row] for row in rows)], merged)
    read = read_table(path, labels=["u"], numbers=[name for name in names if name != "u"])
    assert read.u.tolist() == [*"abcde"] and read.g.fillna(0).tolist() == [4, 4, 0, 6, 6]
    assert any("merged" in note for note in read.attrs["notes"])


def test_merged_cells_of_an_open_document_file(tmp_path):
    def cell(text, rows=1):
        start = f'<table:table-cell office:value-type="string" table:number-rows-spanned="{rows}">'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    lines = [cell("u") + cell("g"), cell("a") + cell(4, 2), cell("b") + "<table:covered-table-cell/>", cell("c")]
    gap = '<table:table-cell table:number-columns-repeated="2"/>'
    body = f'<table:table-row table:number-rows-repeated="3">{gap}</table:table-row>'
    body += "".join(f"<table:table-row>{gap}{line}</table:table-row>" for line in lines)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    files = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        '<table:table table:name="s">'
        f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
    }
    read = read_table(put(tmp_path, {"p.ods": zipped(files)}) / "p.ods", labels=["u"], numbers=["g"])
    assert read.g.fillna(0).tolist() == [4, 4, 0]
