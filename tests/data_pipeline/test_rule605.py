import gzip
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_pipeline import InputError
from data_pipeline.quality import describe
from data_pipeline.rule605 import OUTCOMES
from tests.data_pipeline.files import NEW_HEADER, RULE_605, Built, new_row, old_row, put, zipped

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
        own = np.array(
            [(here + 100, spread, key[1] < 13) for key, (here, spread) in cells.items() if key[0] == row.ticker]
        )
        marketable = own[own[:, 2] == 1]
        expected = np.average(marketable[:, 1], weights=marketable[:, 0]) if len(marketable) else np.nan
        assert row.effective_spread == pytest.approx(expected, nan_ok=True, abs=1e-9)
        assert row.fill_rate == pytest.approx(own[:, 0].sum() / (2000 * len(own)))
    assert set(monthly.ticker) == {key[0] for key in cells}
