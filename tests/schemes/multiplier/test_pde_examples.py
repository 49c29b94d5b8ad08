"""The PDE examples: closed forms, orders against exact solutions, and their laws."""

import numpy as np
import pytest
from scipy.optimize import fixed_point
from support import EXAMPLES, assert_jacobian, build_quietly, example, imbalance, orders

from mmcodegen import SolverError
from mmcodegen.spec.loading import load_spec

rng = np.random.default_rng(0)


def back(f, axis=0, count=1):
    return np.roll(f, count, axis)


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_burgers(p, tmp_path):
    (tmp_path / "burgers.py").write_text(
        (EXAMPLES / "burgers.py").read_text().replace("P = 3", f"P = {p}")
    )
    kernel = example("burgers") if p == 3 else build_quietly(tmp_path / "burgers.py")
    levels, at = rng.uniform(1, 2, (2, 1, 21)), {"t": 0, "dt": 0.3, "grid": {"x": (0, 4.2, 21)}}
    old, u = levels[:, 0]
    ratio = sum(u ** (p - k) * back(u) ** k for k in range(p + 1))
    ratio /= sum(u ** (p - 1 - k) * old**k for k in range(p))
    closed = (u - old) / 0.3 + p / (p + 1) * ratio * (u - back(u)) / 0.2
    assert kernel.residual(levels, **at)[0] == pytest.approx(closed, abs=1e-13)
    assert_jacobian(kernel, levels, **at)
    errors = []
    for n in (512, 1024, 2048):
        sol = kernel.solve(
            (0, 0.5), [lambda x: 2 + np.sin(x) / 2], dt=1 / n, grid={"x": (0, 2 * np.pi, n)}
        )
        exact = fixed_point(
            lambda u, x: 2 + np.sin(x - u / 2) / 2,
            sol["u"][-1],
            (sol.coords["x"],),
            method="iteration",
        )
        errors.append(abs(sol["u"][-1] - exact).max())
    assert orders(errors) == pytest.approx(1, abs=0.05)
    assert imbalance(sol) < 1e-14


def test_kdv():
    kernel = example("kdv")
    levels, at = rng.uniform(1, 2, (2, 1, 30)), {"t": 0, "dt": 0.3, "grid": {"x": (0, 15, 30)}}
    old, u = levels[:, 0]
    left = back(u)
    third = (back(u, count=-1) - 3 * u + 3 * left - back(u, count=2)) / 0.5**3
    flux = 2 * (u**2 + u * left + left**2) / 3 * (u - left) / 0.5 + (u + left) * third
    assert kernel.residual(levels, **at)[0] == pytest.approx(
        (u - old) / 0.3 + flux / (u + old), abs=1e-13
    )
    assert_jacobian(kernel, levels, **at)

    def soliton(x):
        return 1 + 0.75 / np.cosh(x / 4) ** 2

    errors = []
    for n in (128, 256, 512, 10_000, 20_000):
        grid = {"x": (-40 - 40 / n, 40 - 40 / n, n)}  # with a value at the soliton's peak
        sol = kernel.solve((0, 1.25), [soliton], dt=80 / n, grid=grid, save_every=None)
        errors.append(abs(sol["u"][-1] - soliton(sol.coords["x"] - 1.25**2)).max())
        assert imbalance(sol) < 1e-14
    assert errors[:3] == pytest.approx([0.078, 0.044, 0.023], abs=6e-4)
    assert orders(errors[3:]) == pytest.approx(1, abs=0.05)


def test_shallow_water_equals_its_closed_form():
    levels = rng.uniform(1, 2, (2, 3, 7, 150))
    at = {"t": 0, "dt": 0.3, "grid": {"y": (0, 30, 150), "x": (0, 3.5, 7)}}
    (u0, v0, e0), (u, v, e) = levels

    def balance(new, old, fx, fy):
        return (new - old) / 0.3 + (fx - back(fx, 0)) / 0.5 + (fy - back(fy, 1)) / 0.2

    mass = balance(e, e0, e * u, e * v)
    along_x = balance(e * u, e0 * u0, e * u * u + e * e / 2, e * u * v) - (u + u0) / 2 * mass
    along_y = balance(e * v, e0 * v0, e * u * v, e * v * v + e * e / 2) - (v + v0) / 2 * mass
    closed = np.array([2 * along_x / (e + e0), 2 * along_y / (e + e0), mass])
    assert example("shallow_water").residual(levels, **at) == pytest.approx(closed, abs=1e-13)
    assert_jacobian(example("shallow_water"), levels, **at)


def test_shallow_water_follows_a_simple_wave():
    """Along the diagonal: speed - 2 sqrt(eta) is constant, and the wave steepens as in Burgers."""

    def wave(s, t):
        def speed(c):
            return 1 + np.sin(2 * np.pi * (s - np.sqrt(2) * (3 * c + 0.5) * t)) / 50

        c = fixed_point(speed, np.ones_like(s), method="iteration")
        return np.array([(2 * c + 0.5) / np.sqrt(2)] * 2 + [c**2])

    errors = []
    for n in (64, 128, 256):
        s = np.add.outer(*[(np.arange(n) + 0.5) / n] * 2)
        sol = example("shallow_water").solve(
            (0, 0.02), wave(s, 0), dt=0.16 / n, grid={"x": (0, 1, n), "y": (0, 1, n)}
        )
        errors.append(abs(sol["eta"][-1] - wave(s, 0.02)[2]).max())
    assert orders(errors) == pytest.approx(1, abs=0.05)


def test_sloshing_converges_to_the_standing_wave():
    errors = []
    for n in (16, 32, 64):
        grid = {"x": (0, 2, 2 * n), "y": (0, 1, n)}
        start = [0, 0, lambda x, y: 1 + 1e-7 * np.cos(np.pi * x / 2) * np.cos(np.pi * y)]
        sol = example("sloshing").solve((0, 1.25), start, dt=0.5 / n, grid=grid)
        exact = (sol["eta"][0] - 1) * np.cos(np.pi * np.sqrt(1.25) * 1.25)
        errors.append(abs(sol["eta"][-1] - 1 - exact).max())
    assert orders(errors) == pytest.approx(2, abs=0.05)


def test_wave():
    kernel, errors = example("wave"), []
    for n in (20, 40, 80):
        start = {"u": lambda x: np.sin(np.pi * x), "u_t": lambda x: np.sin(2 * np.pi * x)}
        sol = kernel.solve((0, 0.8), start, dt=1 / n, grid={"x": (0, 1, n)})
        x, t = np.pi * sol.coords["x"], np.pi * sol.t[:, None]
        errors.append(
            abs(
                sol["u"] - np.sin(x) * np.cos(t) - np.sin(2 * x) * np.sin(2 * t) / (2 * np.pi)
            ).max()
        )
    assert orders(errors) == pytest.approx(2, abs=0.05)
    levels = rng.normal(size=(3, 1, 9))
    levels[2] = levels[0]  # the multiplier is zero in every cell
    a, b, c = levels[:, 0]
    mean = (a + 2 * b + c) / 4
    closed = (a - 2 * b + c) - np.diff(mean, 2, prepend=-mean[0], append=-mean[-1])
    at = {"t": 0, "dt": 1, "grid": {"x": (0, 9, 9)}}
    assert kernel.residual(levels, **at)[0] == pytest.approx(closed, abs=1e-14)
    assert_jacobian(kernel, levels, **at)


def test_heat_in_a_bar_without_the_obstacle_follows_the_series():
    errors = []
    for n in (16, 32, 64):
        grid = {"x": (-1, 1, n), "y": (0, 1, 3), "z": (0, 1, 2)}
        sol = example("heat_obstacle").solve((0, 0.5), [0], dt=0.25 / n, grid=grid)
        s, k = sol.coords["x"][:, None] + 1, np.arange(1, 2000) * np.pi / 2
        modes = -20 / k * (np.exp(-10) - np.exp(-(k**2) / 2)) / (k**2 - 20) * np.sin(k * s)
        exact = (1 - np.exp(-10)) * (1 - s[:, 0] / 2) + modes.sum(axis=1)
        errors.append(abs(sol["T"][-1, :, 1, 1] - exact).max())
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "name", ["burgers", "kdv", "shallow_water", "sloshing", "wave", "heat_obstacle"]
)
def test_each_run_keeps_its_laws_and_both_engines_agree(name):
    kernel, run = example(name), load_spec(EXAMPLES / f"{name}.py").run.keywords()
    sol = kernel.solve(**run)
    assert imbalance(sol) < 1e-13
    assert all(np.nanmax(abs(sol[u][-1])) <= 2.5 for u in sol)
    run["grid"] = {axis: (a, b, n // 4) for axis, (a, b, n) in run["grid"].items()}
    run |= {"t_span": (0, 16 * run["dt"]), "dt": 4 * run["dt"], "save_every": 1}
    c, python = kernel.solve(**run), kernel.solve(**run | {"engine": "python"})
    for u in c:
        np.testing.assert_allclose(python[u], c[u], rtol=0, atol=1e-13)
    assert imbalance(python) < 1e-13


@pytest.mark.parametrize("engine", ["c", "python"])
def test_a_pole_is_reported_with_its_time_and_cell(engine):
    start = np.ones(16)
    start[5] = 0
    with pytest.raises(SolverError, match=r"t = 3 failed at cell 5 \(x = 5.5\).*pole") as caught:
        example("kdv").solve((3, 9), [start], dt=1, grid={"x": (0, 16, 16)}, engine=engine)
    assert np.array_equal(caught.value.solution["u"], [start])


def test_still_water_is_unstable_in_the_one_sided_scheme():
    start = [0, 0, 1 + 1e-6 * np.random.default_rng(1).normal(size=(16, 16))]
    with pytest.raises(SolverError, match=r"at cell \(\d+, \d+\) \(x = ") as caught:
        example("shallow_water").solve(
            (0, 50), start, dt=0.1, grid={"x": (0, 16, 16), "y": (0, 16, 16)}
        )
    good = caught.value.solution
    assert good.t[-1] == caught.value.t > 2
    assert imbalance(good) < 1e-13
