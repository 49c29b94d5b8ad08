"""A moving sine-Gordon breather, keeping its energy and its momentum."""

import sympy as sp

from mmcodegen import Periodic, Problem, Run, derive

t, x = sp.symbols("t x")
u = sp.Function("u")(t, x)

problem = Problem(
    equations=[u.diff(t, 2) - u.diff(x, 2) + sp.sin(u)],
    unknowns=[u],
    laws={
        "energy": (u.diff(t) ** 2 + u.diff(x) ** 2) / 2 + 1 - sp.cos(u),
        "momentum": -u.diff(t) * u.diff(x),
    },
    boundary={x: Periodic()},
)

scheme = derive(problem)

# The breather of frequency 0.6, boosted to the speed 0.6.
time, place = (t - 0.6 * x) / 0.8, (x - 0.6 * t) / 0.8
breather = 4 * sp.atan(0.8 / 0.6 * sp.sin(0.6 * time) / sp.cosh(0.8 * place))

run = Run(
    t_span=(0, 200),
    y0={"u": breather, "u_t": breather.diff(t)},
    dt=0.02,
    grid={"x": (-30, 30, 1024)},
    save_every=50,
)
