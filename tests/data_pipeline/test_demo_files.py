import io
import struct
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from data_pipeline import InputError, build
from data_pipeline.markets import demo
from data_pipeline.markets.calendar import trading_days
from data_pipeline.markets.demo.packing import DemoZip

START, END = date(2017, 3, 1), date(2017, 6, 30)
# Before the sample, on a Saturday, and never.
ADOPTIONS = ["2017-02-22", "2017-03-11", None]


def adoption_of(tickers):
    return pd.Series([ADOPTIONS[ord(ticker[0]) % 3] for ticker in tickers], tickers, dtype="datetime64[s]")


def written(out, effect=0.02, **growth):
    demo.write_demo(out, demo.Size(40, 3, START, END, effect, **growth), adoption_of, jobs=1)
    build(out / demo.FILES, out / "panels", jobs=1)
    return out


@pytest.fixture(scope="module")
def growing(tmp_path_factory):
    return written(tmp_path_factory.mktemp("growing"), growth=2.0)


@pytest.fixture(scope="module")
def changes(growing, tmp_path_factory):
    """Each treated row's outcomes less those of the same market with no effect."""
    panels = [
        pd.read_parquet(out / "panels" / "daily.parquet")
        .merge(pd.read_parquet(out / "panels" / "daily_venues.parquet"))
        .set_index(["ticker", "date"])[["hidden_share", "nasdaq_hidden_share", "odd_lot_share"]]
        for out in (growing, written(tmp_path_factory.mktemp("none"), effect=0.0))
    ]
    rows = (panels[0] - panels[1]).reset_index()
    rows["adoption"] = adoption_of(pd.Index(rows.ticker)).to_numpy()
    rows = rows[rows.date >= rows.adoption]
    since = [len(trading_days(*span)) - 1 for span in zip(rows.adoption, rows.date, strict=True)]
    return rows.assign(days_since_adoption=since)


def test_the_effect_grows_for_60_trading_days_and_then_stays(changes):
    cohort = changes[changes.adoption == ADOPTIONS[1]]
    paths = cohort.pivot(index="days_since_adoption", columns="ticker", values="nasdaq_hidden_share")
    multiples = paths.div(paths.loc[0]).median(axis=1)
    np.testing.assert_allclose(multiples[[15, 30, 59, 60, 75]], [1.5, 2, 1 + 2 * 59 / 60, 3, 3], atol=0.01)


@pytest.mark.parametrize("outcome", ["hidden_share", "nasdaq_hidden_share"])
def test_the_truth_by_day_is_what_the_files_hold_and_averages_to_the_truth(growing, changes, outcome):
    by_day, by_ticker = (
        pd.read_csv(growing / name).set_index("outcome").loc[outcome] for name in (demo.TRUTH_BY_DAY, demo.TRUTH)
    )
    assert list(by_day) == ["days_since_adoption", "effect", "rows", "data"]
    found = changes.groupby("days_since_adoption")[outcome].mean()
    assert by_day.days_since_adoption.tolist() == found.index.tolist()
    assert np.median(np.abs(by_day.effect.to_numpy() - found)) < 1e-5  # on a few days a planted fault hides a row
    assert by_day.rows.sum() == by_ticker.rows.sum()
    assert by_day.effect @ by_day.rows == pytest.approx(by_ticker.effect @ by_ticker.rows, rel=1e-5)


def test_the_true_odd_lot_effect_follows_the_secs_rate_across_may_2017(growing, changes):
    truth = pd.read_csv(growing / demo.TRUTH).query("outcome == 'odd_lot_share'")
    assert np.average(truth.effect, weights=truth.rows) == pytest.approx(changes.odd_lot_share.mean(), rel=1e-3)


def test_resting_orders_take_longer_the_further_they_are_from_the_market(growing):
    rows = pd.read_csv(growing / demo.FILES / "DEMOQ201705.dat", sep="|", header=None, names=range(1, 27))
    timed, executed = rows[[12, 13, 14, 15, 16]], rows[10] + rows[11]
    assert (timed >= 0).all(axis=None) and (timed.sum(axis=1) <= executed).all()
    at_once = (rows[12] / executed).groupby(rows[5]).mean()
    assert at_once[11] == at_once[12] == 1 > at_once[13] > at_once[14] > at_once[15] > 0


@pytest.mark.parametrize("growth", [-1.5, 11, np.nan])
def test_an_impossible_growth_is_refused(tmp_path, growth):
    with pytest.raises(InputError, match="growth from -1 to 10"):
        written(tmp_path, growth=growth)


def test_a_zip_has_the_headers_that_any_program_reads():
    file, texts = io.BytesIO(), {"a.csv": b"1,2\n" * 500, "b.csv": b"3,4\n" * 70}
    with DemoZip(file) as archive:
        for name, text in texts.items():
            archive.deflate(name, [text[:7], text[7:]])
    archive = zipfile.ZipFile(file)
    assert {name: archive.read(name) for name in archive.namelist()} == texts
    for entry in archive.infolist():
        stated = struct.unpack_from("<H4x3L", file.getvalue(), entry.header_offset + 8)
        assert stated == (zipfile.ZIP_DEFLATED, entry.CRC, entry.compress_size, entry.file_size)
