"""Reference panels that packages ship, the cases of ../shared/data/reference, and how a result is held to one."""

import json
from functools import reduce

import numpy as np
import pandas as pd
import pytest

from tests.conftest import SHARED

FOLDER = SHARED / "reference"
CONTROLS = {"nevertreated": "never", "notyettreated": "not-yet"}


def castle():
    """Cheng and Hoekstra's states. As in R, `cohort` is the year of the law; causaldata starts a year later."""
    from causaldata import castle

    frame = castle.load_pandas().data.astype(float).astype({"sid": int, "year": int}).copy()
    bands = np.array(["low", "mid", "high", "top"])
    return frame[["sid", "year", "l_homicide", "unemployrt", "popwt"]].assign(
        cohort=frame.year.where(frame.post == 1).groupby(frame.sid).transform("min") - 1,
        region=frame.filter(regex=r"^r20\d{3}$").idxmax(axis=1).str[-1],  # the dummies are named r, year, region
        poverty_band=bands[np.searchsorted([10, 13, 16], frame.poverty)],
    )


def grunfeld():
    """The ten firms of the version that R's plm and fixest use."""
    from statsmodels.datasets import grunfeld

    return grunfeld.load_pandas().data.query("firm != 'American Steel'").astype({"year": int})


def cases(*capabilities):
    """Parameters for every case of these capabilities, or one that skips where the data are absent."""
    if not FOLDER.is_dir():
        return [pytest.param(None, marks=pytest.mark.skip(reason="the reference data are not in ../shared/data"))]
    found = json.loads((FOLDER / "expected.json").read_text())["cases"]
    chosen = [pytest.param(case, id=name) for name, case in found.items() if case["capability"] in capabilities]
    assert chosen
    return chosen


def data_of(case):
    return reduce(pd.merge, (pd.read_csv(FOLDER / name) for name in case["data"]))


def agrees(case, value):
    return pytest.approx(value, abs=case["tolerance"]["absolute"] + case["tolerance"]["relative"] * abs(value))


def assert_matches(case, result, names=None, fields=None):
    """`names` maps the case's terms to ours, and `fields` its fields to our columns."""
    found, compared = result.to_frame().set_index("term"), 0
    for row in case["values"]:
        for field, column in (fields or {"estimate": "estimate", "std_error": "std_error"}).items():
            if row.get(field) is not None:
                term = (names or {}).get(row["term"], row["term"])
                assert found.loc[term, column] == agrees(case, row[field]), (term, field)
                compared += 1
    assert compared
