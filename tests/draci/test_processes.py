import numpy as np
import pytest

from draci.processes import PROCESSES, Calibration, fit_calibration, simulate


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
