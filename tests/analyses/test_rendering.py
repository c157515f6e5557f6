"""Labels stay text in every output, and results work in a notebook."""

import shutil
import subprocess

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from analyses import script
from analyses.event_study import event_study
from analyses.render.files import result_files
from analyses.twfe import twfe
from tests.analyses.panels import panel_of, random_frame

AWKWARD = r"=a_b % & # \x ~ ^ <b> $y$ {é} 株"


@pytest.fixture(scope="module")
def result():
    frame = random_frame().rename(columns={"y": AWKWARD})
    return event_study(panel_of(frame, synthetic=True), AWKWARD, window=3)


def test_a_label_stays_text_in_csv_and_html(result):
    assert result_files(result)["event_study.csv"].decode().splitlines()[1].startswith(f"'{AWKWARD},att")
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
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
def test_a_script_names_the_file_the_cause_and_the_mend(tmp_path, capsys, flags, message):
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
