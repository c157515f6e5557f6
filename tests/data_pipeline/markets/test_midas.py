from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_pipeline import InputError
from data_pipeline.markets.midas import OUTCOMES, aggregate, parse, recognise
from data_pipeline.reading.formats import read_sheet
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sources import files_under
from tests.data_pipeline.files import MIDAS, SECURITY_HEADER, SECURITY_ROW, midas, midas_row, put, zipped


def test_sums_over_exchanges_come_before_ratios(built):
    found = built(
        {
            "apr24.csv": midas(
                midas_row(hidden=1, volume=10), midas_row(exchange="NYSE", trades=300, hidden=15, volume=30)
            )
        }
    )
    expected = [16 / 40, 0.5, np.log(321), np.log(401), np.log(3002), np.log(41), 3800 / 3001]
    assert found.daily[list(OUTCOMES)].iloc[0].tolist() == pytest.approx(expected)
    assert found.venues[["nasdaq_hidden_share", "other_hidden_share"]].iloc[0].tolist() == [0.1, 0.5]


def test_the_odd_lot_share_leaves_amex_out_and_nothing_else_does(built):
    amex = midas_row(exchange="Amex", trades=300).replace(",150,", ",3,")
    found = built({"apr24.csv": midas(midas_row(), midas_row(exchange="NYSE"), amex, amex.replace("AAPL", "IMO"))})
    np.testing.assert_array_equal(found.daily.odd_lot_share, [0.5, np.nan])
    assert found.venues.other_odd_lot_share[0] == 0.5 and found.daily.log_trades[0] == pytest.approx(np.log(501))


@pytest.mark.parametrize("day", ["2017-05-01", "2018-04-09", "2018-05-21", "2019-11-04", "2025-11-03"])
def test_each_change_of_definitions_is_reported_when_a_sample_spans_it(built, day):
    days = [f"{pd.Timestamp(day) + pd.Timedelta(days=shift):%Y%m%d}" for shift in (-3, 0, 1)]
    assert f"spans {day}" in built({"a.csv": midas(*map(midas_row, days[:2]))}).warnings
    assert "spans" not in built({"a.csv": midas(*map(midas_row, days[1:]))}).warnings


def test_the_two_real_rows(built, shared):
    path = shared / "sec" / "midas_quarterly_two_rows.csv"
    raw, daily = pd.read_csv(path), built({path.name: path.read_bytes()}).daily
    assert daily.ticker.tolist() == raw.Ticker.tolist() and daily.date.dt.year.tolist() == [2016, 2018]
    np.testing.assert_allclose(daily.hidden_share, raw["HiddenVol('000)"] / raw["TradeVolForHidden('000)"])
    np.testing.assert_allclose(daily.odd_lot_share, raw.OddLots / raw.TradesForOddLots)


def test_the_odd_lot_share_leaves_nyse_out_until_its_feed_changed(built):
    rows = [
        midas_row(day, exchange=exchange).replace(",50,", f",{odd_lots},")
        for day in (20170428, 20170501)
        for exchange, odd_lots in (("Nasdaq", 40), ("NYSE", 0))
    ]
    daily = built({"a.csv": midas(*rows)}).daily
    assert daily.odd_lot_share.tolist() == [0.4, 0.2] and daily.log_trades.tolist() == pytest.approx([np.log(201)] * 2)


def per_security(*days):
    """Lit volume is 8 and hidden volume 2, but the odd-lot rate's volume is 7."""
    return "\n".join(
        [SECURITY_HEADER, *(f"{day},Stock,A,10,5,5,9,8,500,2,10,2,10,900,80,30,100,1,7" for day in days), ""]
    )


def test_early_per_security_volume_is_rebuilt_and_its_trades_are_counted(built):
    found = built({"a.csv": per_security(20170428, 20170501)})
    np.testing.assert_allclose(np.expm1(found.daily[["log_trade_volume", "log_trades"]]), [[10, 100], [7, 100]])
    counts = found.quality["daily"]["counts"]
    assert counts["rows_whose_trades_lack_nyse"] == counts["rows_with_volume_rebuilt_from_lit_and_hidden"] == 1


@pytest.mark.parametrize("damage", [("LitVol", "Other"), (",9,8,", ",9,,")])
def test_early_volume_that_cannot_be_rebuilt_is_missing_and_counted(built, damage):
    found = built({"a.csv": per_security(20170428, 20170501).replace(*damage)})
    np.testing.assert_allclose(np.expm1(found.daily.log_trade_volume), [np.nan, 7])
    assert found.quality["daily"]["counts"]["log_trade_volume_missing_negative_or_blank"] == 1


def test_the_twelve_real_rows_of_the_2013_export(built, shared):
    path = shared / "sec" / "midas_2012_2013_twelve_rows.csv"
    raw, found = pd.read_csv(path), built({path.name: path.read_bytes()})
    assert found.daily.ticker.tolist() == raw.Ticker.tolist() and found.venues is None
    np.testing.assert_allclose(found.daily.hidden_share, raw["HiddenVol('000)"] / raw["TradeVolForHidden('000)"])
    np.testing.assert_allclose(np.expm1(found.daily.log_trades), raw.LitTrades + raw.Hidden)
    np.testing.assert_allclose(np.expm1(found.daily.log_trade_volume), raw["TradeVol('000)"])
    counts = found.quality["daily"]["counts"]
    assert counts["rows_with_odd_lot_share_of_all_trades"] == 12 and "rows_whose_trades_lack_nyse" not in counts


def test_a_file_that_lost_its_exchange_column_does_not_pass_for_the_export(built):
    copies = midas(midas_row(), midas_row(rank="")).replace("Exchange", "Other")
    assert built({"a.csv": copies}).daily.log_trades.tolist() == pytest.approx([np.log(101)])
    with pytest.raises(InputError, match="AAPL has several rows.*no column named Exchange"):
        built({"a.csv": midas(midas_row(), midas_row(exchange="NYSE", trades=300)).replace("Exchange", "Other")})


def by_venue(folder, venue, counts):
    trades = {"Nasdaq": 100, "Bats-Z": 200, "NYSE MKT": 400}
    text = midas(*(midas_row(exchange=name, trades=count) for name, count in trades.items()))
    (source,) = files_under(put(folder, {"a.csv": text}))
    (rows,) = parse(read_sheet(source, recognise, ReadOptions()), counts)
    return aggregate(rows, counts, venue).to_pandas()


@pytest.mark.parametrize(
    ("venue", "trades", "rows"),
    [("batsz", [200, 500], 1), ("amex", [400, 300], 1), ("nyseamerican", [400, 300], 1), ("nyse", [np.nan, 700], 0)],
)
def test_any_exchange_can_be_the_treated_venue(tmp_path, venue, trades, rows):
    daily = by_venue(tmp_path, venue, counts := Counter())
    np.testing.assert_allclose(np.expm1(daily[[f"{venue}_log_trades", "other_log_trades"]]), [trades])
    assert counts["rows_on_treated_venue"] == rows and "nasdaq_log_trades" not in daily


def test_the_treated_venue_cannot_take_the_name_of_the_rest(tmp_path):
    with pytest.raises(InputError, match="cannot be the treated venue"):
        by_venue(tmp_path, "other", Counter())


def test_tickers_stay_text(built):
    assert sorted(set(built({"apr24.csv": MIDAS}).daily.ticker)) == ["AAPL", "BRK.B", "NAN", "TRUE"]


@pytest.mark.parametrize("order", [1, -1])
def test_of_repeated_rows_the_fullest_is_kept(built, order):
    found = built({"apr24.csv": midas(*[midas_row(rank=""), midas_row(date="20240415.0"), midas_row()][::order])})
    assert found.daily[["log_trades", "mcap_rank"]].to_numpy().tolist() == [[pytest.approx(np.log(101)), 10]]
    assert found.quality["daily"]["counts"]["repeated_rows_dropped"] == 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"hidden": -1}, "negative"),
        ({"hidden": 11}, "above_denominator"),
        ({"hidden": 0, "volume": 0}, "zero_denominator"),
    ],
)
def test_an_impossible_share_is_missing_and_counted_and_the_rest_stay(built, fault, cause):
    found = built({"apr24.csv": midas(midas_row(**fault))})
    assert found.daily[list(OUTCOMES)].isna().iloc[0].tolist() == [True, *[False] * 6]
    assert found.quality["daily"]["counts"][f"hidden_share_missing_{cause}"] == 1


def test_the_same_data_twice_counts_once(built):
    archive = zipped(
        {"q2/inner.zip": zipped({"apr24.csv": MIDAS, "README.txt": "About"}), "__MACOSX/._apr24.csv": b"\0\5"}
    )
    files = {"q2.zip": archive, "q2 (1).zip": archive, "apr24.csv": MIDAS.replace("\n", "\r\n"), ".DS_Store": b"\0"}
    found = built(files | {"q2_2024_all.csv": f"{SECURITY_HEADER}\n{SECURITY_ROW}\n"})
    pd.testing.assert_frame_equal(found.daily, built({"apr24.csv": MIDAS}).daily)
    assert "overlap" in found.warnings and "Both MIDAS layouts" in found.warnings


def test_gaps_splices_and_definition_changes_are_reported(built):
    later = midas(midas_row(20251031), midas_row(20251104))
    found = built({"oct25.csv": later, "q2_2024_all.csv": f"{SECURITY_HEADER}\n{SECURITY_ROW}\n"})
    daily = found.quality["daily"]
    assert daily["missing_quarters"] == ["2024Q3", "2024Q4", "2025Q1", "2025Q2", "2025Q3"]
    assert "2025-11-03" in daily["missing_trading_days"] and "2024-05-27" not in daily["missing_trading_days"]
    assert "splices" in found.warnings and "round lots" in found.warnings


def test_an_exchange_or_many_tickers_that_vanish_and_a_cut_last_field_are_reported(built):
    full = [midas_row(20240415, f"T{number}", venue) for number in range(40) for venue in ("Nasdaq", "NYSE")]
    warnings = built({"apr24.csv": midas(*full, midas_row(20240416))[:-2]}).warnings
    assert "2 to 1 on 2024-04-16" in warnings and "40 to 1 on 2024-04-16" in warnings and "cut short" in warnings
    assert not built({"apr24.csv": MIDAS}).warnings


def test_a_ticker_that_stops_as_its_twin_starts_is_reported(built):
    rows = [
        midas_row(20240415, "FB"),
        midas_row(20240416, "META"),
        *(midas_row(day, "IBM", rank=3) for day in (20240415, 20240416)),
    ]
    changes = built({"apr24.csv": midas(*rows)}).quality["daily"]["possible_ticker_changes"]
    assert changes == [{"old": "FB", "new": "META", "date": "2024-04-16"}]


@settings(max_examples=15)
@given(
    st.dictionaries(
        st.tuples(
            st.sampled_from([20240415, 20240416, 20240501]),
            st.sampled_from(["A", "NA", "NULL", "BF.B"]),
            st.sampled_from(["Nasdaq", "Arca", "New"]),
        ),
        st.tuples(st.integers(1, 10**7), st.floats(0, 1), st.floats(0.001, 1e6), st.integers(1, 3)),
        min_size=1,
    ),
    st.randoms(),
)
def test_rows_come_back_whatever_their_order_copies_and_files(built, cells, random):
    rows = [
        midas_row(*key, trades=trades, hidden=share * volume, volume=volume)
        for key, (trades, share, volume, copies) in cells.items()
        for _ in range(copies)
    ]
    random.shuffle(rows)
    daily = built({f"{k}.csv": midas(*rows[k::2]) for k in range(min(2, len(rows)))}).daily
    raw = pd.DataFrame(
        [(*key[:2], trades, share * volume, volume) for key, (trades, share, volume, _) in cells.items()]
    )
    sums = raw.groupby([0, 1]).sum()
    assert list(zip(daily.date.dt.strftime("%Y%m%d").astype(int), daily.ticker, strict=True)) == list(sums.index)
    np.testing.assert_allclose(
        daily[["log_trades", "hidden_share"]], np.column_stack([np.log1p(sums[2]), sums[3] / sums[4]])
    )
