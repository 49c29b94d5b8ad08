"""A damaged file is a StorageError, and never a wrong number."""

import os
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same, copy, example, refused, swing

import mmcodegen
from mmcodegen import StorageError

DAMAGE = {
    "missing": os.remove,
    "empty": lambda path: os.truncate(path, 0),
    "short": lambda path: os.truncate(path, os.path.getsize(path) - 8),
}


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("mmcodegen.runtime.storage.streaming.MOST_ROWS", 8)


def string(end, **options):
    start = [lambda x: np.sin(np.pi * x), 0]
    return example("wave").solve((0, end), start, dt=1 / 16, grid={"x": (0, 1, 8)}, **options)


@pytest.mark.parametrize("damage", DAMAGE)
def test_every_chunk_of_a_store_is_missed(damage, small_chunks):
    string(0.75, output="run.zarr", resume=True)
    chunks = list(Path("run.zarr").glob("*/[0-9]*"))
    assert len(chunks) == 9
    for chunk in chunks:
        content, name = chunk.read_bytes(), str(chunk.relative_to("run.zarr"))
        DAMAGE[damage](chunk)
        with refused(StorageError, f"chunk {name}"):
            mmcodegen.read("run.zarr")
        with refused(StorageError, f"chunk {name}"):
            string(1, output="run.zarr", resume=True)
        chunk.write_bytes(content)
    assert_same(string(1, output="run.zarr", resume=True), string(1))


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_metadata_is_an_error_or_does_no_harm(damage):
    swing(3, output="whole.zarr", resume=True)
    for file in [path.relative_to("whole.zarr") for path in Path("whole.zarr").rglob(".z*")]:
        shutil.rmtree("run.zarr", ignore_errors=True)
        for more in ("", ".checkpoint"):
            copy(f"whole.zarr{more}", f"run.zarr{more}")
        DAMAGE[damage]("run.zarr" / file)
        for end, use in [
            (3, lambda: mmcodegen.read("run.zarr")),
            (6, lambda: swing(6, output="run.zarr", resume=True)),
        ]:
            try:
                assert_same(use(), swing(end))
            except StorageError as error:
                message = str(error)
            else:
                continue
            assert "run.zarr" in message


def test_a_chunk_that_is_lost_after_opening_is_missed_too():
    sol = swing(3, output="run.zarr")
    os.remove("run.zarr/theta/0")
    for use in (lambda: sol["theta"], lambda: sol.lazily("theta"), sol.to_xarray):
        with pytest.raises(StorageError, match="theta/0 is missing"):
            use()


@pytest.mark.parametrize("name", ["t", "theta", "energy"])
def test_a_chunk_that_was_copied_before_its_last_rows_were_written(name):
    swing(3, output="run.zarr", resume=True)
    early = Path(f"run.zarr/{name}/0").read_bytes()
    swing(6, output="run.zarr", resume=True)
    Path(f"run.zarr/{name}/0").write_bytes(early)
    with refused(StorageError, "lacks its last rows"):
        mmcodegen.read("run.zarr")
    with refused(StorageError, "lacks its last rows"):
        swing(9, output="run.zarr", resume=True)


def test_times_that_have_turned_to_zeros():
    swing(3, output="run.zarr", resume=True)
    chunk = Path("run.zarr/t/0")
    chunk.write_bytes(bytes(chunk.stat().st_size))
    with refused(StorageError, "t/0 holds only zeros"):
        mmcodegen.read("run.zarr")
    with refused(StorageError, "t/0 holds only zeros"):
        swing(6, output="run.zarr", resume=True)


def test_a_store_that_is_older_than_its_checkpoint():
    swing(3, output="run.zarr", checkpoint="saved")
    copy("run.zarr", "early.zarr")
    swing(6, output="run.zarr", checkpoint="saved", resume=True)
    with refused(StorageError, "different moments"):
        swing(9, output="early.zarr", checkpoint="saved", resume=True)


def test_a_store_of_format_1_is_checked_as_well():
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall()
    os.remove("wave.zarr/u/0.0")
    with refused(StorageError, "u/0.0 is missing"):
        mmcodegen.read("wave.zarr")
    with refused(StorageError, "u/0.0 is missing"):
        example("wave").resume("wave.checkpoint").finish(until=1)


@pytest.mark.parametrize("name", ["saved", "run.npz", "run.csv"])
def test_no_cut_or_flipped_bit_in_a_file_gives_other_numbers(name):
    is_checkpoint = name == "saved"
    swing(3, **{"checkpoint" if is_checkpoint else "output": name})
    whole, rng, refusals = Path(name).read_bytes(), random.Random(0), 0
    expected = swing(6 if is_checkpoint else 3)
    for trial in range(150):
        content, place = bytearray(whole), rng.randrange(len(whole))
        content[place] ^= 1 << rng.randrange(8)
        Path(name).write_bytes(content if trial % 5 else whole[:place])
        try:
            sol = swing(6, checkpoint=name, resume=True) if is_checkpoint else mmcodegen.read(name)
        except StorageError:
            refusals += 1
            continue
        assert sol["theta"] == pytest.approx(expected["theta"], abs=1e-11)
    assert refusals > 50


def test_a_netcdf_file_that_is_cut_or_has_a_flipped_value():
    value = swing(3, output="run.nc")["theta"][3].tobytes()
    whole = Path("run.nc").read_bytes()
    for content in (whole[:-100], whole.replace(value, bytes(8))):
        Path("run.nc").write_bytes(content)
        with pytest.raises(StorageError, match="damaged"):
            mmcodegen.read("run.nc")
