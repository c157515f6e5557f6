"""A real Dask scheduler and two worker processes, on loopback."""

import os
import socket
import threading
import time

import pytest

from data_pipeline import InputError, parallel
from data_pipeline.parallel import Workers
from melo.run_all import main
from tests.melo.test_run_all import TINY, contents

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "memory_limit": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_results_equal_local_ones_though_a_worker_is_killed_midway(client, tmp_path):
    (tmp_path / "study.toml").write_text(TINY)
    flags = ["--config", str(tmp_path / "study.toml"), "--only", "twfe,placebo,power,wild_bootstrap,imputation,balance"]
    pids, killed = client.run(os.getpid), []

    def kill_a_worker_in_a_step():
        deadline = time.monotonic() + 120
        while not killed and time.monotonic() < deadline:
            for worker, tasks in client.processing().items():
                if not killed and any(task.startswith("run_step") for task in tasks):
                    psutil.Process(pids[worker]).kill()
                    killed.append(worker)
            time.sleep(0.02)

    killer = threading.Thread(target=kill_a_worker_in_a_step, daemon=True)
    killer.start()
    assert main([*flags, "--out", str(tmp_path / "cluster"), "--scheduler", client.scheduler.address]) == 0
    assert main([*flags, "--out", str(tmp_path / "local")]) == 0
    assert killed and contents(tmp_path / "cluster") == contents(tmp_path / "local")


def test_a_file_that_workers_cannot_see_is_explained(client, tmp_path):
    with pytest.raises(InputError, match="shared storage"):
        list(Workers(scheduler=client.scheduler.address).map(open, [(tmp_path / "absent",)], "test"))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            list(Workers(scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}").map(abs, [(1,)], "test"))
