"""Two KdV solitons collide on a zero background, with a scheme derived from the equation alone.

Mass and momentum are kept in every cell, and energy over the whole grid.
"""

import sympy as sp

from mmcodegen import Periodic, Problem, Run, derive

t, x = sp.symbols("t x")
u = sp.Function("u")(t, x)

problem = Problem(
    equations=[u.diff(t) + u * u.diff(x) + u.diff(x, 3)],
    unknowns=[u],
    laws={"mass": u, "momentum": u**2 / 2, "energy": u**3 / 6 - u.diff(x) ** 2 / 2},
    boundary={x: Periodic()},
)

scheme = derive(problem)


def soliton(speed, place):
    return 3 * speed * sp.sech(sp.sqrt(speed) * (x - place) / 2) ** 2


run = Run(
    t_span=(0, 100),
    y0={"u": soliton(1.0, -30) + soliton(0.5, -5)},
    dt=0.01,
    grid={"x": (-60, 60, 1024)},
    save_every=50,
)
