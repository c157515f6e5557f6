import gzip
import os
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_pipeline import InputError
from data_pipeline.markets import rule605
from data_pipeline.markets.parts import stack
from data_pipeline.markets.quality import describe
from data_pipeline.reading.formats import read_sheet
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sources import files_under
from tests.data_pipeline.files import NEW_HEADER, RULE_605, Built, new_row, old_row, put, zipped

OUTCOMES = ("effective_spread", "realized_spread", "fill_rate", "price_improvement", "execution_seconds")
ONE_ROW = [0.02, 0.005, 0.5, (500 * 0.01 - 100 * 0.02) / 1000, (500 * 0.5 + 400 * 1.5 + 100 * 2.5) / 1000]


def outcomes(found):
    return found.monthly[list(OUTCOMES)].iloc[0].tolist()


def test_citadels_real_report_gives_both_check_figures(built, shared):
    found = built({"TCDRG202212.dat": (shared / "sec" / "TCDRG202212.dat").read_bytes()})
    (report,) = found.quality["monthly"]["reports"]
    assert found.monthly.ticker.nunique() == 10_396
    assert 100 * report["price_improvement"] == pytest.approx(1.40304635, abs=5e-9)
    assert report["effective_over_quoted"] == pytest.approx(0.24804554, abs=5e-9)


@pytest.mark.parametrize("filler", ["||||||||", "0|0|0|0|0|0|0|0|0"])
def test_resting_orders_do_not_dilute_marketable_fields(built, filler):
    found = built({"a.dat": f"{old_row()}\n{old_row(kind=14).replace('||||||||', filler, 1)}\n"})
    assert outcomes(found) == pytest.approx(ONE_ROW)


def test_a_blank_average_leaves_numerator_and_denominator(built):
    assert outcomes(built({"a.dat": f"{old_row(effective='-0.02')}\n{old_row(size=22, effective='')}\n"}))[
        0
    ] == pytest.approx(-0.02)


@pytest.mark.parametrize("header", [f"{NEW_HEADER}\n", ""])
def test_the_55_field_layout_matches_the_old_and_the_break_is_flagged(built, header):
    rows = [new_row(), new_row(lot="ODD"), new_row(kind="MXXNY")]
    found = built({"new.txt": header + "\n".join(rows), "old.dat": old_row(month=202607)})
    np.testing.assert_allclose(found.monthly[list(OUTCOMES)], [ONE_ROW, ONE_ROW])
    assert found.quality["monthly"]["layout_break"] == "2026-08"
    assert found.quality["monthly"]["counts"]["odd_lot_fractional_or_stop_rows_left_out"] == 2


def with_fields(row, **fields):
    return "|".join(str(fields.get(f"f{number}", cell)) for number, cell in enumerate(row.split("|"), start=1))


@pytest.mark.parametrize("ending", ["\n", "\r\n\r\n", ""])
def test_a_nil_report_is_counted_and_the_build_goes_on(built, ending):
    found = built({"nil.zip": zipped({"NONE202608.txt": NEW_HEADER + ending}), "a.txt": new_row() + "\n"})
    assert outcomes(found) == pytest.approx(ONE_ROW) and found.quality["monthly"]["counts"]["nil_reports"] == 1
    assert "no rows: 1 (nil.zip/NONE202608.txt)" in " ".join(describe(found.quality))


def test_nil_reports_alone_or_a_cut_header_are_refused(built):
    with pytest.raises(InputError, match="Nil reports.*nil.txt"):
        built({"nil.txt": NEW_HEADER})
    with pytest.raises(InputError, match="cut short"):
        built({"cut.txt": NEW_HEADER[:-30], "a.txt": new_row()})


@pytest.mark.parametrize("header", [f"{NEW_HEADER}\n", ""])
@pytest.mark.parametrize("price", [{"f32": 20}, {"f9": 40_000}])
@pytest.mark.parametrize("fault", [{"f34": 25}, {"f30": -25}, {"f38": 25}, {"f43": 25}])
def test_a_spread_above_the_price_is_flagged_counted_and_left_out(built, header, price, fault):
    rows = [new_row(), with_fields(new_row(), f6=2, **price, **fault), with_fields(new_row("Z"), **price, f34=19)]
    found = built({"a.txt": header + "\n".join(rows) + "\n"})
    assert outcomes(found) == pytest.approx(ONE_ROW) and found.monthly.effective_spread[1] == 19
    assert found.monthly.fill_rate_weight[0] == 4000 and "1 Rule 605 rows have a spread" in found.warnings


def test_with_no_price_only_a_spread_that_no_stock_has_is_left_out(built):
    found = built({"a.dat": "\n".join(old_row(ticker, effective=2500) for ticker in ("AAPL", "BRK A"))})
    np.testing.assert_array_equal(found.monthly.effective_spread, [np.nan, 2500])
    assert found.quality["monthly"]["counts"]["rows_with_impossible_spreads_left_out"] == 1


@pytest.mark.parametrize("header", [f"{NEW_HEADER}\n", ""])
def test_short_rows_are_padded_with_a_warning_unless_the_file_was_cut(built, header):
    short = header + "|".join(with_fields(new_row(), f6="0.0").split("|")[:44])
    found = built({"a.txt": short + "\n"})
    assert outcomes(found) == pytest.approx(ONE_ROW) and "short of its last fields in 1 rows" in found.warnings
    with pytest.raises(InputError, match="cut short"):
        built({"a.txt": short})


def test_a_denominator_of_rounding_error_gives_no_ratio(built):
    assert np.isnan(built({"a.dat": old_row().replace("|2000|", "|1e-320|")}).monthly.fill_rate[0])


def test_the_55_field_layout_is_read_by_name(built):
    reversed_fields = "\n".join("|".join(line.split("|")[::-1]) for line in (NEW_HEADER, new_row()))
    assert outcomes(built({"new.txt": reversed_fields})) == pytest.approx(ONE_ROW)


def test_summaries_and_pdfs_are_skipped_by_name(built, shared):
    summary = (shared / "sec" / "rule605_summary_sample.csv").read_bytes()
    found = built({"aug.zip": zipped({"detail.txt": new_row(), "summary.csv": summary, "summary.pdf": b"%PDF-1.7"})})
    skipped = {file["name"]: file["remarks"][0] for file in found.quality["files"] if file["layout"] == "skipped"}
    assert (
        list(skipped) == ["aug.zip/summary.csv", "aug.zip/summary.pdf"]
        and "summary report" in skipped["aug.zip/summary.csv"]
    )


def test_packing_padding_and_class_marks(built):
    padded = "".join(
        "|".join(f'" {cell} "' for cell in line.split("|")) + "|\r\n"
        for line in RULE_605.replace("BRK B", "BRK/B").splitlines()
    )
    clean = built({"a.dat": RULE_605}).monthly
    pd.testing.assert_frame_equal(built({"a.txt.gz": gzip.compress(gzip.compress(padded.encode()))}).monthly, clean)
    assert clean.ticker.tolist() == ["AAPL", "BRK.B", "NAN"]
    assert (
        built(
            {"two.zip": zipped({"a.dat": old_row(), "b.dat": old_row(center="ARCA")})}
        ).monthly.market_center.nunique()
        == 2
    )


def test_a_restated_report_replaces_the_first_whole(tmp_path):
    put(tmp_path / "data", {"first/a.dat": RULE_605})
    os.utime(tmp_path / "data" / "first" / "a.dat", (1e9, 1e9))
    found = Built(tmp_path, {"again/a.dat": old_row(effective="0.03")})
    assert found.monthly.effective_spread.tolist() == [0.03] and "again/a.dat, not first/a.dat" in found.warnings


@settings(max_examples=15)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["A", "NA", "TRUE"]), st.sampled_from([11, 12, 13]), st.integers(21, 24)),
        st.tuples(st.integers(0, 10**9), st.floats(-5, 5)),
        min_size=1,
    )
)
def test_rows_come_back_as_share_weighted_means(built, cells):
    monthly = built({"a.dat": "\n".join(old_row(*key, *values) for key, values in cells.items())}).monthly
    for row in monthly.itertuples():
        reported = np.array(
            [(here + 100, spread, key[1] < 13) for key, (here, spread) in cells.items() if key[0] == row.ticker]
        )
        marketable = reported[reported[:, 2] == 1]
        expected = np.average(marketable[:, 1], weights=marketable[:, 0]) if len(marketable) else np.nan
        assert row.effective_spread == pytest.approx(expected, nan_ok=True, abs=1e-9)
        assert row.fill_rate == pytest.approx(reported[:, 0].sum() / (2000 * len(reported)))
    assert set(monthly.ticker) == {key[0] for key in cells}


def test_a_preferred_share_does_not_lend_its_spread_to_the_common_stock(built):
    monthly = built({"a.dat": f"{old_row('TPC')}\n{old_row('TpC', effective='0.5')}\n"}).monthly
    assert dict(zip(monthly.ticker, monthly.effective_spread, strict=True)) == {"TPC": 0.02, "TpC": 0.5}


def test_resting_outcomes_see_only_resting_orders(built):
    rows = [
        old_row(),
        with_fields(old_row(kind=13, here=400), f12=100, f13=100, f14=100, f15=100, f16=50),
        with_fields(old_row(kind=15, here=100), f12="", f13=200),
        old_row("Z"),
    ]
    monthly = built({"a.dat": "\n".join(rows)}).monthly
    np.testing.assert_allclose(monthly.resting_fill_rate, [700 / 4000, np.nan])
    seconds = (100 * 5 + 300 * 20 + 100 * 45 + 100 * 180 + 50 * 1050) / 650
    np.testing.assert_allclose(monthly.resting_seconds, [seconds, np.nan])


def test_55_fields_give_a_resting_fill_rate_and_count_the_missing_speed(built):
    found = built({"a.txt": "\n".join([new_row(), with_fields(new_row(kind="LNYNN"), f12=400, f14=500), ""])})
    assert found.monthly.resting_fill_rate[0] == 0.25 and np.isnan(found.monthly.resting_seconds[0])
    assert found.quality["monthly"]["counts"][rule605.NO_SPEED] == 1


def test_released_columns_keep_their_places_and_pool_without_the_resting_ones(built):
    monthly = built({"a.dat": RULE_605}).monthly
    released = ["ticker", "month", "market_center", *OUTCOMES, "participant", "layout"]
    released += [f"{name}_weight" for name in OUTCOMES]
    added = ["resting_fill_rate", "resting_seconds", "resting_fill_rate_weight", "resting_seconds_weight"]
    assert list(monthly) == released + added
    pooled = rule605.pool(monthly[released], ["month"])
    assert pooled[list(rule605.OUTCOMES)].iloc[0].tolist() == pytest.approx([*ONE_ROW, np.nan, np.nan], nan_ok=True)


OLD_ROWS = [old_row(kind=kind, size=size) for kind in range(11, 16) for size in (21, 24)]
NEW_ROWS = [new_row(kind=kind) for kind in ("MXXNN", "LYNNN", "LYNYN", "LNYNN", "LNYYN", "LNNNN", "LNNYN")]


def parsed(folder, *reports):
    files = files_under(put(folder, {f"{k}.dat": "\n".join([*rows, ""]) for k, rows in enumerate(reports)}))
    sheets = [read_sheet(source, rule605.recognise, ReadOptions()) for source in files]
    return stack([rule605.parse(sheet, Counter()) for sheet in sheets])


@pytest.mark.parametrize(
    ("reports", "types", "sizes", "buckets"),
    [
        ([OLD_ROWS], ["market", "at_quote"], ["5000+"], "11/24 14/24"),
        ([OLD_ROWS], [], ["100-499", "500-1999"], "11/21 12/21 13/21 14/21 15/21"),
        ([OLD_ROWS, NEW_ROWS], ["marketable_limit"], rule605.ORDER_SIZES, "12/21 12/24 LYNNN/1 LYNYN/1"),
        ([NEW_ROWS], ["resting"], [], "LNYNN/1 LNYYN/1 LNNNN/1 LNNYN/1"),
        ([NEW_ROWS], ["inside_quote", "at_quote", "near_quote"], [], "LNYNN/1 LNYYN/1 LNNNN/1 LNNYN/1"),
        ([NEW_ROWS], ["midpoint_or_better"], [], "LNYNN/1 LNYYN/1"),
        ([NEW_ROWS[:2]], [], [], "MXXNN/1 LYNNN/1"),
        ([OLD_ROWS], [], ["2000-4999"], ""),
    ],
)
def test_types_and_sizes_are_chosen_and_the_rest_counted(tmp_path, reports, types, sizes, buckets):
    rows, counts = parsed(tmp_path, *reports), Counter()
    chosen = rule605.select(rows, types, sizes, counts)
    assert sorted(chosen.bucket) == sorted(buckets.split())
    assert counts[rule605.NOT_CHOSEN] == len(rows) - len(chosen)
    assert rule605.aggregate(chosen, counts).fill_rate_weight.sum() == 2000 * len(chosen)


@pytest.mark.parametrize(
    ("types", "sizes", "message"),
    [
        (["at_quote"], [], "2026-08 have 55 fields, and no order type that matches at_quote"),
        (["midpoint_or_better"], [], "2024-04 have 26 fields"),
        ([], ["100-499"], "cannot match to a number of shares"),
        (["markt"], [], "Unknown order type"),
        ([], ["100"], "Unknown order size"),
    ],
)
def test_a_choice_with_no_exact_match_is_refused(tmp_path, types, sizes, message):
    with pytest.raises(InputError, match=message):
        rule605.select(parsed(tmp_path, OLD_ROWS, NEW_ROWS), types, sizes, Counter())
