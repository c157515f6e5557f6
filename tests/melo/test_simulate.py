import json
import re
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import multivariate_normal, norm

from analyses.render.latex import to_latex
from draci import baselines
from draci.processes import Sample
from melo.simulate import causes, design, figures, mixing, replications, tables, updates, variants
from melo.simulate.__main__ import main
from melo.simulate.summary import KEY, ratio

COMMITTED = Path(__file__).parents[2] / "reports" / "simulation"
Z = norm.ppf(0.95)


def committed(name):
    return pd.read_csv(COMMITTED / f"{name}.csv", index_col=KEY).drop(columns="data")


def committed_tables():
    return tables.summary_tables(*map(committed, ("summary", "causes", "updates")))


@pytest.fixture(scope="module")
def gaussian():
    """With e = 1/2 and unit normal noise, psi - tau is normal with a standard deviation of 2."""
    rng, n = np.random.default_rng(0), 10_000
    w = rng.integers(2, size=n)
    return Sample(rng.normal(size=(n, 1)), w, w + rng.normal(size=n), np.full(n, 0.5), np.zeros(n), np.ones(n))


@pytest.mark.slow
def test_a_run_resumes_and_does_not_depend_on_the_workers(tmp_path):
    pytest.importorskip("xgboost")
    assert main(["--replications", "2", "--jobs", "2", "--out", str(tmp_path)]) == 0
    summary, tables = (tmp_path / "summary.csv").read_bytes(), (tmp_path / "tables.md").read_text()
    kept, lost = sorted(tmp_path.glob(".melo/replications/*/*.json"))
    written = kept.stat().st_mtime_ns
    lost.write_text("{ cut short")
    assert main(["--replications", "2", "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "summary.csv").read_bytes() == summary and kept.stat().st_mtime_ns == written
    assert "guard = 800 | --" in tables and len(json.loads(lost.read_text())["rows"]) > 100
    # The experiments share the main study's draws, so the same method gives the same width in both.
    first = json.loads(kept.read_text())
    main_study, experiments = (pd.DataFrame(first[part]).set_index(KEY).median_width for part in ("rows", "causes"))
    same = experiments.to_dict()["The scale of the score", "paper", "VS-DR-ACI"]
    assert same == main_study.to_dict()["rho=0.95", "paper", "VS-DR-ACI"]


def test_side_studies_run_every_third_replication(monkeypatch):
    monkeypatch.setattr(design, "replicate", lambda scenario, *_: [scenario.name])
    monkeypatch.setattr(updates, "SCENARIOS", {})
    third, fourth = (set(replications._replicate_all(number, 0)["rows"]) for number in (3, 4))
    assert third - fourth >= {"steps", "T=8000"}


def test_a_ratio_of_proportional_measures_has_no_error():
    rows = [("s", preset, "m", k, scale * (k + 1)) for preset, scale in (("a", 1), ("b", 4)) for k in range(5)]
    measured = pd.DataFrame(rows, columns=["scenario", "preset", "method", "replication", "width"])
    assert ratio(measured, ("s", "a", "m"), ("s", "b", "m"), "width") == (0.25, 0)


def test_the_committed_tables_are_what_the_code_draws_from_the_committed_summaries():
    page = (COMMITTED / "tables.md").read_text("utf-8")
    for table in committed_tables():
        drawn = table.to_markdown()
        stored = page[page.index(f"**{table.caption}**") :][: len(drawn)]
        assert re.sub(r"\d", "0", stored) == re.sub(r"\d", "0", drawn)
        assert re.sub(r"\d", "0", (COMMITTED / f"{table.name}.tex").read_text()) == re.sub(r"\d", "0", to_latex(table))
        # The summaries keep five decimals, so a figure that ends in 5 there may round either way.
        for ours, theirs in zip(*(re.findall(r"\d[\d.]*\d", text) for text in (drawn, stored)), strict=True):
            assert abs(int(ours.replace(".", "")) - int(theirs.replace(".", ""))) <= ("." in ours)


def test_the_guard_table_counts_the_rows_that_calibrate_and_train():
    (guard,) = (one for one in committed_tables() if one.name == "guard")
    assert {row[0]: row[-3:] for row in guard.rows} == {
        "guard = 200": ["2,000", "1,200", "1,400"],
        "guard = 400": ["2,000", "800", "1,200"],
        "guard = 600": ["2,000", "400", "1,000"],
        "guard = 800": ["--", "0", "--"],
    }


def test_the_dependence_figure_has_the_oracles_mean_widths():
    summary, ax = committed("summary"), Figure().add_subplot()
    figures.draw(ax, summary, "mean_width")
    (oracle,) = (bars for bars in ax.containers if bars.get_label() == "Oracle DR-ACI")
    expected = [summary.mean_width[f"rho={rho}", "oracle", "DR-ACI"] for rho in (0, 0.3, 0.6, 0.9, 0.95, 0.99)]
    assert list(oracle.lines[0].get_ydata()) == expected


def test_a_geometric_beta_gives_the_mixing_gaps_that_the_paper_prints():
    gaps = [mixing.geometric_gap(rho, 2000) for rho in (0.9, 0.95, 0.99)]
    assert [f"{gap:.2g}" for gap in gaps] == ["0.033", "0.062", "0.23"]


@pytest.mark.parametrize("covariates", [1, 5])
@pytest.mark.parametrize("correlation", [0.0, 0.05, 0.6])
def test_the_exact_beta_is_the_total_variation_found_by_sampling(correlation, covariates):
    pairs = np.random.default_rng(0).normal(size=(100_000, covariates, 2))
    dependent = multivariate_normal(cov=[[1, correlation], [correlation, 1]]).logpdf(pairs).reshape(len(pairs), -1)
    likelihood_ratio = np.exp(dependent.sum(axis=1) - norm.logpdf(pairs).sum(axis=(1, 2)))
    sampled = np.maximum(1 - likelihood_ratio, 0).mean()
    assert mixing.exact_beta(np.array([correlation]), covariates)[0] == pytest.approx(sampled, rel=0.02, abs=1e-9)


@pytest.mark.parametrize(
    ("variant", "deviation"),
    [
        (variants.unweighted, 1),
        (lambda fitted, sample: variants.with_propensity(fitted, sample, sample.propensity), 2),
        (variants.wald_by_neighbours, 2),
    ],
)
def test_a_variant_finds_the_known_width(gaussian, variant, deviation):
    width = variant(baselines.oracle(gaussian), gaussian).metrics()["median_width"]
    assert width == pytest.approx(2 * Z * deviation, rel=0.03)


def test_the_larger_of_two_bootstrap_tails_is_as_wide_as_theory_says(gaussian):
    tails = np.quantile(np.random.default_rng(1).normal(0, 2, size=(199, 20_000)), [0.05, 0.95], axis=0)
    found = variants.bootstrap_by_row(baselines.oracle(gaussian), np.random.default_rng(0)).metrics()
    assert found["mean_width"] == pytest.approx(2 * np.abs(tails).max(axis=0).mean(), rel=0.02)


def test_a_width_in_standardised_units_ignores_the_units_of_the_outcome(gaussian):
    def widths(sample):
        scaled = variants.scaled_by_own_outcome(baselines.oracle(sample), sample)
        return [result.metrics()["median_width"] for result in (scaled, variants.in_standardised_units(scaled))]

    in_cents = replace(gaussian, Y=100 * gaussian.Y, mu1=100 * gaussian.mu1)
    assert np.divide(widths(in_cents), widths(gaussian)) == pytest.approx([100, 1])


def test_the_phase_gap_and_the_floor_see_noise_that_grows_halfway(gaussian):
    louder = replace(gaussian, Y=gaussian.W + (gaussian.Y - gaussian.W) * np.repeat([1, 1000], 5000))
    fixed = baselines.oracle(louder)._with_half_width(np.full(10_000, 2 * Z), "fixed")
    assert causes.measure(fixed)["phase_gap"] == pytest.approx(-0.9, abs=0.015)
    assert [causes.measure(baselines.oracle(one))["reached_floor"] for one in (gaussian, louder)] == [0, 1]


def test_the_settled_ratio_sees_a_width_that_ignores_a_fall_in_noise(gaussian):
    first = Sample(*(values[:2000] for values in astuple(gaussian)))
    result = baselines.oracle(updates.with_noise_change(first, 0.25))
    measured = updates.measure(result._with_half_width(np.full(2000, 2 * Z), "fixed"), result)
    assert measured["settled_ratio"] == pytest.approx(4, rel=0.1)
    assert measured["median_ratio"] == pytest.approx(4 * Z / result.metrics()["median_width"])
    assert measured["coverage"] == pytest.approx(0.95, abs=0.01) and measured["worst_coverage"] < 0.9


def test_the_rules_are_compared_on_the_main_studys_draws(monkeypatch):
    monkeypatch.setattr(updates, "SCENARIOS", {"one": ("ar", 0.0, 1.0)})
    compared = {row["method"]: row["median_width"] for row in updates.replicate(3, 0)}
    main_study = design.replicate(design.Scenario("rho=0", rho=0.0, presets=("default",)), 3, 0)
    assert list(compared) == ["VS-DR-ACI", "VS-DR-DtACI", "VS-DR-PID"] and len(set(compared.values())) == 3
    assert compared["VS-DR-ACI"] == next(row["median_width"] for row in main_study if row["method"] == "VS-DR-ACI")
    assert updates.replicate(4, 0) == []
