import pandas as pd
import pytest

from data_pipeline.markets.tickers import spell
from data_pipeline.reading.options import ReadOptions
from melo.sources.joining import join

SPELLINGS = {
    "TpC": "TpC", " ALLpA ": "ALLpA", "ABCr": "ABCr", "BRK/Bw": "BRK.Bw", "ALLpA CL": "ALLpA.CL",
    "tpc": "TPC", "Tpc": "TPC", "brk b": "BRK.B", "Brk B": "BRK.B", "Brk.b": "BRK.B", "BRK.b": "BRK.B", "Bp": "BP",
}  # fmt: skip


def test_a_small_letter_after_capitals_is_kept_and_typed_case_is_not():
    assert {typed: spell(typed) for typed in SPELLINGS} == SPELLINGS
    assert all(spell(ticker) == ticker for ticker in SPELLINGS.values())


@pytest.mark.parametrize(("tickers", "expected"), [(True, [1, 2, 3]), (False, [1, 2, 0])])
def test_a_join_spells_tickers_by_the_same_rule(tickers, expected):
    panel = pd.DataFrame({"ticker": ["TPC", "TpC", "BRK.B"], "day": 1})
    other = pd.DataFrame({"ticker": ["TpC", "brk b", "TPC"], "x": [2.0, 3.0, 1.0]})
    joined = join(panel, other, "other.csv", ["ticker"], "day", tickers, ReadOptions())[0]
    assert joined.x.fillna(0).tolist() == expected
