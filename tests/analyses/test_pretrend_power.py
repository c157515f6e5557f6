"""Roth's power calculations, against R's pretrends and a plain simulation."""

import json

import numpy as np
import pandas as pd
import pytest

import melo
from analyses import InputError
from analyses.methods.pretrend_power.pretest import Pretest, undetected_trend
from tests.analyses.panels import panel_of, random_frame, terms


def test_published_answers(shared):
    cases = {
        case["name"]: case["values"] for case in json.loads((shared / "further/expected.json").read_text())["cases"]
    }
    frame, wanted = pd.read_csv(shared / "further/he_wang.csv"), cases["he_wang"]
    test = Pretest(frame.beta, frame.filter(like="cov"), frame.t)
    # R's own integrals and root are random, and differ from Stata's by 3e-5.
    assert test.slope_for(0.5) == pytest.approx(wanted["slope50"], abs=3e-5)
    found = test.under(test.linear(wanted["slope50"]))
    assert [found.bayes_factor, found.likelihood_ratio] == pytest.approx([wanted["bayes"], wanted["lr"]], abs=3e-4)
    np.testing.assert_allclose(found.mean_after_pretest, wanted["mean_after_pretest"], atol=3e-4)
    curved = test.under(0.024 * (frame.t.to_numpy() + 1) ** 2)
    assert curved.power == pytest.approx(wanted["stata_quadratic_power"], abs=1e-4)
    assert curved.likelihood_ratio == pytest.approx(wanted["stata_quadratic_lr"], abs=1e-6)

    test = Pretest(np.zeros(3), 0.012 + 0.028 * np.eye(3), [-3, -2, -1], reference=0)
    found = [test.slope_for(0.5), test.slope_for(0.8), test.under(test.linear(0.2)).power]
    assert found == pytest.approx(
        [cases["equicorrelated"][k] for k in ("slope50", "slope80", "power_at_0_2")], abs=1e-4
    )


@pytest.mark.parametrize("rank", [30, 6])
def test_twelve_leads_against_a_simulation(rank):
    rng, times = np.random.default_rng(0), np.delete(np.arange(-13, 3), 12)
    root = (rng.standard_normal((15, rank)) + rng.standard_normal(rank)) / np.sqrt(rank)
    slope, found = undetected_trend(np.zeros(15), root @ root.T, times, power=0.6)
    draws = slope * (times + 1) + rng.standard_normal((200_000, rank)) @ root.T
    passed = (np.abs(draws[:, :12]) < 1.96 * np.linalg.norm(root[:12], axis=1)).all(axis=1)
    assert passed.mean() == pytest.approx(0.4, abs=0.005)
    np.testing.assert_allclose(found.mean_after_pretest, draws[passed].mean(axis=0), atol=0.02)


def test_data_and_results_agree():
    panel = panel_of(random_frame(units=90, cohorts=(6, np.nan)))
    events = melo.event_study(panel, "y")
    found = terms(melo.pretrend_power(events, window=(-4, 2))).estimate
    pd.testing.assert_series_equal(found, terms(melo.pretrend_power(panel, "y", window=(-4, 2))).estimate)
    assert [found.bias, found.effect] == pytest.approx([2 * found.slope, *events.average(0, 2).params])
    # With one cohort these estimators have the same coefficients, and differ only in small-sample corrections.
    for other in (melo.callaway_santanna(panel, "y"), melo.switching(panel, "y")):
        assert terms(melo.pretrend_power(other, window=(-4, 2))).estimate.slope == pytest.approx(found.slope, rel=0.03)
    with pytest.raises(InputError, match="even under parallel trends"):
        melo.pretrend_power(events, power=0.06)
    with pytest.raises(InputError, match="already estimated"):
        melo.pretrend_power(events, weights="w")
