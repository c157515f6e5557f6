"""twfe against independent answers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from analyses.twfe import twfe
from tests.analyses.helpers import CLUSTERS, att, feols, frames
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


@settings(max_examples=15)
@given(frames, st.sampled_from(list(CLUSTERS)))
def test_twfe_equals_pyfixest(frame, cluster):
    ours, theirs = (
        terms(twfe(panel_of(frame), "y", cluster=cluster)).loc["att"],
        feols("y ~ treated", frame, CLUSTERS[cluster]),
    )
    assert ours.estimate == pytest.approx(theirs.coef().iloc[0], abs=1e-7)
    assert ours.std_error == pytest.approx(theirs.se().iloc[0], rel=1e-4, nan_ok=True)
    assert ours.p_value == pytest.approx(theirs.pvalue().iloc[0], rel=1e-4, nan_ok=True)
    assert ours.n_obs == theirs._N


def test_covariates_weights_and_other_clusters():
    frame = random_frame(keep=0.8)
    ours = terms(twfe(panel_of(frame), "y", covariates=["x"], weights="w", cluster="group"))
    theirs = feols("y ~ treated + x", frame, "group", weights="w")
    np.testing.assert_allclose(ours[["estimate", "std_error"]], theirs.tidy().iloc[:, :2], rtol=1e-6)


def test_exposure_that_depends_on_cohort_and_period():
    frame = random_frame(keep=0.8)
    frame["dose"] = ((frame.time - frame.cohort + 1) / 3).clip(0, 1).fillna(0)
    ours, theirs = terms(twfe(panel_of(frame), "y", exposure="dose")), feols("y ~ dose", frame, "unit+time")
    np.testing.assert_allclose(ours[["estimate", "std_error"]], theirs.tidy().iloc[:, :2], rtol=1e-6)


def test_outcomes_keep_their_own_rows_and_p_values_are_adjusted():
    frame = random_frame(effect=0.3)
    frame["z"], frame["v"] = frame.y.where(frame.x > -1), frame.x
    together = twfe(panel_of(frame), ["y", "z", "v"]).to_frame()
    assert together.estimate[1] == pytest.approx(naive_twfe(frame.dropna(subset="z"), frame.treated[frame.z.notna()]))
    np.testing.assert_allclose(together.p_bonferroni, np.minimum(3 * together.p_value, 1))
    np.testing.assert_allclose(together.p_bh, multipletests(together.p_value, method="fdr_bh")[1])


def test_twfe_keeps_stray_rows():
    frame = random_frame()
    frame = pd.concat([frame, frame[(frame.time == 5) & (frame.unit < 2)].assign(time=5.5, y=[9, 0])])
    assert att("twfe", frame).estimate == pytest.approx(naive_twfe(frame, frame.treated))
