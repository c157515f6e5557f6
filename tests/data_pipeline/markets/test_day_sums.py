"""A file that is summed while it is read must give what it gives when it is read whole."""

import pandas as pd
import pytest

from data_pipeline import InputError
from data_pipeline.markets.day_sums import DaySums
from tests.data_pipeline.files import EXCHANGE_HEADER, as_bytes, midas, midas_row


def rows_on(days):
    return [
        midas_row(day, ticker, exchange, trades=100 + 7 * number + len(ticker), rank="" if number == 2 else 3)
        for number, day in enumerate(days)
        for ticker in ("MSFT", "brk b", f"A{'B' * number}", "")
        for exchange in ("NYSE", "Nasdaq", "Amex", "NYSE")
    ]


ROWS = rows_on([20240425, 20240426, 20240429, 20240430, 20240501, 20240502])
FILES = {
    "in order": (midas(*ROWS, "Source: the SEC's website"), True),
    "an early day at the end": (midas(*ROWS, midas_row(20240425, "MSFT", "Arca")), True),
    "the days twice": (midas(*ROWS, *ROWS), True),
    "a late header": (midas(*ROWS[:80], EXCHANGE_HEADER, *ROWS[80:]), True),
    "a late empty row": (midas(*ROWS[:50], "," * 19, midas_row(""), *ROWS[50:]), True),
    "a late Windows letter": (midas(*ROWS, midas_row(20240502, "NESTLÉ")).encode("cp1252"), True),
    "backwards": (midas(*ROWS[::-1]), False),
    "month first, as only the end shows": (midas(*rows_on(["04.01.2024", "04.02.2024", "04.15.2024"])), False),
}


@pytest.fixture
def in_pieces(monkeypatch):
    """Makes files of a hundred rows long ones, and gives the list of how many rows each piece had summed."""

    def start():
        used, drain = [], DaySums.drain
        monkeypatch.setattr(DaySums, "drain", lambda *given: used.append(drain(*given)) or used[-1])
        sizes = {
            "sources.BLOCK": 500,
            "formats.HEAD_BYTES": 900,
            "delimited.HEAD_BYTES": 90,
            "delimited.DRAIN_ROWS": 20,
        }
        for name, size in sizes.items():
            monkeypatch.setattr(f"data_pipeline.reading.{name}", size)
        return used

    return start


@pytest.mark.parametrize("case", FILES)
def test_pieces_give_the_panels_and_counts_of_the_whole_file(built, in_pieces, case):
    content, is_summed_early = FILES[case]
    whole, used = built({"a.csv": as_bytes(content)}), in_pieces()
    found = built({"a.csv": as_bytes(content)})
    assert any(used) == is_summed_early and found.quality == whole.quality
    pd.testing.assert_frame_equal(found.daily, whole.daily, check_exact=True)
    pd.testing.assert_frame_equal(found.venues, whole.venues, check_exact=True)


@pytest.mark.parametrize("place", [50, 95])
@pytest.mark.parametrize(("fault", "column"), [({"cancels": 1e30}, "cancels"), ({"date": 20241340}, "date")])
def test_a_fault_is_placed_by_its_row_in_the_whole_file(built, in_pieces, place, fault, column):
    used = in_pieces()
    row = midas_row(**{"date": ROWS[place][:8]} | fault)
    with pytest.raises(InputError, match=f"data row {place + 1}, column {column}"):
        built({"a.csv": midas(*ROWS[:place], row, *ROWS[place:])})
    assert any(used)
