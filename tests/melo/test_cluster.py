"""A real Dask scheduler and two worker processes, on loopback."""

import logging
import os
import socket
import subprocess
import sys
import threading
import time

import pytest

from data_pipeline import InputError, build
from data_pipeline.runtime import cluster
from data_pipeline.runtime.outputs import file_digest
from data_pipeline.runtime.parallel import Workers
from melo.run_all import main
from tests.data_pipeline.files import MIDAS, put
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


@pytest.mark.slow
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


def hide_from_workers(client, folder):
    """As on a machine that has not mounted the folder. The client still sees it."""

    def hide(prefix):
        def refuse(event, arguments):
            if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith(prefix):
                raise FileNotFoundError(2, "No such file or directory", str(arguments[0]))

        sys.addaudithook(refuse)

    client.wait_for_workers(2)
    client.run(hide, str(folder.resolve()))


def test_a_task_that_meets_a_file_hidden_from_workers_is_explained(client, tmp_path):
    path = put(tmp_path, {"apr24.csv": MIDAS}) / "apr24.csv"
    workers = Workers(scheduler=client.scheduler.address)
    assert list(workers.map(file_digest, [(path,)], "test")) == [file_digest(path)]
    hide_from_workers(client, tmp_path)
    with pytest.raises(InputError, match=r"cannot see .*apr24\.csv.*shared storage"):
        list(workers.map(file_digest, [(path,)], "test"))


@pytest.mark.parametrize(("hidden", "named"), [("data", r"cannot see .*apr24\.csv"), ("out", "the output folder")])
def test_what_workers_cannot_see_is_caught_before_work_starts(client, tmp_path, monkeypatch, hidden, named):
    data, out = put(tmp_path / "data", {"apr24.csv": MIDAS}), tmp_path / "out"
    level = logging.getLogger("distributed").level
    Workers(scheduler=client.scheduler.address).check([data, out])
    hide_from_workers(client, tmp_path / hidden)
    monkeypatch.delattr(Workers, "map")
    with pytest.raises(InputError, match=f"Worker .*{named}.*shared storage"):
        build(data, out, scheduler=client.scheduler.address)
    assert not list(out.rglob("*.probe")) and logging.getLogger("distributed").level == level


def test_a_scheduler_without_melo_is_caught_before_work_starts(tmp_path):
    script = """
import asyncio, sys
sys.modules["data_pipeline"] = None
from distributed import Scheduler
async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(serve())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            with pytest.raises(InputError, match=r"scheduler at .* cannot import .* Install it there"):
                Workers(scheduler=scheduler.stdout.readline().strip()).check([tmp_path])
        finally:
            scheduler.kill()


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            list(Workers(scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}").map(abs, [(1,)], "test"))


def test_a_scheduler_that_is_lost_midway_is_named_without_a_traceback(monkeypatch, capfd):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    script = """
import asyncio
from distributed import Scheduler, Worker
async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        async with Worker(scheduler.address, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
            print(scheduler.address, flush=True)
            await scheduler.finished()
asyncio.run(serve())
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as scheduler:
        try:
            results = Workers(scheduler=scheduler.stdout.readline().strip()).map(time.sleep, [(0,), (60,)], "test")
            next(results)
            scheduler.kill()
            with pytest.raises(InputError, match="stopped answering"):
                next(results)
        finally:
            scheduler.kill()
    assert "Traceback" not in capfd.readouterr().err
