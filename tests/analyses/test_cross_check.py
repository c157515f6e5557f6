"""cross_check against independent answers."""

import os
import subprocess
import sys

from analyses import Panel
from analyses.cross_check import cross_check
from benchmarks.rollouts import rollout
from tests.analyses.panels import terms


def test_three_programs_agree():
    found = terms(cross_check(Panel(rollout(260, 30, 15, gaps=0.2)), "y", units=60))
    assert list(found.index) == ["melo", "pyfixest", "linearmodels"]
    assert found.gap.max() < 1e-6
    assert found.n_obs.max() <= 60 * 45


def test_the_last_digits_do_not_depend_on_the_hash_seed():
    code = (
        "import melo; from benchmarks.rollouts import rollout; "
        "print(melo.cross_check(rollout(60, 30, 15, gaps=0.3), 'y').to_frame().std_error.tolist())"
    )
    printed = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "01"
    }
    assert len(printed) == 1
