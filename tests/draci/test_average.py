"""The average effect, against a sum written out, and against simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from draci import DRACI, baselines
from draci.average import average_effect, doubt
from draci.processes import simulate

SAMPLE = simulate("ar", 400, rho=0.6, seed=1)
DATA = SAMPLE.X, SAMPLE.W, SAMPLE.Y
MODEL = DRACI(preset="linear")
RESULT = MODEL.fit_predict(*DATA)


def test_the_standard_error_is_the_bartlett_sum_less_its_bias():
    psi, effect = RESULT.pseudo_outcome, RESULT.ate()
    kernel = np.maximum(1 - np.abs(np.subtract.outer(np.arange(400), np.arange(400))) / 26, 0)
    variance = (psi - psi.mean()) @ kernel @ (psi - psi.mean()) / 400**2 / (1 - kernel.mean())
    assert effect.estimate == pytest.approx(psi.mean())
    assert effect.std_error == pytest.approx(np.sqrt(variance), rel=1e-5)
    assert RESULT.summary().startswith(f"Average effect: {effect.estimate:.4g} (95%")


def test_intervals_cover_when_treatment_comes_in_runs_and_noise_persists():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        w = np.cumsum(rng.random(800) < 1 / 20) % 2
        psi = 1 + (4 * w - 2) * lfilter([1], [1, -0.9], rng.normal(size=800))
        effect = average_effect(psi, w, 0.9)
        covered.append(effect.ci_low < 1 < effect.ci_high)
        assert covered[-1] == (average_effect(psi - 1, w, 0.9).p_value > 0.1)
    assert 0.86 <= np.mean(covered) <= 0.94


def test_a_known_propensity_is_used_as_it_is():
    chance = np.where(SAMPLE.X[:, 0] > 0, 0.98, 0.4)
    result = DRACI(preset="linear", propensity_model="never fitted").fit_predict(*DATA, propensity=chance)
    w, y = SAMPLE.W, SAMPLE.Y
    by_hand = result.cate + np.where(w, (y - result.mu1) / chance, (result.mu0 - y) / (1 - chance))
    np.testing.assert_allclose(result.pseudo_outcome, by_hand)
    assert not result.clipped.any()
    assert (MODEL.fit_predict(*DATA, 0.5).propensity == 0.5).all()
    for bad, message in ((1, "strictly between"), (chance[1:], "400 values"), (pd.Series(chance)[::-1], "index")):
        with pytest.raises(ValueError, match=message):
            MODEL.fit_predict(*DATA, bad)


def test_each_group_is_averaged_over_its_rows_that_have_a_pseudo_outcome():
    result = DRACI(preset="linear", past_only=True).fit_predict(*DATA)
    side = pd.Series(np.where(SAMPLE.X[:, 0] > 0, "high", "low"), name="side")
    table, psi = result.ate(by=side), pd.Series(result.pseudo_outcome).groupby(side)
    pd.testing.assert_series_equal(table.estimate, psi.mean(), check_names=False)
    assert table.n_obs.tolist() == psi.count().tolist() and table.n_obs.sum() == result.ate().n_obs == 240
    with pytest.raises(ValueError, match="In the group 0.*5 observations in each arm"):
        result.ate(by=SAMPLE.W.astype(int))


def test_a_treatment_that_switches_once_has_no_average_effect():
    once = np.arange(400) >= 200
    with pytest.raises(ValueError, match="switches only once.*melo.synthetic_did"):
        MODEL.fit_predict(SAMPLE.X, once, SAMPLE.Y)
    unguarded = DRACI(preset="linear", guard=0).fit_predict(SAMPLE.X, once, SAMPLE.Y)
    assert unguarded.summary().startswith("No average effect. The treatment switches only once")
    with pytest.raises(ValueError, match="not that of one treated series"):
        baselines.non_dr_aci(RESULT, *DATA).ate()


def test_the_summary_asks_for_lags_of_a_treatment_that_comes_in_runs():
    w = np.cumsum(np.random.default_rng(0).random(400) < 0.15) % 2
    without, lagged = (MODEL.fit_predict(x, w, SAMPLE.Y).summary() for x in (SAMPLE.X, np.roll(w, 1)))
    assert "same lags of W" in without and "same lags of W" not in lagged + RESULT.summary()


def test_the_summary_doubts_a_propensity_that_is_wrong_for_a_stretch():
    chance = np.where(np.arange(400) < 320, 0.4, 0.9)
    w = np.random.default_rng(0).random(400) < chance
    wrong, right = (MODEL.fit_predict(SAMPLE.X, w, SAMPLE.Y, given).summary() for given in (0.4, chance))
    assert "may be biased" in wrong and "may be biased" not in right
    with pytest.warns(UserWarning, match="may be biased"):
        MODEL.fit_predict(SAMPLE.X, w, SAMPLE.Y, 0.4).ate()


@pytest.mark.parametrize(("error", "doubted"), [(0.03, False), (0.2, True)])
def test_a_long_series_is_doubted_only_for_an_error_that_matters(error, doubted):
    draws = np.random.default_rng(0).random(50_000)
    runs = np.cumsum(draws < 0.1) % 2.0
    shrunk = np.where(np.roll(runs, 1), 0.9 - error, 0.1 + error)
    assert ("same lags of W" in str(doubt(runs, shrunk))) == doubted
    late = (draws < np.repeat([0.5, 0.5 + error], [40_000, 10_000])).astype(float)
    assert ("may be biased" in str(doubt(late, np.full(50_000, 0.5)))) == doubted


def test_a_rare_treatment_is_doubted_for_a_smaller_error():
    w = np.random.default_rng(0).random(5000) < np.repeat([0.02, 0.1], [4000, 1000])
    assert "may be biased" in doubt(w.astype(float), np.full(5000, 0.02))
