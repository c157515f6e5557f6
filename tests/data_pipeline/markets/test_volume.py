"""Exchanges' and FINRA's daily volume files, from raw text to outcomes."""

import string
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_pipeline import InputError, build
from data_pipeline.markets.calendar import trading_days
from data_pipeline.markets.suffixes import spell_across_venues
from data_pipeline.markets.volume_outcomes import UNKNOWN, daily_outcomes
from tests.data_pipeline.volume_files import exchange_file, finra_file

DAYS = trading_days("2018-03-01", "2018-03-14")
TICKERS = ["".join(pair) for pair in product(string.ascii_uppercase, "AB")]


def built(folder):
    quality = build(folder, folder / "out")
    return pd.read_parquet(folder / "out" / "volume.parquet"), quality


def two_venues(folder):
    for day, venue in product(DAYS, ("NYSE", "ARCA")):
        exchange_file(folder, venue, day, dict.fromkeys(TICKERS, (10, 40)))


def outcomes(rows, treated="nyse", others=("arca",)):
    return daily_outcomes(rows.astype({"ticker": "category"}), treated, others).set_index(["ticker", "date"])


def test_each_layout_is_read_by_name_and_finras_n_is_not_the_nyse(tmp_path):
    exchange_file(tmp_path, "NYSE", DAYS[0], {"NAN": (1, 5)}, exempt=False)
    exchange_file(tmp_path, "ARCA", DAYS[0], {"NAN": (2, 7)})
    finra_file(tmp_path, DAYS[0], {"NAN": (3, 9), "TpC": (1, 2), "TPC": (4, 4)}, market="N")
    rows, _ = built(tmp_path)
    assert list(rows) == ["ticker", "date", "venue", "volume", "short_volume"]
    assert rows.drop(columns="date").to_numpy().tolist() == [
        ["NAN", "arca", 7, 2], ["NAN", "finra", 9, 3], ["NAN", "nyse", 5, 1],
        ["TPC", "finra", 4, 4], ["TpC", "finra", 2, 1],
    ]  # fmt: skip


@pytest.mark.parametrize(("stated", "message"), [(3, "count of 3 rows, but it holds 2"), ("", "ends with its count")])
def test_a_wrong_or_absent_finra_count_is_refused_by_name(tmp_path, stated, message):
    finra_file(tmp_path, DAYS[0], {"A": (1, 2), "B": (1, 2)}, stated=stated)
    with pytest.raises(InputError, match=f"CNMSshvol20180301.txt: .*{message}"):
        built(tmp_path)


def test_a_facilitys_file_is_not_added_to_the_consolidated_one(tmp_path):
    finra_file(tmp_path, DAYS[0], {"A": (1, 9)})
    finra_file(tmp_path, DAYS[0], {"A": (1, 4)}, market="Q", prefix="FNSQ")
    rows, quality = built(tmp_path)
    assert rows.volume.tolist() == [9]
    assert quality["volume"]["counts"]["facility_rows_dropped_for_the_consolidated_file"] == 1


def test_a_missing_file_is_named_and_is_no_zero(tmp_path):
    two_venues(tmp_path)
    (tmp_path / "NYSEshvol20180305.txt").unlink()
    rows, quality = built(tmp_path)
    assert quality["volume"]["missing_trading_days"] == {"nyse": ["2018-03-05"]}
    assert any("nyse" in warning and "2018-03-05" in warning for warning in quality["warnings"])
    day = outcomes(rows).xs("2018-03-05", level="date")
    assert day[["venue_share", "short_share", "log_volume", "nyse_log_volume"]].isna().all(axis=None)
    assert (day.other_short_share == 0.25).all() and day[UNKNOWN].notna().all()


@pytest.mark.parametrize(
    ("lines_lost", "bytes_lost"), [(0, 3), (0, 4), (0, 6), (0, 13), (0, 19), (8, 0), (8, 2), (51, 0)]
)
def test_a_file_cut_short_is_named_and_is_no_zero(tmp_path, lines_lost, bytes_lost):
    two_venues(tmp_path)
    path = tmp_path / "NYSEshvol20180307.txt"
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[: len(lines) - lines_lost])[: -bytes_lost or None])
    try:
        rows, quality = built(tmp_path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert any(path.name in warning for warning in quality["warnings"])
        assert outcomes(rows).xs("2018-03-07", level="date").venue_share.isna().all()


def test_tickers_that_join_a_venue_do_not_make_earlier_files_look_cut(tmp_path):
    for at, day in enumerate(DAYS):
        exchange_file(tmp_path, "NYSE", day, dict.fromkeys(TICKERS if at > 4 else TICKERS[:20], (1, 2)))
    assert not built(tmp_path)[1]["warnings"]


def test_a_shorter_copy_never_replaces_the_whole_file(tmp_path):
    exchange_file(tmp_path, "NYSE", DAYS[0], dict.fromkeys(TICKERS, (1, 2)))
    (tmp_path / "z").mkdir()
    exchange_file(tmp_path / "z", "NYSE", DAYS[0], dict.fromkeys(TICKERS[:5], (1, 2)))
    rows, quality = built(tmp_path)
    assert len(rows) == len(TICKERS) and "Two different files" in quality["warnings"][0]


def test_no_row_is_zero_volume_but_not_for_a_suffix_on_the_nyse(tmp_path):
    exchange_file(tmp_path, "NYSE", DAYS[0], {"B": (10, 30)})
    exchange_file(tmp_path, "ARCA", DAYS[0], {"A": (5, 20), "ALL-A": (1, 4), "B": (20, 90), "C~X": (1, 1)})
    exchange_file(tmp_path, "Amex", DAYS[0], {"ALL PRA": (2, 4)})
    rows, quality = built(tmp_path)
    found = outcomes(rows, others=("arca", "amex")).droplevel("date")
    assert found.venue_share[["A", "B"]].tolist() == [0, 0.25] and found.nyse_log_volume["A"] == 0
    assert found.loc["B", ["short_share", "log_volume"]].tolist() == [0.25, np.log1p(120)]
    assert np.isnan(found.venue_share["ALLpA"]) and found.other_short_share["ALLpA"] == 3 / 8
    assert quality["volume"]["unmatched_tickers"] == ["C~X"]
    assert quality["volume"]["counts"]["rows_with_an_unknown_suffix"] == 1


SUFFIXES = [
    (" PRA", "-A", "pA"), (" PR", "-", "p"), (" B", ".B", "/B"), (" WS", "+", "/WS"), (" WSA", "+A", "/WS/A"),
    (" RT", "^", "r"), (" WI", "#", "w"), (" U", ".U", "/U"), (" PRBCL", "-B*", "pB/CL"), (" CL", "*", "/CL"),
]  # fmt: skip


@given(st.text(string.ascii_uppercase, min_size=1, max_size=4))
def test_venues_agree_on_one_security_and_no_two_securities_merge(root):
    spelled = [{spell_across_venues(root + suffix) for suffix in same} for same in SUFFIXES]
    assert all(len(names) == 1 for names in spelled)
    assert len(set().union(*spelled, {root, root + "PA", root + "R"})) == len(SUFFIXES) + 3
