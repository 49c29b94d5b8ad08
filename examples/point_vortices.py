"""Four point vortices in the plane, keeping their energy, impulse and angular impulse."""

import itertools

import sympy as sp

from mmcodegen import Problem, Run, derive

N = 4

t = sp.Symbol("t")
strengths = sp.symbols(f"gamma:{N}")
x, y = ([sp.Function(f"{axis}{i}")(t) for i in range(N)] for axis in "xy")

energy = sum(
    -strengths[i] * strengths[j] * sp.log((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) / (4 * sp.pi)
    for i, j in itertools.combinations(range(N), 2)
)

problem = Problem(
    equations=[strengths[i] * x[i].diff(t) - energy.diff(y[i]) for i in range(N)]
    + [strengths[i] * y[i].diff(t) + energy.diff(x[i]) for i in range(N)],
    unknowns=x + y,
    parameters=dict(zip(strengths, [1.0, 0.8, 1.2, -0.3], strict=True)),
    laws={
        "energy": energy,
        "x_impulse": sum(strengths[i] * x[i] for i in range(N)),
        "y_impulse": sum(strengths[i] * y[i] for i in range(N)),
        "angular_impulse": sum(strengths[i] * (x[i] ** 2 + y[i] ** 2) for i in range(N)),
    },
)

scheme = derive(problem, order=8)

run = Run(t_span=(0, 10_000), y0=[1, -1, 0, 0.2, 0, 0.1, 1, -1.5], dt=0.1, save_every=10)
