"""The whole chain on the demo's files, and the two reports."""

import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

from melo.report import documents
from melo.report.published import compare
from melo.report.results import Results
from melo.steps.table import STEPS


def result(out, name):
    return pd.read_csv(out / "results" / f"{name}.csv").set_index(["outcome", "term"]).sort_index()


def test_every_step_runs_or_says_why_not(demo):
    manifest = json.loads((demo / "manifest.json").read_text())
    assert list(manifest["steps"]) == list(STEPS) and manifest["format_version"] == 1
    skipped = {name: reason for step in manifest["steps"].values() for name, reason in step["not_applicable"].items()}
    assert set(skipped) == {
        "event_study_monthly",
        "callaway_santanna_monthly",
        "switching",
        "triple_difference",
        "synthetic_control",
    }
    assert "no stagger" in skipped["event_study_monthly"]
    assert all(len(digest) == 64 for digest in manifest["inputs"].values())


def test_the_planted_effect_is_found_on_nasdaq_and_not_elsewhere(demo):
    truth = result(demo, "truth").loc["hidden_share"]
    planted = truth.truth.to_dict()
    assert planted.pop("on Nasdaq, long run") > 1.1 * planted["on Nasdaq"]
    assert planted == pytest.approx({"att": 0.03, "on Nasdaq": 0.075, "elsewhere": 0}, rel=0.1)
    assert ((truth.estimate - truth.truth).abs() < 3 * truth.std_error).all()
    venues = result(demo, "venue_contrast").loc["hidden_share"].p_value
    assert max(venues["nasdaq"], venues["att"]) < 0.001 and venues["other"] > 0.01


def test_only_the_two_planted_effects_are_findings(demo):
    verdicts = result(demo, "findings").verdict.droplevel("term")
    assert len(verdicts) == 14 and list(verdicts.index[verdicts == "changed"]) == ["hidden_share", "odd_lot_share"]


def test_the_panels_carry_the_schedule(demo):
    daily, monthly = (pd.read_parquet(demo / "panel" / f"{name}.parquet") for name in ("daily", "monthly"))
    dates = daily.groupby("ticker").adoption_date.first().astype(str)
    assert dates[["ZVZZT", "TRUE", "NAN", "BRK.B"]].tolist() == [f"2024-05-{day:02}" for day in (6, 8, 13, 15)]
    assert sorted((22 * monthly.exposure[monthly.month == "2024-05-01"]).round().unique()) == [12, 14, 17, 19]


def test_everything_says_that_it_is_synthetic(demo):
    for path in (*demo.glob("tables/*"), *demo.glob("results/*"), *demo.glob("*.tex"), demo / "report.html"):
        assert "synthetic" in path.read_text("utf-8").lower(), path
    assert not (demo / "results" / "paper.csv").exists()
    if shutil.which("pdftotext"):
        for path in demo.glob("figures/*.pdf"):
            assert b"Synthetic data" in subprocess.run(["pdftotext", path, "-"], capture_output=True, check=True).stdout


def test_macros_hold_the_tables_numbers(demo):
    macro = re.search(r"meloHiddenShareEstimate}{\\ensuremath{(.*?)}", (demo / "macros.tex").read_text())[1]
    assert float(macro) == pytest.approx(result(demo, "twfe").estimate["hidden_share", "att"], abs=5e-5)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("document", "most_pages"), [("report", 15), ("appendix", 60)])
def test_each_document_compiles_alone_with_nothing_past_the_margin(demo, tmp_path, document, most_pages):
    command = ["pdflatex", "-halt-on-error", "-output-directory", tmp_path, f"{document}.tex"]
    subprocess.run(command, cwd=demo, check=True, capture_output=True)
    log = (tmp_path / f"{document}.log").read_text("latin-1").replace("\n", "")
    assert "Overfull" not in log and int(re.search(r"\((\d+) pages", log)[1]) <= most_pages


def test_the_checks_are_the_headlines_and_raise_no_false_alarm(demo):
    findings, checks = (pd.read_csv(demo / f"results/{name}.csv") for name in ("findings", "checks"))
    assert checks.method.tolist() == checks.outcome.map(findings.set_index("outcome").method).tolist()
    assert not findings.cautions.str.contains("pre_trend|placebo", na=False).any()
    truth = result(demo, "truth").xs("att", level="term").estimate
    assert truth[findings.outcome].tolist() == pytest.approx(findings.estimate.tolist())


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


def opened(browser, path, width):
    page = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page()
    page.trouble = []
    page.on("pageerror", lambda error: page.trouble.append(error))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or page.trouble.append(request.url))
    page.goto(path.as_uri())
    assert not page.locator("#appendix").get_attribute("open")
    page.click("#appendix > summary")
    return page


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_works_offline_and_fits_the_screen(demo, browser, tmp_path, width):
    shutil.copy(demo / "report.html", tmp_path)
    page = opened(browser, tmp_path / "report.html", width)
    assert re.match(r"Hidden share rose by \d\.\d+ percentage points", page.locator(".findings li").first.inner_text())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == len(
        list(demo.glob("figures/*.png"))
    )
    assert page.locator("table").count() == len(list(demo.glob("tables/*"))) + 2 and not page.trouble


def test_a_reader_can_look_up_a_tickers_own_effect(demo, browser):
    page = opened(browser, demo / "report.html", 1280)
    section, units = (
        page.locator("#own-effects"),
        pd.read_csv(demo / "results/unit_effects_units.csv").set_index("unit"),
    )
    section.locator("input").fill("true")
    shown = re.fullmatch(
        r"TRUE, Hidden share: the effect is (\S+), with an interval from (\S+) to (\S+)\.",
        section.locator("figcaption").inner_text(),
    )
    assert list(map(float, shown.groups())) == pytest.approx(
        units.loc["TRUE", ["effect", "low", "high"]].tolist(), abs=1e-3
    )
    assert [section.locator(f"circle.{name}").count() for name in ("observed", "predicted")] == [15, 5]
    assert section.locator("rect.interval").is_visible()
    section.locator("input").fill("brk b")
    assert "BRK.B: its effect is not identified" in section.locator("figcaption").inner_text()
    assert not section.locator("svg").is_visible() and not page.trouble


def test_ten_thousand_tickers_can_be_searched_and_sorted(browser, tmp_path):
    names = [f"T{number}" for number in range(9999)] + ["</SCRIPT><B>"]
    numbers = {"cate": range(-5000, 5000), "ci_low": 0, "ci_high": 1, "pi_low": float("-inf"), "pi_high": float("nan")}
    pd.DataFrame({"unit": names, **numbers, "std_error": 1, "outcome": "y"}).to_csv(tmp_path / "units.csv")
    results = Results(lambda _: tmp_path / "units.csv", ["results/cate_units.csv"])
    content = documents.Content("Title", True, {"unit": "ticker"}, [], "", [], [], [], {})
    (tmp_path / "page.html").write_text(documents.to_html(content, results, {"y": "Y"}), "utf-8")
    page = opened(browser, tmp_path / "page.html", 1280)
    rows = page.locator("#forest-effects tbody tr")
    assert rows.count() == 25 and page.inner_text(".position") == "1 to 25 of 10,000"
    for _ in range(2):
        page.get_by_role("button", name="CATE").click()
    assert rows.first.locator("td").all_inner_texts()[:6] == ["</SCRIPT><B>", "4999.0", "0.0", "1.0", "-∞", "--"]
    page.fill("input", "t12")
    assert rows.first.locator("td").first.inner_text() == "T12" and page.inner_text(".position").endswith("of 111")
    page.click(".next")
    assert page.inner_text(".position").startswith("26 to 50") and not page.trouble


def test_a_whole_study_has_a_counterpart_of_every_figure_of_the_paper(demo):
    _, frame = compare(Results(demo.joinpath, [f"results/{path.name}" for path in demo.glob("results/*.csv")]))
    blank = frame.term[frame.estimate.isna()]
    assert blank.tolist() == []
    placebo = pd.read_csv(demo / "results/placebo.csv").set_index("outcome").loc["log_lit_trades"]
    own = frame.set_index(["outcome", "term"]).sort_index().loc[[("log_lit_trades", "placebo:att")]].iloc[0]
    assert (own.estimate, own.p_value, own.paper_estimate) == (placebo.estimate, placebo.p_value, 0.056)


def test_the_forests_covariates_are_in_the_appendix_alone(demo):
    report, appendix = ((demo / f"{name}.tex").read_text("utf-8") for name in ("report", "appendix"))
    assert "Calibration factor" in report and "Linear slope on" not in report and "Linear slope on" in appendix
