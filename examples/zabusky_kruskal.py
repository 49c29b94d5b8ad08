"""Zabusky and Kruskal's experiment: a cosine breaks up into solitons, and nearly recurs."""

import sympy as sp

from mmcodegen import Periodic, Problem, Run, derive

t, x, delta = sp.symbols("t x delta")
u = sp.Function("u")(t, x)

problem = Problem(
    equations=[u.diff(t) + u * u.diff(x) + delta**2 * u.diff(x, 3)],
    unknowns=[u],
    parameters={delta: 0.022},
    laws={"mass": u, "momentum": u**2 / 2, "energy": u**3 / 6 - delta**2 * u.diff(x) ** 2 / 2},
    boundary={x: Periodic()},
)

scheme = derive(problem, order=4)

run = Run((0, 10), {"u": sp.cos(sp.pi * x)}, dt=0.001, grid={"x": (0, 2, 400)}, save_every=20)
