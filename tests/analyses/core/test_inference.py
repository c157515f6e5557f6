"""Standard errors, degrees of freedom and warnings, against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import melo
from analyses.core.inference.tests import adjust
from analyses.errors import NotApplicable
from tests.analyses.helpers import assert_uses_t, att, design, fitted
from tests.analyses.panels import dummies, panel_of, random_frame, terms


def test_few_units_give_t_with_one_degree_of_freedom_fewer():
    assert_uses_t(terms(melo.callaway_santanna(panel_of(random_frame(units=12)), "y", draws=0)).loc["att"], 11)


@pytest.mark.parametrize("overlap", [36, 4])
def test_the_pre_trend_inflation_is_the_residual_variance_of_the_cohorts_changes(overlap):
    frame = random_frame(units=120, periods=40, cohorts=(37, 39, np.nan))
    # Cohorts that share few periods are weakly connected, and a few sweeps of demeaning leave their drift in.
    frame = frame.assign(y=frame.y + frame.unit % 3 * frame.time)
    frame = frame[((frame.time - 6 - 12 * (frame.unit % 3)).abs() < 5 + overlap) | (frame.time >= 37)]
    before = frame[frame.time < 37].assign(change=lambda f: f.groupby("unit").y.diff(), unit=lambda f: f.unit % 3)
    changes = before.dropna(subset="change").groupby(["unit", "time"]).change
    cells = pd.DataFrame({"mean": changes.mean(), "variance": changes.var(ddof=0) / changes.size()}).reset_index()
    expected = sm.WLS(cells["mean"], dummies(cells)[:, 1:], 1 / cells.variance).fit().scale
    found = terms(melo.imputation(panel_of(frame), "y", leads=2))
    assert found.inflation["pre_trend"] == pytest.approx(expected)


def test_one_cluster_is_named_as_the_cause():
    frame = random_frame().assign(same="a", half=lambda rows: np.where(rows.unit < 20, "a", "b"))
    for name, options in (("findings", {"cluster": "same"}), ("heterogeneity", {"by": "half", "cluster": "half"})):
        with pytest.raises(NotApplicable, match="at least two clusters"):
            fitted(name, frame, **options)


@given(st.lists(st.floats(0, 1), min_size=1), st.sampled_from(["bonferroni", "holm", "fdr_bh", "fdr_by"]))
def test_adjusted_p_values_equal_statsmodels(p_values, method):
    ours = adjust(np.array([np.nan, *p_values]), method)
    np.testing.assert_allclose(ours, [np.nan, *multipletests(p_values, method=method)[1]], atol=1e-300)


@pytest.mark.parametrize(
    ("cluster", "units", "varying"), [("group", 18, 1), ("time", 18, 1), ("fifth", 60, 1), ("fifth", 60, 0)]
)
def test_cr2_and_cr3_equal_their_definitions_under_weights(cluster, units, varying):
    """A fifth of the units has more rows than the model has columns there, and so is worked on in fewer."""
    frame = random_frame(units=units, periods=7, cohorts=(3, 5, np.nan, np.nan), keep=0.9).assign(
        w=lambda rows: rows.w * np.exp(varying * rows.x), fifth=lambda rows: rows.unit % 5
    )
    x, w, y = design(frame), frame.w.to_numpy(), frame.y.to_numpy()
    solve = np.linalg.pinv(x.T * w @ x, rtol=1e-10) @ (x.T * w)
    maker, vectors, shifts = np.eye(len(y)) - x @ solve, [], []
    for rows in frame.groupby(cluster).indices.values():
        values, basis = np.linalg.eigh(maker[rows] @ maker[rows].T)
        vectors.append(
            maker[rows].T
            @ (basis[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))
            @ basis[:, values > 1e-9].T
            @ solve[0, rows]
        )
        rest = np.setdiff1d(np.arange(len(y)), rows)
        shifts.append(sm.WLS(y[rest], x[rest], w[rest]).fit().params[0] - solve[0] @ y)
    products = np.array(vectors) @ np.array(vectors).T
    second, third = (att("twfe", frame, weights="w", cluster=cluster, vcov=kind) for kind in ("CR2", "CR3"))
    assert [second.std_error, second.df] == pytest.approx(
        [np.linalg.norm(vectors @ y), np.trace(products) ** 2 / (products**2).sum()]
    )
    assert third.std_error == pytest.approx(np.sqrt((len(shifts) - 1) * np.mean(np.square(shifts))))


@pytest.mark.parametrize(
    "name", ["twfe", "event_study", "callaway_santanna", "imputation", "sun_abraham", "synthetic_did"]
)
def test_one_row_or_unit_that_drives_the_estimate_is_named(name):
    frame = random_frame(units=80)
    spike, jump = (frame.unit == 4) & (frame.time == 7), (frame.unit == 4) & (frame.time >= 4)
    said = [
        " ".join(getattr(melo, name)(panel_of(frame.assign(y=frame.y + added)), "y").notes)
        for added in (0, 900 * spike, 90 * jump)
    ]
    assert (
        "drives" not in said[0]
        and "One row drives the estimate: unit 4 in 7" in said[1]
        and "drives the estimate: unit 4" in said[2]
    )


@pytest.mark.parametrize("vcov", ["CR2", "CR3"])
def test_small_sample_errors_take_a_category_as_they_take_its_dummies(vcov):
    frame = random_frame().assign(z=lambda rows: np.where((rows.unit > 9) & (rows.x > 0), "b", "a"))
    as_text, as_number = (att("twfe", frame.assign(z=z), covariates="z", vcov=vcov) for z in (frame.z, frame.z == "b"))
    assert as_text.std_error == pytest.approx(as_number.std_error)


def test_cr2_refuses_weights_under_which_rounding_would_decide_it():
    frame = random_frame().assign(w=lambda rows: np.where(rows.unit == 0, 1e6, 1))
    with pytest.raises(NotApplicable, match="99.9% of the weight"):
        att("twfe", frame, weights="w", vcov="CR2")


def test_an_outlier_is_not_blamed_for_what_the_rest_of_its_unit_does():
    frame = random_frame(units=80, periods=60, cohorts=(30, np.nan), effect=0.3)
    frame["y"] = 0.3 * frame.treated + 0.05 * frame.x + 3 * (frame.unit == 4) * frame.treated
    row = (frame.unit == 4) & (frame.time == 40)
    frame.loc[row, "y"] += 4
    assert att("twfe", frame[~row]).estimate == pytest.approx(att("twfe", frame).estimate, rel=0.02)
    for name in ("twfe", "imputation", "callaway_santanna"):
        said = " ".join(getattr(melo, name)(panel_of(frame), "y").notes)
        assert "One row drives" not in said and "One unit drives the estimate: unit 4" in said


def test_leads_that_are_exactly_zero_have_no_test():
    frame = random_frame(cohorts=(6, np.nan)).assign(y=lambda rows: rows.treated * (1 + rows.w))
    assert melo.event_study(panel_of(frame), "y").to_frame().set_index("term").p_value.isna()["pre_trend_F"]
