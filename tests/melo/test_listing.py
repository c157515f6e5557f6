import gzip

import pytest

from data_pipeline import InputError, ReadOptions
from data_pipeline.markets.tickers import spell
from melo.listing import listing_warning, read_listing
from tests.data_pipeline.files import put
from tests.data_pipeline.forms import workbook

TICKERS = ["AAPL", "AGM.A", "NA", "TRUE"]
BARE = "NA\nAAPL\nAGM A\nTRUE\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", BARE),
        ("a.txt", BARE.lower().replace("\n", "\r\n").encode("utf-16")),
        ("a.txt", f"# Nasdaq, May 2024\n\n{BARE}\n# end\n"),
        ("a.txt", "AAPL, AGM/A, NA, TRUE"),
        ("a.txt", "AAPL AGM A NA TRUE\n"),
        ("a.csv", f"Symbol\n{BARE}"),
        ("a.csv", f"Stock\n{BARE}"),
        ("a.csv", "Symbol|Listing Exchange\nIBM|N\n" + BARE.replace("\n", "|Q\n")),
        ("a.gz", gzip.compress(BARE.encode())),
        ("a.xlsx", workbook([[ticker] for ticker in TICKERS])),
    ],
    ids=range(10),
)
def test_a_list_with_or_without_a_header(tmp_path, name, content):
    assert read_listing(put(tmp_path, {name: content}) / name, ReadOptions()) == TICKERS


def test_the_real_lists(shared):
    path = shared / "stocks" / "nasdaq_tickers_20240507.txt"
    assert read_listing(path, ReadOptions()) == sorted(set(map(spell, path.read_text().split())))
    assert "AACG" in read_listing(shared / "stocks" / "nasdaqlisted_20240701.txt", ReadOptions())


@pytest.mark.parametrize("content", ["AAPL,Q\nIBM,N\n", "Name,Price\nApple,1\n", "AAPL\nApple Inc.\n", "", "1\n2\n"])
def test_what_is_not_a_list_of_tickers_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="a.txt"):
        read_listing(put(tmp_path, {"a.txt": content}) / "a.txt", ReadOptions())


def test_a_list_that_matches_few_tickers_gets_a_warning():
    sample = [f"T{number}" for number in range(100)]
    assert "matches only 2 of the sample's 100 (not X)" in listing_warning(["T1", "T2", "X"], sample)
    assert listing_warning(sample[:40], sample) is None and listing_warning([], sample) is None


def test_each_spelling_of_a_class_is_one_ticker():
    assert {spell(name) for name in ("AGM A", "AGM.A", "AGM/A", " agm  a ")} == {"AGM.A"}
