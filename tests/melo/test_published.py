"""The table of the paper's estimates beside a run's."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from analyses.render.latex import to_latex
from melo.report.published import compare
from melo.report.published_figures import LABELS, PAPER
from melo.report.results import Results


def results_in(folder):
    return Results(folder.joinpath, [f"results/{path.name}" for path in folder.glob("results/*.csv")])


@pytest.fixture
def compared(tmp_path):
    """Write these results files, and give the table's rows by label and its notes."""

    def compared(**files):
        (tmp_path / "results").mkdir(exist_ok=True)
        for name, columns in files.items():
            pd.DataFrame(columns).to_csv(tmp_path / f"results/{name}.csv", index=False)
        table, _ = compare(results_in(tmp_path))
        notes = dict(re.fullmatch(r"\((\w+)\) (.*)", note).groups() for note in table.notes[1:])
        rows = {}
        for label, *cells, letter in table.body:
            rows.setdefault(label, [*cells, notes.get(letter, "")])
        return rows

    return compared


def twfe(p_bonferroni):
    outcomes = list(LABELS)[: len(p_bonferroni)]
    shared = {"term": "att", "estimate": 0.0123, "std_error": 0.004, "p_value": 0.002, "p_bh": 0.01}
    return {"outcome": outcomes, **shared, "p_bonferroni": p_bonferroni}


def test_every_number_in_the_papers_m_elo_tables_is_quoted_in_order(shared):
    source = (shared.parent / "paper.tex").read_text("utf-8")

    def printed(label):
        body = source.split(f"\\label{{tab:melo-{label}}}")[1].split("\\bottomrule")[0].split("\\midrule")[1]
        lines = [line.split("&", 1)[1] for line in body.split("Panel B")[0].splitlines() if "&" in line]
        return re.findall(r"[<-]?\d[\d,.]*", " ".join(lines).replace("[6pt]", ""))

    def quoted(figures):
        return [cell for one in figures for cell in (one.estimate, one.error, one.p_value) if cell]

    figures = [one for section in PAPER.values() for one in section]
    assert quoted(PAPER["TWFE"][:7]) == printed("twfe")
    assert quoted(PAPER["Cohort characteristics"]) == printed("sumstats")
    assert quoted(PAPER["Balance before the rollout"]) == printed("balance")
    assert quoted(one for one in figures if one.label.startswith("Baseline quartile")) == printed("heterogeneity")
    by_term = {one.term: float(one.estimate) for one in figures if one.term.startswith(("forest_", "draci_"))}
    scales = {"mean_width": 1, "median_width": 1, "contains_zero": 100, "significant": 100}
    intervals = [by_term[f"{kind}_{term}"] * scale for term, scale in scales.items() for kind in ("forest", "draci")]
    assert intervals == pytest.approx([float(cell) for cell in printed("draci")])


def test_a_figure_stands_beside_the_users_or_beside_the_reason_for_a_blank(compared):
    unidentified = {"outcome": ["hidden_share"], "term": "att", "estimate": np.nan, "note": "No donors are left."}
    rows = compared(twfe=twfe([0.01]), synthetic_did=unidentified)
    assert rows["Hidden share"] == ["0.036", "(0.006)", "<0.001", "0.012", "(0.004)", "0.002", ""]
    assert rows["Odd-lot share"][3:] == ["--", "--", "--", "Your results/twfe.csv has no value for this."]
    assert rows["Synthetic DiD"][3:] == ["--", "--", "--", "No donors are left."]
    assert "The step bacon did not run" in rows["Bacon weight, later on earlier"][-1]


def test_outcomes_are_counted_only_when_all_seven_are_there(compared):
    assert compared(twfe=twfe([0.01, 0.04, 0.06, 1, 1, 1, 1]))["Significant after Bonferroni"][3] == "2"
    assert compared(twfe=twfe([0.01, 0.04]))["Significant after Bonferroni"][3] == "--"


def test_figures_that_no_step_writes_are_derived(compared):
    terms = ["att", "forest_contains_zero", "draci_contains_zero", "forest_mean_width", "draci_mean_width"]
    cate = {"outcome": "hidden_share", "term": terms, "estimate": [0.1, 0.75, 0.95, 0.02, 0.5], "n_units": 1000}
    rows = compared(cate=cate)
    assert rows["Forest's share significant"][3] == "0.250"
    assert rows["DR-ACI's width over the forest's"][3] == "25.000"
    assert rows["More tickers significant by DR-ACI"][3] == "-200"


def test_a_median_does_not_borrow_the_test_of_the_means(compared):
    row = {"term": "early_less_late", "estimate": 0.3, "std_error": 0.1, "p_value": 0.003}
    rows = compared(cohorts={"outcome": ["Market cap decile (stocks)"], **row, "early_median": 6, "late_median": 5})
    assert rows["Median market-cap rank, early"][3:6] == ["6.000", "--", "--"]
    assert rows["... early less late"][:6] == ["0.000", "--", "0.737", "1.000", "--", "--"]


def test_a_run_with_no_counterpart_has_no_table(tmp_path):
    assert compare(results_in(tmp_path)) is None


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_table_fits_on_its_pages(demo, tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\usepackage[margin=1in]{geometry}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{to_latex(compare(results_in(demo))[0])}\\end{{document}}", "utf-8")
    said = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, capture_output=True).stdout
    assert b"Float too large" not in said
