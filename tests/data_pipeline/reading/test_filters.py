"""Conditions on the rows."""

import numpy as np
import pandas as pd
import pytest

from data_pipeline import InputError, ReadOptions
from data_pipeline.reading.tables import rows_where

FRAME = pd.DataFrame(
    {
        "year": [9, 79, 95, 100, np.nan],
        "text": ["9", "79", "95", "100", "NA"],
        "single": np.array([0.1, 0.2, 0.3, 0.4, -99], "float32"),
        "day": pd.to_datetime(["2019-12-31", "2020-03-01", "2020-03-31", "2020-04-01", None]),
        "wave": ["wave 1", "wave 2", "wave 9", "wave 10", None],
        "name": ["a..b", "<5", "NA", "b", None],
    }
)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        *((f"{name}>=79", [1, 2, 3]) for name in ("year", "text")),
        *((f"{name} = 79..95", [1, 2]) for name in ("year", "text")),
        *((f"{name}!=79", [0, 2, 3]) for name in ("year", "text")),
        ("year!=79..95", [0, 3]),
        ("year<79", [0]),
        ("single<=0.2", [0, 1]),
        *((f"day<={end}", [0, 1, 2]) for end in ("2020-03", "2020Q1", "2020-03-31", "March 2020")),
        ("day>2019", [1, 2, 3]),
        ("day=2020-03-01..2020-03-30", [1]),
        ("wave>wave 2", [2, 3]),
        ("name=a..b", [0]),
        ("name=<5", [1]),
        ("name!=b", [0, 1, 2]),
    ],
)
def test_ranges_and_comparisons(condition, rows):
    assert rows_where(FRAME, [condition], ReadOptions(missing="-99")).index.tolist() == rows


def test_rows_left_out_are_counted_with_those_that_have_no_value():
    assert rows_where(FRAME, ["year>=79"]).attrs["notes"] == [
        "Observations left out by year>=79: 2, including 1 with no value of year."
    ]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("year>100", "No row"),
        ("name>b", "an order"),
        ("year=79..", "both ends"),
        ("name!=bb", "'b'"),
        ("year>x", "order"),
    ],
)
def test_refusals(condition, message):
    with pytest.raises(InputError, match=message):
        rows_where(FRAME, [condition])
