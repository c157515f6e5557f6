"""study.toml, override lists and listing files, as people write them."""

from datetime import date

import pandas as pd
import pytest

from data_pipeline import InputError, ReadOptions
from melo import config
from melo.listing import read_listing
from melo.run_all import main
from melo.schedule import Schedule
from tests.data_pipeline.files import put
from tests.data_pipeline.forms import FORMS
from tests.data_pipeline.reading.test_forms import rows_of

CLEAN = '# Étude\nseed = 3\n[sample]\nstart = 2023-04-15\n[cate]\nalpha = 0.05\noutcomes = ["log_trades"]\n'
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "lone returns": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.replace("seed", "Seed").replace("[cate]", "[CATE]").replace("log_trades", "Log_Trades"),
    "curly quotes": CLEAN.replace('"log_trades"', "\u201clog_trades\u201d"),
    "hard spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "quoted numbers": CLEAN.replace("0.05", '"0,05"').replace("= 3", '= "3"'),
    "text for a list": CLEAN.replace('["log_trades"]', '"log_trades"'),
    **{
        day: CLEAN.replace("2023-04-15", day)
        for day in ('"2023-04-15"', '"15/04/2023"', '"April 15, 2023"', "20230415", "2023-04-15T00:00:00")
    },
}
OVERRIDES = "ticker,adoption_date\nNAN,2024-04-15\nbrk b,2024-05-06\nZION,never\n"


def load(folder, content):
    return config.load(put(folder, {"study.toml": content}) / "study.toml")


def dates_under(folder, name, content):
    put(folder, {name: content})
    schedule = Schedule(load(folder, f"[schedule]\noverrides = '{name}'")["schedule"], ReadOptions())
    return schedule.dates(pd.Index(["NAN", "BRK.B", "ZION", "ZM"])).dt.strftime("%m-%d").fillna("never").tolist()


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_gives_the_clean_files_settings(tmp_path, form):
    settings = load(tmp_path, SAVED[form])
    assert settings == load(tmp_path, CLEAN)
    assert (settings["seed"], settings["sample"]["start"], settings["cate"]["alpha"]) == (3, date(2023, 4, 15), 0.05)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[cate]\nalhpa = 0.1", "unknown key 'cate.alhpa'. Did you mean 'alpha'"),
        ("[smaple]", "Did you mean 'sample'"),
        ("[cate]\nalpha = 5", "between"),
        ("[cate]\nalpha = 0,1", "line 2.*numbers as 0.1"),
        ("seed = true", "whole number"),
        ('[outcomes]\ndaily = ["hiden_share"]', "Did you mean 'hidden_share'"),
        ('[sample]\nstart = "03/04/2024"', "--date-order"),
        ("[sample]\nstart = 2026-01-01", "before sample.end"),
        ('[schedule]\nletters = { "A-M" = 2024-05-06, "M-Z" = 2024-05-08 }', "gives M two dates"),
        ('[schedule]\noverrides = "C:\\Users\\list.csv"', "single quotes"),
        ("format_version = 3", "Upgrade melo"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        load(tmp_path, content)


def test_the_written_copy_loads_as_the_defaults_and_is_never_overwritten(tmp_path):
    flags = ["--write-config", str(tmp_path / "mine.toml")]
    assert [main(flags), main(flags)] == [0, 2]
    assert config.load(tmp_path / "mine.toml") == config.load()


@pytest.mark.parametrize("form", FORMS)
def test_overrides_in_any_form(tmp_path, form):
    suffix, saved = FORMS[form](rows_of(OVERRIDES))
    assert dates_under(tmp_path, f"list.{suffix}", saved) == ["04-15", "05-06", "never", "05-06"]


def test_a_ticker_with_two_dates_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"list\.csv: NAN has two"):
        dates_under(tmp_path, "list.csv", OVERRIDES + "nan,2024-05-01\n")


@pytest.mark.parametrize(
    "content",
    [
        "Symbol|Security Name|Test Issue\nAAPL|Apple Inc.|N\nNA|Nano Labs|N\nFile Creation Time: 0506202421:31||\n",
        "Nasdaq Traded|Symbol|Listing Exchange|NASDAQ Symbol\nY|AAPL|Q|AAPL\nY|IBM|N|IBM\nY|NA|Q|NA\n"
        "File Creation Time: 05062024|||\n",
        "symbol\nAAPL\nNA\n",
    ],
)
def test_nasdaqs_symbol_directories(tmp_path, content):
    assert read_listing(put(tmp_path, {"listed.txt": content}) / "listed.txt", ReadOptions()) == ["AAPL", "NA"]
