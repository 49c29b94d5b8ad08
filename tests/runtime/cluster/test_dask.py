"""Ensembles on a Dask cluster of worker processes, on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import assert_same_ensemble, example

ANGLES = {"theta": np.linspace(0.1, 3, 203), "theta_t": 0}


@pytest.fixture
def client(tmp_path):
    """Its workers have an empty cache of their own."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    environment = {"MMCODEGEN_CACHE": str(tmp_path / "cache")}
    with (
        LocalCluster(n_workers=2, env=environment, **options) as cluster,
        Client(cluster) as result,
    ):
        yield result


def test_results_equal_the_local_ones(client):
    run = {"dt": 0.01, "params": {"g": np.linspace(1, 9, 203)}, "save_every": 30}
    local = example("pendulum").ensemble((0, 10), ANGLES, **run)
    for executor in (client.get_executor(), client):
        sol = example("pendulum").ensemble((0, 10), ANGLES, **run, executor=executor)
        assert_same_ensemble(sol, local)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert not any(client.run(lambda: "sympy" in __import__("sys").modules).values())


def test_a_worker_is_lost_mid_run(client):
    kernel, run = example("pendulum"), {"dt": 0.001, "save_every": 100_000}
    victim = next(iter(client.run(os.getpid).items()))
    lost = []

    def busy(dask_worker):
        return dask_worker.state.executed_count > 1 and dask_worker.state.executing_count

    def kill():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and not lost:
            if client.run(busy, workers=[victim[0]])[victim[0]]:
                os.kill(victim[1], signal.SIGKILL)
                lost.append(time.monotonic())
            time.sleep(0.01)

    killer = threading.Thread(target=kill)
    killer.start()
    sol = kernel.ensemble((0, 2000), ANGLES, **run, executor=client.get_executor())
    ended = time.monotonic()
    killer.join()
    assert lost[0] < ended
    assert_same_ensemble(sol, kernel.ensemble((0, 2000), ANGLES, **run))


def test_a_worker_with_another_cpu_compiles_the_shipped_c(client, tmp_path):
    def lose_a_feature():
        from mmcodegen.toolchain import host

        fewer = frozenset(sorted(host.cpu_features())[1:])
        host.cpu_features = lambda: fewer

    client.run(lose_a_feature)
    kernel = example("pendulum")
    sol = kernel.ensemble((0, 1), ANGLES, dt=0.01, executor=client.get_executor())
    assert_same_ensemble(sol, kernel.ensemble((0, 1), ANGLES, dt=0.01))
    (built,) = (tmp_path / "cache").glob("*.so")
    assert built.name != kernel._package.binary.path.name
