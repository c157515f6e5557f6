"""Work that analyses share through a panel is made once, and never answers for other values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import melo
from analyses.core.inference import pre_trend, small_sample
from analyses.core.solve.absorb import Absorber
from analyses.panel import REMEMBERED
from draci.history import SPANS, History
from tests.analyses.panels import panel_of, random_frame, terms


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or function(*given))
    return calls


def test_one_kind_of_work_never_pushes_out_another():
    panel = panel_of(random_frame())
    for kind, key in [("costly", 0), *(("cheap", key) for key in range(REMEMBERED + 1))]:
        panel.remember(kind, key, lambda: "first")
    assert [panel.remember(kind, 0, lambda: "again") for kind in ("costly", "cheap")] == ["first", "again"]


def test_a_new_column_keeps_the_system_and_new_weights_do_not(monkeypatch):
    frame, systems = random_frame(keep=0.8), calls_of(monkeypatch, Absorber, "_system")
    frame.loc[frame.index[::17], "y"] = np.nan
    panel = panel_of(frame)
    melo.twfe(panel, "y", weights="w")
    doubled = terms(melo.twfe(panel.assign({"z": 2 * frame.y.to_numpy()}), "z", weights="w"))
    assert len(systems) == 1
    assert doubled.estimate["att"] == pytest.approx(2 * terms(melo.twfe(panel, "y", weights="w")).estimate["att"])
    found = terms(melo.twfe(panel.assign({"w": frame.w.to_numpy() ** 3}), "y", weights="w"))
    pd.testing.assert_frame_equal(found, terms(melo.twfe(panel_of(frame.assign(w=frame.w**3)), "y", weights="w")))


def test_estimators_share_the_calibration_of_a_pre_trend_test_and_outcomes_do_not(monkeypatch):
    frame = random_frame(units=120, periods=48, cohorts=(40, 43, 46))
    panel, made = panel_of(frame), calls_of(monkeypatch, pre_trend, "_inflation")

    def inflation(analysis, data, outcome, **options):
        return analysis(data, outcome, **options).to_frame().inflation.dropna().item()

    assert inflation(melo.stacked, panel, "y") == inflation(melo.lp_did, panel, "y") and len(made) == 1
    for outcome, options in (("x", {}), ("y", {"weights": "w"})):
        assert inflation(melo.lp_did, panel, outcome, **options) == inflation(
            melo.lp_did, panel_of(frame), outcome, **options
        )


def test_a_column_on_demand_is_read_once_for_an_outcome_and_is_not_kept():
    frame, reads = random_frame(), []
    columns = {f"{venue}_y": frame.y * times for venue, times in (("here", 3), ("there", 1))}
    readers = {name: lambda name=name: reads.append(name) or columns[name] for name in columns}
    panel = panel_of(frame).on_demand(readers)
    expected = melo.venue_contrast(panel_of(frame.assign(**columns)), "y", venues=["here", "there"]).to_frame()
    for count in (2, 4):
        pd.testing.assert_frame_equal(melo.venue_contrast(panel, "y", venues=["here", "there"]).to_frame(), expected)
        assert len(reads) == count


@pytest.mark.parametrize("vcov", ["CR2", "CR3"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_series_for_little_leverage_equals_the_eigenvalues(monkeypatch, vcov, weights):
    panel, eigh = panel_of(random_frame(units=300, keep=0.9)), calls_of(monkeypatch, np.linalg, "eigh")
    found = terms(melo.twfe(panel, "y", cluster="unit", covariates="x", weights=weights, vcov=vcov))
    with_series = len(eigh)
    monkeypatch.setattr(small_sample, "_LITTLE_LEVERAGE", 0)
    expected = terms(melo.twfe(panel, "y", cluster="unit", covariates="x", weights=weights, vcov=vcov))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-11)
    assert len(eigh) > 2 * with_series


@given(arrays(float, (9, 3), elements=st.sampled_from([np.nan, -2.0, 0.5, 7.0])), st.integers(1, 9))
def test_running_sums_give_each_units_past(values, period):
    past = History(values).before(period)
    for unit, column in enumerate(values[:period].T):
        seen, recent = column[~np.isnan(column)], column[-SPANS[0] :]
        assert past.count[unit] == len(seen)
        if len(seen) > 1:
            week = seen[-1] if np.isnan(recent).all() else np.nanmean(recent)
            np.testing.assert_allclose(past.levels[:4, unit], [*seen[:-3:-1], week, seen.mean()], atol=1e-12)
            assert past.variance[unit] == pytest.approx(seen.var(ddof=1), abs=1e-12)
            assert past.move[unit] == pytest.approx(np.abs(np.diff(seen)).sum() / len(seen))
