"""Stiff steps, threads, units and compilers."""

import functools
import multiprocessing
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from cases.by_hand import diffusion, square, x, y
from support import EXAMPLES, build_quietly, example, imbalance

from mmcodegen.toolchain.compiler import NUMERICS


def test_stiff_heat_is_exact_on_a_mode_and_its_iterations_do_not_grow():
    work = []
    for cells in (96, 192):
        mode = sp.sin(sp.pi * x) * sp.sin(2 * sp.pi * y)
        sol = diffusion(1).solve(
            (0, 3000 / cells**2), [mode], dt=1000 / cells**2, grid=square(cells)
        )
        factor = 1 + 4000 * (np.sin(np.pi / cells / 2) ** 2 + np.sin(np.pi / cells) ** 2)
        assert sol["u"][-1] == pytest.approx(sol["u"][0] / factor**3, abs=1e-13)
        rough = np.random.default_rng(0).random((cells, cells))
        sol = diffusion(1).solve(
            (0, 5000 / cells**2), [rough], dt=1000 / cells**2, grid=square(cells)
        )
        assert imbalance(sol) < 1e-13
        work.append(sol.stats.linear_iterations)
    assert work[1] < 1.5 * work[0] < 1500


@pytest.mark.parametrize(("size", "length"), [(1e-20, 1e7), (1e20, 1e-7)])
def test_units_do_not_matter(size, length):
    start = np.random.default_rng(0).random((20, 20))
    plain = diffusion(1).solve((0, 0.05), [start], dt=0.01, grid=square(20))
    sol = diffusion(1).solve(
        (0, 0.05 * length**2), [size * start], dt=0.01 * length**2, grid=square(20, length)
    )
    assert sol["u"] / size == pytest.approx(plain["u"], abs=1e-14)


def test_a_front_into_emptiness_follows_barenblatt():
    def profile(time, x, y):
        return np.maximum(0, 0.05 - (x**2 + y**2) / (16 * time**0.5)) / time**0.5

    start = [functools.partial(profile, 0.1)]
    sol = diffusion(2).solve((0.1, 0.6), start, dt=0.005, grid=square(48))
    exact = profile(0.6, *np.meshgrid(sol.coords["x"], sol.coords["y"], indexing="ij"))
    assert sol["u"][-1] == pytest.approx(exact, abs=2e-3)
    assert imbalance(sol) < 1e-13
    giant = [
        diffusion(2).solve((0, 5), start, dt=5, grid=square(24), engine=e) for e in ("c", "python")
    ]
    assert giant[0]["u"] == pytest.approx(giant[1]["u"], abs=1e-13)


@pytest.mark.parametrize("courant", [3, 100])
def test_waves_far_beyond_the_courant_limit(courant):
    start = [0, 0, 1 + 1e-3 * np.random.default_rng(0).random((24, 24))]
    run = {"t_span": (0, 4 * courant / 24), "y0": start, "dt": courant / 24, "grid": square(24)}
    c, python = (example("sloshing").solve(**run, engine=engine) for engine in ("c", "python"))
    assert c["eta"] == pytest.approx(python["eta"], abs=1e-12)
    assert imbalance(c) < 1e-13


def test_still_water_stays_exactly_still():
    sol = example("sloshing").solve((0, 1), [0, 0, 1.1], dt=0.1, grid=square(20))
    assert not sol["u"].any()
    assert (sol["eta"] == 1.1).all()


def water(threads, kernel=None):
    start = [1.5, 1.5, lambda x, y: 1 + np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y) / 10]
    grid = {"x": (0, 1, 150), "y": (0, 1, 131)}
    return (kernel or example("shallow_water")).solve(
        (0, 0.01), start, dt=0.001, grid=grid, threads=threads
    )


def test_the_thread_count_changes_no_bit():
    one, *others = map(water, (1, 2, 3))
    for sol in others:
        assert all(np.array_equal(sol[name], one[name]) for name in one)
        assert np.array_equal(sol.invariants["mass"], one.invariants["mass"])


def test_a_forked_child_does_not_wait_for_its_parents_threads():
    expected = water(2)["eta"]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(water, [2]).get(60)["eta"], expected)


def test_a_simulation_equals_a_solve():
    run = {"y0": [sp.sin(sp.pi * x), 0], "dt": 0.01, "grid": {"x": (0, 1, 50)}}
    sim, sol = example("wave").simulation(**run), example("wave").solve((0, 1), **run)
    assert np.array_equal(sim.state["u"], sol["u"][0])
    for steps in (1, 2, 97):
        sim.advance(steps)
    assert np.array_equal(sim.state["u"], sol["u"][-1])


@pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
def test_clang(monkeypatch):
    expected = water(1)["eta"]
    monkeypatch.setenv("CC", "clang")
    assert water(2, build_quietly(EXAMPLES / "shallow_water.py"))["eta"] == pytest.approx(
        expected, abs=1e-14
    )


@pytest.mark.parametrize("compiler", ["gcc", "clang", "aarch64-linux-gnu-gcc"])
def test_the_c_is_standard_without_openmp(compiler, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    for file, text in example("wave").__getstate__()["sources"].items():
        (tmp_path / file).write_text(text)
    strict = [
        "-Wall",
        "-Wextra",
        "-Wpedantic",
        "-Wno-unused-parameter",
        "-Wno-unknown-pragmas",
        "-Werror",
    ]
    subprocess.run([compiler, *NUMERICS, "-O1", *strict, "-c", "wave.c"], cwd=tmp_path, check=True)
