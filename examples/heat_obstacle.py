"""Heat flowing along a bar, round an insulating ball, by the Crank-Nicolson scheme."""

import sympy as sp

from mmcodegen import Dirichlet, Law, NoFlux, Problem, Run, Scheme, shift, step

t, x, y, z, kappa = sp.symbols("t x y z kappa")
T = sp.Function("T")(t, x, y, z)

problem = Problem(
    equations=[T.diff(t) - kappa * (T.diff(x, 2) + T.diff(y, 2) + T.diff(z, 2))],
    unknowns=[T],
    parameters={kappa: 1.0},
    laws={"heat": T},
    boundary={
        x: (Dirichlet(1 - sp.exp(-20 * t)), Dirichlet(0)),
        y: NoFlux(),
        z: NoFlux(),
        "mask": NoFlux(),
    },
)

mean = (T + shift(T, t=-1)) / 2
flux = [-kappa * (shift(mean, **{axis.name: 1}) - mean) / step(axis) for axis in (x, y, z)]

scheme = Scheme(problem, laws={"heat": Law(density=T, flux=flux, multiplier=1)})

run = Run(
    t_span=(0, 0.5),
    y0={"T": 0},
    dt=0.005,
    grid={"x": (-1, 1, 64), "y": (-0.5, 0.5, 32), "z": (-0.5, 0.5, 32)},
    mask=x**2 + y**2 + z**2 > 0.35**2,
    save_every=10,
)
