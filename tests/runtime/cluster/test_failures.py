"""Whatever goes wrong, and on whichever rank, all ranks end and say the same."""

import errno
import os
import signal
import zipfile

import numpy as np
import pytest
from support import ROOT, example

import mmcodegen
from mmcodegen import InputError, SolverError, StorageError

RUN = {
    "t_span": (0, 0.1),
    "y0": [0, 0, lambda x, y: 1 + np.cos(np.pi * x) / 50],
    "dt": 0.02,
    "grid": {"x": (0, 2, 24), "y": (0, 1, 6)},
}


def the_one(errors, kind):
    assert all(isinstance(error, kind) for error in errors), errors
    assert len({str(error) for error in errors}) == 1
    return str(errors[0])


def test_bad_arguments_on_some_ranks(on_ranks, tmp_path):
    kernel, ode, run = example("sloshing"), example("pendulum"), RUN
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall(tmp_path)
    old = mmcodegen.load(tmp_path / "wave")
    (tmp_path / "taken.zarr").mkdir()

    def job(comm):
        last = comm.rank == comm.size - 1
        changes = {
            r"y0\['eta'\] must be finite, got nan at index \(22, 0\)": {
                "y0": [0, 0, lambda x, y: np.where(x > 1.85, np.nan, 1)]
            },
            "dt must be positive": {"dt": -1 if last else 0.02},
            "same start time and dt.*rank 2": {"dt": 0.01 if last else 0.02},
            "same grid": {"grid": {"x": (0, 2, 24 + last), "y": (0, 1, 6)}},
            "same span and save_every": {"save_every": 1 + last},
            "same output": {"output": tmp_path / f"{comm.rank}.zarr"},
            "same choice of a mask": {"mask": np.ones((24, 6), bool) if last else None},
            "mask leaves no cell": {"mask": lambda x, y: x < 0},
            "grid's shape": {"y0": [0, 0, np.ones((5, 5))]},
            "must end in .zarr": {"output": tmp_path / "run.npz"},
            "exists": {"output": tmp_path / "taken.zarr"},
            "fewer ranks": {"grid": {"x": (0, 1, 2), "y": (0, 1, 2)}},
            "GiB.*more machines": {"grid": {"x": (0, 1, 10**6), "y": (0, 1, 10**6)}},
            "Drop engine": {"engine": "python"},
            "must be a communicator": {"comm": "world"},
        }
        calls = {text: (kernel, run | change) for text, change in changes.items()}
        calls["ODE has no grid"] = ode, {"t_span": (0, 1), "y0": [1, 0], "dt": 0.1}
        calls["format 1.*Build it again"] = old, run | {"y0": [0, 0], "grid": {"x": (0, 1, 9)}}
        errors = {}
        for text, (which, keywords) in calls.items():
            try:
                errors[text] = which.solve(**{"comm": comm} | keywords)
            except Exception as error:
                errors[text] = error
        return errors, kernel.solve(**run, comm=comm).t[-1]

    results = on_ranks(3, job)
    for text in results[0][0]:
        with pytest.raises(InputError, match=text):
            raise InputError(the_one([errors[text] for errors, _ in results], InputError))
    assert [end for _, end in results] == [0.1] * 3  # the ranks are still in step


def test_a_users_function_that_fails_on_one_rank(on_ranks):
    kernel, run = example("sloshing"), RUN

    def job(comm):
        return kernel.solve(**run | {"y0": [0, 0, lambda x, y: 1 // (comm.rank - 1)]}, comm=comm)

    the_one(on_ranks(3, job), ZeroDivisionError)


def test_a_failed_step_names_its_cell_and_keeps_the_run_so_far(on_ranks, tmp_path):
    kernel = example("shallow_water")
    start = [0, 0, lambda x, y: 1 + np.exp(-200 * ((x - 0.8) ** 2 + (y - 0.7) ** 2)) / 10]
    run = {
        "t_span": (0, 1),
        "y0": start,
        "dt": 0.1 / 24,
        "grid": {"x": (0, 1, 24), "y": (0, 1, 24)},
    }
    with pytest.raises(SolverError) as serial:
        kernel.solve(**run)
    errors = on_ranks(2, lambda comm: kernel.solve(**run, output=tmp_path / "a.zarr", comm=comm))
    assert "failed at cell (" in the_one(errors, SolverError)
    assert errors[0].t == pytest.approx(serial.value.t, abs=3 * run["dt"])
    assert errors[1].solution.t[-1] == errors[1].t
    assert errors[1].solution["eta"][:20] == pytest.approx(serial.value.solution["eta"][:20])


def test_a_value_that_is_not_finite_on_one_rank(on_ranks):
    kernel, run = example("sloshing"), RUN | {"y0": [0, 0, lambda x, y: 1.0 * (x < 1.9)]}
    errors = on_ranks(3, lambda comm: kernel.solve(**run, comm=comm))
    assert "cell (23, 0)" in the_one(errors, SolverError)


@pytest.mark.parametrize("file", ["store", "checkpoint"])
def test_a_full_disk_on_one_rank_loses_nothing(file, on_ranks, tmp_path):
    kernel, run = example("sloshing"), RUN
    files = {"output": tmp_path / "run.zarr", "checkpoint": tmp_path / "c"}

    def job(comm):
        from zarr.storage import LocalStore

        def full(*arguments):
            raise OSError(errno.ENOSPC, "No space left on device")

        kernel.solve(**run, **files, comm=comm)
        if comm.rank == 1:
            setattr(*((LocalStore, "set") if file == "store" else (os, "fsync")), full)
        kernel.resume(files["checkpoint"], comm=comm).finish(until=0.2)

    assert "No space left" in the_one(on_ranks(2, job), StorageError)
    assert sorted(tmp_path.iterdir()) == sorted(files.values())
    sol = kernel.resume(files["checkpoint"]).finish(until=0.2)
    assert sol["eta"] == pytest.approx(kernel.solve(**run | {"t_span": (0, 0.2)})["eta"], abs=1e-11)


@pytest.mark.parametrize("keyword", ["output", "checkpoint"])
def test_a_folder_that_the_ranks_do_not_share(keyword, on_ranks, tmp_path):
    kernel, run = example("sloshing"), RUN

    def job(comm):
        (tmp_path / str(comm.rank)).mkdir()
        os.chdir(tmp_path / str(comm.rank))
        kernel.solve(**run, **{keyword: "/proc/self/cwd/run.zarr"}, comm=comm)

    assert "Rank 1 does not see" in the_one(on_ranks(2, job), StorageError)


@pytest.mark.parametrize("where", ["mult", "_combine"])
def test_ranks_that_fail_inside_a_solve_end_the_job_with_one_message(where, on_ranks):
    kernel, run = example("sloshing"), RUN

    def job(comm):
        from mmcodegen.runtime.cluster.jacobian import Jacobian
        from mmcodegen.runtime.cluster.part import Part

        def fail(*arguments):
            raise MemoryError("out of luck")

        if comm.rank:
            setattr(Jacobian if where == "mult" else Part, where, fail)
        kernel.solve(**run, progress=True, comm=comm)

    done = on_ranks(3, job, check=False)
    assert done.returncode
    assert done.stderr.count("out of luck") == 1
    assert "Error on rank 1, which ends all ranks: MemoryError: out of luck" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_one_rank_stops_all_at_one_step(number, on_ranks, tmp_path):
    kernel, run, path = example("sloshing"), RUN | {"save_every": None}, tmp_path / "c"

    def job(comm):
        import threading
        import time

        def send():
            while not path.exists():
                time.sleep(0.05)
            time.sleep(0.2)
            os.kill(os.getpid(), number)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        if comm.rank == 1:
            threading.Thread(target=send).start()
        kernel.solve(**run | {"t_span": (0, 1e6)}, checkpoint=path, comm=comm)

    the_one(on_ranks(2, job), SystemExit if number == signal.SIGTERM else KeyboardInterrupt)
    resumed = kernel.resume(path)
    expected = kernel.solve(**run | {"t_span": (0, resumed.t)})
    assert resumed.t > 0
    assert resumed.state["eta"] == pytest.approx(expected["eta"][-1], abs=1e-11)
