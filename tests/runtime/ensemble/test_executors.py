"""Ensembles on the standard library's executors. Dask's are in tests/cluster."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same_ensemble, example, output, python, reference

from mmcodegen import BuildError, InputError, SolverError

ANGLES = {"theta": np.linspace(0.1, 3, 203), "theta_t": 0}


def pendulums(**options):
    return example("pendulum").ensemble((0, 1.05), ANGLES, dt=0.01, save_every=10, **options)


@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_a_process_pool_gives_the_local_results(method):
    kepler = {"x": np.linspace(0.5, 1.5, 21), "y": 0, "x_t": 0, "y_t": 1}
    kepler["x"][5] = 0  # this member fails
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        sol = pendulums(executor=pool)
        orbits = example("kepler").ensemble((0, 2), kepler, dt=0.02, executor=pool, threads=2)
    assert_same_ensemble(sol, pendulums())
    assert_same_ensemble(orbits, example("kepler").ensemble((0, 2), kepler, dt=0.02))
    assert list(np.flatnonzero(~orbits.ok)) == [5]
    truth = reference(lambda t, y: [y[1], -9.81 * np.sin(y[0])], [3, 0], sol.t)
    assert sol["theta"][:, -1] == pytest.approx(truth[0], abs=1e-3)


class Unreliable(ThreadPoolExecutor):
    """Its tasks fail whenever `fails(index of the submission)` gives an exception."""

    def __init__(self, fails):
        super().__init__(2)
        self.fails, self.count = fails, 0

    def submit(self, function, *arguments):
        self.count += 1
        error = self.fails(self.count)

        def task():
            if error:
                raise error
            return function(*arguments)

        return super().submit(task)


def test_a_lost_task_is_sent_again():
    with Unreliable(lambda k: k in (2, 3, 14) and ConnectionError()) as pool:
        assert_same_ensemble(pendulums(executor=pool), pendulums())


def test_what_was_finished_survives_workers_that_keep_failing():
    pool = Unreliable(lambda k: k > 2 and MemoryError("no room"))
    with pool, pytest.raises(SolverError, match=r"171 of the 203 members.*no room") as caught:
        pendulums(executor=pool)
    sol = caught.value.solution
    assert list(np.flatnonzero(sol.ok)) == list(range(32))
    assert np.array_equal(sol["theta"][:, :32], pendulums()["theta"][:, :32])


def test_a_worker_that_cannot_build_says_so():
    pool = Unreliable(lambda k: BuildError("no compiler"))
    with pool, pytest.raises(BuildError, match="no compiler"):
        pendulums(executor=pool)


def test_a_broken_pool_is_reported():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit(os._exit, 1)
        with pytest.raises(SolverError, match="BrokenProcessPool"):
            pendulums(executor=pool)


def test_an_executor_that_is_shut_down_midway_leaves_nobody_waiting():
    pool, gate = ThreadPoolExecutor(1), threading.Event()
    pool.submit(gate.wait)
    threading.Timer(0.3, lambda: pool.shutdown(wait=False, cancel_futures=True)).start()
    try:
        with pytest.raises(SolverError, match="203 of the 203"):
            pendulums(executor=pool)
    finally:
        gate.set()


def test_anything_else_is_refused_with_what_to_install():
    with pytest.raises(InputError, match=r"Executor.*mmcodegen\[dask\]"):
        pendulums(executor="dask")


def test_a_worker_with_the_same_cpu_needs_no_compiler_and_no_shared_folder(tmp_path):
    state = example("pendulum").__getstate__() | {"folder": str(tmp_path / "elsewhere")}
    (tmp_path / "state").write_bytes(pickle.dumps(state))
    script = (
        "import pickle, mmcodegen\n"
        "kernel = mmcodegen.Kernel.__new__(mmcodegen.Kernel)\n"
        "kernel.__setstate__(pickle.load(open('state', 'rb')))\n"
        "print(kernel.solve((0, 1), [2, 0], dt=0.01)['theta'][-1])"
    )
    printed = output(python("-c", script, cwd=tmp_path, CC="/nonexistent", MMCODEGEN_CACHE="cache"))
    assert float(printed) == example("pendulum").solve((0, 1), [2, 0], dt=0.01)["theta"][-1]
