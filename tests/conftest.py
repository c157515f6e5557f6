import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # test processes already fill the cores
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """Start again with a fixed hash seed, unless one was given, because pyfixest's errors vary with it.

    Python reads the seed only as it starts, so setting it here would reach xdist's workers but not a plain run.
    """
    if os.environ.get("PYTHONHASHSEED"):
        return None
    if capture := config.pluginmanager.getplugin("capturemanager"):
        capture.stop_global_capturing()  # the new process needs the real terminal, for --pdb
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches both processes, and the new one reports it
    command = [sys.executable, "-m", "pytest", *map(str, config.invocation_params.args)]
    return subprocess.call(command, cwd=config.invocation_params.dir, env=os.environ | {"PYTHONHASHSEED": "0"})


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data are not in ../shared/data")
    return SHARED
