"""cross_check against independent answers."""

from analyses import Panel
from analyses.cross_check import cross_check
from benchmarks.rollouts import rollout
from tests.analyses.panels import terms


def test_three_programs_agree():
    found = terms(cross_check(Panel(rollout(260, 30, 15, gaps=0.2)), "y", units=60))
    assert list(found.index) == ["melo", "pyfixest", "linearmodels"]
    assert found.gap.max() < 1e-6
    assert found.n_obs.max() <= 60 * 45
