"""`--jobs` and `--dask`: a real scheduler and real worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client

import training
from edge_agent import UserError
from tests.evaluation.fleets import only
from tests.training import fleets
from training import cluster
from training.evaluation.held_out import share_cores

FLEET = fleets.table([fleets.drifting(np.random.default_rng(seed)) for seed in range(4)])
THREE = only(FLEET, lambda unit: unit < 3)
COLUMNS = {"unit": "unit", "time": "t", "readings": "z", "threshold": 10, "particles": 100}
ENSEMBLE = {**COLUMNS, "state": "x", "degradation": "wiener", "param": {"nets": 6}, "folds": 2}


@contextmanager
def running(command, **environment):
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *command.split(), "--host", "127.0.0.1", "--no-dashboard"],
        env=os.environ | environment,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with running(
        f"scheduler --port 0 --dashboard-address 127.0.0.1:0 --scheduler-file {file}",
        DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0",
    ) as process:
        deadline = time.monotonic() + 60
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"], process


@contextmanager
def worker(address, count=1, **environment):
    """One more worker, which makes `count`."""
    command = f"worker {address} --nthreads 1 --no-nanny --dashboard-address 127.0.0.1:0"
    with running(command, **environment), Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=60)
        yield client


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with (
        scheduler(tmp_path_factory.mktemp("dask")) as (address, _),
        worker(address),
        worker(address, 2) as client,
    ):
        yield address, client


def tasks_done(client):
    return np.array([*client.run(lambda dask_worker: dask_worker.state.executed_count).values()])


@pytest.mark.slow
def test_model_file_is_the_same_on_one_core_and_on_a_cluster(two_workers, tmp_path):
    address, client = two_workers
    before, files = tasks_done(client), []
    for where in {"jobs": 1}, {"dask": address}:
        training.fit(THREE, tmp_path / "m.rul", **COLUMNS, **where)
        files.append((tmp_path / "m.rul").read_bytes())
    assert files[0] == files[1]
    assert all(tasks_done(client) > before)


@pytest.mark.slow
def test_backtest_is_the_same_and_a_fold_spreads_its_own_work(two_workers):
    address, client = two_workers
    alone = training.backtest(FLEET, jobs=1, **ENSEMBLE).as_dict()
    assert training.backtest(FLEET, jobs=3, **ENSEMBLE).as_dict() == alone
    before = tasks_done(client)
    assert training.backtest(FLEET, dask=address, **ENSEMBLE).as_dict() == alone
    assert sum(tasks_done(client) - before) > 2 * 6


def test_mistake_found_on_a_worker_reaches_the_user(two_workers):
    with pytest.raises(UserError, match=r'In the fold that holds out .* "wobble"'):
        training.backtest(FLEET, dask=two_workers[0], **ENSEMBLE | {"param": {"wobble": 1}})


@pytest.mark.parametrize(
    ("cores", "folds", "shares"),
    [(1, 3, [1, 1, 1]), (2, 4, [1, 1, 1, 1]), (2, 3, [1, 1, 2]), (10, 4, [3, 3, 2, 2])],
)
def test_no_core_is_left_idle_in_the_last_round_of_folds(cores, folds, shares):
    assert share_cores(cores, folds) == shares


def refusal(address):
    with pytest.raises(UserError) as caught:
        training.fit(FLEET, dask=address, **COLUMNS)
    return str(caught.value)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in refusal("tcp://127.0.0.1:8786")


def test_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "_TIMEOUT", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "No Dask scheduler answers" in refusal(f"127.0.0.1:{closed.getsockname()[1]}")
    assert "such as tcp://" in refusal("")
    assert "is not an address" in refusal("tcp://127.0.0.1:port")


@pytest.mark.slow
def test_cluster_that_cannot_do_the_work_says_why(tmp_path, monkeypatch):
    installed = tmp_path / "rul_edge_agent-0.0.1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: rul-edge-agent\nVersion: 0.0.1\n")
    with scheduler(tmp_path) as (address, _):
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "_TIMEOUT", 3)
            assert f"dask worker {address}" in refusal(address)
        with worker(address, PYTHONPATH=str(tmp_path)) as client:
            assert "has rul-edge-agent 0.0.1, and this machine has" in refusal(address)
            client.run(exec, "import sys; sys.path[:] = [p for p in sys.path if 'lib-dyn' in p]")
            assert "lacks rul-edge-agent" in refusal(address)


@pytest.mark.slow
def test_lost_workers_and_a_lost_scheduler_end_the_work(tmp_path):
    with scheduler(tmp_path) as (address, process), worker(address):
        with pytest.raises(UserError, match="kept dying"), cluster.connected(address):
            list(cluster.run([lambda: os._exit(1)]))
        with (
            worker(address),
            pytest.raises(UserError, match="went away"),
            cluster.connected(address),
        ):
            results = cluster.run([lambda: 1, lambda: time.sleep(600)])
            next(results)
            process.terminate()
            next(results)
