"""PDE kernels and steps beside Devito and SciPy. Without Devito installed, that row is skipped."""

import json
import os
import resource
import sys
import warnings

import numpy as np
import sympy as sp
from scipy.optimize import newton_krylov
from timing import EXAMPLES, best, cold_build, python

import mmcodegen
from mmcodegen import Dirichlet, Law, Problem, Scheme, shift, step

N = 512
STEPS = 20


def water(n):
    centres = (np.arange(n) + 0.5) / n
    eta = 1 + np.outer(np.sin(2 * np.pi * centres), np.sin(2 * np.pi * centres)) / 10
    start = np.array([np.full((n, n), 1.5), np.full((n, n), 1.5), eta])
    return start, {"dt": 0.2 / n, "grid": {"x": (0, 1, n), "y": (0, 1, n)}}


def water_equations(old, new, tau, h, back):
    """The paper's scheme. `back(f, axis)` is f one cell back."""
    (u0, v0, e0), (u, v, e) = old, new

    def divergence(fx, fy):
        return (fx - back(fx, 0) + fy - back(fy, 1)) / h

    mass = (e - e0) / tau + divergence(e * u, e * v)
    along_x = (e * u - e0 * u0) / tau + divergence(e * u * u + e * e / 2, e * u * v)
    along_y = (e * v - e0 * v0) / tau + divergence(e * u * v, e * v * v + e * e / 2)
    mean = (e + e0) / 2
    return [(along_x - (u + u0) / 2 * mass) / mean, (along_y - (v + v0) / 2 * mass) / mean, mass]


def devito_residual(levels, dt):
    os.environ.update(DEVITO_LANGUAGE="C", DEVITO_LOGGING="ERROR")
    import devito

    grid = devito.Grid(shape=(N, N), dtype=np.float64)
    fields = [devito.Function(name=f"f{k}", grid=grid, space_order=1) for k in range(9)]
    for field, values in zip(fields, levels.reshape(6, N, N), strict=False):
        field.data_with_halo[:] = np.pad(values, 1, mode="wrap")

    def back(f, axis):
        along = grid.dimensions[axis]
        return f.subs(along, along - along.spacing)

    equations = water_equations(fields[:3], fields[3:6], dt, 1 / N, back)
    operator = devito.Operator(
        [devito.Eq(*pair) for pair in zip(fields[6:], equations, strict=True)]
    )
    return operator, fields[6:]


def residual(kernel):
    start, setting = water(N)
    levels = np.array([start, np.roll(start, 1, axis=1)])

    def ours():
        return kernel.residual(levels, t=0, threads=1, **setting)

    try:
        operator, results = devito_residual(levels, setting["dt"])
    except ImportError:
        print(f"residual: {1e9 * best(ours, repeats=50)[0] / N**2:.1f} ns a cell; no Devito")
        return
    loops = []

    def theirs():
        loops.append(sum(entry.time for entry in operator.apply().values()))

    mine = best(ours, repeats=100)[0]
    best(theirs, repeats=100)
    np.testing.assert_allclose(ours(), [field.data for field in results], atol=1e-9)
    print(
        f"residual: {1e9 * mine / N**2:.1f} ns a cell for the whole call, Devito's loop alone "
        f"{1e9 * min(loops) / N**2:.1f}, ratio {mine / min(loops):.2f}"
    )


def per_cell(kernel, start, setting, *thread_counts, steps=STEPS):
    """Nanoseconds per cell and step, once the run is under way."""
    runs = [kernel.simulation(start, threads=threads, **setting) for threads in thread_counts]
    times = best(*(lambda run=run: run.advance(steps) for run in runs), repeats=4)
    cells = np.prod([axis[2] for axis in setting["grid"].values()])
    return [1e9 * seconds / steps / cells for seconds in times]


def stepping(kernel):
    start, setting = water(N)
    one, two = per_cell(kernel, start, setting, 1, 2)

    def equations(new):
        return np.array(
            water_equations(start, new, setting["dt"], 1 / N, lambda f, a: np.roll(f, 1, a))
        )

    def fresh():
        return kernel.solve(
            (0, STEPS * setting["dt"]), start, save_every=None, threads=1, **setting
        )

    tolerance = 16 * np.finfo(float).eps / setting["dt"]
    peer, cold = best(lambda: newton_krylov(equations, start, f_tol=tolerance), fresh, repeats=2)
    peer, cold = 1e9 * peer / N**2, 1e9 * cold / N**2 / STEPS
    print(f"step: {one:.0f} ns a cell, newton_krylov {peer:.0f}, speed-up {peer / one:.0f}")
    print(f"  over a whole solve of {STEPS} steps: {cold:.0f} ns, speed-up {peer / cold:.0f}")
    print(f"two threads: {two:.0f} ns a cell, speed-up {one / two:.2f}")
    large, doubles = json.loads(python(__file__, "large"))
    print(f"10× the cells: {large:.0f} ns, ratio {large / one:.2f}; {doubles:.0f} doubles a value")


def large_grid(kernel):
    """In a process of its own, so that the peak memory is this run's."""
    start, setting = water(round(N * 10**0.5))
    (time,) = per_cell(kernel, start, setting, 1, steps=5)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(json.dumps([time, peak / 8 / start.size]))


def heat():
    t, x, y = sp.symbols("t x y")
    u = sp.Function("u")(t, x, y)
    problem = Problem(
        u.diff(t) - u.diff(x, 2) - u.diff(y, 2), u, boundary={x: Dirichlet(0), y: Dirichlet(0)}
    )
    flux = [-(shift(u, **{axis.name: 1}) - u) / step(axis) for axis in (x, y)]
    return mmcodegen.build(Scheme(problem, {"heat": Law(u, flux, 1)}))


def scaling():
    kdv, diffusion = mmcodegen.build(EXAMPLES / "kdv.py"), heat()
    for n in (1000, 10_000, 100_000):
        setting = {"dt": 80 / n, "grid": {"x": (-40, 40, n)}}
        (time,) = per_cell(kdv, [lambda x: 1 + 0.75 / np.cosh(x / 4) ** 2], setting, 1, steps=5)
        print(f"KdV on {n:,} cells: {time:.0f} ns a cell")
    for n in (128, 256, 512):
        setting = {"dt": 1000 / n**2, "grid": {"x": (0, 1, n), "y": (0, 1, n)}}
        (time,) = per_cell(
            diffusion, [np.random.default_rng(0).random((n, n))], setting, 1, steps=3
        )
        print(f"heat at dt = 1000 h² on {n} × {n}: {time:.0f} ns a cell")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mmcodegen.PoleWarning)
    shallow_water = mmcodegen.build(EXAMPLES / "shallow_water.py")
    if sys.argv[1:] == ["large"]:
        large_grid(shallow_water)
    else:
        residual(shallow_water)
        stepping(shallow_water)
        scaling()
        for name in ("burgers", "kdv", "wave", "shallow_water", "sloshing", "heat_obstacle"):
            print(f"cold build of {name}: {cold_build(name):.1f} s")
