"""PDE problems with exact solutions, for the serial tests and for those on MPI."""

from typing import NamedTuple

import numpy as np
import sympy as sp
from support import EXAMPLES

from mmcodegen import (
    Dirichlet,
    Neumann,
    NoFlux,
    Periodic,
    Problem,
)
from mmcodegen.spec.loading import load_spec

t, x, y, z = sp.symbols("t x y z")
u, v = sp.Function("u")(t, x), sp.Function("v")(t, x)
ux, vx, ut = u.diff(x), v.diff(x), u.diff(t)
RING = {x: Periodic()}


class Case(NamedTuple):
    problem: Problem
    local: list
    exact: dict
    box: tuple
    cells: int
    dt: float = 0.1


def spec_case(name, local, exact, box, cells):
    return Case(load_spec(EXAMPLES / f"{name}.py").problem, local, exact, box, cells)


def kdv():
    return spec_case(
        "kdv_solitons", ["mass", "momentum"], {"u": 3 * sp.sech((x - t) / 2) ** 2}, (-30, 30), 200
    )


def kdv_energy_first():
    case = kdv()
    laws = dict(reversed(list(case.problem.laws.items())))
    return case._replace(
        problem=Problem(case.problem.equations, u, laws=laws, boundary=RING),
        local=["energy", "mass"],
    )


def sine_gordon():
    start = load_spec(EXAMPLES / "sine_gordon.py").run.y0
    return spec_case("sine_gordon", ["energy"], dict(start), (-25, 25), 250)


def vortex():
    bell = sp.exp((1 - (x - 0.3 * t) ** 2 - y**2) / 2) / 5
    exact = {"u": 0.3 - y * bell, "v": (x - 0.3 * t) * bell, "eta": 1 - bell**2 / 2}
    return spec_case("water_energy", ["mass", "x_momentum", "y_momentum"], exact, (-7, 7), 40)


def schrodinger():
    square = u**2 + v**2
    laws = {"mass": square, "energy": ux**2 + vx**2 - square**2, "momentum": u * vx - v * ux}
    equations = [ut + v.diff(x, 2) + 2 * square * v, v.diff(t) - u.diff(x, 2) - 2 * square * u]
    phase, bell = x / 2 + 3 * t / 4, sp.sech(x - t)
    exact = {"u": bell * sp.cos(phase), "v": bell * sp.sin(phase)}
    return Case(
        Problem(equations, [u, v], laws=laws, boundary=RING),
        ["mass"],
        exact,
        (-25, 25),
        1000,
        0.025,
    )


def benjamin_bona_mahony():
    problem = Problem(
        ut + ux + u * ux - u.diff(t, x, x),
        u,
        laws={"mass": u, "energy": u**2 + ux**2},
        boundary=RING,
    )
    return Case(
        problem, ["mass", "energy"], {"u": sp.sech((x - 4 * t / 3) / 4) ** 2}, (-50, 50), 200
    )


def logarithmic_diffusion():
    """A flux that is not polynomial, between ends whose values change."""
    exact = (6 - 2 * t) * sp.sech(x) ** 2
    problem = Problem(
        ut - sp.log(u).diff(x, 2),
        u,
        laws={"mass": u},
        boundary={x: (Dirichlet(exact), Neumann(exact.diff(x)))},
    )
    return Case(problem, ["mass"], {"u": exact}, (-1, 1), 40)


def hanging_string():
    """A coefficient that varies in space, with fixed ends."""
    equation = u.diff(t, 2) - (x**2 * ux).diff(x)
    exact = sp.sin(sp.log(x)) / sp.sqrt(x) * sp.cos(sp.sqrt(5) * t / 2)
    problem = Problem(
        equation, u, laws={"energy": ut**2 + x**2 * ux**2}, boundary={x: Dirichlet(0)}
    )
    return Case(problem, ["energy"], {"u": exact, "u_t": exact.diff(t)}, (1, np.exp(np.pi)), 200)


def sound_in_a_box():
    w = sp.Function("w")(t, x, y, z)
    energy = sum(w.diff(axis) ** 2 for axis in (t, x, y, z))
    equation = w.diff(t, 2) - sum(w.diff(axis, 2) for axis in (x, y, z))
    exact = sp.cos(x) * sp.cos(y) * sp.sin(z) * sp.cos(sp.sqrt(3) * t)
    problem = Problem(
        equation, w, laws={"energy": energy}, boundary={x: NoFlux(), y: Neumann(0), z: Dirichlet(0)}
    )
    return Case(problem, ["energy"], {"w": exact, "w_t": exact.diff(t)}, (0, np.pi), 12)


def error(sol, exact):
    places = np.meshgrid(*sol.coords.values(), indexing="ij")
    return max(
        abs(
            sol[name][-1] - sp.lambdify([t, *sp.symbols(list(sol.coords))], f)(sol.t[-1], *places)
        ).max()
        for name, f in exact.items()
    )
