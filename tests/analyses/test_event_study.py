"""event_study against independent answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import melo
from analyses import Panel
from analyses.event_study import event_study
from analyses.placebo import placebo
from benchmarks.rollouts import rollout
from tests.analyses.helpers import CLUSTERS, feols, frames
from tests.analyses.panels import panel_of, random_frame, terms


def test_a_joint_test_under_two_way_clustering_uses_the_errors_by_unit():
    found = terms(melo.event_study(panel_of(random_frame(units=80)), "y", window=(-2, 2), cluster="two-way"))
    lead = found.loc["event_-2"]
    assert found.estimate["pre_trend_F"] == pytest.approx((lead.estimate / lead.error_by_unit) ** 2)


@settings(max_examples=15)
@given(frames, st.sampled_from(list(CLUSTERS)), st.integers(1, 2))
def test_event_study_equals_pyfixest(frame, cluster, width):
    steps = ((frame.time - frame.cohort) // width).clip(-3, 3).fillna(-1)
    used = [step for step in range(-3, 4) if step != -1 and (steps == step).any()]
    frame = frame.assign(**{f"d{k}": 1.0 * (steps == step) for k, step in enumerate(used)})
    theirs = feols("y ~ " + " + ".join(f"d{k}" for k in range(len(used))), frame, CLUSTERS[cluster])
    ours = terms(event_study(panel_of(frame), "y", window=3, bin=width, cluster=cluster)).loc[
        [f"event_{s}" for s in used]
    ]
    np.testing.assert_allclose(ours.estimate, theirs.coef(), atol=1e-7)
    np.testing.assert_allclose(ours.unrepaired_error, theirs.se(), rtol=1e-4)


def test_pre_trend_test_equals_a_wald_test_on_pyfixest():
    frame = random_frame(units=80)
    steps = (frame.time - frame.cohort).clip(-3, 0).fillna(-1)
    frame = frame.assign(a=1.0 * (steps == -3), b=1.0 * (steps == -2))
    lags = (frame.time - frame.cohort).clip(upper=3)
    frame = frame.assign(**{f"l{k}": 1.0 * (lags == k) for k in range(4)})
    theirs = feols("y ~ a + b + l0 + l1 + l2 + l3", frame, "unit")
    leads = theirs.coef().to_numpy()[:2]
    ours = terms(event_study(panel_of(frame), "y", window=3, cluster="unit")).loc["pre_trend_F"]
    assert ours.estimate == pytest.approx(leads @ np.linalg.solve(theirs._vcov[:2, :2], leads) / 2)


@pytest.mark.parametrize("never", [0, 0.3])
def test_a_planted_pre_trend_fires_the_test_and_the_placebo(never):
    panels = [Panel(rollout(2600, 340, 70, trend=trend, never=never)) for trend in (0, 0.0008)]
    tests = [terms(event_study(panel, "y")).p_value["pre_trend_F"] for panel in panels]
    placebos = [terms(placebo(panel, "y")).p_value["att"] for panel in panels]
    assert max(tests[1], placebos[1]) < 0.01 < min(tests[0], placebos[0])
