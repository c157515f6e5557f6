import gzip
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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


@settings(max_examples=40)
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
