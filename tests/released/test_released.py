"""What the release wrote still opens, and what it accepted is still accepted."""

import importlib
import inspect
import json
import pkgutil
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_generic

from analyses.api import registry, script
from analyses.api.entry import analysis_of
from data_pipeline import read_table
from draci import OnlineDRACI
from draci.processes import BUND
from melo import command_line, config
from melo.run_all import main
from tests.analyses.naive import means_net_of_periods

HERE = Path(__file__).parent
PANELS = HERE / "study" / "panel"
INTERFACE = json.loads((HERE / "interface.json").read_text())


def assert_keeps(found, stored):
    """Every stored row has its values in today's table, which may have more rows and columns."""
    found, stored = (table.set_index(["outcome", "term"]) for table in (found, stored))
    columns = list(stored.select_dtypes("number"))
    # A band's critical value is drawn in single precision, whose last digit varies with the processor.
    for band in {"band_low", "band_high"} & set(columns):
        ours, theirs = ((table[band] - table.estimate) / table.std_error for table in (found.loc[stored.index], stored))
        np.testing.assert_allclose(ours, theirs, rtol=4 * np.finfo(np.float32).eps)
        columns.remove(band)
    pd.testing.assert_frame_equal(
        found.loc[stored.index, columns].astype(float), stored[columns].astype(float), rtol=1e-7, atol=1e-10
    )


def stored_result(path):
    """The stored table, with the three corrections made since.

    The release counted among Callaway-Sant'Anna's clusters a ticker that has no row in the periods compared.
    Without it, t has 18 degrees of freedom where it had 19. And its test of equal effects took variances from
    four or five units as known, where Welch's test allows for their noise. Its balance test took raw means of tickers
    that lack some days.
    """
    table = pd.read_csv(path)
    rows = table[(table.term == "callaway_santanna") | (path.stem == "callaway_santanna")]
    margin = stats.t.ppf(0.975, 18) * rows.std_error
    table.loc[rows.index, "ci_low"], table.loc[rows.index, "ci_high"] = rows.estimate - margin, rows.estimate + margin
    table.loc[rows.index, "p_value"] = 2 * stats.t.sf(abs(rows.estimate / rows.std_error), 18)
    if path.stem == "heterogeneity":
        groups = table[:-1]
        summaries = (groups.estimate, groups.error_by_unit**2 * groups.n_units, groups.n_units)
        table.loc[table.index[-1], "p_value"] = anova_generic(*summaries).pvalue
    if path.stem == "balance":
        rows = pd.read_parquet(PANELS / "daily.parquet").query("date < '2024-05-06'").dropna(subset="hidden_share")
        means = means_net_of_periods(rows.ticker, rows.date, rows.hidden_share)
        late = rows.groupby("ticker").adoption_date.first() >= "2024-05-13"
        welch = stats.ttest_ind(means[~late], means[late], equal_var=False)
        difference = means[~late].mean() - means[late].mean()
        table = table[["outcome", "term"]].assign(estimate=difference, p_value=welch.pvalue)
    return table


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("analyses.render.files.figure_files", lambda name, *_: {f"{name}.png": b"figure"})


@pytest.mark.parametrize(
    ("name", "time", "rows"), [("daily", "date", 534), ("daily_venues", "date", 534), ("monthly", "month", 40)]
)
def test_a_stored_panel_opens_whole(name, time, rows):
    stored = pd.read_parquet(PANELS / f"{name}.parquet")
    numbers, periods = list(stored.select_dtypes("number")), [time, "adoption_date"]
    labels = list(stored.columns.drop([*numbers, *periods]))
    found = read_table(PANELS / f"{name}.parquet", labels=labels, periods=periods, numbers=numbers)
    assert len(found) == rows and found.attrs["synthetic"]
    np.testing.assert_array_equal(found[numbers], stored[numbers])
    for column in labels:
        assert found[column].tolist() == stored[column].tolist()
    for column in periods:
        assert pd.to_datetime(found[column]).tolist() == pd.to_datetime(stored[column]).tolist()


@pytest.mark.parametrize("path", sorted(HERE.glob("results/*.csv")), ids=lambda path: path.stem)
def test_a_command_gives_its_stored_result_from_the_stored_panel(path, tmp_path):
    flags = [str(PANELS / "daily.parquet"), "--outcome", "hidden_share", "--out", str(tmp_path)]
    assert script.run(registry.load(path.stem), flags) == 0
    assert_keeps(pd.read_csv(tmp_path / path.name), stored_result(path))
    found, stored = (
        json.loads((folder / f"{path.stem}.json").read_text("utf-8")) for folder in (tmp_path, path.parent)
    )
    assert found.keys() >= stored.keys() and found["synthetic"] == stored["synthetic"]


def test_every_stored_setting_is_read_with_its_value():
    stored = tomllib.loads((HERE / "study.toml").read_text("utf-8"))
    found = config.load(HERE / "study.toml")
    assert stored.pop("format_version") == 1
    for section, values in stored.items():
        assert ({key: found[section][key] for key in values} if isinstance(values, dict) else found[section]) == values


def test_the_stored_study_runs_again_into_its_old_folder(tmp_path):
    out = shutil.copytree(HERE / "study", tmp_path / "study")
    (out / "notes.txt").write_text("mine")
    (out / "tables" / "twfe.tex").write_text("edited")
    assert main(["--config", str(HERE / "study.toml"), "--out", str(out), "--only", "twfe", "--jobs", "1"]) == 0

    # The old ledger is understood: only the edited file is set aside, and no old step passes for a current one.
    assert [path.read_text() for path in out.rglob("*.kept-*")] == ["edited"]
    assert (out / "notes.txt").read_text() == "mine"
    assert not json.loads((out / "manifest.json").read_text("utf-8"))["steps"]["twfe"]["reused"]
    for name in ("twfe.csv", "twfe_monthly.csv"):
        assert_keeps(*(pd.read_csv(folder / "results" / name) for folder in (out, HERE / "study")))
    for path in PANELS.glob("*.parquet"):
        stored = pd.read_parquet(path)
        pd.testing.assert_frame_equal(pd.read_parquet(out / "panel" / path.name)[stored.columns], stored)


def test_a_stored_stream_resumes_where_it_stopped(tmp_path):
    stream, stored = OnlineDRACI.load(HERE / "stream.npz"), json.loads((HERE / "stream.json").read_text())
    assert stream.quantiles.tolist() == pytest.approx(stored["quantiles"], nan_ok=True)
    stream.save(tmp_path / "again.npz")
    with np.load(HERE / "stream.npz") as old, np.load(tmp_path / "again.npz") as new:
        for name in ("rows", "scores"):
            np.testing.assert_array_equal(new[name], old[name])
    interval = stream.update([0.5, -0.5], 1, 2.0)
    assert {name: getattr(interval, name) for name in stored["next"]} == pytest.approx(stored["next"])


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_keeps_its_arguments_and_defaults(name):
    module, _, path = name.partition(":")
    owner, _, last = path.rpartition(".")
    home, arguments = pkgutil.resolve_name(f"{module}:{owner}"), INTERFACE["names"][name]
    assert hasattr(home, last) or last in getattr(home, "__dataclass_fields__", ())
    if arguments is None:
        return
    signature = inspect.signature(getattr(home, last))
    for place, argument in enumerate(arguments):
        key, _, default = argument.lstrip("*").partition("=")
        found = signature.parameters[key]
        if not argument.startswith("*"):
            assert list(signature.parameters)[place] == key and found.kind is found.POSITIONAL_OR_KEYWORD
        if default:
            assert ("BUND" if found.default is BUND else repr(found.default)) == default, key
    # No new argument is required.
    signature.bind(**{argument.lstrip("*").partition("=")[0]: None for argument in arguments})


def parser_and_required_words(command):
    module, *words = command.split()
    if module.startswith("analyses."):
        function = registry.load(module.removeprefix("analyses."))
        return script.parser_of(analysis_of(function)), ["panel.csv", "--outcome", "y", "--out", "out"]
    if module == "melo.run_all":
        return command_line.parser(), []
    required = {"build": "data --out out", "fetch": "--from 2023Q1 --to 2023Q1 --contact me --out out"}
    parser = importlib.import_module(f"{module}.__main__")._parser()
    return parser, [*words, *required[words[0]].split()] if words else []


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_a_released_command_takes_each_of_its_flags_and_choices(command):
    parser, required = parser_and_required_words(command)
    plain = parser.parse_args(required)
    for entry in INTERFACE["commands"][command]:
        flag, _, value = entry.partition(" ")
        tries = value.strip("{}").split(",") if value.startswith("{") else ["7"]
        parsed = [parser.parse_args([*required, flag, *[word] * bool(value)]) for word in tries]
        assert any(found != plain for found in parsed), flag
