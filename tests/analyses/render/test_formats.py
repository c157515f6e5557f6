"""Labels stay text in every output, tables fit the page, and names print or are warned of."""

import csv
import io
import re
import shutil
import subprocess
import unicodedata
import warnings
from dataclasses import replace

import docx
import lxml.html
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from PIL import Image

import melo
from analyses.api import script
from analyses.event_study import event_study
from analyses.render import figures, fonts, office
from analyses.render.cells import one_line
from analyses.render.files import csv_bytes, rendering_warnings, result_files
from analyses.render.letters import escape, unprintable
from analyses.render.table import Table
from analyses.twfe import twfe
from tests.analyses.panels import panel_of, random_frame

pytestmark = pytest.mark.filterwarnings("ignore::analyses.render.fonts.FontWarning")
needs_tex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext"
)
AWKWARD = r"=a_b % & # \x ~ ^ <b> $y$ {é} 株"


@pytest.fixture(scope="module")
def result():
    frame = random_frame().rename(columns={"y": AWKWARD})
    return event_study(panel_of(frame, synthetic=True), AWKWARD, window=3)


def test_a_label_stays_text_in_csv_and_html(result):
    assert result_files(result)["event_study.csv"].decode().splitlines()[1].startswith(f"'{AWKWARD},att")
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


@needs_tex
def test_a_table_compiles_alone_and_shows_its_label(result, tmp_path):
    (tmp_path / "table.tex").write_text(result.to_latex(), "utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.run(
        ["pdftotext", "paper.pdf", "-"], cwd=tmp_path, check=True, capture_output=True
    ).stdout.decode()
    assert "% & #" in text and "<b>" in text and "synthetic data" in text


@pytest.mark.parametrize(("last_clean", "label"), [(9, "after"), (0, "after, while untreated units remain")])
def test_the_legend_speaks_of_untreated_units_only_if_some_points_lack_them(last_clean, label):
    path = event_study(panel_of(random_frame()), "y", window=2)
    ax = replace(path, _frame=path.to_frame().assign(clean=lambda rows: rows.event_time <= last_clean)).plot()
    assert ax.get_legend_handles_labels()[1][1] == label
    plt.close(ax.figure)


def test_plot_takes_and_returns_axes_and_marks_synthetic_data(result):
    figure, ax = plt.subplots()
    assert result.plot(ax) is ax
    assert ax.get_title("right") == "Synthetic data" and ax.get_title("left") == AWKWARD
    assert twfe(panel_of(random_frame()), "y").plot().lines
    plt.close("all")
    assert figure.axes == [ax]


def test_a_result_cannot_be_changed_through_its_frame(result):
    frame = result.to_frame()
    frame["estimate"] = 0.0
    assert result.to_frame().estimate.abs().max() > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outcome yy --unit unit --time time --cohort cohort", "Did you mean 'y'"),
        ("--outcome y", "--unit, --time"),
        ("--outcome y --unit unit --time time --treated x", "must be 0 or 1"),
        ("--outcome y --unit unit --time time --cohort cohort --where group=99", "No row has group=99"),
    ],
)
def test_a_script_names_the_file_the_cause_and_the_fix(tmp_path, capsys, flags, message):
    random_frame().to_csv(tmp_path / "panel.csv", index=False)
    assert script.run(twfe, [str(tmp_path / "panel.csv"), "--out", str(tmp_path / "out"), *flags.split()]) == 2
    said = capsys.readouterr().err
    assert message in said and "panel.csv" in said and not (tmp_path / "out").exists()


def test_a_misspelt_flag_offers_the_nearest(capsys):
    with pytest.raises(SystemExit):
        script.run(twfe, ["panel.csv", "--outcom", "y"])
    assert "Did you mean '--outcome'" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["csv", "parquet", "dta", "xlsx"])
def test_every_file_format_gives_the_functions_result(tmp_path, kind):
    frame, path = random_frame(), tmp_path / f"panel.{kind}"
    {"csv": frame.to_csv, "parquet": frame.to_parquet, "dta": frame.to_stata, "xlsx": frame.to_excel}[kind](path)
    flags = ["--outcome", "y", "--unit", "unit", "--time", "time", "--cohort", "cohort", "--out", str(tmp_path)]
    assert script.run(twfe, [str(path), *flags]) == 0
    assert pd.read_csv(tmp_path / "twfe.csv").estimate[0] == pytest.approx(
        twfe(panel_of(frame), "y").to_frame().estimate[0]
    )


MARKUP = [*"|*_`~^\\{}[]()<>&#$%=+-@!:.'\" \n\r\t\x00aé株", "<b>", "&amp;", "**", "--", "1.", r"\end{table}", "[a](b)"]
TEXT = st.lists(st.sampled_from(MARKUP) | st.characters(), min_size=1, max_size=8).map("".join).filter(one_line)
RARE = "\U0002a6d6"


def few(examples):
    return settings(max_examples=examples, deadline=None, derandomize=True, database=None)


def everywhere(text):
    """A table with the text in every place, and the pieces that a reader should then find, in order."""
    table = Table("t", text, [text, text], [[text], [text, text]], [text], headlines=[text])
    return table, [one_line(text)] * 8


def read(pieces):
    return [one_line(piece) for piece in pieces if piece and piece.strip()]


@few(100)
@given(TEXT)
@example("1. x")
@example("_a_ `b` *c*")
@example("a\\|b")
def test_any_text_stays_text_in_html_and_markdown(text):
    table, expected = everywhere(text)
    for html in (
        table.to_html(),
        MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(table.to_markdown()),
    ):
        assert read(lxml.html.fromstring(html.replace("<br>", " ")).itertext()) == expected


@few(6)
@given(TEXT)
@example("=1+1")
@example("#N/A")
@example("\x00\ud800<w:b/>")
def test_any_text_stays_text_in_word_and_excel(text):
    table, expected = everywhere(text)
    paragraphs = docx.Document(io.BytesIO(office.to_docx(table))).element.xpath("//w:p")
    assert read(paragraph.text for paragraph in paragraphs) == expected
    cells = [cell for row in openpyxl.load_workbook(io.BytesIO(office.to_xlsx(table))).active for cell in row]
    assert read(cell.value for cell in cells) == expected
    assert {cell.data_type for cell in cells if cell.value} == {"s"}


@few(60)
@given(TEXT.filter(lambda text: not re.search("[\ud800-\udfff]", text)), st.sampled_from([object, "str", "category"]))
@example("a\r=1", object)
@example(" =1", "category")
def test_no_csv_heading_or_cell_is_a_formula(text, kind):
    frame = pd.DataFrame({text: pd.Series([text], dtype=kind), "number": -1.5})
    (heading, _), (cell, number) = csv.reader(io.StringIO(csv_bytes(frame, False).decode(), newline=""))
    assert heading == cell and cell in (text, f"'{text}") and number == "-1.5"
    assert not re.match(r"\s*[-+=@]", cell) or np.isfinite(float(cell))


def compiled(latex, folder, engine="pdflatex", preamble=""):
    opening = rf"\documentclass[12pt]{{article}}\usepackage{{booktabs,graphicx}}{preamble}\begin{{document}}"
    (folder / "paper.tex").write_text(f"{opening}\n{latex}\n\\end{{document}}", "utf-8")
    run = subprocess.run([engine, "-halt-on-error", "paper.tex"], cwd=folder, capture_output=True, input=b"")
    log = (folder / "paper.log").read_text("latin-1")
    assert run.returncode == 0, log[-1500:]
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder).decode(), log


@needs_tex
@few(2)
@given(st.lists(TEXT, min_size=12, max_size=12))
@example([*MARKUP, "(a", "[1pt]", "*", "Доход", "Εισόδημα", "Wałęsa", "a\n\nb"])
def test_any_text_compiles_as_a_title_label_outcome_or_note(tmp_path_factory, result, texts):
    labelled = melo.table({texts[0]: result}, terms="att", title=texts[1], labels={"att": texts[2], AWKWARD: texts[3]})
    tables = [labelled, *(everywhere(text)[0] for text in texts)]
    latex = "\\clearpage\n".join(table.to_latex() for table in tables)
    shown, _ = compiled(latex, tmp_path_factory.mktemp("tex"))
    assert "Observations" in shown and len(re.findall(r"Table \d+:", shown)) == len(tables)


@needs_tex
def test_every_accented_latin_letter_prints_under_pdflatex(tmp_path):
    letters = [chr(code) for code in (*range(0xC0, 0x250), *range(0x1E00, 0x1F00)) if not unprintable(chr(code))]
    assert set("ŁłąęőűřůšţșțđğıİñøåæßþðāėįųơưệẵỞ") <= set(letters)
    shown, log = compiled(" ".join(map(escape, ["Łódź", "Доход", "αβγ", "--flag", *letters])), tmp_path)
    bare = "".join(char for char in unicodedata.normalize("NFKD", shown) if char.isalpha() or char == "-")
    assert "U+" not in shown and "Missing character" not in log and "odzDokhodαβγ--flag" in bare


def test_other_scripts_print_under_a_unicode_engine(tmp_path):
    if not (shutil.which("xelatex") and shutil.which("pdftotext") and shutil.which("fc-list")):
        pytest.skip("needs xelatex, pdftotext and fc-list")
    if not subprocess.check_output(["fc-list", "DejaVu Serif"]):
        pytest.skip("needs the font DejaVu Serif")
    latex = Table("t", "Доход", ["Εισόδημα", "Wałęsa"], [["ბათუმი", "1"]]).to_latex()
    shown, _ = compiled(latex, tmp_path, "xelatex", r"\usepackage{fontspec}\setmainfont{DejaVu Serif}")
    assert {"Доход", "Εισόδημα", "Wałęsa", "ბათუმი"} <= set(shown.split())


def test_a_number_is_one_piece_of_latex():
    rows = [["a", "-0.0224", "(0.0300)"], ["b", "-1,234", "12.5%"]]
    latex = Table("t", "T", ["", "x", "y"], rows).to_latex()
    assert all(piece in latex for piece in ("$-0.0224$", "$(0.0300)$", r"$-1,234$\phantom{.0000}", r"$12.5\%$"))


@needs_tex
def test_wide_long_and_wordy_tables_fit_the_page_and_lose_nothing(tmp_path):
    rows = [row for at in range(70) for row in ([f"row{at}x", "-0.0224**"], ["", f"({at})"])]
    notes = [f"Note{at}x is one of many that go on for some time." for at in range(200)]
    long = Table("a", "Long " * 30, ["", "Head"], rows, notes, headlines=["Lost " * 60], roles=["body", "error"] * 70)
    wide = Table("b", "Wide", ["Name " * 30] * 15, [["w" * 200, *["-1,234.5678"] * 14]], ["株" * 200])
    shown, log = compiled(long.to_latex() + wide.to_latex(), tmp_path)
    assert "Overfull" not in log and "too large" not in log and "\u22120.0224" in shown
    assert all(f"Note{at}x" in shown for at in range(200))
    for at in range(70):
        (page,) = [page for page in shown.split("\f") if f"row{at}x" in page]
        assert f"({at})" in page and "Head" in page
    assert sum("Note" in page for page in shown.split("\f")) > 1


@pytest.mark.parametrize("kind", ["text", "markdown", "html"])
def test_headlines_stand_between_the_caption_and_the_header(kind):
    table = Table("t", "Caption", ["Head", "b"], [["a", "1"]], ["Note."], headlines=["Lost " * 60])
    shown = getattr(table, f"to_{kind}")()
    assert shown.index("Caption") < shown.index("Lost") < shown.rindex("Lost") < shown.index("Head")
    assert kind != "text" or max(map(len, shown.splitlines())) <= 110


@needs_tex
def test_a_headline_stands_under_the_caption_in_latex(tmp_path):
    shown, _ = compiled(Table("t", "Caption", ["Head", "b"], [["a", "1"]], headlines=["Lost"]).to_latex(), tmp_path)
    assert shown.split()[2:5] == ["Caption", "Lost", "Head"]


def test_long_html_notes_become_a_list_and_warnings_stand_apart():
    notes = ["Warning: Few clusters.", *["A sentence about the method that was used."] * 12]
    page = lxml.html.fromstring(Table("t", "T", ["a", "b"], [["a", "1"]], notes).to_html())
    assert len(page.xpath("//li")) == 12 and [p.text for p in page.find_class("warning")] == notes[:1]


def test_console_columns_align_with_wide_letters():
    lines = Table("t", "T", ["Name", "n"], [["株式会社", "1"], ["Łódź", "2"], ["x\u0302", "3"]]).to_text().splitlines()
    assert lines[4:7] == ["株式会社  1", "Łódź      2", "x\u0302         3"]


def test_a_name_that_will_not_print_gets_a_warning_that_says_what_to_do(result, monkeypatch):
    def named(name):
        return replace(result, labels={AWKWARD: name})

    assert rendering_warnings(named("Łódź Wałęsa β")) == []
    (latex,) = rendering_warnings(named("Доход"))
    assert "'Доход'" in latex and "xelatex" in latex
    monkeypatch.setattr(fonts, "_installed", dict)
    assert "Install" in rendering_warnings(named(RARE))[1]
    with pytest.warns(fonts.FontWarning, match="xelatex"):
        named("Доход").to_latex()
    with warnings.catch_warnings(action="error", category=fonts.FontWarning):
        assert "Доход" in result_files(named("Доход"))["event_study.tex"].decode()


def test_figures_fall_back_on_a_font_that_has_the_letters_or_warn(monkeypatch):
    figure, ax = plt.subplots()
    ax.set_title("\u306e")  # DejaVu lacks it, and the STIX fonts that come with matplotlib have it
    figures.finish(ax)
    with warnings.catch_warnings(action="error"):
        figure.canvas.draw()
    monkeypatch.setattr(fonts, "_installed", dict)
    ax.set_title(RARE)
    with pytest.warns(fonts.FontWarning, match="Install one"):
        figures.finish(ax)
    plt.close(figure)


def estimates(names, drawn):
    def draw(ax):
        values = np.arange(len(names))
        figures.draw_estimates(
            ax, pd.DataFrame({"estimate": values, "ci_low": values - 1, "ci_high": values + 1}), names
        )
        ax.set_title("A long name of an outcome, in basis points of the price")
        drawn.append(ax)

    return draw


@pytest.mark.parametrize(("panels", "rows"), [(1, 22), (12, 2)])
def test_labels_stay_on_the_figure_and_apart(panels, rows):
    drawn = []
    names = [f"Without the first {at} trading days after the adoption date" for at in range(rows)]
    figures.figure_files("f", [estimates(names, drawn)] * panels, True)
    with figures.style():
        boxes = [ax.get_tightbbox() for ax in drawn]
        labels = [label.get_window_extent() for label in drawn[0].get_yticklabels()]
    page = drawn[0].figure.bbox.padded(1)
    assert len(labels) == rows and all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    assert all(box.count_overlaps(group) == 1 for group in (boxes, labels) for box in group)


def test_a_figures_bytes_depend_on_the_data_alone_and_each_file_is_drawn_once():
    draws = []

    def draw(ax):
        estimates(["Доход", "\u306e"], [])(ax)
        ax.figure.canvas.mpl_connect("draw_event", draws.append)

    assert figures.figure_files("f", [draw], False) == figures.figure_files("f", [draw], False)
    assert len(draws) == 4


def test_the_png_is_the_one_that_matplotlib_would_write():
    drawn, theirs = [], io.BytesIO()
    ours = figures.figure_files("f", [estimates(["a", "b"], drawn)], True)["f.png"]
    with figures.style():
        drawn[0].figure.savefig(theirs, format="png")
    Image.open(io.BytesIO(ours)).verify()
    ours, theirs = Image.open(io.BytesIO(ours)), Image.open(theirs)
    assert np.array_equal(ours, theirs) and ours.info["dpi"] == theirs.info["dpi"]


@pytest.mark.parametrize("tick", ["1", "A label that is so wide that it must be turned on its side"])
def test_an_axis_label_stands_just_beyond_its_ticks(tick):
    drawn = []

    def draw(ax):
        ax.set_xticks([0, 1], [tick, tick], fontsize=5)
        ax.set(xlim=(-4, 5), ylim=(0, 123_456), xlabel="x", ylabel="y")
        drawn.append(ax)

    figures.figure_files("f", [draw], False)
    with figures.style():
        drawn[0].figure.canvas.draw()
        for axis, across in ((drawn[0].xaxis, 1), (drawn[0].yaxis, 0)):
            edge = min(label.get_window_extent().min[across] for label in axis.get_ticklabels())
            assert edge - axis.label.get_window_extent().max[across] == pytest.approx(4 * figures.DPI / 72, abs=1)


def test_a_label_beyond_latin_keeps_its_letters_when_the_ticks_are_thinned():
    drawn = []

    def draw(ax):
        ax.set_xticks(range(4), [f"A label that is wide enough to touch {end}" for end in "abДЖ"])
        drawn.append(ax)

    figures.figure_files("f", [draw], False)
    _, moved = drawn[0].get_xticklabels()
    assert moved.get_text().endswith("Д") and fonts.DEFAULT in moved.get_fontfamily()
