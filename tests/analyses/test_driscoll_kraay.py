"""driscoll_kraay against independent answers."""

import numpy as np
import pytest
from linearmodels.panel import PanelOLS

import melo
from analyses import Panel
from analyses.driscoll_kraay import driscoll_kraay
from benchmarks.rollouts import rollout
from tests.analyses.helpers import assert_uses_t
from tests.analyses.panels import panel_of, random_frame, terms


def test_driscoll_kraay_takes_its_degrees_of_freedom_from_the_periods():
    assert_uses_t(terms(melo.driscoll_kraay(panel_of(random_frame(periods=12)), "y")).loc["att"], 11)


def test_driscoll_kraay_equals_linearmodels():
    frame = random_frame(periods=40, cohorts=(10, 20, 30, np.nan), keep=0.9)
    data = frame.set_index(["unit", "time"])
    theirs = PanelOLS(data.y, data[["treated"]], entity_effects=True, time_effects=True).fit(
        cov_type="kernel", bandwidth=3
    )
    result = driscoll_kraay(panel_of(frame), "y", lags=3)
    assert terms(result).std_error["att"] == pytest.approx(theirs.std_errors.iloc[0], rel=1e-6)


def test_driscoll_kraay_warns_when_few_days_identify_the_effect():
    assert "too small" in " ".join(driscoll_kraay(Panel(rollout(130)), "y").summary().split())
