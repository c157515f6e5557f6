import pickle

import numpy as np
import pytest

from draci.processes import BUND, BUND_GARCH21, PROCESSES, Calibration, fit_calibration, simulate


def noise(sample):
    return sample.Y - np.where(sample.W, sample.mu1, sample.mu0)


def autocorrelation(values):
    return np.corrcoef(values[1:], values[:-1])[0, 1]


@pytest.mark.parametrize("process", PROCESSES)
def test_treatment_follows_the_propensity_and_the_seed(process):
    sample = simulate(process, 20_000, seed=1)
    assert sample.W.mean() == pytest.approx(sample.propensity.mean(), abs=0.012)
    np.testing.assert_array_equal(sample.Y, simulate(process, 20_000, seed=1).Y)


def test_the_papers_process_has_its_stated_moments():
    sample = simulate("ar", 100_000, rho=0.9)
    assert autocorrelation(sample.X[:, 0]) == pytest.approx(0.9, abs=0.01)
    assert sample.X.var() == pytest.approx(1, abs=0.03)
    assert autocorrelation(noise(sample)) == pytest.approx(0.5, abs=0.05)
    np.testing.assert_allclose(sample.cate, np.sin(2 * np.pi * sample.X[:, 0]) + sample.X[:, 1] / 2, atol=1e-12)


@pytest.mark.parametrize(("process", "end"), [("shift", 1), ("drift", 0.95), ("drift_recursive", 19)])
def test_drift_regimes_end_where_they_should(process, end):
    x1 = simulate(process, 50_000).X[:, 0]
    assert x1[:25_000].mean() == pytest.approx(0, abs=0.15)
    assert x1[-5000:].mean() == pytest.approx(end, abs=0.3)


def test_calibration_recovers_known_parameters():
    truth = Calibration(0.02, 0.08, 0.9, 6.0, (1.5, 0.75, 0.5, 1.25))
    found = fit_calibration(1e-4 * noise(simulate("bund", 60_000, calibration=truth)), bars_per_day=4)
    assert (found.alpha, found.beta) == pytest.approx((0.08, 0.9), abs=0.015)
    assert found.nu == pytest.approx(6, abs=0.6)
    assert found.omega == pytest.approx(0.02e-8, rel=0.25, abs=0)
    assert found.seasonality == pytest.approx(truth.seasonality, rel=0.08)


def test_garch_2_1_follows_archs_variance_equation():
    from arch.univariate import GARCH

    truth = Calibration(0.05, 0.03, 0.8, 6.0, alpha2=0.12)
    returns = noise(simulate("bund", 1000, calibration=truth))
    # The same seed without any GARCH term gives the shocks themselves.
    shocks = noise(simulate("bund", 1000, calibration=Calibration(1.0, 0.0, 0.0, 6.0)))
    model, variance = GARCH(p=2, q=1), np.empty(1000)
    model.compute_variance(np.array([0.05, 0.03, 0.12, 0.8]), returns, variance, 1.0, model.variance_bounds(returns))
    np.testing.assert_allclose(returns[200:], (np.sqrt(variance) * shocks)[200:], atol=1e-9)


def test_calibration_recovers_a_second_lag_only_when_asked():
    returns = noise(simulate("bund", 30_000, calibration=Calibration(0.05, 0.03, 0.8, 6.0, alpha2=0.12)))
    found = fit_calibration(returns, arch_lags=2)
    assert (found.alpha, found.alpha2, found.beta) == pytest.approx((0.03, 0.12, 0.8), abs=0.02)
    assert fit_calibration(returns[:2000]).alpha2 == 0
    with pytest.raises(ValueError, match="arch_lags is 3"):
        fit_calibration(returns, arch_lags=3)


def test_the_second_lag_counts_toward_persistence():
    assert BUND_GARCH21.persistence == pytest.approx(BUND.persistence)
    with pytest.raises(ValueError, match="no finite variance"):
        simulate("bund", 100, calibration=Calibration(0.05, 0.05, 0.9, 6.0, alpha2=0.06))


def test_a_calibration_pickled_without_a_second_lag_still_simulates():
    stored = Calibration(BUND.omega, BUND.alpha, BUND.beta, BUND.nu, BUND.seasonality)
    del vars(stored)["alpha2"]
    loaded = pickle.loads(pickle.dumps(stored))
    np.testing.assert_array_equal(simulate("bund", 100, calibration=loaded).Y, simulate("bund", 100).Y)
