"""A string with fixed ends, on three time levels. The multiplier u_t divides out."""

import sympy as sp

from mmcodegen import Dirichlet, Law, Problem, Run, Scheme, shift, step

t, x, c = sp.symbols("t x c")
u = sp.Function("u")(t, x)

problem = Problem(
    equations=[u.diff(t, 2) - c**2 * u.diff(x, 2)],
    unknowns=[u],
    parameters={c: 1.0},
    laws={"energy": (u.diff(t) ** 2 + c**2 * u.diff(x) ** 2) / 2},
    boundary={x: (Dirichlet(0), Dirichlet(0))},
)

tau, h = step(t), step(x)
ahead, behind = shift(u, t=1), shift(u, t=-1)
velocity = (ahead - behind) / (2 * tau)
slope = (shift(ahead + u, x=1) - (ahead + u)) / (2 * h)  # half a step on, in time and in space

scheme = Scheme(
    problem,
    laws={
        "energy": Law(
            density=((ahead - u) / tau) ** 2 / 2 + c**2 * (slope**2 + shift(slope, x=-1) ** 2) / 4,
            flux=-(c**2) * (velocity + shift(velocity, x=1)) * (slope + shift(slope, t=-1)) / 4,
            multiplier=velocity,
        )
    },
)

run = Run(
    t_span=(0, 10),
    y0={"u": sp.exp(-200 * (x - 0.3) ** 2), "u_t": 0},
    dt=0.002,
    grid={"x": (0, 1, 400)},
    save_every=10,
)
