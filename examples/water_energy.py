"""Shallow water in two dimensions with four laws for three equations: mass, momenta and energy."""

import sympy as sp

from mmcodegen import Periodic, Problem, Run, derive

t, x, y, g = sp.symbols("t x y g")
u, v, eta = (sp.Function(name)(t, x, y) for name in ("u", "v", "eta"))

problem = Problem(
    equations=[
        u.diff(t) + u * u.diff(x) + v * u.diff(y) + g * eta.diff(x),
        v.diff(t) + u * v.diff(x) + v * v.diff(y) + g * eta.diff(y),
        eta.diff(t) + (eta * u).diff(x) + (eta * v).diff(y),
    ],
    unknowns=[u, v, eta],
    parameters={g: 1.0},
    laws={
        "mass": eta,
        "x_momentum": eta * u,
        "y_momentum": eta * v,
        "energy": eta * (u**2 + v**2) / 2 + g * eta**2 / 2,
    },
    boundary={x: Periodic(), y: Periodic()},
)

scheme = derive(problem)

# A vortex, whose dip balances its spin, drifts across the grid without changing.
bell = sp.exp((1 - x**2 - y**2) / 2) / 5

run = Run(
    t_span=(0, 100),
    y0={"u": 0.3 - y * bell, "v": 0.1 + x * bell, "eta": 1 - bell**2 / 2},
    dt=0.1,
    grid={"x": (-8, 8, 96), "y": (-8, 8, 96)},
    save_every=50,
)
