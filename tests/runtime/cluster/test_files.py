"""Stores and checkpoints that several ranks write, and that other numbers of ranks take over."""

import pickle
import re
import shutil
import tracemalloc
import warnings
import zipfile

import filelock
import numpy as np
import pytest
import xarray
from cases import by_hand
from support import ROOT, example, files_in, imbalance, joined

import mmcodegen
from mmcodegen import StorageError, StorageWarning

MASK = np.random.default_rng(2).random((13, 15)) > 0.25
RUNS = {
    "masked": (
        lambda: by_hand.transport("mixed"),
        {"y0": [1], "grid": {"x": (0, 2, 13), "y": (1, 2, 15)}, "mask": MASK},
    ),
    "three levels": (
        lambda: example("wave"),
        {"y0": [lambda x: np.sin(np.pi * x), 0], "grid": {"x": (0, 1, 37)}},
    ),
    "global law": (
        lambda: example("kdv_solitons"),
        {"y0": [lambda x: 3 / np.cosh(x / 2) ** 2], "grid": {"x": (-30, 30, 201)}},
    ),
}


def assert_same(sol, expected):
    assert sol.t == pytest.approx(expected.t, abs=1e-15)
    assert imbalance(sol) < 1e-12
    for name in expected:
        np.testing.assert_allclose(sol[name], expected[name], 0, 1e-11)
    for axis, centres in expected.coords.items():
        assert np.array_equal(sol.coords[axis], centres)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_passes_from_team_to_team(name, on_ranks, tmp_path):
    kernel, run = RUNS[name][0](), RUNS[name][1] | {"dt": 0.01, "save_every": 2}
    store, checkpoint = tmp_path / "my runs: é.zarr", tmp_path / "run.checkpoint"
    files = {"output": store, "checkpoint": checkpoint}
    on_ranks(2, lambda comm: kernel.solve((0, 0.1), **run, **files, comm=comm).t)
    assert xarray.open_zarr(store).attrs["ranks"] == 2
    for ranks, end in ((3, 0.2), (None, 0.3), (4, 0.4), (1, 0.5)):

        def job(comm, end=end):
            return kernel.resume(checkpoint, comm=comm).finish(until=end)

        for sol in on_ranks(ranks, job) if ranks else [job(None)]:
            assert_same(sol, kernel.solve((0, end), **run))
        assert xarray.open_zarr(store).attrs["ranks"] == (ranks or 1)
    assert_same(mmcodegen.read(store), kernel.solve((0, 0.5), **run))
    assert sorted(tmp_path.iterdir()) == [store, checkpoint]


def test_saved_states_travel_in_a_checkpoint_that_has_no_store(on_ranks, tmp_path):
    kernel, run, path = RUNS["masked"][0](), RUNS["masked"][1] | {"dt": 0.01}, tmp_path / "c"
    on_ranks(4, lambda comm: kernel.solve((0, 0.1), **run, checkpoint=path, comm=comm))
    with np.load(path) as archive:
        assert archive["state.history@3"].shape == (1, 1, 6, 7)
    parts = on_ranks(3, lambda comm: kernel.resume(path, comm=comm).finish(until=0.2))
    np.testing.assert_allclose(joined(parts, "u"), kernel.solve((0, 0.2), **run)["u"], 0, 1e-11)


@pytest.mark.parametrize("name", RUNS)
def test_the_same_ranks_resume_bit_for_bit(name, on_ranks, tmp_path):
    kernel, run = RUNS[name][0](), RUNS[name][1] | {"dt": 0.05 if name != "global law" else 0.02}

    def job(comm):
        first = kernel.simulation(**run, comm=comm)
        first.advance(7)
        first.save(tmp_path / "c")
        second = kernel.resume(tmp_path / "c", comm=comm)
        first.advance(10)
        for _ in range(10):
            second.advance()
        return [(s.state["u"].tobytes(), s.invariants, s.t, s.region) for s in (first, second)]

    for first, second in on_ranks(2, job):
        assert first == second


def test_each_rank_evaluates_holds_and_writes_only_its_own_part(on_ranks, tmp_path):
    kernel, store, n = example("shallow_water"), tmp_path / "run.zarr", 301

    def job(comm):
        from zarr.storage import LocalStore

        seen, written, original = [], [], LocalStore.set

        def depth(x, y):
            seen.append(x.shape)
            return 1 + np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) / 10

        def noted(self, key, value):
            written.append(re.sub(r"\.(.*)\.\w{16}\.partial", r"\1", key))  # a draft of that key
            return original(self, key, value)

        LocalStore.set = noted
        run = {"dt": 0.2 / n, "grid": {"x": (0, 1, n), "y": (0, 1, n)}, "comm": comm}
        files = {"output": store, "checkpoint": tmp_path / "c"}
        kernel.solve((0, 0.6 / n), [1.5, 1.5, depth], **run, **files)
        return seen, {key for key in written if key.startswith("eta/") and ".z" not in key}

    results = on_ranks(4, job)
    assert [seen for seen, _ in results] == [[(151, 151)], [(151, 150)], [(150, 151)], [(150, 150)]]
    assert [keys for _, keys in results] == [{f"eta/0.{i}.{j}"} for i in (0, 1) for j in (0, 1)]


def test_a_checkpoint_is_read_without_holding_the_whole_grid(on_ranks, tmp_path):
    kernel, cells, path = example("burgers"), 2_000_000, tmp_path / "c"
    kernel.simulation([1], dt=1e-7, grid={"x": (0, 1, cells)}).save(path)

    def job(comm):
        from mmcodegen.runtime.cluster.joining import team_for
        from mmcodegen.runtime.storage.checkpoint import Checkpoint

        tracemalloc.start()
        Checkpoint.read(path, kernel._extension, team_for(comm))
        return tracemalloc.get_traced_memory()[1]

    assert max(on_ranks(4, job)) < 0.4 * path.stat().st_size


def test_damage_to_one_ranks_piece_is_reported_on_all(on_ranks, tmp_path):
    kernel, run, path = RUNS["masked"][0](), RUNS["masked"][1], tmp_path / "c"
    on_ranks(2, lambda comm: kernel.simulation(**run, dt=0.1, comm=comm).save(path))
    shutil.copy(path, tmp_path / "cut")
    content = bytearray(path.read_bytes())
    content[content.index(b"state.trend@1") + 1000] ^= 1
    path.write_bytes(content)
    (tmp_path / "cut").write_bytes(content[: len(content) // 2])
    for bad in (path, tmp_path / "cut"):
        for error in on_ranks(2, lambda comm, bad=bad: kernel.resume(bad, comm=comm)):
            assert isinstance(error, StorageError)
            assert "damaged" in str(error)


def test_a_package_and_a_checkpoint_of_format_2_go_on_together(on_ranks, tmp_path):
    zipfile.ZipFile(ROOT / "tests/fixtures/format-2-serial.zip").extractall(tmp_path)
    kernel, path = mmcodegen.load(tmp_path / "kdv_solitons"), tmp_path / "kdv_solitons.checkpoint"
    parts = on_ranks(2, lambda comm: kernel.resume(path, comm=comm).finish(until=1))
    expected = pickle.loads((tmp_path / "kdv_solitons.solution").read_bytes())
    np.testing.assert_allclose(joined(parts, "u"), expected["u"], 0, 1e-11)


@pytest.mark.parametrize("name", RUNS)
def test_other_ranks_find_the_request_the_same(name, on_ranks, tmp_path):
    kernel, store = RUNS[name][0](), tmp_path / "run.zarr"
    run = RUNS[name][1] | {"dt": 0.01}
    for ranks, end in ((2, 0.1), (3, 0.2), (None, 0.3)):

        def job(comm, end=end):
            with warnings.catch_warnings(action="error", category=StorageWarning):
                return kernel.solve((0, end), **run, output=store, resume=True, comm=comm)

        for sol in on_ranks(ranks, job) if ranks else [job(None)]:
            assert_same(sol, kernel.solve((0, end), **run))


def test_every_rank_refuses_a_change_a_lock_and_a_lost_chunk(on_ranks, tmp_path):
    kernel, store = RUNS["masked"][0](), tmp_path / "run.zarr"
    run = RUNS["masked"][1] | {"t_span": (0, 0.1), "dt": 0.01, "output": store, "resume": True}
    mask = MASK.copy()
    mask[-1, -1] ^= True  # in the last rank's box alone

    def assert_refused(message, **changes):
        for error in on_ranks(2, lambda comm: kernel.solve(**run | changes, comm=comm)):
            assert isinstance(error, mmcodegen.Error)
            assert message in str(error)

    on_ranks(2, lambda comm: kernel.solve(**run, comm=comm))
    before = files_in(store)
    assert_refused("another mask", mask=mask)
    assert_refused("another start value of u", y0=[2])
    with filelock.FileLock(tmp_path / ".run.zarr.lock"):
        assert_refused("in use by another run")
    assert files_in(store) == before
    max(store.glob("u/0.*")).unlink()
    assert_refused("is missing")
