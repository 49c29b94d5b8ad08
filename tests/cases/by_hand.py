"""Hand-written PDE schemes for the serial tests and for those on MPI."""

import functools

import sympy as sp
from support import build_quietly

import mmcodegen
from mmcodegen import (
    Dirichlet,
    Law,
    Neumann,
    NoFlux,
    Periodic,
    Problem,
    Scheme,
    shift,
    step,
)

t, x, y = sp.symbols("t x y")
u, w = sp.Function("u")(t, x, y), sp.Function("w")(t, x)
tau, h = step(t), step(x)


def forward(f, axis):
    return (shift(f, **{axis.name: 1}) - f) / step(axis)


def centred(f, axis):
    return (shift(f, **{axis.name: 1}) - shift(f, **{axis.name: -1})) / (2 * step(axis))


def mean(f, axis, side=1):
    return (f + shift(f, **{axis.name: side})) / 2


EXACT = sp.exp(-t) * sp.sin(x + 0.3 - t) * sp.cos(y - 0.2)  # u_t + u_x = laplace(u) / 2
SIDES = {
    "periodic": {x: Periodic(), y: Periodic()},
    "dirichlet": {x: Dirichlet(EXACT), y: Dirichlet(EXACT), "mask": Dirichlet(EXACT)},
    "neumann": {x: Neumann(EXACT.diff(x)), y: Neumann(EXACT.diff(y))},
    "mixed": {
        x: (Dirichlet(EXACT), Neumann(EXACT.diff(x))),
        y: Periodic(),
        "mask": Neumann(0.1 * t),
    },
    "walls": {x: NoFlux(), y: (NoFlux(), NoFlux())},
}


@functools.cache
def transport(kind):
    equation = u.diff(t) + u.diff(x) - (u.diff(x, 2) + u.diff(y, 2)) / 2
    m = mean(u, t, -1)
    law = Law(u, [mean(m, x) - forward(m, x) / 2, -forward(m, y) / 2], 1)
    return mmcodegen.build(Scheme(Problem(equation, u, boundary=SIDES[kind]), {"mass": law}))


@functools.cache
def wide():
    """Nonlinear, fourth order, anisotropic, and with coefficients that vary in space and time."""
    lap = sum(shift(forward(forward(u, a), a), **{a.name: -1}) for a in (x, y))
    flux = [
        forward(lap - sp.exp(u), a) / 100
        - (1 + sp.sin(x * y + t) ** 2) * (forward(u, a) + mean(centred(u, b), a) / 3)
        for a, b in ((x, y), (y, x))
    ]
    exact = [
        (u.diff(x, 2) + u.diff(y, 2) - sp.exp(u)).diff(a) / 100
        - (1 + sp.sin(x * y + t) ** 2) * (u.diff(a) + u.diff(b) / 3)
        for a, b in ((x, y), (y, x))
    ]
    sides = {x: Periodic(), y: (Dirichlet(sp.cos(x + t)), NoFlux()), "mask": Dirichlet(x * y / 5)}
    problem = Problem(u.diff(t) + exact[0].diff(x) + exact[1].diff(y), u, boundary=sides)
    return mmcodegen.build(Scheme(problem, {"mass": Law(u, flux, 1)}))


@functools.cache
def acoustics():
    """Acoustics by leapfrog: pressure is kept by its law, and velocity is in `rest`."""
    p = sp.Function("p")(t, x)
    sides = {x: {p: Neumann(0), w: Dirichlet(0)}}
    problem = Problem([w.diff(t) + p.diff(x), p.diff(t) + w.diff(x)], [w, p], boundary=sides)
    law = Law(mean(p, t), mean(w, x), [0, 1])
    return build_quietly(
        Scheme(problem, {"mass": law}, {0: shift(forward(w, t) + centred(mean(p, t), x), t=-1)})
    )


@functools.cache
def diffusion(power):
    v = u**power
    problem = Problem(
        u.diff(t) - v.diff(x, 2) - v.diff(y, 2),
        u,
        boundary={x: Dirichlet(0), y: Dirichlet(0)} if power == 1 else {x: NoFlux(), y: NoFlux()},
    )
    flux = [(v - shift(v, **{axis.name: 1})) / step(axis) for axis in (x, y)]
    return mmcodegen.build(Scheme(problem, {"heat": Law(u, flux, 1)}))


def square(cells, size=1):
    return {"x": (0, size, cells), "y": (0, size, cells)}
