import numpy as np
import pytest

from draci import DRACI, baselines
from draci.processes import Sample, simulate


@pytest.fixture(scope="module")
def gaussian():
    """With e = 1/2 and unit normal noise, psi - tau is normal with a standard deviation of 2."""
    rng, n = np.random.default_rng(0), 20_000
    w = rng.integers(2, size=n)
    return Sample(rng.normal(size=(n, 1)), w, w + rng.normal(size=n), np.full(n, 0.5), np.zeros(n), np.ones(n))


@pytest.mark.parametrize(
    "rule", [lambda result: result, baselines.split_conformal, baselines.block_bootstrap, baselines.dml_wald]
)
def test_every_rule_finds_the_known_width(gaussian, rule):
    found = rule(baselines.oracle(gaussian)).metrics()
    assert found["median_width"] == pytest.approx(2 * 1.645 * 2, rel=0.02)
    assert found["coverage"] == pytest.approx(0.9, abs=0.01)


def test_non_dr_aci_targets_the_outcome(gaussian):
    result = baselines.non_dr_aci(baselines.oracle(gaussian), gaussian.X, gaussian.W, gaussian.Y)
    assert result.metrics()["median_width"] == pytest.approx(2 * 1.645, rel=0.02)


@pytest.mark.slow
def test_a_pretrained_split_loses_coverage_under_drift_and_aci_does_not():
    model = DRACI(preset="paper")
    samples = [simulate("drift_recursive", seed=seed) for seed in range(4)]
    adaptive = [model.fit_predict(s.X, s.W, s.Y).metrics()["coverage"] for s in samples]
    fixed = [baselines.pretrained_split(model, s.X, s.W, s.Y).metrics()["coverage"] for s in samples]
    assert np.mean(adaptive) > 0.87
    assert np.mean(fixed) < 0.8
