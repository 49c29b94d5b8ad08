"""Shallow water sloshing in a closed basin: centred in space and time, so stable about still water.

The walls reflect: the normal velocity is zero there, and the rest is mirrored. NoFlux would not do,
since it would also remove the pressure with which a wall pushes back.
"""

import sympy as sp

from mmcodegen import Dirichlet, Law, Neumann, Problem, Run, Scheme, shift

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
    laws={"x_momentum": eta * u, "y_momentum": eta * v, "mass": eta},
    boundary={
        x: {u: Dirichlet(0), v: Neumann(0), eta: Neumann(0)},
        y: {u: Neumann(0), v: Dirichlet(0), eta: Neumann(0)},
    },
)

um, vm, etam = ((f + shift(f, t=-1)) / 2 for f in (u, v, eta))


def face(f, axis):
    return (f + shift(f, **{axis: 1})) / 2


# These products of means also keep the energy as dt goes to zero, which keeps long runs stable.
discharge = {"x": face(etam, "x") * face(um, "x"), "y": face(etam, "y") * face(vm, "y")}


def momentum_flux(velocity, along):
    pressure = {axis: g * face(etam**2, axis) / 2 if axis == along else 0 for axis in "xy"}
    return [discharge[axis] * face(velocity, axis) + pressure[axis] for axis in "xy"]


scheme = Scheme(
    problem,
    laws={
        "x_momentum": Law(eta * u, flux=momentum_flux(um, "x"), multiplier=[etam, 0, um]),
        "y_momentum": Law(eta * v, flux=momentum_flux(vm, "y"), multiplier=[0, etam, vm]),
        "mass": Law(eta, flux=list(discharge.values()), multiplier=[0, 0, 1]),
    },
)

run = Run(
    t_span=(0, 20),
    y0={"u": 0, "v": 0, "eta": 1 + sp.cos(sp.pi * x / 2) * sp.cos(sp.pi * y) / 100},
    dt=0.02,
    grid={"x": (0, 2, 64), "y": (0, 1, 32)},
    save_every=10,
)
