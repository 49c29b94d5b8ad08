"""One writer for each file, and the true cause where none can write."""

import asyncio
import errno
import fcntl
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import zarr.core.sync
from support import EXAMPLES, assert_same, example, files_in, refused, swing

import mmcodegen
from mmcodegen import InputError, StorageError, StorageWarning

WRITER = """
import sys, mmcodegen

def wait(t, y):
    if t > 5:
        print("running", flush=True)
        sys.stdin.read()
    return 1

mmcodegen.build(sys.argv[1]).solve(
    (0, 10), [2, 0], dt=0.125, save_every=3, events=wait, output="run.zarr", resume=True
)
"""


def test_a_second_writer_is_refused_at_once_and_a_killed_one_leaves_no_lock():
    arguments = [sys.executable, "-c", WRITER, EXAMPLES / "pendulum.py"]
    run = {"events": lambda t, y: 1, "resume": True}
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        try:
            assert writer.stdout.readline()
            os.symlink("run.zarr", "link.zarr")
            sim = example("pendulum").simulation([1, 0], dt=0.1)
            for second in (
                lambda: swing(10, output="run.zarr", **run),
                lambda: swing(10, output="link.zarr", overwrite=True),
                lambda: swing(10, output="other.zarr", checkpoint="run.zarr.checkpoint", **run),
                lambda: sim.save("run.zarr.checkpoint"),
            ):
                with pytest.raises(StorageError, match="in use by another run"):
                    second()
            assert mmcodegen.read("run.zarr").attrs["scheme"] == "pendulum"
        finally:
            writer.kill()
    assert_same(swing(10, output="run.zarr", **run), swing(10))
    assert sorted(os.listdir()) == ["link.zarr", "run.zarr", "run.zarr.checkpoint"]


def test_a_second_writer_in_the_same_process_is_refused_too():
    refusals = []

    def intrude(t, y):
        with pytest.raises(StorageError, match="in use") as caught:
            swing(1, output="run.npz")
        refusals.append(caught)
        return 1

    swing(1, output="run.npz", events=intrude)
    assert refusals


def test_the_next_run_removes_its_own_leftovers_alone():
    tag = "0123456789abcdef"
    foreign = [f".other.zarr.{tag}.partial", ".run.zarr.notes.old", f".run.zarr.x.{tag}.partial"]
    for name in (*foreign, f".run.zarr.checkpoint.{tag}.partial", ".run.zarr.lock"):
        Path(name).touch()
    Path(f".run.zarr.{tag}.old/theta").mkdir(parents=True)
    swing(1, output="run.zarr", resume=True)
    assert {*os.listdir()} == {*foreign, "run.zarr", "run.zarr.checkpoint"}


def failing(number):
    def fail(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_the_run_warns_and_goes_on(number, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    with pytest.warns(StorageWarning, match="has no locks"):
        assert_same(swing(1, output="run.zarr"), swing(1))
    assert os.listdir() == ["run.zarr"]


@pytest.mark.parametrize(
    ("number", "remedy"),
    [(errno.EACCES, "Get permission"), (errno.EDQUOT, "Free some"), (errno.EIO, "disk or the")],
)
def test_a_failed_write_names_its_cause(number, remedy, monkeypatch):
    swing(1, output="run.npz")
    monkeypatch.setattr(os, "fsync", failing(number))
    with refused(StorageError, f"{os.strerror(number)}.*{remedy}"):
        swing(2, output="run.npz", overwrite=True)


def test_names_at_and_past_the_limit():
    assert_same(swing(1, output="a" * 250 + ".zarr"), swing(1))
    with refused(StorageError, "too long.*shorter name"):
        swing(1, output="a" * 300 + ".zarr")
    with refused(InputError, "does not exist"):
        swing(1, output="absent/run.zarr")


async def in_this_thread(work, *arguments, **options):
    """So that no write falls between the two halves of a swap."""
    return work(*arguments, **options)


async def other_writes():
    """Zarr raises when one write fails, while those beside it are still under way."""
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)


@pytest.mark.parametrize("ending", ["zarr", "nc", "npz", "csv"])
def test_a_run_never_writes_to_a_folder_that_has_taken_the_place_of_its_own(ending, monkeypatch):
    """Another run's folder is swapped in at the making of each draft in turn."""
    run = {"output": f"job/run.{ending}", "resume": True}
    Path("job").mkdir()
    swing(5, y0=[1, 0], **run)
    Path("job/.run.zarr.lock").touch()
    os.rename("job", "other")
    before, urandom = files_in("other"), os.urandom
    monkeypatch.setattr(asyncio, "to_thread", in_this_thread)

    for moment in itertools.count(1):
        drafts = itertools.count(1)

        def swap(size, moment=moment, drafts=drafts):
            if size == 8 and next(drafts) == moment:
                os.rename("job", "moved")
                os.rename("other", "job")
            return urandom(size)

        Path("job").mkdir()
        with monkeypatch.context() as patch:
            patch.setattr(os, "urandom", swap)
            try:
                swing(3, **run)
                break
            except StorageError as error:
                message = str(error)
        zarr.core.sync.sync(other_writes())
        assert "moved" in message
        assert files_in("job") == before
        os.rename("job", "other")
        assert_same(swing(3, output=f"moved/run.{ending}", resume=True), swing(3))
        shutil.rmtree("moved")
    assert moment > 3
    assert not Path("moved").exists()
