"""The scripts, run on public data, against the answers that R and others published."""

import importlib
import json

import numpy as np
import pandas as pd
import pytest

from analyses.api import script
from tests.analyses.reference import castle, grunfeld

MPDTA = "--outcome lemp --unit countyreal --time year --cohort first.treat"
SHIPPED = {"castle": castle, "grunfeld": grunfeld}  # packages hold these, so their tests run anywhere


@pytest.fixture(scope="module")
def expected(shared):
    return json.loads((shared / "did" / "expected.json").read_text())


@pytest.fixture
def run(request, tmp_path, monkeypatch):
    monkeypatch.setattr("analyses.render.files.figure_files", lambda *_: {})

    def run(name, data, flags):
        module = importlib.import_module(f"analyses.{name}")
        if data in SHIPPED:
            SHIPPED[data]().to_csv(path := tmp_path / "panel.csv", index=False)
        else:
            path = request.getfixturevalue("shared") / "did" / f"{data}.csv"
        argv = [str(path), "--out", str(tmp_path), *flags.split()]
        assert script.run(getattr(module, name), argv) == 0
        return pd.read_csv(tmp_path / f"{name}.csv").set_index("term")

    return run


def assert_matches(found, term, answer):
    assert found.estimate[term] == pytest.approx(answer["att"], abs=1e-6)
    assert found.std_error[term] == pytest.approx(answer["se"], abs=1e-6)


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("never_nocov", "--control never"),
        ("notyet_nocov", ""),
        ("never_lpop_reg", "--control never --covariates lpop --method reg"),
        ("never_lpop_dr_full", "--control never --covariates lpop"),
    ],
)
def test_callaway_santanna_on_mpdta(run, expected, case, flags):
    found, answer = run("callaway_santanna", "mpdta", f"{MPDTA} {flags}"), expected["mpdta"][case]["value"]
    assert (found.kind == "cell").sum() == len(answer["att_gt"])
    for cell in answer["att_gt"]:
        assert_matches(found, f"att({cell['group']}, {cell['t']})", cell)
    assert_matches(found, "att", answer["simple"])
    for kind, prefix in (("dynamic", "event"), ("group", "cohort"), ("calendar", "period")):
        assert_matches(found, f"att_{kind}", answer[kind])
        for part in answer[kind]["by"]:
            assert_matches(found, f"{prefix}_{part['at']}", part)
    if "pretest" in answer:
        test = found.loc["pre_trend_F"]
        assert test.estimate * test["rank"] == pytest.approx(answer["pretest"]["W"], abs=1e-6)
        assert test.p_value == pytest.approx(answer["pretest"]["Wpval"], abs=5e-6)


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("universal", "--base universal"),
        ("anticipation1", "--anticipation 1"),
        ("weighted", "--weights wt"),
        ("clustered", "--cluster clust"),
    ],
)
def test_callaway_santanna_options(run, expected, case, flags):
    found = run("callaway_santanna", "mpdta_extra", f"{MPDTA} --control never --method reg {flags}")
    cells = [cell for cell in expected["mpdta_extra"][case]["value"] if cell["se"] is not None]
    assert (found.kind == "cell").sum() == len(cells)
    for cell in cells:
        assert_matches(found, f"att({cell['group']}, {cell['t']})", cell)


def test_balanced_event_time(run, expected):
    found = run("callaway_santanna", "mpdta", f"{MPDTA} --control never --balance 1")
    answer = expected["mpdta"]["never_nocov_dynamic_balance_e1"]["value"]
    assert found.estimate["att_dynamic"] == pytest.approx(answer["att"], abs=5e-5)
    events = found[found.kind == "event"].estimate.to_dict()
    assert events == pytest.approx({f"event_{step}": value for step, value in answer["by"].items()}, abs=5e-5)


def test_twfe_and_bacon_on_castle(run):
    """The answers are in the vignette of R's bacondecomp, and in the notebook of its repository."""
    parts = {
        "Earlier vs Later Treated": {"weight": 0.05976, "avg_est": -0.00554},
        "Later vs Earlier Treated": {"weight": 0.0319, "avg_est": 0.07032},
        "Treated vs Untreated": {"weight": 0.90834, "avg_est": 0.08796},
    }
    flags = "--outcome l_homicide --unit sid --cohort cohort"
    assert_decomposes(run, "castle", flags, {"twfe": 0.0818116169306475, "by_type": parts}, 5e-6)


def test_twfe_and_bacon_on_divorce(run, expected):
    flags = "--outcome suiciderate_elast_jag --unit st --treated unilateral --where sex=2"
    assert_decomposes(run, "divorce", flags, expected["divorce"]["bacon"]["value"], 1e-8)


def assert_decomposes(run, data, flags, answer, tolerance):
    found = run("bacon", data, f"{flags} --time year")
    assert run("twfe", data, f"{flags} --time year").estimate["att"] == pytest.approx(answer["twfe"], abs=1e-7)
    assert found.estimate["att"] == pytest.approx(answer["twfe"], abs=1e-7)
    assert len(found) == len(answer["by_type"]) + 1
    for name, part in answer["by_type"].items():
        term = name.lower().replace("untreated", "never").removesuffix(" treated").replace(" ", "_")
        assert found.loc[term, ["weight", "estimate"]].tolist() == pytest.approx(
            [part["weight"], part["avg_est"]], abs=tolerance
        )


@pytest.mark.parametrize(
    ("error", "flags"),
    [
        (0.02597821, "--cluster none"),
        (0.06328129, "--cluster unit"),
        (0.0604129, ""),
        (0.06213837, "--conventional"),
    ],
)
@pytest.mark.parametrize("regressor", ["--covariates", "--exposure"])
def test_grunfeld_errors(run, error, flags, regressor):
    """The answers are in the article on standard errors of R's fixest 0.12.2."""
    found = run("twfe", "grunfeld", f"--outcome invest --unit firm --time year {regressor} capital {flags}")
    assert found.std_error.iloc[0] == pytest.approx(error, abs=1e-7)


def test_event_study_on_base_did(run, expected):
    flags = "--outcome y --unit id --time period --treated treat*post --covariates x1 --cluster unit"
    found, answer = run("event_study", "base_did", flags), expected["base_did"]["event_study"]["value"]
    terms = ["x1", *(f"event_{step}" for step in range(-5, 5) if step != -1)]
    np.testing.assert_allclose(found.estimate[terms], answer["coef"], atol=1e-6)
    np.testing.assert_allclose(found.std_error[terms], answer["se"], atol=1e-6)


def test_sun_abraham_on_base_stagg(run, expected):
    found = run("sun_abraham", "base_stagg", "--outcome y --unit id --time year --cohort year_treated --covariates x1")
    answer = expected["base_stagg"]["sun_abraham"]["value"]
    for term in ("att", "x1"):
        assert_matches(found, term, {"att": answer[term], "se": answer[f"{term}_se"]})


def test_synthetic_did_on_proposition_99(run, expected, tmp_path):
    found = run(
        "synthetic_did", "california_prop99", "--outcome PacksPerCapita --unit State --time Year --treated treated"
    )
    answer = expected["california_prop99"]
    assert found.estimate["att"] == pytest.approx(answer["estimates"]["value"]["sdid"], abs=0.05)
    assert found.std_error["att"] == pytest.approx(answer["placebo_se"]["value"]["sdid"], rel=0.25)
    for kind, column in (("unit", "unit"), ("time", "period")):
        weights = (
            pd.read_csv(tmp_path / f"synthetic_did_{kind}_weights.csv", dtype={column: str}).set_index(column).weight
        )
        published = answer["sdid_weights"]["value"][kind]
        assert weights[list(published)].to_dict() == pytest.approx(published, abs=0.005)


def test_staggered_synthetic_did_on_quotas(run, expected):
    found = run("synthetic_did", "quota", "--outcome womparl --unit country --time year --treated quota --draws 20")
    answer = expected["quota"]["staggered_sdid"]["value"]
    assert found.estimate["att"] == pytest.approx(answer["att"], abs=0.05)
    for cohort in answer["by_cohort"]:
        assert found.weight[f"cohort_{cohort['cohort']}"] == pytest.approx(cohort["weight"], abs=1e-6)
