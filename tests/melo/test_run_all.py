"""Caching, partial data, and the options of run_all."""

import json
import os
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pytest

import melo
from melo.run_all import main
from melo.steps.exhibit import Exhibit
from melo.steps.table import SHARING, STEPS
from tests.data_pipeline.files import RULE_605, put, zipped
from tests.data_pipeline.server import serving

TINY = "[demo]\ntickers = 120\nexchanges = 2\nstart = 2024-04-01\nend = 2024-06-30\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run with these settings, and give the steps that were not reused."""
    monkeypatch.setattr("analyses.render.files.figure_files", lambda name, *_: {f"{name}.png": b"figure"})

    def run(*flags, settings="", out="out"):
        put(tmp_path, {"study.toml": settings + "\n" + TINY})
        assert main(["--config", str(tmp_path / "study.toml"), "--out", str(tmp_path / out), *map(str, flags)]) == 0
        steps = json.loads((tmp_path / out / "manifest.json").read_text())["steps"]
        return [name for name, step in steps.items() if not step["reused"] and name != "identification"]

    return run


def contents(out):
    return {
        path.relative_to(out): path.read_bytes()
        for folder in ("results", "tables", "panel")
        for path in (out / folder).iterdir()
    }


@pytest.fixture
def unmarked(run, tmp_path):
    """The demo's MIDAS files without the mark that says they are synthetic, to stand in for a user's."""
    run("--only", "identification", out="source")
    with zipfile.ZipFile(next((tmp_path / "source/demo/files").glob("individual*.zip"))) as outer:
        inner = zipfile.ZipFile(outer.open(outer.namelist()[0]))
        return zipped({name: inner.read(name) for name in inner.namelist() if name.endswith(".csv")})


def test_only_what_changed_is_run_again_and_nothing_stale_stays(run, tmp_path):
    steps = ("--only", "twfe,event_study,randomization")
    assert run(*steps) == ["twfe", "event_study", "randomization"]
    first = contents(tmp_path / "out")
    assert run(*steps) == []
    assert run("--only", "twfe", settings="[event_study]\nweeks = 2") == []
    assert (
        not list((tmp_path / "out").glob("*/event_study*"))
        and "Event study" not in (tmp_path / "out/report.tex").read_text()
    )
    (tmp_path / "out/tables/twfe.tex").write_text("my edit")
    assert run(*steps) == ["twfe", "event_study"]
    assert contents(tmp_path / "out") == first | {Path("tables/twfe.kept-1.tex"): b"my edit"}
    assert run(*steps, "--seed", 1) == ["twfe", "event_study", "randomization"]


@pytest.mark.slow
def test_the_same_seed_gives_the_same_files(run, tmp_path):
    for out in ("a", "b"):
        run("--only", "callaway_santanna,wild_bootstrap,cate", settings="[cate]\ntrees = 8", out=out)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_steps_that_share_fits_are_steps():
    shared = [step for group in SHARING for step in group]
    assert set(shared) <= set(STEPS) and len(shared) == len(set(shared))


@pytest.mark.slow
def test_a_second_process_changes_no_file_even_if_it_is_killed(run, tmp_path, monkeypatch):
    steps, here, kill = ("--only", "twfe,power,imputation,bacon,robustness,sensitivity"), [], False
    make = Exhibit.make

    def made_here(exhibit, study):
        here.append(exhibit.name)
        # This process is so much the quicker to start that it must wait for the other to claim a step.
        while study.mapped and not (study.mapped.parent / "sensitivity.claimed").exists():
            time.sleep(0.05)
        for child in psutil.Process().children() if kill and exhibit.name == "identification" else []:
            if "melo.second" in " ".join(child.cmdline()):
                child.kill()
                child.wait()
                (study.mapped.parent / "sensitivity.done").unlink(missing_ok=True)  # as if it had not got so far
        return make(exhibit, study)

    monkeypatch.setattr(Exhibit, "make", made_here)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr("melo.study._FEWEST_CELLS_TO_MAP", 0)
    run(*steps, "--jobs", "1", out="one")
    here.clear()
    run(*steps, out="two")
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    assert "twfe" in here and "sensitivity" not in here
    kill = True
    run(*steps, out="killed")
    assert "sensitivity" in here and contents(tmp_path / "two") == contents(tmp_path / "killed")


def test_an_interrupted_run_leaves_the_last_one_whole(run, tmp_path, monkeypatch):
    run("--only", "twfe")
    before = contents(tmp_path / "out")

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("analyses.power.first_term", interrupt)
    assert (
        main(
            [
                "--config",
                str(tmp_path / "study.toml"),
                "--out",
                str(tmp_path / "out"),
                "--seed",
                "5",
                "--only",
                "twfe,power",
            ]
        )
        == 130
    )
    assert contents(tmp_path / "out") == before


@pytest.mark.slow
def test_never_treated_tickers_open_up_the_monthly_estimators(run, tmp_path):
    run("--only", "identification", out="source")
    tickers = pd.read_parquet(tmp_path / "source/panel/daily.parquet").ticker.unique()[::3]
    put(
        tmp_path,
        {"never.csv": "ticker,adoption_date\nGONE,never\n" + "".join(f"{ticker},never\n" for ticker in tickers)},
    )
    run("--only", "identification,callaway_santanna", settings='[schedule]\noverrides = "never.csv"')
    facts = pd.read_csv(tmp_path / "out/results/identification.csv").set_index("term").estimate
    assert facts["never_treated"] == len(tickers) and facts["clean_horizon"] == 38
    assert (tmp_path / "out/results/callaway_santanna_monthly.csv").exists()
    assert "not in the data: GONE" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_month_that_the_sample_splits_is_left_out(run, tmp_path):
    run("--only", "dimensions", settings="[sample]\nstart = 2024-04-02\nend = 2024-06-28")
    assert set(pd.read_parquet(tmp_path / "out/panel/monthly.parquet").month.dt.month) == {5, 6}


def test_with_one_source_the_other_steps_say_why(run, tmp_path, capsys):
    run("--data", put(tmp_path / "data", {"a.dat": RULE_605 + RULE_605.replace("202404", "202405")}))
    said = " ".join(capsys.readouterr().out.split())
    assert "The sample has no MIDAS rows" in said and (tmp_path / "out/results/dimensions.csv").exists()


def test_fetch_gets_the_samples_quarters_and_real_data_get_the_papers_table(run, tmp_path, unmarked):
    with serving({"individual_security_exchange_2024_q2.zip": unmarked}) as site:
        flags = ["--fetch", "--base-url", site.url, "--contact", "Desk desk@example.org", "--data", tmp_path / "data"]
        run(*flags, "--only", "twfe", settings="[sample]\nstart = 2024-04-10\nend = 2024-06-15")
    paper, twfe = (pd.read_csv(tmp_path / f"out/results/{name}.csv") for name in ("paper", "twfe"))
    assert len(site.requests) == 1 and paper.paper_estimate[0] == 0.036 and paper.estimate[0] == twfe.estimate[0]
    assert "outside the sample" in (tmp_path / "out/panel/quality.json").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--only", "twef"], "Did you mean 'twfe'"),
        (["--data", "nowhere"], "no such folder"),
        (["--config", "none.toml"], "no such file"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, capsys, flags, message):
    assert main([*flags, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_files_outside_the_sample_are_explained(tmp_path, capsys):
    data = put(tmp_path / "data", {"a.dat": RULE_605.replace("202404", "201904")})
    assert main(["--data", str(data), "--out", str(tmp_path / "out")]) == 2
    assert "the files cover 2019-04 to 2019-04" in capsys.readouterr().err


def test_results_inside_the_data_folder_are_not_read_as_data(run, tmp_path):
    flags = ["--data", put(tmp_path / "data", {"a.dat": RULE_605}), "--only", "twfe"]
    assert [run(*flags, out="data/results") for _ in range(2)] == [["twfe"], []]
    assert main([*map(str, flags), "--out", str(tmp_path / "data")]) == 2


def test_a_moved_output_folder_is_still_current(run, tmp_path):
    run("--only", "twfe")
    shutil.move(tmp_path / "out", tmp_path / "moved")
    assert run("--only", "twfe", out="moved") == []


def test_help_loads_no_heavy_library():
    code = "import sys, melo.run_all, melo.simulate.__main__, analyses.gains, analyses.estimators; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, cwd=Path(__file__).parents[2]
    )
    assert not {b"sklearn", b"econml", b"pyfixest", b"matplotlib", b"statsmodels", b"numba"} & set(
        loaded.stdout.split()
    )


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_no_process_outlives_a_study_that_is_stopped(tmp_path, how):
    command = [sys.executable, "-m", "melo", "--example", "castle", "--jobs", "2", "--out", tmp_path]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as study:
        while not list(tmp_path.glob(".melo/staging/*/cohorts.claimed")):
            assert study.poll() is None
            time.sleep(0.05)
        children = study.children()
        assert children
        getattr(study, how)()
        code, alive = study.wait(30), psutil.wait_procs(children, 15)[1]
        left = [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]
        for child in left:
            child.kill()
        said = study.stderr.read()
    assert not left
    assert how == "kill" or (code == 143 and "Earlier outputs are intact" in said and "Traceback" not in said)


def test_a_command_without_a_figure_starts_lightly_and_still_collects_garbage(tmp_path):
    melo.example("castle").to_csv(rows := tmp_path / "castle.csv", index=False)
    code = (
        "import gc, sys; from melo.run_all import main; main(); "
        "print('matplotlib' in sys.modules, gc.get_freeze_count() > 10_000, gc.isenabled())"
    )
    flags = ["--unit", "sid", "--time", "year", "--cohort", "first_year", "--outcome", "l_homicide"]
    words = [sys.executable, "-c", code, "twfe", rows, *flags, "--out", tmp_path / "out"]
    assert subprocess.run(words, capture_output=True, text=True, check=True).stdout.endswith("False True True\n")
