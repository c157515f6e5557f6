"""Panels and shortcuts that the tests of several analyses share."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import strategies as st
from scipy import stats

import melo
from tests.analyses.panels import panel_of, random_frame, terms


def fitted(name, frame, **options):
    return getattr(melo, name)(panel_of(frame), "y", **options)


def notes(name, frame, **options):
    return " ".join(fitted(name, frame, **options).notes)


def assert_uses_t(row, df):
    assert (row.ci_high - row.estimate) / row.std_error == pytest.approx(stats.t.ppf(0.975, df))


def design(frame, *columns):
    return np.column_stack([frame.treated, *columns, pd.get_dummies(frame[["unit", "time"]].astype(str))]).astype(float)


def att(name, frame, **options):
    return terms(getattr(melo, name)(panel_of(frame), "y", **options)).loc["att"]


CLUSTERS = {"two-way": "unit+time", "unit": "unit", "time": "time"}


frames = st.builds(
    random_frame,
    seed=st.integers(0, 10_000),
    units=st.integers(30, 60),
    periods=st.integers(11, 20),
    keep=st.floats(0.5, 1),
)


def feols(formula, frame, cluster, **settings):
    tight = pyfixest.MapDemeaner(fixef_tol=1e-12)
    return pyfixest.feols(f"{formula} | unit + time", frame, vcov={"CRV1": cluster}, demeaner=tight, **settings)
