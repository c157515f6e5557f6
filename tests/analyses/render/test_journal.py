"""melo.table shows each model's own numbers, facts and warnings, and writes them in every format."""

import json
import re
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

import melo
from analyses.core.notes import Kind, Note
from analyses.render.table import Table
from tests.analyses.panels import panel_of, random_frame, terms

ROOT = Path(__file__).parents[3]
OUTCOMES = [f"y{number}" for number in range(12)]


@pytest.fixture(scope="module")
def panel():
    frame = random_frame()
    return panel_of(frame.assign(**{name: frame.y * (at + 1) for at, name in enumerate(OUTCOMES)}))


@pytest.fixture(scope="module")
def plain(panel):
    return melo.twfe(panel, "y", cluster="unit")


@pytest.fixture(scope="module")
def adjusted(panel):
    return melo.twfe(panel, "y", cluster="group", covariates=["x"], weights="w")


@pytest.fixture(scope="module")
def cells(panel):
    return melo.callaway_santanna(panel, "y", draws=0)


def made(results, **options):
    return melo.table(results, **options).to_table()


def by_stub(table):
    return {row[0]: list(row[1:]) for row in table.rows}


def edited(result, **columns):
    return replace(result, _frame=result.to_frame().assign(**columns))


def test_each_error_stands_beneath_its_estimate_and_the_facts_follow(plain, adjusted):
    a, b, x = terms(plain).loc["att"], terms(adjusted).loc["att"], terms(adjusted).loc["x"]
    table = made({"Plain": plain, "Adjusted": adjusted}, stars=False, digits=4)
    assert table.header == ["Outcome: y", "Plain", "Adjusted"]
    assert table.rows == [
        ["Overall effect", f"{a.estimate:.4f}", f"{b.estimate:.4f}"],
        ["", f"({a.std_error:.4f})", f"({b.std_error:.4f})"],
        ["x", "", f"{x.estimate:.4f}"],
        ["", "", f"({x.std_error:.4f})"],
        ["Fixed effects", "unit, time", "unit, time"],
        ["Weights", "None", "w"],
        ["Clustered by", "unit", "group"],
        ["Clusters", "40", "14"],
        ["Observations", "480", "480"],
    ]
    assert "p <" not in table.to_text()


@pytest.mark.parametrize(
    ("stars", "counts", "legend"),
    [
        (True, [0, 0, 1, 2, 3, 0], "* p < 0.1, ** p < 0.05, *** p < 0.01."),
        ((0.001, 0.06), [0, 0, 1, 1, 1, 0], "* p < 0.06, ** p < 0.001."),
    ],
)
def test_stars_follow_the_results_own_p_values(plain, stars, counts, legend):
    table = made([edited(plain, p_value=p) for p in (0.5, 0.1, 0.05, 0.02, 0.009, np.nan)], stars=stars)
    assert [cell.count("*") for cell in table.rows[0][1:]] == counts
    assert legend in table.notes


def test_decimal_places_follow_the_error(plain):
    table = made(
        [edited(plain, estimate=-1.23456 * scale, std_error=0.5 * scale) for scale in (1e-4, 1, 1e4)], stars=False
    )
    assert table.rows[0][1:] == ["-0.000123", "-1.235", "-12,346"]


def test_the_default_terms_leave_out_cells_and_far_event_times(plain, cells):
    assert [row[0] for row in made([plain, cells]).rows[:3]] == ["Overall effect", "", "Estimator"]
    alone = made(cells)
    assert [stub for stub in by_stub(alone) if "Event" in stub] == [f"Event time {step}" for step in range(-5, 5)]
    assert len(alone.rows) < 30 and any("not shown" in note for note in alone.notes)


def test_terms_are_shown_in_the_order_asked_and_event_times_in_their_own(panel, cells):
    short = melo.event_study(panel, "y", window=2)
    stubs = [row[0] for row in made([short, cells], terms=["event_-[1-3]", "att"]).rows[:8:2]]
    assert stubs == ["Event time -3", "Event time -2", "Event time -1", "Overall effect"]


def test_the_estimator_is_named_where_models_differ_or_the_title_hides_it(plain, cells):
    assert by_stub(made([plain, cells]))["Estimator"] == ["Two-way fixed effects", "Callaway-Sant'Anna"]
    same = made([plain, plain], title="Mine")
    assert "Estimator" not in by_stub(same) and "Method: Two-way fixed effects." in same.notes


def test_observations_fall_back_on_the_frame_and_are_never_one_groups(panel, plain):
    bare = made(replace(plain, facts={}))
    assert (bare.rows[-1], bare.roles[-1]) == (["Observations", "480"], "fact")
    groups = melo.heterogeneity(panel, "y", groups=3)
    sizes = [row[1] for row in made(groups).rows if row[0] == "Observations"]
    assert sizes == [f"{size:.0f}" for size in terms(groups).n_obs.dropna()] and len(set(sizes)) > 1


def test_parts_with_no_error_are_shown_but_test_statistics_are_not(panel):
    parts = melo.bacon(panel, "y")
    assert made(parts).roles.count("body") == len(parts.to_frame()) > 1
    assert made(melo.heterogeneity(panel, "y", groups=2)).roles.count("body") == 2


def test_labels_rename_terms_outcomes_and_facts(adjusted):
    labels = {"att": "Law", "y": "Crime", "unit": "State", "Observations": "N", "for another table": "Z", "x2": "Z"}
    table = made(adjusted, labels=labels, label="tab:main", notes="Mine.")
    assert table.header[0] == "Outcome: Crime" and table.rows[0][0] == "Law" and table.notes[0] == "Mine."
    assert by_stub(table)["Fixed effects"] == ["State, time"] and table.rows[-1] == ["N", "480"]
    assert r"\label{tab:main}" in table.to_latex()


def test_losses_warnings_and_the_synthetic_mark_reach_the_table(plain):
    frame = random_frame(cohorts=(1, 6, 9, np.nan))
    lost = melo.callaway_santanna(panel_of(frame, synthetic=True), "y", draws=0)
    shared, single = Note(Kind.WARNING, "Both."), Note(Kind.WARNING, "One.", outcome="y")
    table = made([replace(plain, ledger=(shared, single)), replace(lost, ledger=(*lost.ledger, shared))])
    assert table.headlines == [f"{lost.notes[0][:-1]} (column 2)."] and "cohort 1" in table.headlines[0]
    assert {"Warning: Both.", "Warning: One (column 1)."} <= set(table.notes)
    assert table.caption.endswith("(synthetic data)")


def test_notes_on_the_method_are_added_on_request(plain):
    assert plain.notes[0] in made(plain, details=True).notes and plain.notes[0] not in made(plain).notes


def test_an_outcome_with_no_estimate_keeps_its_column_and_says_why():
    frame = random_frame()
    table = made(melo.twfe(panel_of(frame.assign(z=frame.y.where(frame.treated == 0))), ["y", "z"]))
    assert table.rows[0][2] == "--"
    assert any(note.startswith("No estimate.") and note.endswith("(column 2).") for note in table.notes)


def test_twelve_outcomes_break_into_two_equal_panels(panel):
    result = melo.twfe(panel, OUTCOMES)
    table = made(result, stars=False, digits=2)
    second = table.rows[table.roles.index("header")]
    assert [*table.header[1:], *second[1:]] == [f"({at + 1})\n{name}" for at, name in enumerate(OUTCOMES)]
    shown = [cell for row in table.rows if row[0] == "Overall effect" for cell in row[1:]]
    assert shown == [f"{value:.2f}" for value in result.to_frame().estimate]
    assert {len(row) for row in made(result, max_columns=5).rows} == {5}


def test_panels_stack_outcomes_and_keep_each_result_in_its_column(panel):
    both, one = melo.twfe(panel, ["y0", "y1"]), melo.imputation(panel, "y1")
    one = replace(one, ledger=(Note(Kind.WARNING, "Odd.", outcome="y1"),))
    table = made({"A": one, "B": both}, panels="outcomes", stars=False, digits=3)
    value = lambda result, outcome: f"{terms(result, outcome).estimate['att']:.3f}"  # noqa: E731
    assert table.header == ["", "A", "B"] and [row for row in table.rows if len(row) == 1] == [["y1"], ["y0"]]
    assert [row[1:] for row in table.rows if row[0] == "Overall effect"] == [
        [value(one, "y1"), value(both, "y1")],
        ["", value(both, "y0")],
    ]
    assert "Warning: Odd (A for y1)." in table.notes


def test_terms_can_be_columns_each_with_its_own_sample(panel):
    result = melo.robustness(panel, "y")
    table, frame = made(result, columns="terms", stars=False, digits=3), result.to_frame()
    assert table.rows[0][1:] == [f"{value:.3f}" for value in frame.estimate]
    assert by_stub(table)["Observations"] == [f"{size:.0f}" for size in frame.n_obs]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "atf"}, "Did you mean 'att'"),
        ({"star": False}, "Did you mean 'stars'"),
        ({"panels": "outcome"}, "Did you mean 'outcomes'"),
        ({"labels": {"Observatons": "N"}}, "Did you mean 'Observations'"),
        ({"labels": ["Law"]}, "must be a dict"),
        ({"terms": []}, "Name at least one"),
        ({"stars": [5, 1]}, "between 0 and 1"),
        ({"digits": -1}, "whole number"),
        ({"max_columns": 0}, "1 or more"),
        ({"label": "a}b"}, "cannot use as a label"),
    ],
)
def test_a_wrong_option_is_refused_with_its_mend(plain, options, message):
    with pytest.raises(melo.InputError, match=message):
        melo.table(plain, **options)


def test_only_results_make_a_table(plain):
    for given, message in (([], "no results"), ([plain, plain.to_frame()], "item 2 is a DataFrame")):
        with pytest.raises(melo.InputError, match=message):
            melo.table(given)


def test_a_table_survives_json(plain, cells):
    table = made([plain, cells], max_columns=1, label="tab:a")
    again = Table(**json.loads(json.dumps(asdict(table))))
    assert (again.to_latex(), again.to_html()) == (table.to_latex(), table.to_html())


def test_save_chooses_the_format_by_suffix(plain, tmp_path):
    table = melo.table(plain, title="Łódź")
    saved = {
        kind: table.save(tmp_path / "new" / f"t.{kind}").read_bytes()
        for kind in ("tex", "md", "txt", "HTML", "docx", "xlsx")
    }
    for kind, text in (
        ("tex", table.to_latex()),
        ("md", table.to_markdown()),
        ("txt", repr(table)),
        ("HTML", table._repr_html_()),
    ):
        assert text in saved[kind].decode()
    assert b'charset="utf-8"' in saved["HTML"] and b"word/" in saved["docx"] and b"xl/" in saved["xlsx"]
    with pytest.raises(melo.InputError, match="Did you mean '.docx'"):
        table.save(tmp_path / "t.doc")


def test_the_libraries_for_files_and_figures_wait_until_they_are_used():
    code = "import melo, sys; melo.table; print({'docx', 'openpyxl', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout == "set()\n"


def test_the_page_on_tables_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/tables.md").read_text("utf-8"), re.S)), {})
    assert "Castle law" in capsys.readouterr().out and (tmp_path / "castle.docx").exists()
    assert "$0.082$" in (tmp_path / "castle.tex").read_text("utf-8")
