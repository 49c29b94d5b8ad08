"""A derived KdV scheme beside the method of lines and py-pde, with the plot for the docs.

Needs py-pde and Matplotlib. With --quick, py-pde and the plot are left out.
"""

import contextlib
import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
import sympy as sp
from scipy.integrate import solve_ivp
from timing import EXAMPLES, best, cold_build

import mmcodegen
from mmcodegen import Problem
from mmcodegen.spec.loading import load_spec

KDV = load_spec(EXAMPLES / "kdv_solitons.py").problem
LENGTH = 50.0
END = 50.0  # one passage
ERROR = 0.02  # of a soliton of height 3


def soliton(x, t=0.0):
    return 3 / np.cosh(((x - t + LENGTH / 2) % LENGTH - LENGTH / 2) / 2) ** 2


def grid(cells):
    return {"x": (-LENGTH / 2, LENGTH / 2, cells)}


def centres(cells):
    return (np.arange(cells) + 0.5) * LENGTH / cells - LENGTH / 2


def derivative(count, order, cells):
    """The periodic centred difference of that order."""
    reach = (count + 1) // 2 + order // 2 - 1
    offsets, rows = range(-reach, reach + 1), np.arange(cells)
    weights = sp.finite_diff_weights(count, offsets, 0)[count][-1]
    diagonals = (
        scipy.sparse.csr_array((np.full(cells, float(w)), (rows, (rows + k) % cells)))
        for k, w in zip(offsets, weights, strict=True)
    )
    return sum(diagonals) / (LENGTH / cells) ** count


def method_of_lines(order, cells, tolerance):
    """Radau with the exact sparse Jacobian. It is the fastest of solve_ivp's methods here."""
    first, third = derivative(1, order, cells), derivative(3, order, cells)
    return lambda: solve_ivp(
        lambda t, u: -(first @ (u * u / 2)) - third @ u,
        (0, END),
        soliton(centres(cells)),
        "Radau",
        t_eval=[END],
        jac=lambda t, u: (-(first * u) - third).tocsc(),
        rtol=tolerance,
        atol=tolerance,
    ).y[:, -1]


def py_pde_seconds(cells):
    """Its explicit step is bound by stability, so a hundredth of the span is timed and scaled."""
    import pde

    line = pde.CartesianGrid([[-LENGTH / 2, LENGTH / 2]], cells, periodic=True)
    equation = pde.PDE({"u": "-d_dx(u**2 / 2 + laplace(u))"})
    field = pde.ScalarField(line, soliton(centres(cells)))
    stepper = pde.RungeKuttaSolver(equation).make_stepper(field, dt=(LENGTH / cells) ** 3)
    return 100 * best(lambda: stepper(field.copy(), 0, END / 100), repeats=3)[0]


def cheapest(name, job, grids, settings):
    """The best time over the grids. A setting counts only if all tighter ones reach the error too,
    so that errors in space and time that happen to cancel do not."""
    found = []
    for cells in grids:
        good = None
        with contextlib.suppress(mmcodegen.SolverError):
            for setting in settings[::-1]:
                if abs(job(cells, setting)() - soliton(centres(cells), END)).max() > ERROR:
                    break
                good = setting
        if good:
            found.append((best(job(cells, good), repeats=3)[0], cells, good))
    print(f"  {name}: {min(found)[0]:.4f} s on {min(found)[1]} cells at {min(found)[2]:.2g}")
    return min(found)


def time_to_error(order, grids, steps, with_py_pde):
    kernel = mmcodegen.build(mmcodegen.derive(KDV, order))

    def ours(cells, dt):
        run = {"dt": dt, "grid": grid(cells), "save_every": None}
        return lambda: kernel.solve((0, END), [soliton], **run)["u"][-1]

    print(f"order {order}, to an error of {ERROR}:")
    mine = cheapest("mmcodegen", ours, grids, steps)[0]
    peer, cells, _ = cheapest(
        "solve_ivp", functools.partial(method_of_lines, order), grids, [3e-2, 1e-2, 3e-3, 1e-3]
    )
    if with_py_pde:
        seconds = py_pde_seconds(cells)
        peer = min(peer, seconds)
        print(f"  py-pde: {seconds:.1f} s")
    print(f"  speed-up over the best: {peer / mine:.1f}")


def correction_cost():
    for name, kept in (("kdv_solitons", 2), ("water_energy", 3)):
        spec = load_spec(EXAMPLES / f"{name}.py")
        p, run = spec.problem, spec.run.keywords()
        local = Problem(
            p.equations, p.unknowns, p.parameters, dict(list(p.laws.items())[:kept]), p.boundary
        )
        run |= {"t_span": (0, 200 * run["dt"]), "save_every": None}
        times = best(*(functools.partial(mmcodegen.build(q).solve, **run) for q in (p, local)))
        print(f"{name}: the correction adds {100 * (times[0] / times[1] - 1):.0f}% to a step")


def passages():
    """Beside the same centred differences and midpoint rule with no law imposed."""
    import matplotlib.pyplot as plt

    figure, (errors, drifts) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    bare = Problem(KDV.equations, KDV.unknowns, boundary=KDV.boundary)
    for label, problem in (("derived, three laws", KDV), ("centred, no law", bare)):
        sol = mmcodegen.build(problem).solve(
            (0, 100 * END), [soliton], dt=0.025, grid=grid(1024), save_every=2000
        )
        u = sol["u"]
        error = abs(u - soliton(sol.coords["x"], sol.t[:, None])).max(axis=1)
        energy = (u**3 / 6 - (np.diff(u, append=u[:, :1]) * 1024 / LENGTH) ** 2 / 2).sum(axis=1)
        errors.loglog(sol.t[1:] / END, error[1:], label=label)
        drifts.loglog(sol.t[1:] / END, np.maximum(abs(energy[1:] / energy[0] - 1), 1e-16))
        print(f"{label}: error {error[-1]:.2f} after 100 passages")
    errors.set(xlabel="passages", ylabel="largest error in u", title="KdV soliton of height 3")
    drifts.set(xlabel="passages", ylabel="relative change in energy", title="Energy")
    errors.legend()
    figure.savefig(Path(__file__).resolve().parents[1] / "docs/images/kdv-passages.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mmcodegen.AccuracyWarning)
    time_to_error(
        2, [1000, 1200, 1400, 1700, 2000], 0.1 * 0.85 ** np.arange(10), "--quick" not in sys.argv
    )
    time_to_error(
        4, [100, 128, 160, 200, 256], 0.8 ** np.arange(8), False
    )  # py-pde has only order 2
    correction_cost()
    if "--quick" not in sys.argv:
        passages()
        for example in ("kdv_solitons", "zabusky_kruskal", "sine_gordon", "water_energy"):
            print(f"cold derive and build of {example}: {cold_build(example):.1f} s")
