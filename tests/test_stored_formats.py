"""What each format stored still opens. The fixtures are never regenerated.

Format 1 has three packages without their binaries, and each one's run to t = 0.5 in every kind of
file. Format 2 has the wave's package, and what three MPI ranks wrote of the same run.
"""

import zipfile

import numpy as np
import pytest
from support import ROOT, example

import mmcodegen

EXACT = {
    "harmonic_oscillator": ("x", lambda sol: np.cos(5**0.5 * sol.t), 2e-4),
    "kepler": ("x", lambda sol: np.cos(sol.t), 1e-14),
    "wave": (
        "u",
        lambda sol: np.outer(np.cos(np.pi * sol.t), np.sin(np.pi * sol.coords["x"])),
        1e-3,
    ),
}


@pytest.fixture
def stored(tmp_path):
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall(tmp_path)
    return tmp_path


def assert_right(name, sol, end):
    unknown, exact, error = EXACT[name]
    assert sol.t == pytest.approx(np.arange(10 * end + 1) / 10)
    assert sol[unknown] == pytest.approx(exact(sol), abs=error)
    assert max(sol.drift.values()) < 1e-13


@pytest.mark.parametrize("name", EXACT)
def test_results(name, stored):
    for suffix in ("zarr", "npz", "csv")[: 2 if name == "wave" else 3]:
        assert_right(name, mmcodegen.read(stored / f"{name}.{suffix}"), 0.5)


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("rebuilt", [False, True], ids=["its own package", "built today"])
def test_a_checkpoint_resumes(name, rebuilt, stored):
    kernel = example(name) if rebuilt else mmcodegen.load(stored / name)
    assert_right(name, kernel.resume(stored / f"{name}.checkpoint").finish(until=1), 1)


@pytest.mark.parametrize("checkpoint", ["wave", "unstored"])
@pytest.mark.parametrize("rebuilt", [False, True], ids=["its own package", "built today"])
def test_what_ranks_wrote_opens_and_resumes_without_mpi(checkpoint, rebuilt, tmp_path):
    zipfile.ZipFile(ROOT / "tests/fixtures/format-2.zip").extractall(tmp_path)
    stored = mmcodegen.read(tmp_path / "wave.zarr")
    assert stored.attrs["ranks"] == 3
    assert_right("wave", stored, 0.5)
    kernel = example("wave") if rebuilt else mmcodegen.load(tmp_path / "wave")
    assert_right("wave", kernel.resume(tmp_path / f"{checkpoint}.checkpoint").finish(until=1), 1)
